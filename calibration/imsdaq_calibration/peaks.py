"""Finds the peaks of an arrival-time trace and fits each centre with an uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from imsdaq_calibration.baseline import ion_size
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peak import (
    CLEAR_LAG,
    SHARP_SIGMA_SAMPLES,
    Peak,
    PeakMethod,
    Tail,
    doubt_between_samples_s,
    read_directly,
)
from imsdaq_calibration.peak_search import Top, find_tops
from imsdaq_calibration.peak_shape import CENTRE, FWHM_PER_SIGMA, LAG, PULSE, SIGMA, outlines
from imsdaq_calibration.trace_fit import Binned, fitted, shaped_like, table_of
from imsdaq_calibration.trace_growth import PRICE
from imsdaq_calibration.trace_model import Bins, Fit, Model, Tie, wave_curves

__all__ = ["Hum", "Peak", "PeakMethod", "TraceFit", "find_peaks", "fit_trace", "require_a_trace"]

_LEAST_SAMPLES = 8
_SURE_TOP, _POSSIBLE_TOP = 5.5, 4.0  # times the noise
_WIDEST_PEAK = 6.0  # times a typical one. What is wider is background.
_SWITCHING_FWHM = 2.5  # no tube has so low a resolving power, so what comes earlier is the gate's switching
_SHARPEST = 400.0  # nor so high a one
_WHOLE_TRACE_FWHM = 20.0  # a shorter one was cut out, and its time may count from anywhere
_RINGING_GAP = 0.015  # of the trace: the most from one edge's ringing to the next's
_FILLED_SHARE = 0.05
_FILLED_MISFIT_LEFT = 0.02  # of the trace's variance; noise and drift fit no better
_PLAIN: tuple[Tie, ...] = (Tie.OWN,) * 3 + (Tie.FIXED,) * 4


@dataclass(frozen=True)
class Hum:
    frequency_Hz: float
    amplitude: float


@dataclass(frozen=True)
class TraceFit:
    peaks: list[Peak]
    """In order of arrival."""
    hums: tuple[Hum, ...] = ()
    humps_s: tuple[float, ...] = ()
    """The times of what is far too wide to be one of the peaks, and so counts as background."""
    _solved: tuple[Binned, Model, Bins] | None = field(default=None, repr=False, compare=False)

    @property
    def freedom(self) -> int:
        """Grows with each way in which the peaks were found to differ from the plain shape."""
        return sum(self._solved[1].ties[PULSE:]) if self._solved else 0

    @property
    def misfit(self) -> float:
        """That of its peaks, weighted by their heights."""
        total = sum(peak.height for peak in self.peaks)
        return sum(peak.misfit * peak.height for peak in self.peaks) / total if total else math.inf

    def background(self, time_s: Array, signal: Array) -> Array:
        """The baseline with any hum and ringing, for the trace that was fitted."""
        if not self._solved:
            return np.full(len(time_s), np.median(signal))
        binned, model = self._solved[:2]
        x = binned.x_of(time_s).clip(0)
        return np.asarray(np.interp(x, binned.x, model.baseline) + wave_curves(x, model.waves)[0])


def find_peaks(time_s: Array, signal: Array, method: PeakMethod = "gaussian", gate_width_s: float = 0.0) -> list[Peak]:
    """In order of arrival. Where the gate width is known, the shape starts as that pulse spread by a Gaussian."""
    return fit_trace(time_s, signal, method, gate_width_s).peaks


def require_a_trace(time_s: Array) -> None:
    if len(time_s) < _LEAST_SAMPLES or np.any(np.diff(time_s) <= 0):
        raise DataError(f"a trace needs at least {_LEAST_SAMPLES} samples, each at a different time")


def fit_trace(
    time_s: Array,
    signal: Array,
    method: PeakMethod = "gaussian",
    gate_width_s: float = 0.0,
    *,
    like: TraceFit | None = None,
    expected: Sequence[Peak] = (),
    lag_s: float = 0.0,
    exported: bool = False,
    least_share: float = 0.0,
) -> TraceFit:
    """Fits one model to the trace: baseline, hum, ringing and peaks, each only as far as the data show it.

    Args:
        time_s: From the gate's opening, where that is known.
        signal: Volts or counts, with the peaks pointing up.
        method: How the centres are read.
        gate_width_s: Of the gate pulse, or zero if it is unknown.
        like: The fit of another trace of the same ions. The pulse and tails that it showed are fitted here too.
        expected: Peaks to start from in place of a search, for ions that are known to overlap here.
        lag_s: A lag that the peaks are known to have at least. It is fitted even if they are too wide to show it.
        exported: Whether the trace may have been cut out around its peaks, and so lack a baseline.
        least_share: Of the tallest peak, where a way of measuring leaves artefacts up to that height.
    """
    require_a_trace(time_s)
    if not np.isfinite(signal).all():
        raise DataError("a trace holds a value that is no number")
    trace = _Trace(time_s, np.asarray(signal, float), gate_width_s, ion_size(signal), least_share, lag_s)
    if expected:
        return trace.fit([trace.top_of(peak) for peak in expected], method, like, expected)
    tops = find_tops(trace.signal, trace.ion, _SURE_TOP) or find_tops(trace.signal, trace.ion, _POSSIBLE_TOP)
    if exported and (not tops or FWHM_PER_SIGMA * trace.typical_sigma(tops) > _FILLED_SHARE * len(signal)):
        found = trace.fit(find_tops(trace.signal, trace.ion, _SURE_TOP, filled=True), method, like)
        if np.var(signal - sum(peak.shape(time_s) for peak in found.peaks)) < _FILLED_MISFIT_LEFT * np.var(signal):
            return found
    return trace.fit(tops, method, like)


@dataclass(frozen=True)
class _Trace:
    time_s: Array
    signal: Array
    pulse_s: float
    ion: float
    least_share: float
    lag_s: float

    @property
    def interval_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0]) / (len(self.time_s) - 1)

    def top_of(self, peak: Peak) -> Top:
        index = float(np.interp(peak.centre_s, self.time_s, np.arange(len(self.time_s))))
        return Top(index, peak.fwhm_s / FWHM_PER_SIGMA / self.interval_s, peak.height)

    def fit(
        self, tops: list[Top], method: PeakMethod, like: TraceFit | None, expected: Sequence[Peak] = ()
    ) -> TraceFit:
        tops = tops if expected else self._without_ringing(tops)
        if not tops:
            return TraceFit([])
        typical = self.typical_sigma(tops)
        fwhm, first = FWHM_PER_SIGMA * typical, 0
        if len(self.signal) > _WHOLE_TRACE_FWHM * fwhm and self.time_s[0] < fwhm * self.interval_s:
            blind_s = max(_SWITCHING_FWHM * fwhm * self.interval_s, 2 * self.pulse_s)
            first = min(int(np.searchsorted(self.time_s, blind_s)), len(self.signal) // 4)
        humps = [top for top in tops if top.index > first and top.sigma >= _WIDEST_PEAK * typical]
        tops = [top for top in tops if top.index > first and top.sigma < _WIDEST_PEAK * typical]
        tops = [top for top in tops if top.height >= self.least_share * max(each.height for each in tops)]
        if not tops:
            return TraceFit([])
        widths = [FWHM_PER_SIGMA * top.sigma for top in tops]
        fwhms = max(min(widths), fwhm / 3), fwhm, max(*widths, fwhm)
        binned = Binned.of(self.time_s[first:], self.signal[first:], self.ion, fwhms)
        peaks, ties = table_of(tops, binned, self.time_s, self.pulse_s), _PLAIN
        centres = peaks[:, CENTRE]
        if like and like._solved and like.freedom:
            peaks, ties = shaped_like(peaks, *like._solved[1:], like._solved[0].bin_s / binned.bin_s)
        if self.lag_s and not ties[LAG]:
            peaks[:, LAG], ties = self.lag_s / binned.bin_s, (*ties[:LAG], Tie.SHARED, *ties[LAG + 1 :])
        if expected:
            peaks[:, CENTRE] = centres
            # Diffusion widens each ion in proportion to its time, and only that tells two that overlap apart
            sigma_s = np.median([peak.sigma_s / peak.centre_s for peak in expected])
            peaks[:, SIGMA] = (abs(sigma_s) * np.abs(peaks[:, CENTRE] + binned.first_s / binned.bin_s)).clip(0.5)
            ties = (Tie.OWN, Tie.OWN, Tie.SLOPED if len(peaks) > 3 else Tie.SHARED, *ties[PULSE:])
        fit, noise = fitted(binned, peaks, ties, shape_known=bool(like and like.peaks))
        if not len(fit.model.peaks):
            return TraceFit([])
        steady = fit.model.waves[fit.model.waves[:, 3] == 0]
        steady = steady[np.sum(steady[:, :2] ** 2, axis=1) * fit.bins.weights.sum() / 2 > 3 * PRICE]
        hums = tuple(Hum(abs(w) / math.tau / binned.bin_s, math.hypot(a, b)) for a, b, w, _ in steady.tolist())
        raised = fit.model.baseline - np.median(fit.model.baseline)  # unlike a crest of hum, a hump stays in it
        at_s = np.interp([top.index for top in humps], np.arange(len(self.time_s)), self.time_s)
        humps_s = tuple(
            at_s[np.interp(binned.x_of(at_s), binned.x, raised) > [top.height / 2 for top in humps]].tolist()
        )
        found = TraceFit(_peaks_of(binned, fit, noise), hums, humps_s, (binned, fit.model, fit.bins))
        least = self.least_share * max((peak.height for peak in found.peaks), default=0.0)
        peaks_read = self._read(found, method, noise * math.sqrt(binned.samples_per_bin))
        return replace(found, peaks=[peak for peak in peaks_read if peak.height >= least])

    def typical_sigma(self, tops: list[Top]) -> float:
        """The median by height, without what may be the gate's switching or a glitch."""
        start = max(0.0, self.time_s[0] / self.interval_s)
        earliest = 0.03 * (start + len(self.signal))
        likely = [top for top in tops if earliest < start + top.index < _SHARPEST * FWHM_PER_SIGMA * top.sigma]
        sigmas, heights = np.array(sorted((top.sigma, top.height) for top in likely or tops)).T
        typical = sigmas[np.searchsorted(np.cumsum(heights), heights.sum() / 2)]
        return max(float(typical), 0.25 * self.pulse_s / self.interval_s)

    def _without_ringing(self, tops: list[Top]) -> list[Top]:
        """Ions only add to the signal. A chain of tops from the start, between troughs, is the gate's ringing."""
        size, kept, last = len(self.signal), [], 0.0
        between_edges = max(2 * self.pulse_s / self.interval_s, _RINGING_GAP * size)
        for top in sorted(tops, key=lambda top: top.index):
            index, reach = max(0, round(top.index)), math.ceil(5 * top.sigma)
            if index < min(size / 4, last + 2 * reach + between_edges) and 8 * reach < size and not self.ion:
                level = np.median(self.signal[index : index + 12 * reach])
                if level - np.quantile(self.signal[max(0, index - reach) : index + reach + 1], 0.15) > top.height / 4:
                    last = top.index
                    continue
            kept.append(top)
        return kept

    def _read(self, found: TraceFit, method: PeakMethod, noise: float) -> list[Peak]:
        """What needs the samples themselves, and not their bins."""
        peaks, time_s = found.peaks, self.time_s
        sharp_s = SHARP_SIGMA_SAMPLES * self.interval_s
        sharp = [peak.sigma_s < sharp_s < peak.gate_width_s < 20 * self.interval_s for peak in peaks]
        if method == "gaussian" and not any(sharp):
            return peaks
        above, read = self.signal - found.background(time_s, self.signal), []
        centres_s = np.array([peak.centre_s for peak in peaks])
        for peak, is_sharp in zip(peaks, sharp, strict=True):
            near = np.abs(time_s - peak.centre_s) < 2 * peak.fwhm_s + 4 * self.interval_s
            at_s, values, result = time_s[near], above[near], peak
            if is_sharp:
                own = values - sum(other.shape(at_s) for other in peaks if other is not peak)
                doubt_s = doubt_between_samples_s(peak, at_s, own, noise, self.ion)
                result = peak.no_surer_than(doubt_s)
            nearest = np.abs(at_s - peak.centre_s) <= np.abs(at_s[:, None] - centres_s).min(axis=1)
            if method != "gaussian" and np.any(values[nearest] > 0):
                result = read_directly(result, method, at_s[nearest], values[nearest], noise, self.ion)
            read.append(result)
        return read


