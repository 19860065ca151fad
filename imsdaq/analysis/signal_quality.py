"""Signal, noise and resolving power of one step, for tuning."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from imsdaq.sequences.arrivals import Arrivals
from imsdaq_calibration.baseline import find_baseline
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.peaks import Peak

_SAME_PEAK = 0.02
_STILL_FOLLOWED = 0.5


@dataclass(frozen=True)
class Quality:
    trace: str
    """The name of the trace that holds the peak."""
    noise: float
    signal: float | None = None
    arrival_s: float | None = None
    resolving_power: float | None = None


def quality_of(traces: Mapping[str, Arrivals], before: Quality | None = None) -> Quality:
    """Of the tallest peak. The one from `before` is kept while it is half as tall, so that the figures do not hop."""
    found: list[tuple[str, Peak]] = []
    for name, arrivals in traces.items():
        with suppress(DataError):
            found += ((name, peak) for peak in arrivals.peaks())
    if not found:
        name = next(iter(traces))
        return Quality(name, find_baseline(traces[name].clear[1]).noise)
    name, peak = max(found, key=lambda each: each[1].height)
    least = _STILL_FOLLOWED * peak.height
    for other_name, other in found:
        if before and before.arrival_s and other_name == before.trace and other.height >= least:
            arrival_s = other.centre_s - traces[other_name].time_zero_s
            if abs(arrival_s / before.arrival_s - 1) < _SAME_PEAK:
                name, peak = other_name, other
    arrival_s = peak.centre_s - traces[name].time_zero_s
    return Quality(name, find_baseline(traces[name].clear[1]).noise, peak.height, arrival_s, arrival_s / peak.fwhm_s)
