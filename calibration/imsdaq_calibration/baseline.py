"""The baseline of a trace and its noise. Needs only numpy, so that a run can check each step with it."""

import math
from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.mobility import Array

_MAD_TO_DEVIATION = 1.4826
_LONGEST_LAG = 64


@dataclass(frozen=True)
class Baseline:
    values: Array
    noise: float
    correlated_samples: float
    """How many neighbouring samples count as one, where an amplifier has smoothed the noise."""
    ion: float = 0.0
    """The least that one ion adds to a trace of counts, whose variance is that much times its height."""


def robust_deviation(values: Array) -> float:
    return _MAD_TO_DEVIATION * float(np.median(np.abs(values - np.median(values))))


def find_baseline(signal: Array) -> Baseline:
    """A straight line through the samples that lie within the noise of it."""
    position = np.linspace(-1, 1, len(signal))
    line = np.full(len(signal), np.median(signal))
    quiet = np.ones(len(signal), dtype=bool)
    for _ in range(8):
        within = np.abs(signal - line) <= 3.5 * robust_deviation((signal - line)[quiet])
        if within.sum() < 3:
            break
        quiet = within
        lever = position[quiet] - position[quiet].mean()
        slope = lever @ signal[quiet] / (lever @ lever)
        line = signal[quiet].mean() + slope * (position - position[quiet].mean())
    noise = np.where(quiet, signal - line, 0.0)
    return Baseline(line, math.sqrt(noise @ noise / quiet.sum()), _correlated_samples(noise), _ion(signal))


def _ion(signal: Array) -> float:
    if signal.min() < 0 or not signal.any() or np.any(signal % 1):
        return 0.0
    return 1.0 if signal.all() else float(signal[signal > 0].min())


def _correlated_samples(noise: Array) -> float:
    total, power = 1.0, float(noise @ noise)
    for lag in range(1, min(_LONGEST_LAG, len(noise) // 8) if power else 0):
        correlation = float(noise[:-lag] @ noise[lag:]) / power
        if correlation < 0.05:
            break
        total += 2 * correlation
    return total
