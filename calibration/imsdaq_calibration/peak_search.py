"""A first look for peaks of any width on any smooth background. Needs only numpy, so that a run can use it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imsdaq_calibration.mobility import Array

_KERNEL = np.array([1, 4, 6, 4, 1]) / 16
_SIDE = 3  # cells from a top to where its two sides are read
_RESPONSE_NOISE = 0.62  # of a top over the mean of its sides, where each cell has unit noise
_RESPONSE_OF_MATCH, _SIGMA_OF_MATCH = 0.63, 1.2  # a Gaussian of this sigma in cells responds most
_LOWER_THIRD = 0.431  # of the sizes of normal deviates
_FEWEST_CELLS = 6
_SHORT_TRACE = 80  # samples, which two or three peaks fill
MOST_PEAKS = 40


@dataclass(frozen=True)
class Top:
    """In samples."""

    index: float
    sigma: float
    height: float


@dataclass(frozen=True)
class _Level:
    """The trace in cells of `size` samples."""

    size: int
    smooth: Array
    higher_side: Array
    response: Array

    @cached_property
    def noise(self) -> float:
        return quiet_deviation(self.response)

    def near(self, index: float) -> int:
        """The cell that responds most, of those beside a sample."""
        first = min(max(0, round((index + 0.5) / self.size - 1.5)), len(self.response) - 1)
        return first + int(self.response[first : first + 3].argmax())

    def index_of(self, cell: int) -> float:
        shift = _vertex(*self.response[cell - 1 : cell + 2]) if 0 < cell < len(self.response) - 1 else 0.0
        return (cell + shift + 0.5) * self.size - 0.5


def quiet_deviation(values: Array) -> float:
    """Of noise about zero, even if more than half of the values hold something else."""
    sizes = np.sort(np.abs(values))
    deviation = float(sizes[len(sizes) // 3]) / _LOWER_THIRD
    for _ in range(2):
        kept = sizes[: np.searchsorted(sizes, 3 * deviation, "right")]
        deviation = 1.015 * math.sqrt(kept @ kept / len(kept))
    return deviation


def least_noise(signal: Array) -> float:
    """Rounding leaves this much, even in a trace that looks free of noise."""
    steps, span = np.abs(np.diff(signal)), float(np.ptp(signal))
    return max(1e-5 * span, min(float(steps[steps > 0].min(initial=span)) / 3, span / 150), 1e-150)


def find_tops(signal: Array, ion: float, significance: float, *, filled: bool = False) -> list[Top]:
    """Whatever stands so many times the noise above both of its sides, at some width. Narrow tops come first.

    The noise is taken anew at each width, so hum and drift count as noise where they could pass for peaks. That fails
    for a trace that is `filled` by its peaks, in which only the noise between neighbouring samples can be known.
    `ion` is what one ion adds to a trace of counts.
    """
    levels, floor, usual = _levels(signal), least_noise(signal), float(np.median(signal))
    white = quiet_deviation(np.diff(signal, 3)) / math.sqrt(20)
    filled = filled or len(signal) < _SHORT_TRACE
    tops: list[Top] = []
    for number, level in enumerate(levels):
        per_cell = _RESPONSE_NOISE / math.sqrt(level.size)
        measured = 2 * white * per_cell if filled else level.noise
        if not filled and len(level.smooth) < 4 * _FEWEST_CELLS and measured > floor:
            break
        variance = np.full(len(level.smooth), max(measured, white * per_cell, floor * _RESPONSE_NOISE) ** 2)
        rise = level.smooth - level.higher_side
        if ion:  # a quarter of its own counting noise, so that about ten ions make a peak
            variance += ion * per_cell**2 * (np.maximum(level.higher_side - usual, 0) * 1.5 + np.abs(rise) / 4)
        cells = np.flatnonzero(rise > significance * np.sqrt(variance))
        for cell in cells[np.argsort(-rise[cells])].tolist():
            index = (cell + 0.5) * level.size - 0.5
            if len(tops) < 3 * MOST_PEAKS and _is_apart(index, _SIDE * level.size, tops):
                top = _measured(levels[number:], index, filled=filled)
                if _is_apart(top.index, 0.0, tops):
                    tops.append(top)
    return tops


def _is_apart(index: float, reach: float, tops: list[Top]) -> bool:
    return all(abs(index - top.index) > max(reach, 1.5 * top.sigma) for top in tops)


def _levels(signal: Array) -> list[_Level]:
    levels: list[_Level] = []
    while len(signal) >= _FEWEST_CELLS:
        margin = np.ones(_SIDE + 2)
        padded = np.convolve(np.concatenate([signal[0] * margin, signal, signal[-1] * margin]), _KERNEL, "valid")
        smooth, before, after = padded[_SIDE:-_SIDE], padded[: -2 * _SIDE], padded[2 * _SIDE :]
        levels.append(_Level(2 ** len(levels), smooth, np.maximum(before, after), smooth - (before + after) / 2))
        signal = (signal[:-1:2] + signal[1::2]) / 2
    return levels


def _measured(levels: list[_Level], index: float, *, filled: bool) -> Top:
    """Its width is that of the first level at which it responds more than at the next, or is lost in hum there."""
    responses: list[float] = []
    for level in levels:
        cell = level.near(index)
        responses.append(float(level.response[cell]))
        lost = not filled and len(level.smooth) >= 4 * _FEWEST_CELLS and responses[-1] < 2 * level.noise
        if len(responses) > 1 and (lost or responses[-1] < 1.05 * responses[-2]):
            shift = _vertex(*responses[-3:]) if len(responses) > 2 and not lost else 0.0
            return Top(index, _SIGMA_OF_MATCH * level.size / 2 * 2**shift, responses[-2] / _RESPONSE_OF_MATCH)
        index = level.index_of(cell)
    return Top(index, _SIGMA_OF_MATCH * levels[-1].size, responses[-1] / _RESPONSE_OF_MATCH)


def _vertex(before: float, at: float, after: float) -> float:
    """Of the parabola through three evenly spaced values, from the middle one."""
    bend = 2 * at - before - after
    return float(min(0.6, max(-0.6, (after - before) / (2 * bend)))) if bend > 0 else 0.0
