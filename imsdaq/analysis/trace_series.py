"""Fits the traces of one detector or m/z as a series, so that what one of them shows guides the others."""

from collections.abc import Sequence

from imsdaq.sequences.arrivals import Arrivals
from imsdaq_calibration.assignment import merged_peaks
from imsdaq_calibration.peaks import PeakMethod, TraceFit

_ASTRAY = 0.02  # misfit, of the peaks' height


def fit_series(traces: Sequence[Arrivals], slowness: Sequence[float], method: PeakMethod) -> list[TraceFit]:
    """The traces of one gate get one kind of shape, since a tail that is fitted at only some fields would tilt K0.

    The fastest come first: their peaks are the tallest and sharpest.
    """
    fits: dict[int, TraceFit] = {}
    for route in dict.fromkeys(each.route for each in traces):
        order = sorted((index for index, each in enumerate(traces) if each.route == route), key=slowness.__getitem__)
        like = None
        for index in order:
            fits[index] = fit = _fitted(traces[index], method, like)
            like = fit if fit.peaks and (like is None or fit.freedom >= like.freedom) else like
        for index in reversed(order):
            if like and fits[index].peaks and fits[index].freedom < like.freedom:
                fits[index] = fit = _fitted(traces[index], method, like, fits[index])
                like = fit if fit.freedom == like.freedom else like
    return [fits[index] for index in range(len(traces))]


def _fitted(trace: Arrivals, method: PeakMethod, like: TraceFit | None, alone: TraceFit | None = None) -> TraceFit:
    """Like the other trace, unless that start leads astray."""
    fit = trace.fit(method, like=like)
    if not like or not like.freedom or fit.misfit < _ASTRAY:
        return fit
    alone = alone or trace.fit(method)
    return alone if alone.misfit < fit.misfit / 2 else fit


def guided(trace: Arrivals, fit: TraceFit, from_gate_1: TraceFit, stretch: float, method: PeakMethod) -> TraceFit:
    """Gate 2's trace, with the peaks parted that overlap in it and are apart from gate 1."""
    if trace.passed_s or not (expected := merged_peaks(from_gate_1.peaks, fit.peaks, stretch)):
        return fit
    parted = trace.fit(method, like=from_gate_1, expected=expected)
    return parted if len(parted.peaks) > len(fit.peaks) else fit
