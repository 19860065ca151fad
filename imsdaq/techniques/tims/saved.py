"""What a TIMS calibration keeps in `Calibration.settings`, and the function that it stands for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from imsdaq.core.errors import InputError
from imsdaq.storage.calibration_file import Calibration
from imsdaq.storage.saved_json import SavedModel
from imsdaq.techniques.tims.models import MODELS, Form, TimsModel
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference import NORMAL_COVERAGE_FACTOR
from imsdaq_calibration.tims.model import Model

Polarity = Literal["+", "-"]


class VendorScale(SavedModel):
    """Bruker's K0 = C6 + C7 / |V|, and the 1/K0 that it was fitted to."""

    C6: float
    C7: PositiveFloat
    reference_list: str | None
    reference_inv_k0: dict[str, PositiveFloat]

    def voltage_V(self, k0: Array) -> Array:
        """Its size, across the analyser."""
        with np.errstate(divide="ignore"):
            return np.where(k0 > self.C6, self.C7 / (k0 - self.C6), np.nan)


class TimsSettings(SavedModel):
    polarity: Polarity | None
    exit_voltage_V: float | None
    orders: tuple[int, int, int] | None
    vendor: VendorScale | None
    scatter: float = Field(ge=0)
    """Of one measurement's K0, relative."""
    degrees_of_freedom: PositiveFloat
    scatter_covariance: list[list[float]]
    ccs_covariance: list[list[float]]
    """For CCS. The drift tube's thermometer moves a CCS half as much as it moves K0."""
    references_without_uncertainty: list[str]
    references_coverage_factor: PositiveFloat = NORMAL_COVERAGE_FACTOR


@dataclass(frozen=True)
class Function:
    kind: TimsModel
    form: Form
    model: Model
    values: Array
    settings: TimsSettings


def function_of(calibration: Calibration) -> Function:
    damaged = InputError("The TIMS calibration is damaged: its model and its parameters do not agree. Calibrate again.")
    names = tuple(calibration.parameters)
    try:
        settings, kind = TimsSettings.model_validate(calibration.settings), MODELS[calibration.model]
        form = Form(settings.exit_voltage_V, "outside_ms" in names, "a" in names, settings.orders)
        model = kind.function(form)
    except (KeyError, ValueError) as error:
        raise damaged from error
    matrices = (settings.scatter_covariance, settings.ccs_covariance)
    square = all([len(row) for row in matrix] == [len(names)] * len(names) for matrix in matrices)
    if model.names != names or not square or {"k0", kind.axis, *kind.conditions} - set(calibration.valid_range):
        raise damaged
    return Function(kind, form, model, np.array(list(calibration.parameters.values())), settings)
