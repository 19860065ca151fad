"""Finds the peaks of an arrival-time trace and fits each centre with an uncertainty."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import leastsq, minimize_scalar

from imsdaq_calibration.baseline import Baseline, find_baseline
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peak_shape import fwhm_of, pulse_profile

PeakMethod = Literal["gaussian", "centroid", "apex"]
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_LEAST_SAMPLES = 8
_MOST_PEAKS = 40
_LEAST_SIGNAL_TO_NOISE = 6.0
_LEAST_COUNTS = 9  # three times their own counting noise
_LEAST_DIP_IN_COUNTING_NOISE = 2.0
_LEAST_SHARE_OF_TALLEST = 0.02
_LEAST_SIGMA_SAMPLES = 0.3
_SHARP_SIGMA_SAMPLES = 0.6
_WINDOW_FWHM = 2.0
_CENTROID_ABOVE = 0.1
# A shoulder is believed only if it explains nearly all of the misfit, and is neither tiny nor on top of
# its neighbour. Real peaks have tails, and two Gaussians always fit a tail somewhat better than one.
_SHOULDER_MISFIT_LEFT = 0.1
_SHOULDER_LEAST_SHARE = 0.08
_SHOULDER_LEAST_GAP_FWHM = 0.6
_SHOULDER_LEAST_FWHM_SAMPLES = 4.0  # across fewer, two peaks have as many parameters as there are samples
_SHOULDER_WIDTH_RATIO = 1.35


@dataclass(frozen=True)
class Peak:
    centre_s: float
    u_centre_s: float
    fwhm_s: float
    height: float
    sigma_s: float
    """Of the Gaussian that spreads the gate pulse."""
    gate_width_s: float = 0.0
    overlapped: bool = False

    def shape(self, time_s: Array) -> Array:
        """The fitted curve, above the baseline."""
        top = pulse_profile(np.zeros(1), self.sigma_s, self.gate_width_s)[0]
        return np.asarray(self.height * pulse_profile(time_s - self.centre_s, self.sigma_s, self.gate_width_s) / top)


@dataclass(frozen=True)
class _Fit:
    components: Array
    """Rows of (area, centre, sigma), in samples."""
    u_centres: Array
    residuals: Array

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)


def find_peaks(time_s: Array, signal: Array, method: PeakMethod = "gaussian", gate_width_s: float = 0.0) -> list[Peak]:
    """In order of arrival. Where the gate width is known, the shape is that pulse spread by a Gaussian."""
    if len(time_s) < _LEAST_SAMPLES or np.any(np.diff(time_s) <= 0):
        raise DataError(f"a trace needs at least {_LEAST_SAMPLES} samples, each at a different time")
    return peaks_above(find_baseline(signal), time_s, signal, method, gate_width_s)


def peaks_above(
    baseline: Baseline, time_s: Array, signal: Array, method: PeakMethod, gate_width_s: float
) -> list[Peak]:
    interval_s = float(np.median(np.diff(time_s)))
    position = (time_s - time_s[0]) / interval_s
    gate_width = gate_width_s / interval_s
    above = signal - baseline.values
    peaks: list[Peak] = []
    for guesses in _clusters(_candidates(position, above, baseline, gate_width)):
        reach = _WINDOW_FWHM * np.array([fwhm_of(sigma, gate_width) for sigma in guesses[:, 2]]) + 2
        window = slice(*np.searchsorted(position, [min(guesses[:, 1] - reach), max(guesses[:, 1] + reach)]))
        x, y = position[window], above[window]
        fit = _fit_cluster(x, y, guesses, gate_width, baseline)
        for index in range(len(fit.components) if fit else 0):
            assert fit is not None
            peak = _in_samples(fit, index, gate_width)
            if gate_width and peak.sigma_s < _SHARP_SIGMA_SAMPLES:
                own = peak.shape(x) - fit.residuals
                peak = replace(peak, u_centre_s=max(peak.u_centre_s, _doubt_between_samples(peak, x, own, baseline)))
            if method != "gaussian":
                peak = _read_directly(peak, method, x, y, fit.components[:, 1], baseline)
            peaks.append(
                Peak(
                    float(time_s[0] + peak.centre_s * interval_s),
                    peak.u_centre_s * interval_s,
                    peak.fwhm_s * interval_s,
                    peak.height,
                    peak.sigma_s * interval_s,
                    gate_width_s,
                    peak.overlapped,
                )
            )
    return sorted(peaks, key=lambda peak: peak.centre_s)


def _half_height_width(values: Array, top: int) -> int:
    """Twice the nearer half-height crossing, which an overlapping neighbour does not widen."""
    below = values < values[top] / 2
    sides = [int(np.argmax(side)) for side in (below[top::-1], below[top:]) if side.any()]
    return max(1, 2 * min(sides, default=len(values) // 4) - 1)


def _smoothed(values: Array, sigma: float) -> tuple[Array, float]:
    """The values under a Gaussian kernel, and how many independent samples that averages."""
    reach = min(math.ceil(3 * sigma), (len(values) - 1) // 2)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    kernel /= kernel.sum()
    return np.convolve(values, kernel, "same"), float(1 / (kernel @ kernel))


def _matched_sigma(above: Array) -> float:
    """The first smoothing at which the tallest peak stands out best. That is about its own sigma, even in noise."""
    best_sigma, best_score, sigma = 0.5, -math.inf, 0.5
    while sigma < min(5 * best_sigma, 300):
        smooth, averaged = _smoothed(above, sigma)
        if (score := smooth.max() * math.sqrt(averaged)) > best_score:
            best_sigma, best_score = sigma, score
        sigma *= 2
    return best_sigma


def _candidates(position: Array, above: Array, baseline: Baseline, gate_width: float) -> Array:
    rough, _ = _smoothed(above, max(0.5, min(gate_width / 6, 200) or _matched_sigma(above) / 3))
    typical_width = _half_height_width(rough, int(np.argmax(rough)))
    smooth, averaged = _smoothed(above, min(max(0.5, typical_width / 7), 200))
    noise = baseline.noise / math.sqrt(max(1.0, averaged / baseline.correlated_samples))
    least = max(_LEAST_SIGNAL_TO_NOISE * noise, _LEAST_SHARE_OF_TALLEST * smooth.max(), 1e-300)
    least = max(least, _LEAST_COUNTS / averaged if baseline.ion else 0.0)
    inner = smooth[1:-1]
    tops = 1 + np.flatnonzero((inner > smooth[:-2]) & (inner >= smooth[2:]) & (inner > least))
    kept: list[int] = []
    for top in tops[np.argsort(-smooth[tops])][: 20 * _MOST_PEAKS]:
        valleys = (smooth[min(top, taller) : max(top, taller)].min() for taller in kept)
        counting = _LEAST_DIP_IN_COUNTING_NOISE * math.sqrt(baseline.ion * smooth[top] / averaged)
        if len(kept) < _MOST_PEAKS and all(smooth[top] - valley > max(least, counting) for valley in valleys):
            kept.append(int(top))
    rows = []
    for top in sorted(kept):
        width = min(_half_height_width(smooth, top), 4 * typical_width)
        sigma = math.sqrt(max(width**2 - gate_width**2 / 2, width**2 / 9)) / _FWHM_PER_SIGMA
        rows.append((smooth[top] * width, position[top], sigma))
    return np.array(rows).reshape(-1, 3)


def _clusters(guesses: Array) -> list[Array]:
    """Peaks that reach into each other's windows are fitted together."""
    reach = 5.0 * guesses[:, 2] + 2
    apart = np.diff(guesses[:, 1]) > 1.3 * (reach[1:] + reach[:-1])
    return [cluster for cluster in np.split(guesses, 1 + np.flatnonzero(apart)) if len(cluster)]


