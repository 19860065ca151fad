"""Peaks in traces that another program exported."""

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import Peak, PeakMethod, fit_trace


def find_exported_peaks(time_s: Array, signal: Array, method: PeakMethod = "gaussian") -> list[Peak]:
    """In a trace that may have been cut out around its peaks, and so lack the baseline that `find_peaks` needs."""
    return fit_trace(time_s, signal, method, exported=True).peaks
