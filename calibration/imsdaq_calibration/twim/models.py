"""The calibration functions, each as ln K0 from an ion's time.

All have four coordinates: (ln b, c, d, t0) for the power law, and (ln g, ln a, d, t0) for the others.
t0 is in ms and is subtracted from the time. Without the radial term d is held at zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.cell import Cell, Ions
from imsdaq_calibration.twim.transit import Transit

Family = Literal["power", "blend", "exact"]
FAMILIES: tuple[Family, ...] = ("power", "blend", "exact")
MODELS = tuple(name for family in FAMILIES for name in (family, f"{family}-radial"))
INERTIA, RADIAL, OFFSET = 1, 2, 3
SURFING_GAMMA = 0.95
_SURFING_SHARE_OF_WAVE = 0.8
_NUDGE = 1e-4


@dataclass(frozen=True)
class Model:
    family: Family
    radial: bool
    cell: Cell

    @staticmethod
    def named(name: str, cell: Cell) -> "Model":
        if name not in MODELS:
            raise DataError(f"'{name}' is not one of {', '.join(MODELS)}")
        return Model(FAMILIES[MODELS.index(name) // 2], name.endswith("-radial"), cell)

    @property
    def name(self) -> str:
        return self.family + "-radial" * self.radial

    @property
    def names(self) -> tuple[str, ...]:
        return (*(("b_m_per_s", "c") if self.family == "power" else ("g", "a")), "d", "t0_ms")

    @property
    def logarithmic(self) -> NDArray[np.bool_]:
        """Which coordinates are the logarithms of their parameters."""
        return np.array([True, self.family != "power", False, False])

    @cached_property
    def transit(self) -> Transit:
        return Transit(self.cell, analytical=self.family == "blend")

    def log_k0(self, coordinates: Array, ions: Ions, start: Array | None = None) -> Array:
        """`coordinates` has the shape (4,) or (4, ions). NaN where no time is left once t0 is subtracted."""
        first, second, time_ms, path_m = self._spread(coordinates, ions)
        if self.family == "power":
            return np.asarray((np.log(1000 * path_m / time_ms) - first) / second)
        log_k0, timed = np.full(len(ions), np.nan), np.isfinite(time_ms * ions.mz)
        g, a_mz, near = (
            np.exp(first[timed]),
            np.exp(second[timed]) * ions.mz[timed],
            None if start is None else start[timed],
        )
        log_k0[timed] = self.transit.log_k0(g, a_mz, time_ms[timed], path_m[timed], near)
        return log_k0

    def gradient(self, coordinates: Array, ions: Ions, log_k0: Array) -> Array:
        """Of ln K0, with the shape (ions, 4), by implicit differentiation of ln(distance / path) = 0."""
        first, second, time_ms, path_m = self._spread(coordinates, ions)
        if self.family == "power":
            by_first, by_second, by_time, by_k0 = np.ones(len(ions)), log_k0, 1 / time_ms, second
        else:
            log_k0, time_ms, mz = (np.where(np.isnan(log_k0), 1.0, each) for each in (log_k0, time_ms, ions.mz))
            pull, inertia = np.exp(first + log_k0), np.exp(second + log_k0) * mz
            by_first = np.log(self.transit.distance_m(pull * np.exp(_NUDGE), inertia, time_ms) / path_m) / _NUDGE
            by_second = np.log(self.transit.distance_m(pull, inertia * np.exp(_NUDGE), time_ms) / path_m) / _NUDGE
            by_k0, by_time = np.maximum(by_first + by_second, 1e-3), 1 / time_ms
            if self.cell.ramp_ends_ms:
                by_time = self.transit.velocity_m_per_s(pull, inertia, time_ms) / (1000 * path_m)
        return np.asarray((np.array([-by_first, -by_second, -(ions.charge**-0.5), by_time]) / by_k0).T)

    def velocity_m_per_s(self, coordinates: Array, ions: Ions, k0: Array) -> Array:
        """The mean velocity that the model gives ions of known mobility, over the time that they took."""
        first, second, time_ms, path_m = self._spread(coordinates, ions)
        if self.family == "power":
            return np.asarray(np.exp(first) * k0**second * ions.path_m / path_m)
        distance_m = self.transit.distance_m(np.exp(first) * k0, np.exp(second) * k0 * ions.mz, time_ms)
        return np.asarray(1000 * distance_m / time_ms * ions.path_m / path_m)

    def surfing(self, coordinates: Array, ions: Ions, log_k0: Array) -> NDArray[np.bool_]:
        """Ions that ride the wave at some moment, or so nearly that their time says little about mobility."""
        t0_ms = float(coordinates[OFFSET])
        if self.family == "power":  # whose t0, where negative, only shapes the curve
            return keeps_up(self.cell, ions, max(t0_ms, 0.0))
        gamma = self.transit.highest_gamma(np.exp(coordinates[0] + log_k0), ions.time_ms - t0_ms)
        return keeps_up(self.cell, ions, t0_ms) | (gamma > SURFING_GAMMA)

    def _spread(self, coordinates: Array, ions: Ions) -> tuple[Array, Array, Array, Array]:
        """The first two coordinates, the transit time, and the path shortened by the radial factor."""
        first, second, radial, offset_ms = np.broadcast_to(coordinates.reshape(4, -1), (4, len(ions)))
        time_ms = np.where(ions.time_ms > offset_ms, ions.time_ms - offset_ms, np.nan)
        return first, second, time_ms, ions.path_m * np.exp(-radial / np.sqrt(ions.charge))


def keeps_up(cell: Cell, ions: Ions, t0_ms: float) -> NDArray[np.bool_]:
    """Whether each ion is nearly as fast as the waves, where their velocity is known."""
    if cell.velocity_m_per_s is None:
        return np.zeros(len(ions), dtype=bool)
    wave_m = cell.velocity_m_per_s.integral(np.maximum(ions.time_ms - t0_ms, 0.0)) / 1000
    return np.asarray(ions.path_m > _SURFING_SHARE_OF_WAVE * wave_m)
