"""The baseline of a trace and its noise. Needs only numpy, so that a run can check each step with it."""

import math
from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.mobility import Array

MAINS_HZ = (50.0, 60.0)
_MAD_TO_DEVIATION = 1.4826
_QUIET_WITHIN_DEVIATIONS = 3.5
_HIGH_SHARE, _FEWEST_HIGH_SAMPLES, _LEAST_EMPTY_SHARE = 0.2, 10, 0.1


@dataclass(frozen=True)
class Baseline:
    values: Array
    noise: float


def _median(values: Array) -> float:
    ordered = np.sort(values)  # several times quicker than np.median at these sizes
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def robust_deviation(values: Array) -> float:
    return _MAD_TO_DEVIATION * _median(np.abs(values - _median(values)))


def find_baseline(signal: Array) -> Baseline:
    """A straight line through the samples that lie within the noise of it."""
    position = np.arange(len(signal)) / len(signal)
    above = signal - _median(signal)
    quiet = np.ones(len(signal), dtype=bool)
    for turn in range(8):
        within = np.abs(above) <= _QUIET_WITHIN_DEVIATIONS * robust_deviation(above[quiet])
        if (count := np.count_nonzero(within)) < 3 or (turn and np.array_equal(within, quiet)):
            break
        quiet = within
        x, y = position[quiet], signal[quiet]
        lever = x - (middle := x.sum() / count)
        above = signal - y.sum() / count - lever @ y / (lever @ lever) * (position - middle)
    noise = above[quiet]
    return Baseline(signal - above, math.sqrt(noise @ noise / len(noise)))


def nearest_mains_Hz(frequency_Hz: float) -> float:
    """The nearest harmonic of either mains."""
    harmonics_Hz = (max(1, round(frequency_Hz / mains_Hz)) * mains_Hz for mains_Hz in MAINS_HZ)
    return min(harmonics_Hz, key=lambda each_Hz: abs(each_Hz - frequency_Hz))


def ion_size(signal: Array) -> float:
    """What one ion adds to a trace of counts, whose variance is that much times its height. Zero for other traces."""
    if signal.min() < 0 or not signal.any():
        return 0.0
    whole = not np.any(signal % 1)
    if signal.all():
        return float(whole)
    # A detector's gain, or scaling, makes counts rougher than their smallest step says.
    high = signal[2:-2] > _HIGH_SHARE * signal.max()
    high[1:-1] &= high[2:] & high[:-2]
    rough = 0.0
    if high.sum() >= _FEWEST_HIGH_SAMPLES:
        rough = robust_deviation(np.diff(signal, 4)[high] / np.sqrt(70 * signal[2:-2][high])) ** 2
    least = float(signal[signal > 0].min()) if whole else 0.0
    least = least if 10 * least < signal.max() else float(whole)  # else there was no lone ion to tell by
    return rough if rough > 3 * least and np.mean(signal == 0) > _LEAST_EMPTY_SHARE else least