def _fit_cluster(x: Array, y: Array, guesses: Array, gate_width: float, baseline: Baseline) -> _Fit | None:
    fit = _least_squares(x, y, guesses, gate_width, baseline)
    if fit is None and gate_width:  # with hardly a sample on a sharp edge, the fit is singular or never settles
        fit = _least_squares(x, y, guesses, gate_width, baseline, firmly=True)
    while fit is None and len(guesses) > 1:  # a ripple that was taken for a peak can derail the fit
        guesses = np.delete(guesses, np.argmin(guesses[:, 0]), axis=0)
        fit = _least_squares(x, y, guesses, gate_width, baseline)
    while fit is not None and (better := _with_shoulder(x, y, fit, gate_width, baseline)) is not None:
        fit = better
    return fit


def _with_shoulder(x: Array, y: Array, fit: _Fit, gate_width: float, baseline: Baseline) -> _Fit | None:
    variances = baseline.noise**2 + baseline.ion * np.clip(y, 0, None)
    noise_misfit = float(variances.sum())
    excess = fit.misfit - noise_misfit
    significant = (3 if baseline.ion else 6) * math.sqrt(2 * baseline.correlated_samples * float(variances @ variances))
    if excess < max(significant, 1e-5 * float(y.max()) ** 2):
        return None
    worst = x[np.argmax(np.abs(_smoothed(fit.residuals, max(0.5, fit.components[:, 2].min() / 2))[0]))]
    index = int(np.argmin(np.abs(fit.components[:, 1] - worst)))
    area, centre, sigma = fit.components[index]
    if (fwhm := fwhm_of(sigma, gate_width)) < _SHOULDER_LEAST_FWHM_SAMPLES:
        return None
    others = np.delete(fit.components, index, 0)
    starts = (
        [
            (share * area, centre + (share - 1) * gap, 0.75 * sigma),
            ((1 - share) * area, centre + share * gap, 0.75 * sigma),
        ]
        for share, gap in ((0.5, 0.5 * fwhm), (0.8, 0.8 * fwhm), (0.2, 0.8 * fwhm))
    )
    trials = (_least_squares(x, y, np.vstack([pair, others]), gate_width, baseline) for pair in starts)
    trial = min(
        (each for each in trials if each and _is_a_pair(each, gate_width)), key=lambda each: each.misfit, default=None
    )
    if trial is None or trial.misfit - noise_misfit > max(_SHOULDER_MISFIT_LEFT * excess, significant / 2):
        return None
    if gate_width:
        return trial
    # A gate pulse of unstated width gives a flat top, as two peaks do.
    flat_top = minimize_scalar(
        lambda pulse: (_least_squares(x, y, fit.components, pulse, baseline) or fit).misfit,
        bounds=(0.3 * fwhm, 1.3 * fwhm),
        options={"xatol": 0.01 * fwhm},
    )
    return trial if flat_top.fun - trial.misfit > max(excess / 20, significant / 2) else None


