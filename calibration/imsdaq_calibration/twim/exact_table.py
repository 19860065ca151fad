"""The solution of eq. 1 as a table. `python -m imsdaq_calibration.twim.exact_table` makes the shipped one anew.

It holds ln(v / v_weak), where v_weak = γ² / (2 (1 + α²)) is the limit for weak sine waves, over arctan α and
arcsin γ. That is smooth, covers every α, and is even about both ends of the α axis.
"""

import math
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates, spline_filter

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.motion import Force, force_of, mean_velocity

SHIPPED = Path(__file__).with_name("sine_wave.npy")
_LAST_GAMMA_ANGLE = 1.47
_PADDING = 8
_WAVEFORM_SHAPE, _WAVEFORM_STEPS = (49, 41), 256


def tabulate(force: Force = np.sin, shape: tuple[int, int] = (161, 121), steps: int = 1024) -> Array:
    alpha = np.clip(np.tan(np.linspace(0, math.pi / 2, shape[0])), 1e-5, 500)[:, None]
    gamma = np.maximum(np.sin(np.linspace(0, _LAST_GAMMA_ANGLE, shape[1])), 5e-4)
    return np.log(mean_velocity(alpha, gamma, force, steps) / _weak_wave(alpha, gamma))


def exact(alpha: Array, gamma: Array, waveform: tuple[float, ...] = ()) -> Array:
    """Mean velocity over wave velocity. γ = 1 is where the ion starts to surf, whatever the waveform."""
    spline = _spline_for(waveform) if waveform else _sine_spline()
    alpha, gamma = np.broadcast_arrays(alpha, gamma)
    rows = np.arctan(alpha) * ((spline.shape[0] - 1) / (math.pi / 2))
    columns = np.arcsin(gamma) * ((spline.shape[1] - 2 * _PADDING - 1) / _LAST_GAMMA_ANGLE) + _PADDING
    excess = map_coordinates(spline, (rows.ravel(), columns.ravel()), mode="mirror", prefilter=False)
    return np.asarray(np.exp(excess.reshape(alpha.shape)) * _weak_wave(alpha, gamma))


def _weak_wave(alpha: Array, gamma: Array) -> Array:
    return gamma**2 / (2 + 2 * alpha**2)


def _spline(table: Array) -> Array:
    padded = np.pad(table, ((0, 0), (_PADDING, _PADDING)), "reflect", reflect_type="odd")
    return np.asarray(spline_filter(padded, mode="mirror"))


@cache
def _sine_spline() -> Array:
    return _spline(np.load(SHIPPED, allow_pickle=False).astype(float))


@lru_cache(maxsize=8)
def _spline_for(waveform: tuple[float, ...]) -> Array:
    return _spline(tabulate(force_of(waveform)[0], _WAVEFORM_SHAPE, _WAVEFORM_STEPS))


if __name__ == "__main__":
    np.save(SHIPPED, tabulate().astype("<f4"))
