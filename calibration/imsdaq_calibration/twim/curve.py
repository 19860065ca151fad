"""A fitted calibration function, and the mobilities that it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.cell import Ions
from imsdaq_calibration.twim.models import RADIAL, Model
from imsdaq_calibration.twim.priors import RADIAL_DEVIATION, RADIAL_MEAN

_ROWS_AT_ONCE = 16384  # keeps the working arrays in the processor's cache


@dataclass(frozen=True)
class Mobilities:
    """NaN for an ion that surfs, that arrives before t0, or whose mobility is uncertain by more than its size."""

    k0: Array
    relative_uncertainty: Array
    surfing: NDArray[np.bool_]


@dataclass(frozen=True)
class Curve:
    model: Model
    coordinates: Array
    covariance: Array
    misfit: float
    """The relative standard uncertainty that each ion has beyond that of the parameters."""
    charges: tuple[float, float]
    """The lowest and the highest among the calibrants."""

    @staticmethod
    def from_parameters(
        model: Model,
        parameters: Mapping[str, float],
        covariance: Sequence[Sequence[float]],
        misfit: float,
        charges: tuple[float, float],
    ) -> "Curve":
        indices = [model.names.index(name) for name in parameters]
        values, full = np.zeros(4), np.zeros((4, 4))
        values[indices], full[np.ix_(indices, indices)] = list(parameters.values()), covariance
        scales = np.where(model.logarithmic, values, 1.0)
        coordinates = np.where(model.logarithmic, np.log(scales), values)
        return Curve(model, coordinates, full / np.outer(scales, scales), misfit, charges)

    def parameters(self) -> tuple[dict[str, float], list[list[float]]]:
        """By name, with their covariance."""
        scales = np.exp(self.coordinates * self.model.logarithmic)
        values = np.where(self.model.logarithmic, scales, self.coordinates)
        kept = [index for index in range(4) if index != RADIAL or self.model.radial]
        covariance = (self.covariance * np.outer(scales, scales))[np.ix_(kept, kept)]
        return {self.model.names[index]: float(values[index]) for index in kept}, covariance.tolist()

    def mobilities(self, ions: Ions) -> Mobilities:
        result = Mobilities(np.empty(len(ions)), np.empty(len(ions)), np.empty(len(ions), dtype=bool))
        for first in range(0, len(ions), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            result.k0[part], result.relative_uncertainty[part], result.surfing[part] = self._convert(ions[part])
        return result

    def _convert(self, ions: Ions) -> tuple[Array, Array, NDArray[np.bool_]]:
        log_k0 = self.model.log_k0(self.coordinates, ions)
        gradient = self.model.gradient(self.coordinates, ions, log_k0)
        variance = ((gradient @ self.covariance) * gradient).sum(axis=1) + self.misfit**2
        if not self.model.radial:
            # The radial effect is still there. Beyond the calibrants' charges only its prior tells its size.
            reach = 1 - np.sqrt(ions.charge / np.clip(ions.charge, *self.charges))
            variance += (gradient[:, RADIAL] * reach) ** 2 * (RADIAL_MEAN**2 + RADIAL_DEVIATION**2)
        surfing = self.model.surfing(self.coordinates, ions, log_k0)
        k0 = np.exp(np.where(surfing | (variance > 1), np.nan, log_k0))
        return k0, np.where(np.isnan(k0), np.nan, np.sqrt(np.abs(variance))), surfing
