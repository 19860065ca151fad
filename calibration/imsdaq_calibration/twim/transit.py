"""How far the waves carry an ion in a given time, and the mobility for which that is the cell's length."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import DALTON_KG, ELEMENTARY_CHARGE_C, Array, relative_density
from imsdaq_calibration.twim.blend import blend
from imsdaq_calibration.twim.cell import Cell, Ramp
from imsdaq_calibration.twim.exact_table import exact
from imsdaq_calibration.twim.motion import force_of

_TORR_PER_MBAR = 760 / 1013.25
_LAST_GAMMA = 0.98
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_MOST_ITERATIONS = 60
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Transit:
    """Mobilities are K0. `pull` stands for g K0 and `inertia` for a K0 m/z, to which γ and α are proportional."""

    cell: Cell
    analytical: bool

    @cached_property
    def _waves(self) -> tuple[Ramp, Ramp, float]:
        """Velocity, height, and the mobility in m²/(V s) that a K0 of 1 has in the cell."""
        cell = self.cell
        if not (cell.velocity_m_per_s and cell.height_V and cell.pressure_mbar):
            raise DataError("this model needs the wave velocity, the wave height and the pressure")
        density = relative_density(cell.pressure_mbar * _TORR_PER_MBAR, cell.temperature_K)
        return cell.velocity_m_per_s, cell.height_V, 1e-4 / density

    @cached_property
    def _amplitude_factor(self) -> float:
        return self.cell.amplitude_factor * (force_of(self.cell.waveform)[1] if self.cell.waveform else 1.0)

    @property
    def mobility_per_k0(self) -> float:
        return self._waves[2]

    def alpha_gamma(self, pull: Array, inertia: Array, time_ms: Array) -> tuple[Array, Array]:
        velocity, height, mobility = self._waves
        scale, wave_m_per_s = math.tau / self.cell.wavelength_m * mobility, velocity.at(time_ms)
        return (
            inertia * (scale * wave_m_per_s * DALTON_KG / ELEMENTARY_CHARGE_C),
            pull * (scale * self._amplitude_factor * height.at(time_ms) / wave_m_per_s),
        )

    def highest_gamma(self, pull: Array, time_ms: Array) -> Array:
        moments = [0 * time_ms, time_ms, *(np.minimum(time_ms, end) for end in self.cell.ramp_ends_ms)]
        return np.asarray(np.max([self.alpha_gamma(pull, pull, moment)[1] for moment in moments], axis=0))

    def velocity_m_per_s(self, pull: Array, inertia: Array, time_ms: Array) -> Array:
        alpha, gamma = self.alpha_gamma(pull, inertia, time_ms)
        # Past surfing the curve is only continued, so that a search can find its way back.
        beyond = np.maximum(gamma / _LAST_GAMMA, 1.0)
        alpha, gamma = alpha / beyond, gamma / beyond
        share = np.maximum(blend(alpha, gamma), 1e-12) if self.analytical else exact(alpha, gamma, self.cell.waveform)
        return np.asarray(share * beyond**2 * self._waves[0].at(time_ms))

    def distance_m(self, pull: Array, inertia: Array, time_ms: Array) -> Array:
        """A ramp lasts for hundreds of waves, so the ion has at each moment the velocity that fixed waves give."""
        distance_mm, begin = np.zeros_like(time_ms), np.zeros_like(time_ms)
        for ramp_end in self.cell.ramp_ends_ms:
            end = np.minimum(time_ms, ramp_end)
            half = (end - begin) / 2
            moments = begin + half * (1 + _NODES[:, None])
            distance_mm += half * (_WEIGHTS @ self.velocity_m_per_s(pull, inertia, moments))
            begin = end
        if np.any(time_ms > begin):
            distance_mm += (time_ms - begin) * self.velocity_m_per_s(pull, inertia, time_ms)
        return distance_mm / 1000

    def log_k0(self, g: Array, a_mz: Array, time_ms: Array, path_m: Array, start: Array | None = None) -> Array:
        def miss(log_k0: Array, chosen: NDArray[np.intp]) -> Array:
            k0 = np.exp(log_k0)
            return np.log(self.distance_m(g[chosen] * k0, a_mz[chosen] * k0, time_ms[chosen]) / path_m[chosen])

        if start is None:
            alpha, gamma = self.alpha_gamma(g, a_mz, time_ms / 2)
            share = np.minimum(1000 * path_m / self._waves[0].integral(time_ms), 0.8)
            weightless = share * (2 - share) / gamma**2
            start = np.log(weightless / np.maximum(1 - weightless * alpha**2, 0.1)) / 2
        return _root_of_rising(miss, start)


def _root_of_rising(function: Callable[[Array, NDArray[np.intp]], Array], start: Array) -> Array:
    """Secant steps, and bisection where they leave the bracket. Settled points drop out; NaN for the rest."""
    roots, active = np.full(len(start), np.nan), np.arange(len(start))
    x, slope = start, np.full(len(start), 2.0)
    low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    value = function(x, active)
    for _ in range(_MOST_ITERATIONS):
        move = np.clip(-value / slope, -1, 1)
        settled = np.abs(move) < _TOLERANCE
        roots[active[settled]] = (x + move)[settled]
        going = ~settled & np.isfinite(move)
        if not going.any():
            break
        active, x, value, move, low, high = (each[going] for each in (active, x, value, move, low, high))
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        trial = x + move
        trial = np.where((trial <= low) | (trial >= high), (low + high) / 2, trial)
        last, value = value, function(trial, active)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope, x = np.maximum((value - last) / (trial - x), 1e-3), trial
    return roots
