"""The baseline of a trace and its noise. Needs only numpy, so that a run can check each step with it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.mobility import Array

_MAD_TO_DEVIATION = 1.4826
_QUIET_WITHIN_DEVIATIONS = 3.5
_LONGEST_LAG = 64
_FLANK_SAMPLES = 31


@dataclass(frozen=True)
class Baseline:
    values: Array
    noise: float
    _signal: Array
    _quiet: NDArray[np.bool_]

    @cached_property
    def ion(self) -> float:
        """The least that one ion adds to a trace of counts, whose variance is that much times its height."""
        signal = self._signal
        if signal.min() < 0 or not signal.any() or np.any(signal % 1):
            return 0.0
        return 1.0 if signal.all() else float(signal[signal > 0].min())

    @cached_property
    def correlated_samples(self) -> float:
        """How many neighbouring samples count as one, where an amplifier has smoothed the noise."""
        above = self._signal - self.values
        quiet = self._quiet
        if len(above) > 8 * _FLANK_SAMPLES:  # weak peaks lie within the noise, and would pass for correlation
            box = np.ones(_FLANK_SAMPLES)
            smooth = np.convolve(above, box, "same")
            raised = np.abs(smooth - _median(smooth)) > _QUIET_WITHIN_DEVIATIONS * robust_deviation(smooth)
            quiet = quiet & (np.convolve(raised, box, "same") == 0)
        noise = np.where(quiet, above - (above[quiet].mean() if quiet.any() else 0.0), 0.0)
        total, power = 1.0, float(noise @ noise)
        for lag in range(1, min(_LONGEST_LAG, len(noise) // 8) if power else 0):
            correlation = float(noise[:-lag] @ noise[lag:]) / power
            if correlation < 0.05:
                break
            total += 2 * correlation
        return total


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
    return Baseline(signal - above, math.sqrt(noise @ noise / len(noise)), signal, quiet)