def _is_a_pair(fit: _Fit, gate_width: float) -> bool:
    areas, centres, sigmas = fit.components[:2].T
    widths = [fwhm_of(each, gate_width) for each in sigmas]
    return bool(
        areas.min() > _SHOULDER_LEAST_SHARE * areas.max()
        and np.ptp(centres) > _SHOULDER_LEAST_GAP_FWHM * max(widths)
        and max(widths) < _SHOULDER_WIDTH_RATIO * min(widths)
    )


def _least_squares(
    x: Array, y: Array, guesses: Array, gate_width: float, baseline: Baseline, *, firmly: bool = False
) -> _Fit | None:
    """The peaks and a constant, which takes up what the straight baseline missed here."""
    if len(x) <= guesses.size + 1:
        return None

    # Edges sharper than the samples leave sigma undetermined, so a weak pull keeps it from vanishing.
    pull = (1.0 if firmly else 0.05) * float(np.abs(y).max()) if gate_width else 0.0

    def residuals(parameters: Array) -> Array:
        components = parameters[:-1].reshape(-1, 3)
        curves = (area * pulse_profile(x - centre, abs(sigma) + 1e-6, gate_width) for area, centre, sigma in components)
        too_sharp = np.clip(1 - np.abs(components[:, 2]) / _LEAST_SIGMA_SAMPLES, 0, None)
        return np.append(sum(curves, parameters[-1] - y), pull * too_sharp)

    start = np.append(guesses.ravel(), 0.0)
    solution, inverse_curvature, details, _, status = leastsq(
        residuals, start, full_output=True, ftol=1e-4 if firmly else 1.5e-8, maxfev=60 * len(start)
    )
    components = solution[:-1].reshape(-1, 3)
    components[:, 2] = np.abs(components[:, 2])
    areas, centres, _ = components.T
    inside = np.all((areas > 0) & (centres > x[0]) & (centres < x[-1]))
    if status not in (1, 2, 3, 4) or inverse_curvature is None or not inside:
        return None
    misfit = details["fvec"][: len(x)]
    variance = misfit @ misfit / (len(x) - len(start)) * baseline.correlated_samples
    if baseline.ion:  # the centre is set by the flanks, where counts vary more than over the window as a whole
        flanks = np.gradient(y + misfit) ** 2
        variance = max(variance, baseline.ion * float(flanks @ np.clip(y + misfit, 0, None) / flanks.sum()))
    return _Fit(components, np.sqrt(np.abs(np.diag(inverse_curvature)[1:-1:3]) * variance), misfit)


