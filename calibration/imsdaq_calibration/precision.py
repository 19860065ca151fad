"""How far noise moves a peak's centre, judged apart from the fit's own residuals."""

import math

import numpy as np

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import Peak

_REACH_FWHM = 1.5


def centre_noise_s(peak: Peak, time_s: Array, noise: Array) -> float:
    """The standard deviation of the fitted centre, where `noise` is like that of the fitted trace.

    The fit weighs the noise with the peak's slope. Doing so all along the trace takes in hum and an
    amplifier's smoothing; the ions' own noise counts where it is stronger under the peak than elsewhere.
    """
    near = np.abs(time_s - peak.centre_s) <= _REACH_FWHM * peak.fwhm_s
    if near.sum() < 3:
        return math.inf
    slope = np.gradient(peak.shape(time_s[near]), time_s[near])
    noise = noise - noise.mean()
    shifts_s = np.correlate(noise, slope) / (slope @ slope)
    under_peak, overall = np.average(noise[near] ** 2, weights=slope**2), np.mean(noise**2)
    return math.sqrt(np.mean(shifts_s**2) * (under_peak / overall if under_peak > overall else 1.0))


def centre_uncertainty_s(peak: Peak, time_s: Array, variance: Array) -> float:
    """The standard deviation of the fitted centre, where each point has its own known and independent noise."""
    nudge_s = 1e-3 * peak.fwhm_s
    slope = (peak.shape(time_s + nudge_s) - peak.shape(time_s - nudge_s)) / (2 * nudge_s)
    return float(math.sqrt(slope**2 @ variance) / (slope @ slope))


def variance_of_repeats(repeats: Array, per_count: float | None = None) -> Array:
    """Of each row's mean, from how the columns differ in all rows together.

    Where one counted ion adds `per_count` to a value, variance grows with the mean, and is at least Poisson's.
    """
    mean, within = repeats.mean(axis=1), repeats.var(axis=1, ddof=1)
    if per_count is None:
        return np.full(len(mean), within.mean() / repeats.shape[1])
    seen = mean > 0
    per_unit = max(per_count, float(np.mean(within[seen] / mean[seen])) if seen.any() else 0.0)
    return np.asarray(per_unit * np.clip(mean, 0, None) / repeats.shape[1])


def point_precision(precision: float, voltages_V: Array, *, free_intercept: bool) -> float:
    """The relative uncertainty that each drift time, one for each voltage, may have for K0 to have `precision`."""
    x = 1 / np.abs(voltages_V)
    if not free_intercept or np.ptp(x) == 0:
        return precision * math.sqrt(len(x))
    weights = (x - x.mean()) * x
    return float(precision * weights.sum() / np.linalg.norm(weights))
