"""The campaign file: a queue of samples, one method, acceptance limits, and the calibrations to end with."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from imsdaq.core.errors import InputError
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers.quantities import Delay, Fraction, Seconds, SettingsModel

BLANK = "blank"


class Sample(SettingsModel):
    name: str = Field(pattern=r"^\w[\w .+-]{0,59}$", description="For prompts and file names.")
    mixture: str | None = Field(None, description="A shipped mixture, or a list of shipped ions.")
    replicates: int = Field(2, ge=1, le=50, description="Accepted runs that are wanted.")
    withhold: bool = Field(False, description="Keep its ions out of the calibrations, and check them instead.")
    position: str | None = Field(None, description="Where the vial is; handed to the sample changer.")
    method: dict[str, Any] = Field(default_factory=dict, description="Settings that differ from [method].")


class Spray(SettingsModel):
    wait_s: Delay = Field(10.0, description="At the first field, before the signal is looked at.")
    readings: int = Field(3, ge=2, le=50, description="So many in a row must agree; each takes one step's time.")
    tolerance: Fraction = Field(0.05, description="How well they must agree.")
    timeout_s: Seconds = Field(600.0, description="The campaign stops if the spray is not steady by then.")


class Limits(SettingsModel):
    scatter: Fraction = Field(0.002, description="Of each K0 within a run, as a standard uncertainty.")
    repeatability: Fraction = Field(0.002, description="Standard error of each K0 over a sample's runs.")
    resolving_power: float = Field(20.0, ge=0, description="The least that each peak must have.")
    blank: Fraction = Field(0.05, description="The blank's signal under each calibrant's peak.")
    withheld: Fraction = Field(0.01, description="Error of a withheld ion in a calibration.")
    history: Fraction = Field(0.003, description="A larger change from an earlier reference is warned of.")
    repeats: int = Field(2, ge=0, le=20, description="Further runs that a sample may be given.")


class CalibrationTarget(SettingsModel):
    calibrants: str | None = Field(None, description="The instrument's table; simulated with --simulate if left out.")
    model: str = Field(description="As for `imsdaq calibrate`.")
    options: dict[str, Any] = Field(default_factory=dict, description="Further options of `imsdaq calibrate`.")


class CampaignSettings(SettingsModel):
    name: str = Field("", description="For the record.")
    method: dict[str, Any] = Field(description="As in a method file, without the mixture.")
    samples: Annotated[tuple[Sample, ...], Field(min_length=1, max_length=200)]
    blanks: bool = Field(True, description="Measure the solvent before each sample.")
    blank_position: str | None = Field(None, description="Where the solvent is; handed to the sample changer.")
    sample_changer: str | None = Field(None, description="A plugin that changes the sample, in place of a prompt.")
    history: str | None = Field(None, description="The folder in which reference tables accumulate.")
    spray: Spray = Field(default_factory=lambda: Spray.model_validate({}))
    limits: Limits = Field(default_factory=lambda: Limits.model_validate({}))
    tims: CalibrationTarget | None = None
    twim: CalibrationTarget | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        names = [BLANK, *(sample.name.casefold() for sample in self.samples)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the sample name '{repeated[0]}' is taken; give each sample its own, and none '{BLANK}'")
        if (self.tims or self.twim) and all(sample.withhold for sample in self.samples):
            raise ValueError("every sample is withheld, which leaves nothing to calibrate with")
        if any("mixture" in each for each in (self.method, *(sample.method for sample in self.samples))):
            raise ValueError("the mixture belongs directly under each [[samples]], not in a method")
        return self


def parse_campaign(file: SettingsFile) -> CampaignSettings:
    values = file.values()
    if "samples" not in values and ("sequence" in values or "tube" in values):
        raise InputError(f"{file.name} is not a campaign file. The bench file comes first, and then campaign.toml.")
    return file.validate(CampaignSettings, values)
