"""Finds the one point that the others disagree with. A line bends towards it, so its own residual hides it."""

import math

import numpy as np
from scipy.special import stdtrit

from imsdaq_calibration.mobility import Array

_FALSE_ALARMS = 0.05


def stray_point(time_s: Array, line_s: Array, *, free_intercept: bool) -> tuple[int, float] | None:
    """Its index, and how late it is against the line through the others, relative to that line.

    The times should be proportional to `line_s`, or with a `free_intercept` linear in it.
    """
    columns = [line_s, np.ones(len(time_s))] if free_intercept else [line_s]
    if (freedom := len(time_s) - len(columns) - 1) < 1:
        return None
    basis = np.linalg.qr((np.array(columns) / time_s).T)[0]
    residuals, kept = 1 - basis @ basis.sum(axis=0), (1 - (basis**2).sum(axis=1)).clip(1e-9)
    explained = residuals**2 / kept
    worst = int(explained.argmax())
    others = math.sqrt(max(residuals @ residuals - explained[worst], 0.0) / freedom)
    if math.sqrt(explained[worst]) <= -stdtrit(freedom, _FALSE_ALARMS / 2 / len(time_s)) * others:
        return None
    late = float(residuals[worst] / kept[worst])
    return worst, late / (1 - late)
