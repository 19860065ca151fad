"""Follows the features of one m/z across the fields of a stepped-field run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.mobility import Array

LEAST_FIELDS = 3
_MOST_PER_FIELD = 12
_ON_THE_LINE = 0.012  # of the arrival time: about half the width of a drift tube's peak
_T0_SHARE_OF_TIME = (-0.1, 0.6)
_OTHER_FIELD = 1.01
_LEAST_FOR_TREND = 3
_MOST_FOR_TREND = 200
_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True)
class Line:
    """Arrival time against the gas density over the voltage, through at most one feature of each field."""

    members: NDArray[np.intp]
    slope: float
    t0_s: float
    scatter_s: float
    t0_leverage: float
    """The uncertainty of `t0_s` over that of one arrival time."""


@dataclass(frozen=True)
class T0Trend:
    """The time outside the tube is mostly spent in funnels, so in one run it rises steadily with 1/K0."""

    offset_s: float
    per_slope: float
    spread_s: float
    usual_scatter_s: float

    def expected_s(self, line: Line) -> float:
        return self.offset_s + self.per_slope * line.slope

    def surprise(self, line: Line) -> float:
        """In standard uncertainties. A few points can line up by luck, so none counts as better than usual."""
        own_s = max(line.scatter_s, self.usual_scatter_s) * line.t0_leverage
        return abs(line.t0_s - self.expected_s(line)) / math.hypot(own_s, self.spread_s, 0.01 * abs(line.t0_s))


def follow(field: NDArray[np.intp], x: Array, time_s: Array, intensity: Array) -> list[Line]:
    """The lines through the features, best first. Each feature serves one line, which keeps conformers apart."""
    order = np.lexsort((-intensity, field))
    rank_in_field = np.arange(len(order)) - np.searchsorted(field[order], field[order])
    free = order[rank_in_field < _MOST_PER_FIELD]
    lines = []
    while len(chosen := _best_line(field[free], x[free], time_s[free], intensity[free])) >= LEAST_FIELDS:
        lines.append(_line(free[chosen], x[free[chosen]], time_s[free[chosen]]))
        free = np.delete(free, chosen)
    return lines


def _best_line(field: NDArray[np.intp], x: Array, time_s: Array, intensity: Array) -> NDArray[np.intp]:
    """Tries the line through every two features, which come by field and, within it, strongest first."""
    late, early = np.nonzero(x[:, None] > _OTHER_FIELD * x)
    slopes = (time_s[late] - time_s[early]) / (x[late] - x[early])
    t0_s = time_s[early] - slopes * x[early]
    plausible = (t0_s > _T0_SHARE_OF_TIME[0] * time_s[early]) & (t0_s < _T0_SHARE_OF_TIME[1] * time_s[early])
    if not plausible.any():
        return late[:0]
    misses = np.abs((slopes[plausible, None] * x + t0_s[plausible, None]) / time_s - 1) / _ON_THE_LINE
    starts = np.unique(field, return_index=True)[1]
    # Of two lines through the same features, or two features near one line, the closer counts for a little more.
    weights = np.where(misses < 1, (intensity + 1e-9) * (1 - misses**2 / 2), 0.0)
    by_field = np.maximum.reduceat(weights, starts, axis=1)
    counts = (by_field > 0).sum(axis=1)
    best = int(np.argmax((counts >= LEAST_FIELDS) * counts * by_field.sum(axis=1)))
    groups = zip(starts, np.split(weights[best], starts[1:]), strict=True)
    return np.array([start + np.argmax(group) for start, group in groups if group.any()], np.intp)


def _line(members: NDArray[np.intp], x: Array, time_s: Array) -> Line:
    slope, t0_s = np.polyfit(x, time_s, 1).tolist()
    residuals_s = time_s - slope * x - t0_s
    leverage = math.sqrt(np.mean(x**2) / np.var(x) / len(x))
    return Line(members, slope, t0_s, math.sqrt(residuals_s @ residuals_s / (len(x) - 2)), leverage)


def t0_trend(lines: Sequence[Line]) -> T0Trend | None:
    """From trusted lines, by Theil and Sen's median of slopes, which a few chance matches among them cannot tilt."""
    if len(lines) < _LEAST_FOR_TREND:
        return None
    slopes, t0_s, scatter_s = np.array([(each.slope, each.t0_s, each.scatter_s) for each in lines[:_MOST_FOR_TREND]]).T
    apart = slopes[:, None] > 1.1 * slopes
    rises = (t0_s[:, None] - t0_s)[apart] / (slopes[:, None] - slopes)[apart]
    per_slope = float(np.median(rises if rises.size else t0_s / slopes))
    offset_s, spread_s = robust_centre(t0_s - per_slope * slopes)
    return T0Trend(offset_s, per_slope, spread_s, float(np.median(scatter_s)))


def robust_centre(values: Array) -> tuple[float, float]:
    """The median, and the standard deviation that the median deviation implies."""
    centre = float(np.median(values))
    return centre, _SIGMA_PER_MAD * float(np.median(np.abs(values - centre)))
