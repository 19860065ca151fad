"""What every TIMS calibration function offers."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.mobility import Array

NOT_MONOTONIC = (
    "the fit is not monotonic: a less mobile ion must need a stronger field to hold it. Check that each row has its "
    "own ion's value, and that K0 is not mixed up with 1/K0 or with a time"
)


@dataclass(frozen=True)
class Points:
    """What the TIMS recorded. The three arrays have one shape."""

    measured: Array
    """A voltage in V or, for TEIP, a field in V/cm."""
    rate: Array
    """Of `measured`, per second. Zero where the model needs none."""
    pressure_mbar: Array

    @classmethod
    def of(cls, measured: Array, rate: Array | float = 0.0, pressure_mbar: Array | float = 0.0) -> "Points":
        return cls(*(np.asarray(each, np.float64) for each in np.broadcast_arrays(measured, rate, pressure_mbar)))

    def __len__(self) -> int:
        return len(self.measured)

    def at(self, index: NDArray[Any] | slice) -> "Points":
        return Points(self.measured[index], self.rate[index], self.pressure_mbar[index])


class Model(Protocol):
    """`values[i]` is parameter i: a number, or a column of them for many fits at once."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def fewest_ions(self) -> int:
        """With which the fit can still be seen to be wrong."""

    def start(self, points: Points, k0: Array) -> Array:
        """Where the fit begins. Raises DataError if the points cannot determine the parameters."""

    def misfit(self, values: Array, points: Points, k0: Array) -> Array:
        """Whose squares the fit minimises."""

    def derivatives(self, values: Array, points: Points, k0: Array) -> list[Array]:
        """Of the misfit, by each parameter."""

    def sensitivity(self, values: Array, points: Points, k0: Array) -> Array:
        """The derivative of the misfit by ln K0."""

    def k0(self, values: Array, points: Points) -> Array:
        """NaN where no positive K0 would give the point."""

    def is_monotonic(self, values: Array, points: Points, k0: Array) -> bool:
        """And falling: a stronger field must mean a lower K0, across the calibrants' range."""


def jacobian(model: Model, values: Array, points: Points, k0: Array) -> Array:
    """The parameters run along the last axis."""
    return np.stack(np.broadcast_arrays(*model.derivatives(values, points, k0)), axis=-1)


def least_squares(columns: Array, target: Array) -> Array:
    sizes = np.linalg.norm(columns, axis=0)
    return np.asarray(np.linalg.lstsq(columns / sizes, target, rcond=None)[0] / sizes, np.float64)


def positive(values: Array) -> Array:
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def levels(values: Array, tolerance: float) -> NDArray[np.int64]:
    """Numbers the settings from 0, lowest first. Readings within the relative `tolerance` are one setting."""
    lowest: list[float] = []
    for value in np.unique(np.abs(values)):
        if not lowest or value > lowest[-1] * (1 + tolerance):
            lowest.append(value)
    return np.searchsorted(lowest, np.abs(values), side="right") - 1


def pressure_levels(points: Points) -> NDArray[np.int64]:
    return levels(points.pressure_mbar, 0.01)


def rate_levels(points: Points) -> NDArray[np.int64]:
    return levels(points.rate, 0.05)
