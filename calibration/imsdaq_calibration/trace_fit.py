"""From the samples of a trace to its fitted model: where to start, how far to trust each bin, and what to keep."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imsdaq_calibration import trace_growth as growth
from imsdaq_calibration.baseline import nearest_mains_Hz
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peak_search import MOST_PEAKS, Top, least_noise, quiet_deviation
from imsdaq_calibration.peak_shape import AREA, CENTRE, FWHM_PER_SIGMA, LAG, PULSE, SHARE, SIGMA, TRAIL, rough_fwhm
from imsdaq_calibration.trace_growth import PRICE, grown, nearby_mean
from imsdaq_calibration.trace_model import Bins, Fit, Model, Tie

_BINS_PER_FWHM = 7.0
_SHAPE_TOLERANCE = 0.003  # of a peak's height. No real peak follows a formula more closely.
_LEAST_OWN_SIGNIFICANCE = 2.0  # of an area, once its neighbours are free to take its place
_MAINS_SOUGHT_HZ, _MAINS_FOUND_HZ = 6.0, 1.5  # how far from a harmonic, before and after the fit
_DWARFED = 10.0
_ROOMY_FWHM = 8.0  # a shorter trace cannot show the slope of its baseline beside its peak


@dataclass(frozen=True)
class Binned:
    """A trace in bins of a few samples, which is all the detail that its peaks have."""

    first_s: float
    bin_s: float
    samples_per_bin: int
    x: Array
    y: Array
    fwhm: float
    widest_fwhm: float
    ion: float
    """What one counted ion adds to a bin, or zero."""
    floor: float
    """The least noise that a bin is taken to have."""

    @classmethod
    def of(cls, time_s: Array, signal: Array, ion: float, fwhms: tuple[float, float, float]) -> "Binned":
        """`fwhms` are those of the narrowest, a typical and the widest peak, in samples."""
        narrowest_samples, fwhm_samples, widest = fwhms
        size = max(1, min(int(narrowest_samples / _BINS_PER_FWHM), len(signal) // 50))
        time_s, y = (each[: len(each) // size * size].reshape(-1, size).mean(axis=1) for each in (time_s, signal))
        bin_s, fwhm = float(np.median(np.diff(time_s))), fwhm_samples / size
        floor = max(least_noise(signal) / math.sqrt(size), ion / size / math.sqrt(fwhm))
        return cls(
            float(time_s[0]), bin_s, size, (time_s - time_s[0]) / bin_s, y, fwhm, widest / size, ion / size, floor
        )

    def x_of(self, time_s: Array) -> Array:
        return (time_s - self.first_s) / self.bin_s

    def noise(self, residuals: Array) -> float:
        """That of white noise which would disturb a peak as much. An amplifier's smoothing makes it larger."""
        sigma = max(1.0, min(self.fwhm / FWHM_PER_SIGMA, len(residuals) / 60))
        z = np.arange(-(half := min(math.ceil(4 * sigma), len(residuals) // 4)), half + 1) / sigma
        kernel = (1 - z * z) * np.exp(-z * z / 2)
        kernel -= kernel.mean()
        at_peak_width = quiet_deviation(np.convolve(residuals, kernel / np.linalg.norm(kernel), "valid"))
        return max(at_peak_width, quiet_deviation(np.diff(residuals, 2)) / math.sqrt(6), self.floor)

    def weighed(self, peaks: Array, noise: float) -> Bins:
        """The weight is level across each peak, as in a plain fit, but a huge peak cannot rule the small ones."""
        widths = rough_fwhm(peaks)[:, None]
        away = ((self.x - peaks[:, CENTRE, None]) / (2 * widths)) ** 2
        heights = (peaks[:, AREA, None] / widths / (1 + away * away * away)).max(axis=0, initial=0.0)
        variances = noise**2 + heights * (self.ion + _SHAPE_TOLERANCE**2 * heights)
        return Bins(
            self.x,
            self.y,
            1 / variances,
            min(-self.first_s / self.bin_s, 0.0),
            self.fwhm,
            2.5 * self.widest_fwhm / FWHM_PER_SIGMA,
        )

    def variances(self, fit: Fit, noise: float) -> Array:
        """Of each bin: its noise, or more where the residuals say so."""
        expected = noise**2 + self.ion * fit.curves.total.clip(0)
        freedom = max(1 - 3 / (4 * max(self.fwhm, 1.5)), 0.5) * min(1.0, 1.1 - 2 / len(self.x))
        found = nearby_mean(fit.residuals**2, fit.bins) / freedom / nearby_mean(expected, fit.bins)
        return np.asarray(expected * np.maximum(1.0, found - 0.3))


def table_of(tops: list[Top], binned: Binned, time_s: Array, pulse_s: float) -> Array:
    """Peaks to start from. `time_s` are those of the samples that the tops were found in."""
    tops = sorted(tops, key=lambda top: -top.height)[:MOST_PEAKS]
    peaks = np.zeros((len(tops), 7))
    spread = np.array([top.sigma for top in tops]) / binned.samples_per_bin
    peaks[:, AREA] = math.sqrt(math.tau) * spread * [top.height for top in tops]
    peaks[:, CENTRE] = binned.x_of(np.interp([top.index for top in tops], np.arange(len(time_s)), time_s))
    peaks[:, PULSE] = pulse_s / binned.bin_s
    peaks[:, SIGMA] = np.sqrt(np.maximum(spread**2 - peaks[:, PULSE] ** 2 / 10, spread**2 / 6)).clip(0.4)
    return peaks


def shaped_like(peaks: Array, model: Model, other: Bins, bins_per_other_bin: float) -> tuple[Array, tuple[Tie, ...]]:
    """With the pulse and the tails that another trace of the same ions showed, and as free to change."""
    peaks = peaks.copy()
    order = np.argsort(np.argsort(peaks[:, CENTRE]))
    places = np.quantile(model.peaks[:, CENTRE], (order + 0.5) / len(peaks), method="inverted_cdf")
    like, before = growth.shared_at(other, model, places), rough_fwhm(peaks)
    for column in (PULSE, LAG, SHARE, TRAIL):
        if model.ties[column]:
            shared = like[:, column] if len(peaks) == len(model.peaks) else np.median(like[:, column])
            peaks[:, column] = shared * (1.0 if column == SHARE else bins_per_other_bin)
    if model.ties[SHARE]:
        peaks[:, SHARE] = peaks[:, SHARE].clip(0.01)
    spare = (before**2 - rough_fwhm(peaks) ** 2) / FWHM_PER_SIGMA**2
    peaks[:, SIGMA] = np.sqrt(np.maximum(peaks[:, SIGMA] ** 2 + spare, (before / 7) ** 2)).clip(0.4)
    peaks[:, AREA] *= rough_fwhm(peaks) / before
    peaks[:, CENTRE] += peaks[:, LAG] * (1 - 1 / np.hypot(1, 2 * peaks[:, LAG] / before))  # from the top to the mean
    return peaks, (Tie.OWN,) * 3 + model.ties[PULSE:]


def fitted(binned: Binned, peaks: Array, ties: tuple[Tie, ...], *, shape_known: bool) -> tuple[Fit, float]:
    """The model, and the noise that it leaves. A shape that is known is looked into only where it fails to fit."""
    background: list[growth.Source] = [growth.curved_baselines] + ([] if binned.ion else [growth.waves])
    model = Model(peaks[:0], np.zeros(len(binned.x)), 2 if len(binned.x) > _ROOMY_FWHM * binned.fwhm else 1, ties)
    model, noise = _background_between(peaks, binned, model, background)
    fit = Fit(binned.weighed(peaks, noise), replace(model, peaks=peaks)).settled()
    noise = binned.noise(fit.residuals)
    for _ in range(2):
        bins = binned.weighed(fit.model.peaks, noise)
        if np.abs(np.log(bins.weights / fit.bins.weights)).max() > 1.0:
            fit = Fit(bins, fit.model, fit).settled()
        shapes = (
            [] if shape_known and fit.describes_peaks else [growth.pulses, growth.sigmas, growth.lags, growth.trails]
        )
        larger = grown(fit, [*background, *shapes, growth.steps, growth.pairs, growth.newcomers])
        before, noise = noise, noise if larger is fit else binned.noise(larger.residuals)
        fit = _pruned(binned, larger, noise)
        if not len(fit.model.peaks) or (noise > 0.8 * before and len(fit.model.peaks) == len(larger.model.peaks)):
            break
    return fit, noise


def _background_between(
    peaks: Array, binned: Binned, model: Model, sources: list[growth.Source]
) -> tuple[Model, float]:
    """The background comes first, from between the peaks, so that no peak sets out to fit it."""
    away = (binned.x - peaks[:, CENTRE, None]) / rough_fwhm(peaks)[:, None]
    between = np.all((away < -2.5) | (away > 5), axis=0)
    if between.sum() < max(16, 0.3 * len(between)):
        return model, binned.noise(binned.y)
    noise = binned.noise(binned.y[between])
    bins = binned.weighed(model.peaks, noise)
    plain = Fit(replace(bins, weights=bins.weights * np.where(between, 1.0, 1e-12)), model).settled(1)
    if (fit := grown(plain, sources)) is plain:
        return plain.model, noise
    if fit.model.baseline_terms > 5 and not binned.ion and (hummed := _with_mains_hum(binned, plain)) is not plain:
        fit = min(fit, grown(hummed, sources), key=lambda each: each.cost + PRICE * len(each.jacobian))
    baseline = np.interp(binned.x, binned.x[between], fit.model.baseline[between])
    basis = fit.model.baseline_basis  # under the peaks it is unknown, and a straight bridge is the best start
    baseline = np.linalg.solve(basis @ basis.T, basis @ baseline) @ basis
    return replace(fit.model, baseline=baseline), binned.noise(fit.residuals[between])


def _with_mains_hum(binned: Binned, plain: Fit) -> Fit:
    """A fine spline could follow hum too, but less well and without naming it. So here hum has the first turn."""

    def off_mains_Hz(model: Model) -> float:
        steady_Hz = np.abs(model.waves[model.waves[:, 3] == 0, 2]) / math.tau / binned.bin_s
        return max((abs(each - nearest_mains_Hz(each)) for each in steady_Hz.tolist()), default=0.0)

    def hums(fit: Fit) -> Iterator[growth.Offer]:
        return (offer for offer in growth.waves(fit) if off_mains_Hz(offer.model) < _MAINS_SOUGHT_HZ)

    fit = grown(plain, [partial(growth.curved_baselines, most_terms=5), hums])
    return fit if len(fit.model.waves) and off_mains_Hz(fit.model) < _MAINS_FOUND_HZ else plain


def _pruned(binned: Binned, fit: Fit, noise: float) -> Fit:
    """Without the peaks that do not pay their price, now that all else is fitted."""
    while len(peaks := fit.model.peaks):
        curves, variances = fit.curves, binned.variances(fit, noise)
        counting = binned.ion * curves.total.clip(0)
        without_own = variances[curves.bin] * (1 - binned.ion * curves.values / (noise**2 + counting)[curves.bin])
        alone = np.bincount(curves.owner, curves.values**2 / without_own.clip(noise**2), len(peaks)) / (3 * PRICE)
        widths = rough_fwhm(peaks)
        heights, near = peaks[:, AREA] / widths, np.abs(peaks[:, CENTRE, None] - peaks[:, CENTRE]) < 3 * widths
        dwarfed = (near * heights).max(
            axis=1
        ) > _DWARFED * heights  # and so perhaps no more than its neighbour's misfit
        misfit = np.interp(peaks[:, CENTRE], binned.x, nearby_mean(fit.bins.weights * fit.residuals**2, fit.bins))
        alone /= np.where(dwarfed, growth.smooth_misfit(misfit, fit.bins, growth.STERN) / misfit.clip(1e-9), 1.0)
        relative = fit.covariance(variances).diagonal()[: len(peaks)]  # the areas come first, as ratios
        merits = np.minimum(alone, 1 / (_LEAST_OWN_SIGNIFICANCE**2 * relative + 1e-300))
        if merits.min() >= 1:
            break
        kept = (np.arange(len(peaks)) != merits.argmin()) & (alone > 0.5)
        fit = Fit(binned.weighed(peaks[kept], noise), replace(fit.model, peaks=peaks[kept])).settled()
    return fit