def _pull_of_step(binned: Binned, model: Model, centre: float, height: float) -> float:
    """How far the centre would move if the baseline's step under it came one sigma later. The data cannot place it."""
    for at, sigma in model.steps:
        if abs(at - centre) < binned.fwhm:
            before, after = np.interp([centre - 2 * sigma, centre + 2 * sigma], binned.x, model.baseline)
            return float(sigma * (after - before) / height / math.sqrt(math.tau))
    return 0.0


def _peaks_of(binned: Binned, fit: Fit, noise: float) -> list[Peak]:
    table, bin_s = fit.model.peaks.copy(), binned.bin_s
    blur = (1 - binned.samples_per_bin**-2) / 12  # what binning added to the variance
    table[:, SIGMA] = np.sqrt(np.maximum(table[:, SIGMA] ** 2 - blur, table[:, SIGMA] ** 2 / 9))
    heights, widths, asymmetries, pulls = outlines(table)
    covariance, by_mean = fit.covariance(binned.variances(fit, noise)), fit.moves[:, :, CENTRE]
    u_means, u_onsets = (
        np.sqrt(np.abs((each * (covariance @ each)).sum(axis=0))) for each in (by_mean, by_mean - fit.moves[:, :, LAG])
    )
    beyond_noise = fit.residuals**2 - 1.5 * (noise**2 + binned.ion * fit.curves.total)
    gaps = np.abs(table[:, CENTRE, None] - table[:, CENTRE]) + np.diag(np.full(len(table), math.inf))
    peaks = []
    for row, (_, centre, sigma, pulse, lag, share, trail) in enumerate(table.tolist()):
        if not 0 < centre < binned.x[-1] or widths[row] > _WIDEST_PEAK * binned.fwhm:
            continue
        mean_s, u_mean_s = binned.first_s + centre * bin_s, float(u_means[row] * bin_s)
        step_s = _pull_of_step(binned, fit.model, centre, float(heights[row])) * bin_s
        pull_s = float(pulls[row] * bin_s) + step_s
        tail = Tail(mean_s, u_mean_s, lag * bin_s, u_onsets[row] * bin_s, share, trail * bin_s, pull_s)
        left = beyond_noise[np.abs(binned.x - centre) < 1.5 * widths[row] + 1]
        peak = Peak(
            mean_s,
            u_mean_s,
            float(widths[row] * bin_s),
            float(heights[row]),
            sigma * bin_s,
            pulse * bin_s,
            overlapped=bool(gaps[row].min() < 1.5 * widths[row]),
            tail=tail if lag or share or step_s else None,
            asymmetry=float(asymmetries[row]) if lag or share else 1.0,
            misfit=math.sqrt(max(0.0, left.sum() / max(1, len(left)))) / float(heights[row]),
        ).no_surer_than(abs(step_s) / 2)
        peaks.append(peak.at_onset() if tail.lag_s > CLEAR_LAG * peak.spread_s else peak)
    return sorted(peaks, key=lambda peak: peak.centre_s)
