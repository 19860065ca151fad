"""Peaks in traces that another program exported."""

import math

import numpy as np

from imsdaq_calibration.baseline import Baseline, robust_deviation
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import Peak, PeakMethod, find_peaks, peaks_above

_CUT_OUT_WIDTH_SHARE = 0.2
_CUT_OUT_MISFIT_LEFT = 0.02  # of the trace's variance; noise and drift fit no better


def find_exported_peaks(time_s: Array, signal: Array, method: PeakMethod = "gaussian") -> list[Peak]:
    """In a trace that may have been cut out around its peaks, and so lack the baseline that `find_peaks` needs."""
    peaks = find_peaks(time_s, signal, method)
    if not peaks or sum(peak.fwhm_s for peak in peaks) > _CUT_OUT_WIDTH_SHARE * np.ptp(time_s):
        baseline = _baseline_at_ends(signal)
        fitted = sum(peak.shape(time_s) for peak in peaks_above(baseline, time_s, signal, "gaussian", 0.0))
        if np.var(signal - fitted) < _CUT_OUT_MISFIT_LEFT * np.var(signal):
            return peaks_above(baseline, time_s, signal, method, 0.0)
    return peaks


def _baseline_at_ends(signal: Array) -> Baseline:
    """For a trace that its peaks fill: level with the lower end, and with the noise between neighbouring samples."""
    ends = max(2, len(signal) // 20)
    level = min(signal[:ends].mean(), signal[-ends:].mean())
    noise = robust_deviation(np.diff(signal, 2)) / math.sqrt(6)
    return Baseline(np.full(len(signal), level), noise, signal, np.zeros(len(signal), dtype=bool))