def _in_samples(fit: _Fit, index: int, gate_width: float) -> Peak:
    area, centre, sigma = (float(value) for value in fit.components[index])
    fwhm = fwhm_of(sigma, gate_width)
    neighbours = np.delete(fit.components[:, 1], index)
    height = area * float(pulse_profile(np.zeros(1), sigma, gate_width)[0])
    overlapped = bool(np.any(np.abs(neighbours - centre) < 1.5 * fwhm))
    return Peak(centre, float(fit.u_centres[index]), fwhm, height, sigma, gate_width, overlapped)


def _doubt_between_samples(peak: Peak, x: Array, y: Array, baseline: Baseline) -> float:
    """Edges sharper than the samples fit over a range of centres, which the curvature at one of them does not show."""
    near = np.abs(x - peak.centre_s) < peak.gate_width_s / 2 + 3
    offsets, y, shifts = x[near] - peak.centre_s, y[near], np.linspace(-1, 1, 201)
    weights = 1 / (baseline.noise**2 + baseline.ion * np.clip(y, baseline.ion, None) + (1e-6 * peak.height) ** 2)
    sigmas = np.geomspace(0.05, 1.5 * _SHARP_SIGMA_SAMPLES, 16)
    shapes = np.array([pulse_profile(offsets - shifts[:, None], sigma, peak.gate_width_s) for sigma in sigmas])
    chi2 = weights @ y**2 - (shapes @ (weights * y)) ** 2 / (shapes**2 @ weights + 1e-300)
    chances = np.exp((chi2.min() - chi2) / 2 / max(1.0, chi2.min() / max(1, len(y) - 3))).sum(axis=0)
    return math.sqrt(chances @ shifts**2 / chances.sum())


def _read_directly(peak: Peak, method: PeakMethod, x: Array, y: Array, centres: Array, baseline: Baseline) -> Peak:
    """The apex or centroid of the samples that are nearer to this peak than to any other."""
    own = np.abs(x - peak.centre_s) <= np.abs(x[:, None] - centres).min(axis=1) + 1e-9
    x, y = x[own], y[own]
    sigma = peak.fwhm_s / _FWHM_PER_SIGMA

    def relative_noise(share_of_height: float) -> float:
        return math.sqrt(baseline.noise**2 + baseline.ion * share_of_height * peak.height) / peak.height

    if method == "apex":
        # Noise moves the highest sample across the part of the top that lies within the noise.
        wander = 0.7 * sigma * math.sqrt(relative_noise(1.0))
        uncertainty = math.hypot(peak.u_centre_s, wander, 1 / math.sqrt(12))
        return replace(peak, centre_s=float(x[np.argmax(y)]), u_centre_s=uncertainty)
    x, y = x[y > _CENTROID_ABOVE * y.max()], y[y > _CENTROID_ABOVE * y.max()]
    centre = float(x @ y / y.sum())
    from_noise = baseline.noise * float(np.linalg.norm(x - centre)) / float(y.sum())
    # At each end one sample may fall on either side of the threshold, and so may those within the noise of it.
    doubtful = sigma * relative_noise(_CENTROID_ABOVE) / (_CENTROID_ABOVE * math.sqrt(-2 * math.log(_CENTROID_ABOVE)))
    from_edges = (
        _CENTROID_ABOVE * float(y.max() * np.ptp(x) / y.sum()) / 2 * math.sqrt(1 / 6 + 2 * doubtful / math.pi**0.5)
    )
    return replace(peak, centre_s=centre, u_centre_s=math.hypot(max(peak.u_centre_s, from_noise), from_edges))
