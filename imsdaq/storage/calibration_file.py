"""A saved calibration: one versioned JSON format for every technique."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from imsdaq.core.notices import Source
from imsdaq.storage.atomic import write_text
from imsdaq.storage.saved_json import SavedModel, SavedResult, read_saved
from imsdaq.version import __version__
from imsdaq_calibration.mobility import gas_named

CALIBRATION_FORMAT = 1
_FORMAT_NAME = "imsdaq calibration"

Quantity = Literal["k0", "ccs"]
Origin = Literal["drift tube", "table", "literature"]


class CalibrantFit(SavedModel):
    """`reference`, `fitted` and `literature` are in the calibration's quantity."""

    ion: str | None
    mz: float | None
    charge: int
    measured: float
    """On the calibration's axis."""
    reference: float
    u_reference: float | None
    origin: Origin
    fitted: float
    left_out_percent: float | None = None
    """Its error when predicted by a fit without it."""
    literature: float | None = None


class Calibration(SavedResult):
    technique: Literal["tims", "twim", "single_field"]
    model: str
    quantity: Quantity
    """What was fitted, and what `rmse_percent` refers to."""
    axis: str
    """The measured column, such as arrival_ms or voltage_V."""
    gas: Annotated[str, AfterValidator(gas_named)]
    temperature_K: float = Field(gt=0)
    """At which K0 and CCS are converted into each other."""
    parameters: dict[str, float]
    covariance: list[list[float]]
    """Of the parameters, in their order."""
    valid_range: dict[str, tuple[float, float]]
    settings: dict[str, Any] = Field(default_factory=dict)
    """Whatever else the technique needs in order to apply it."""
    calibrants: list[CalibrantFit]
    rmse_percent: float
    validation: dict[str, Any] = Field(default_factory=dict)
    inputs: list[Source]
    simulated: bool = False
    software_version: str = __version__
    created_utc: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))

    @model_validator(mode="after")
    def _covariance_fits(self) -> Self:
        if [len(row) for row in self.covariance] != [len(self.parameters)] * len(self.parameters):
            raise ValueError("the covariance does not match the parameters")
        if any(row[index] < 0 for index, row in enumerate(self.covariance)):
            raise ValueError("the covariance has a negative variance")
        if any(low > high for low, high in self.valid_range.values()):
            raise ValueError("a valid range ends before it starts")
        return self

    def document(self) -> dict[str, Any]:
        return self.saved_as(_FORMAT_NAME, CALIBRATION_FORMAT)


def write_calibration(calibration: Calibration, path: Path) -> None:
    write_text(path, json.dumps(calibration.document(), indent=1, allow_nan=False) + "\n")


def read_calibration(path: Path) -> Calibration:
    remedy = "`imsdaq calibrate` writes one, and `apply` takes it before the table."
    return read_saved(path, Calibration, _FORMAT_NAME, CALIBRATION_FORMAT, remedy)
