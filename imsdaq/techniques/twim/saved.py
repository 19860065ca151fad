"""A TWIM curve in a calibration file, and back."""

from typing import Any

from pydantic import Field, ValidationError

from imsdaq.core.errors import InputError
from imsdaq.storage.calibration_file import Calibration
from imsdaq.storage.saved_json import SavedModel, first_problem
from imsdaq_calibration.twim.cell import Cell
from imsdaq_calibration.twim.curve import Curve
from imsdaq_calibration.twim.models import MODELS, Model

_RANGES = ("arrival_ms", "k0", "ccs", "mz", "charge")


class HeliumCurve(SavedModel):
    model: str
    parameters: dict[str, float]
    covariance: list[list[float]]
    misfit: float = Field(ge=0)
    rmse_percent: float
    charges: tuple[float, float]


class TwimSettings(SavedModel):
    """`Calibration.settings`."""

    cell: Cell
    misfit: float = Field(ge=0)
    fixed: list[str]
    calibrant_passes: list[float]
    helium: HeliumCurve | None = None


def settings_of(calibration: Calibration) -> TwimSettings:
    try:
        settings = TwimSettings.model_validate(calibration.settings)
    except ValidationError as error:
        raise _damaged(f"settings.{first_problem(error)}") from error
    # A default must not stand in for a setting that was lost.
    for part, names, stored in (
        ("valid_range", _RANGES, calibration.valid_range),
        ("settings.cell", vars(settings.cell), calibration.settings["cell"]),
    ):
        if missing := [name for name in names if name not in stored]:
            raise _damaged(f"{part} lacks {', '.join(missing)}")
    if len(settings.calibrant_passes) != len(calibration.calibrants):
        raise _damaged("its calibrants and their passes differ in number")
    if (settings.cell.gas, settings.cell.temperature_K) != (calibration.gas, calibration.temperature_K):
        raise _damaged("it states two different gases or temperatures")
    return settings


def curve_of(calibration: Calibration, settings: TwimSettings) -> Curve:
    return _curve(calibration, settings.cell, settings.misfit, calibration.valid_range["charge"])


def helium_curve_of(settings: TwimSettings) -> Curve:
    if (helium := settings.helium) is None:
        raise InputError(
            "--helium: too few of this calibration's calibrants have a helium CCS. Calibrate again with a column "
            "ccs_he, or with polyalanine or proteins named as in docs/twim.md."
        )
    return _curve(helium, settings.cell, helium.misfit, helium.charges)


def stored_curve(curve: Curve) -> dict[str, Any]:
    parameters, covariance = curve.parameters()
    return {"model": curve.model.name, "parameters": parameters, "covariance": covariance}


def _curve(stored: Calibration | HeliumCurve, cell: Cell, misfit: float, charges: tuple[float, float]) -> Curve:
    if stored.model not in MODELS:
        raise InputError(f"The calibration has the unknown TWIM model '{stored.model[:40]}'. Update imsdaq.")
    model = Model.named(stored.model, cell)
    names = [name for name in model.names if name != "d" or model.radial]
    square = [len(row) for row in stored.covariance] == [len(names)] * len(names)
    if (
        list(stored.parameters) != names
        or not square
        or min(*map(stored.parameters.__getitem__, names[:2]), *charges) <= 0
    ):
        raise _damaged(f"its parameters are not those of the model {model.name}")
    return Curve.from_parameters(model, stored.parameters, stored.covariance, misfit, charges)


def _damaged(problem: str) -> InputError:
    return InputError(f"The calibration is damaged ({problem}). Calibrate again.")
