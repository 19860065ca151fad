"""A calibrant's arrival time from its arrival-time distribution, as the paper takes it."""

import math

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_LEAST_SAMPLES = 8
_LEAST_EXPLAINED = 0.5


def arrival_time_ms(time_ms: Array, intensity: Array, resolving_power: float | None = 10.0) -> float:
    """The centre of one Gaussian, fitted after the trace is blurred to the reference data's resolving power."""
    if len(time_ms) < _LEAST_SAMPLES or np.any(np.diff(time_ms) <= 0):
        raise DataError(f"a trace needs at least {_LEAST_SAMPLES} samples in order of time")
    time_ms, intensity = time_ms[1:], intensity[1:]  # the first bin collects stray ions
    centre_ms, sigma_ms = _gaussian(time_ms, intensity)
    blur_squared = (centre_ms / resolving_power / _FWHM_PER_SIGMA) ** 2 - sigma_ms**2 if resolving_power else 0.0
    if blur_squared <= 0:
        return centre_ms
    blur_samples = math.sqrt(blur_squared) / float(np.median(np.diff(time_ms)))
    reach = min(math.ceil(5 * blur_samples), (len(time_ms) - 1) // 2)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / blur_samples) ** 2)
    return _gaussian(time_ms, np.convolve(intensity, kernel, "same"))[0]


def _gaussian(time_ms: Array, intensity: Array) -> tuple[float, float]:
    from scipy.optimize import least_squares  # slow to load, and only traces need it

    top = int(np.argmax(intensity))
    if intensity[top] <= 0:
        raise DataError("the trace is empty")
    shape = intensity / intensity[top]
    width_ms = np.count_nonzero(shape > 0.5) * float(np.median(np.diff(time_ms)))

    def misses(values: Array) -> Array:
        return np.asarray(values[0] * np.exp(-0.5 * ((time_ms - values[1]) / values[2]) ** 2) - shape)

    result = least_squares(misses, (1.0, time_ms[top], width_ms / _FWHM_PER_SIGMA), xtol=1e-12, ftol=1e-12)
    _, centre_ms, sigma_ms = result.x
    explained = 2 * result.cost < (1 - _LEAST_EXPLAINED) * len(shape) * np.var(shape)
    if not (explained and time_ms[0] < centre_ms < time_ms[-1]):
        raise DataError("the trace has no single clear peak within its time range")
    return float(centre_ms), abs(float(sigma_ms))
