"""Fits the traces of one detector or m/z as a series, so that what one of them shows guides the others."""

from collections.abc import Sequence
from statistics import median

from imsdaq.sequences.arrivals import Arrivals
from imsdaq_calibration.assignment import merged_peaks
from imsdaq_calibration.peaks import PeakMethod, TraceFit

_SLIGHT, _ASTRAY = 0.002, 0.02  # misfits, of the peaks' height


def fit_series(traces: Sequence[Arrivals], slowness: Sequence[float], method: PeakMethod) -> list[TraceFit]:
    """Gate 2 comes first. Its sharp peaks show the amplifier's lag, which gate 1's wide ones have too and may hide."""
    fits: dict[int, TraceFit] = {}
    for route in sorted({each.route for each in traces}, reverse=True):
        peaks = (peak for fit in fits.values() if fit.misfit < _ASTRAY for peak in fit.peaks)
        lag_s = max(0.0, median([peak.tail.lag_s if peak.tail else 0.0 for peak in peaks] or [0.0]))
        order = sorted((index for index, each in enumerate(traces) if each.route == route), key=slowness.__getitem__)
        alike = _fitted_alike([traces[index] for index in order], method, lag_s)
        by_count = sorted(range(len(order)), key=lambda place: len(alike[place].peaks))
        usual, fullest = by_count[(len(order) - 1) // 2], by_count[-1]
        for index, fit in zip(order, alike, strict=True):
            # A few traces may overrule the rest only where their further peaks make for a far better fit.
            guide = fullest if fit.misfit > 2 * alike[fullest].misfit + _SLIGHT else usual
            stretch, lacking = slowness[index] / slowness[order[guide]], len(fit.peaks) < len(alike[guide].peaks)
            fits[index] = guided(traces[index], fit, alike[guide], stretch, method) if lacking else fit
    return [fits[index] for index in range(len(traces))]


def _fitted_alike(traces: list[Arrivals], method: PeakMethod, lag_s: float) -> list[TraceFit]:
    """With one kind of shape, since a tail that is fitted at only some fields would tilt K0. The sharpest is first."""

    def fitted(trace: Arrivals, alone: TraceFit | None = None) -> TraceFit:
        fit = trace.fit(method, like=like, lag_s=lag_s)
        if not like or not like.freedom or fit.misfit < _ASTRAY:
            return fit
        alone = alone or trace.fit(method)
        return alone if alone.misfit < fit.misfit / 2 else fit

    fits: list[TraceFit] = []
    like = None
    for trace in traces:
        fits.append(fit := fitted(trace))
        if fit.peaks and (like is None or fit.freedom >= like.freedom):
            like = fit
    return [
        fitted(trace, fit) if like and fit.peaks and fit.freedom < like.freedom else fit
        for trace, fit in zip(traces, fits, strict=True)
    ]


def guided(trace: Arrivals, fit: TraceFit, guide: TraceFit, stretch: float, method: PeakMethod) -> TraceFit:
    """With the peaks parted that overlap in this trace and are apart in the guide, as they may be from gate 1."""
    if trace.passed_s or not (expected := merged_peaks(guide.peaks, fit.peaks, stretch)):
        return fit
    parted = trace.fit(method, like=guide, expected=expected)
    return parted if len(parted.peaks) > len(fit.peaks) else fit
