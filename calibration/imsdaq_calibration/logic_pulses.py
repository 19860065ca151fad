"""The pulses on a sampled logic line."""

from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.mobility import Array


@dataclass(frozen=True)
class LogicTrace:
    resting_V: float
    pulsed_V: float
    starts_s: Array
    widths_s: Array

    @property
    def rests_high(self) -> bool:
        return self.resting_V > self.pulsed_V


def logic_pulses(time_s: Array, volts: Array, least_swing_V: float) -> LogicTrace | None:
    """Whole pulses, timed where they cross half height. The line must be at rest most of the time, and
    pulsed for over 2 % of it. None if it does not swing.
    """
    low_V, resting_V, high_V = np.percentile(volts, (1, 50, 99))
    if high_V - low_V < least_swing_V:
        return None
    pulsed_V = low_V if resting_V > (low_V + high_V) / 2 else high_V
    height = (volts - resting_V) / (pulsed_V - resting_V)
    before = np.flatnonzero(np.diff(height > 0.5))
    share = (0.5 - height[before]) / (height[before + 1] - height[before])
    edges_s = (time_s[before] + share * np.diff(time_s)[before])[int(height[0] > 0.5) :]
    starts_s, ends_s = edges_s[: len(edges_s) // 2 * 2].reshape(-1, 2).T
    return LogicTrace(float(resting_V), float(pulsed_V), starts_s, ends_s - starts_s)
