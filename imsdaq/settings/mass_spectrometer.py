"""The `[mass_spectrometer]` table of a bench file: how another maker's software records the ions."""

from typing import Literal

from pydantic import Field, field_validator

from imsdaq_drivers.quantities import Delay, Fraction, Seconds, SettingsModel

MASS_SPECTROMETER = "mass_spectrometer"


class MassSpectrometerSettings(SettingsModel):
    name: str = Field("", description="For the record.")
    records: Literal["file_per_step", "one_file"] = Field(description="A file for each step, or for the whole run.")
    folder: str | None = Field(None, description="Where its files appear. Leave it out to attach them afterwards.")
    pattern: str = Field("*.uimf", pattern=r"^[^/\\]+$", description="Which names in the folder are its files.")
    mz_tolerance: Fraction = Field(150e-6, gt=0, le=0.01, description="Either side of each ion's m/z.")
    transmission: bool = Field(False, description="Your word that a Bruker .d was recorded in transmission mode.")
    margin_s: Delay = Field(2.0, description="How far its recording may be out of step with the start signal.")
    complete_after_s: Seconds = Field(3.0, description="A file is read once it has not changed for this long.")
    timeout_s: Seconds = Field(120.0, description="How long to wait for a file that is due.")
    time_accuracy: Fraction | None = Field(None, description="Limit of the error of its time base.")

    @field_validator("folder")
    @classmethod
    def _has_no_escapes(cls, folder: str | None) -> str | None:
        if folder is not None and not (folder.strip() and folder.isprintable()):
            raise ValueError("is no folder's name; write a Windows path in single quotes, or with forward slashes")
        return folder
