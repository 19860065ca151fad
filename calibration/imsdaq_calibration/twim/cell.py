"""A travelling-wave cell as it was set, and the ions that were timed in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array


@dataclass(frozen=True)
class Ramp:
    """Linear from `start` to `end`, and then held. Without a duration it is the fixed value `start`."""

    start: float
    end: float
    duration_ms: float | None = None

    def __post_init__(self) -> None:
        if not (self.start > 0 and self.end > 0 and (self.duration_ms is None or self.duration_ms > 0)):
            raise DataError("a wave's velocity, height and ramp time must be greater than zero")

    def at(self, time_ms: Array) -> Array | float:
        if self.duration_ms is None:
            return self.start
        return self.start + (self.end - self.start) * np.clip(time_ms / self.duration_ms, 0, 1)

    def integral(self, time_ms: Array) -> Array:
        within = np.minimum(time_ms, self.duration_ms or 0.0)
        return np.asarray((self.start + self.at(within)) / 2 * within + self.at(time_ms) * (time_ms - within))


@dataclass(frozen=True)
class Cell:
    """The defaults are IMSCal's, for a Synapt G2. The power law does without velocity, height and pressure."""

    velocity_m_per_s: Ramp | None = None
    height_V: Ramp | None = None
    pressure_mbar: float | None = None
    temperature_K: float = 300.0
    gas: str = "N2"
    length_m: float = 0.254
    wavelength_m: float = 0.012
    amplitude_factor: float = 0.4417
    """The wave's amplitude on the axis over the console's wave height."""
    waveform: tuple[float, ...] = ()
    """The potential on the axis at equal steps along one wavelength; empty for a sine."""
    edc: float = 0.0
    injection_ms: float = 0.0
    passes: int = 1
    characterised: bool = True
    """The paper's experience of g, a and t0 holds for this kind of cell."""

    def __post_init__(self) -> None:
        sizes = (self.temperature_K, self.length_m, self.wavelength_m, self.amplitude_factor, self.passes)
        if not all(size > 0 for size in sizes) or (self.pressure_mbar is not None and not self.pressure_mbar > 0):
            raise DataError("a cell's sizes, passes, temperature and pressure must be greater than zero")

    @property
    def ramp_ends_ms(self) -> list[float]:
        return sorted(
            {ramp.duration_ms for ramp in (self.velocity_m_per_s, self.height_V) if ramp and ramp.duration_ms}
        )

    def delay_ms(self, mz: Array) -> Array:
        """The known part of an arrival time that is not spent separating."""
        return np.asarray(self.injection_ms + self.edc * np.sqrt(mz) / 1000)

    def timed(self, arrival_ms: Array, mz: Array, charge: NDArray[np.int64], passes: Array | None = None) -> "Ions":
        path_m = self.length_m * (np.full(len(mz), float(self.passes)) if passes is None else passes)
        return Ions(arrival_ms - self.delay_ms(mz), mz, np.abs(charge).astype(float), path_m)


@dataclass(frozen=True)
class Ions:
    time_ms: Array
    """Still includes t0."""
    mz: Array
    charge: Array
    """Its size."""
    path_m: Array

    def __len__(self) -> int:
        return len(self.mz)

    def __getitem__(self, chosen: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Ions":
        return Ions(self.time_ms[chosen], self.mz[chosen], self.charge[chosen], self.path_m[chosen])


PRESETS = {"synapt-g2": Cell(), "cyclic": Cell(length_m=0.98, characterised=False)}
