"""Grows the model of a trace by one part at a time, for as long as the data ask for one.

There is one criterion. A part must lower chi-squared by `PRICE` for each number that it adds, where chi-squared is
counted in the noise or in what the larger model still fails to fit there, whichever is more.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peak_search import MOST_PEAKS
from imsdaq_calibration.peak_shape import (
    AREA,
    CENTRE,
    FWHM_PER_SIGMA,
    LAG,
    PULSE,
    SHARE,
    SIGMA,
    TRAIL,
    rough_fwhm,
)
from imsdaq_calibration.trace_model import Bins, Fit, Model, Tie

PRICE = 12.0
"""A peak has three numbers, and so must stand six times above the noise."""
_NEARBY_FWHM = 4.0
_CLOSEST_KNOTS_FWHM = 3.0
_MOST_BASELINE_TERMS, _MOST_WAVES, _MOST_TRIALS = 67, 8, 24
_CLOSE_FWHM, _LEAST_HEIGHT_OF_PAIR, _WIDTH_RATIO_OF_PAIR, _WIDEST_NEWCOMER = 1.5, 0.04, 1.4, 1.7
_WELL_FITTED = 2.5  # chi-squared for each bin
_LEAST_GAPS_FWHM = 0.45, 0.9  # for a pair that is well fitted, and for one that is not
_LEAST_FWHM_OF_PAIR = 4.0  # across fewer bins, two peaks have as many numbers as there are bins


@dataclass(frozen=True)
class Offer:
    """Where to start a larger model from."""

    model: Model
    numbers: int
    misfit_values: float = 15.0
    """How many independent values a smooth misfit counts as, within one peak's stretch. Few make a stern test."""


STERN, _MILD = 5.0, math.inf  # a claim such as an ion needs the first; a baseline does no harm


Source = Callable[[Fit], Iterator[Offer]]


def nearby_mean(values: Array, bins: Bins) -> Array:
    half = min(max(3, round(_NEARBY_FWHM * bins.fwhm / 2)), (len(values) - 1) // 2)
    sums = np.cumsum(np.concatenate([[0.0], values[half:0:-1], values, values[-2 : -half - 2 : -1]]))
    return np.asarray(np.maximum(sums[2 * half + 1 :] - sums[: -2 * half - 1], 0.0) / (2 * half + 1))


def smooth_misfit(mean_square: Array, bins: Bins, values: float) -> Array:
    """What exceeds the noise is taken to be smooth, and so does not average down over all of a peak's bins."""
    return np.asarray(mean_square + np.maximum(mean_square - 1.5, 0) * _NEARBY_FWHM * bins.fwhm / values)


def grown(fit: Fit, sources: Sequence[Source]) -> Fit:
    """Takes the best offer each time. Sources that had nothing are asked again when the others have run dry."""
    asked, trials_left = list(sources), _MOST_TRIALS
    while trials_left > 0:
        starts = [(source, offer, Fit(fit.bins, offer.model, fit)) for source in asked for offer in source(fit)]
        hopes = [(_worth(fit, offer, start.foreseen, 0.6), source, offer, start) for source, offer, start in starts]
        hopes = sorted((each for each in hopes if each[0] > 0), key=lambda each: -each[0])
        best, most, worths = None, 0.0, dict[Source, float]()
        for hope, source, offer, start in hopes:
            # Before a peak is added, any other explanation gets a fair hearing.
            promising = hope > most * (0.5 if best and _adds_peak(best.model, fit) else 0.95)
            if promising and (source not in worths or (source is newcomers and not worths[source])):
                trial, trials_left = start.settled(), trials_left - 1
                credible = not _adds_peak(trial.model, fit) or _is_an_ion(trial)
                worths[source] = _worth(fit, offer, trial.residuals, 1.0) if credible else 0.0
                if worths[source] > most:
                    best, most = trial, worths[source]
        if best:
            hopeful = list(dict.fromkeys(source for _, source, *_ in hopes if worths.get(source, 1.0)))
            fit, asked = best, list(sources) if pairs in hopeful or newcomers in hopeful else hopeful
        elif len(asked) < len(sources):
            asked = list(sources)
        else:
            break
    return fit


def _adds_peak(model: Model, fit: Fit) -> bool:
    return len(model.peaks) > len(fit.model.peaks)


def _worth(fit: Fit, offer: Offer, residuals: Array, strictness: float) -> float:
    """What the gain in chi-squared exceeds its price by, or nothing if the criterion is not met."""
    bins, price = fit.bins, strictness * PRICE * offer.numbers
    left = bins.weights * residuals**2
    if (gain := fit.cost - float(left.sum())) <= price:
        return 0.0
    misfit = smooth_misfit(nearby_mean(left, bins), bins, offer.misfit_values)
    change = bins.weights * (fit.residuals - residuals) ** 2
    return max(0.0, gain - price * max(1.0, float(change @ misfit / change.sum())))


def _is_an_ion(fit: Fit) -> bool:
    """Whether the last peak is credible. Two peaks can stand in for any odd shape, but only roughly."""
    peaks, widths = fit.model.peaks, rough_fwhm(fit.model.peaks)
    heights = peaks[:, AREA] / widths
    gaps = np.abs(peaks[:-1, CENTRE] - peaks[-1, CENTRE]) / np.maximum(widths[:-1], widths[-1])
    alike = np.abs(np.log(widths[:-1] / widths[-1])) < math.log(_WIDTH_RATIO_OF_PAIR)
    alike &= np.abs(np.log(heights[:-1] / heights[-1])) < -math.log(_LEAST_HEIGHT_OF_PAIR)
    alike &= widths[:-1] + widths[-1] > 1.5 * _LEAST_FWHM_OF_PAIR
    left = np.interp(peaks[-1, CENTRE], fit.bins.x, nearby_mean(fit.bins.weights * fit.residuals**2, fit.bins))
    least_gap = _LEAST_GAPS_FWHM[0] if left < _WELL_FITTED else _LEAST_GAPS_FWHM[1]
    if widths[-1] > _WIDEST_NEWCOMER * max(fit.bins.fwhm, widths[gaps.argmin()]):
        return False
    return bool(np.all((gaps > _CLOSE_FWHM) | (alike & (gaps > least_gap))))


def curved_baselines(fit: Fit, most_terms: int = _MOST_BASELINE_TERMS) -> Iterator[Offer]:
    """The spline that promises most, going by the means of the residuals between its knots."""
    bins, now = fit.bins, fit.model.baseline_terms
    pulls, weights = (np.cumsum(np.append(0.0, each)) for each in (bins.weights * fit.residuals, bins.weights))
    hopes = {}
    for terms in (2, 4, 5, 7, 11, 19, 35, _MOST_BASELINE_TERMS):
        if now < terms <= most_terms and (
            terms == 2 or len(bins.x) / (terms - 2) > _CLOSEST_KNOTS_FWHM * max(bins.fwhm, 2.0)
        ):
            edges = np.arange(terms + 1) * len(bins.x) // terms
            gain = np.sum(np.diff(pulls[edges]) ** 2 / (np.diff(weights[edges]) + 1e-300))
            hopes[terms] = 2 * gain - PRICE * (terms - now)
    hopeful = [terms for terms, hope in hopes.items() if hope > 0]
    for terms in [each for each in hopeful if each <= max(hopeful, key=hopes.__getitem__)][-4:]:
        yield Offer(replace(fit.model, baseline_terms=terms), terms - now, _MILD)


def steps(fit: Fit) -> Iterator[Offer]:
    """A step of the baseline under the peak whose two sides differ most."""
    bins, model = fit.bins, fit.model
    pulls, weights = (np.cumsum(np.append(0.0, each)) for each in (bins.weights * fit.residuals, bins.weights))
    edges = np.searchsorted(bins.x, model.peaks[:, CENTRE] + bins.fwhm * np.array([[-2.5], [-0.8], [0.8], [2.5]]))
    pull, weight = (np.diff(each[edges], axis=0)[::2] for each in (pulls, weights))
    gains = np.diff(pull / (weight + 1e-300), axis=0)[0] ** 2 * weight.prod(axis=0) / (weight.sum(axis=0) + 1e-300)
    places = np.interp(model.peaks[:, CENTRE], bins.x, np.arange(len(bins.x)))
    for taken, _ in model.steps:  # two that are close would make a peak of their own
        gains[np.abs(places - taken) < _NEARBY_FWHM * bins.fwhm] = 0.0
    if gains.max() > 2 * PRICE and model.baseline_terms > 2:
        at = float(places[gains.argmax()])
        yield Offer(replace(model, steps=(*model.steps, (at, bins.fwhm / FWHM_PER_SIGMA))), 3, _MILD)


def waves(fit: Fit) -> Iterator[Offer]:
    """The strongest line in the residuals' spectrum: steady like hum, or fading from the start like ringing."""
    bins, best, most = fit.bins, None, 0.0
    size, pulls = len(bins.x), bins.weights * fit.residuals
    if len(fit.model.waves) >= _MOST_WAVES or size < 4 * _NEARBY_FWHM * bins.fwhm:
        return
    for lasts in (math.inf, size / 16, size / 64, size / 256):
        fading = np.exp(-np.arange(count := math.ceil(min(size, 5 * lasts))) / lasts)
        if lasts < 2 or not (weight := bins.weights[:count] @ fading**2):
            continue
        padded = 2 ** math.ceil(math.log2(3 * count))
        spectrum = np.fft.rfft(pulls[:count] * fading, padded) * 2 / weight
        if lasts == math.inf:  # two lines that are close would beat, and so fit anything local
            for taken in np.abs(fit.model.waves[fit.model.waves[:, 3] == 0, 2]) / math.tau:
                spectrum[np.abs(np.arange(len(spectrum)) / padded - taken) < 1 / size] = 0.0
        first = padded // size if lasts == math.inf else 1
        line = first + int(np.abs(spectrum[first:-1]).argmax())
        numbers, angular = 3 if lasts == math.inf else 4, math.tau * line / padded
        hope = abs(spectrum[line]) ** 2 * weight / 2 - 0.6 * PRICE * numbers
        if hope > most and (lasts < math.inf or _is_steady(fit, angular, spectrum[line])):
            most, wave = hope, [spectrum[line].real, -spectrum[line].imag, angular, 1 / lasts]
            best = Offer(replace(fit.model, waves=np.vstack([fit.model.waves, wave])), numbers, STERN)
    if best:
        yield best


def _is_steady(fit: Fit, angular: float, amplitude: complex) -> bool:
    """Whether a line is there in both halves of the trace, unlike the spectrum of some local misfit."""
    bins = fit.bins
    wave = (amplitude * np.exp(1j * angular * np.arange(len(bins.x)))).real
    halves = [0, int(np.searchsorted(np.cumsum(bins.weights), bins.weights.sum() / 2))]
    found, wanted = (np.add.reduceat(bins.weights * wave * each, halves) for each in (fit.residuals, wave))
    return bool(np.all(found > 0.3 * wanted))


def pulses(fit: Fit) -> Iterator[Offer]:
    """A flat top of unstated width, or a gate that lets less through than it should, and least of the slowest ions."""
    model = fit.model
    if _hint(fit, lambda z: (z**4 - 3 * z**2 + 0.75) * np.exp(-z * z / 2)) == 0:
        return
    if model.peaks[:, PULSE].all():
        yield from _loosened(model, PULSE, Tie.SLOPED)
    else:
        sizes = model.peaks[:, SIGMA]
        pulse = 2.7 * sizes[sizes > 0.4 * np.median(sizes)].min()
        yield Offer(_with_column(model, PULSE, pulse, pulse**2 / 12), 1)


def sigmas(fit: Fit) -> Iterator[Offer]:
    return _loosened(fit.model, SIGMA, Tie.OWN)


def lags(fit: Fit) -> Iterator[Offer]:
    model, skew = fit.model, _hint(fit, lambda z: (z * z - 1.5) * z * np.exp(-z * z / 2))
    if skew and model.ties[LAG]:
        yield from _loosened(model, LAG, Tie.OWN)
    elif skew:
        lag = math.copysign(0.5 * np.median(model.peaks[:, SIGMA]), skew)
        yield Offer(_with_column(model, LAG, lag, lag**2), 1)


def trails(fit: Fit) -> Iterator[Offer]:
    model = fit.model
    if (
        _hint(fit, lambda z: np.where(z > 2.5, 1.0, 0.0)) == 0
        and _hint(fit, lambda z: np.where(z > 2, np.exp(-np.abs(z)), 0.0)) == 0
    ):
        return
    if model.ties[TRAIL]:
        yield from _loosened(model, TRAIL, Tie.SLOPED)
        if model.ties[SHARE] != Tie.OWN and len(model.peaks) > 1:
            yield Offer(model.tied(SHARE, Tie.OWN), len(model.peaks) - 1)
        return
    trailing = _with_column(_with_column(model, SHARE, 0.05, 0.0), TRAIL, 1.5 * fit.bins.fwhm, 0.0)
    yield Offer(trailing, 2)


def _hint(fit: Fit, pattern: Callable[[Array], Array]) -> float:
    """A quick look that saves a trial: 1 or -1 if the peaks' residuals hint at this pattern or its opposite, else 0.

    The pattern takes the distance from a peak's centre in its standard deviations.
    """
    peaks, curves, widths = fit.model.peaks, fit.curves, rough_fwhm(fit.model.peaks)
    z = (fit.bins.x[curves.bin] - peaks[curves.owner, CENTRE]) * (FWHM_PER_SIGMA / widths)[curves.owner]
    shape = pattern(z) * (peaks[:, AREA] / widths)[curves.owner]
    weighed = fit.bins.weights[curves.bin] * shape
    pulls, weights = (np.bincount(curves.owner, weighed * each) for each in (fit.residuals[curves.bin], shape))
    together, singly = pulls.sum() ** 2 / (weights.sum() + 1e-300), np.sum(pulls**2 / (weights + 1e-300) - 1.5)
    return math.copysign(1, pulls.sum()) if max(together, singly) > PRICE / 4 or not fit.describes_peaks else 0.0


def _loosened(model: Model, column: int, freest: Tie) -> Iterator[Offer]:
    now, count = model.ties[column], len(model.peaks)
    numbers = {tie: count if tie == Tie.OWN else min(tie, count) for tie in Tie}
    for tie in Tie:
        if now < tie <= freest and numbers[tie] > numbers[Tie(tie - 1)]:
            yield Offer(model.tied(column, tie), numbers[tie] - numbers[now])


def _with_column(model: Model, column: int, value: float, variance: float) -> Model:
    peaks = model.peaks.copy()
    peaks[:, column] = value
    peaks[:, SIGMA] = np.sqrt(np.maximum(peaks[:, SIGMA] ** 2 - variance, peaks[:, SIGMA] ** 2 / 4))
    return replace(model, peaks=peaks).tied(column, Tie.SHARED)


def shared_at(bins: Bins, model: Model, centres: Array) -> Array:
    """A table of peaks at these centres, shaped like the model's. Their areas are still to be set."""
    peaks = np.tile(np.median(model.peaks, axis=0), (len(centres), 1))
    peaks[:, CENTRE] = centres
    known, wanted = bins.log_time(model.peaks[:, CENTRE]), bins.log_time(centres)
    if np.ptp(known) > 0:
        lever = known - known.mean()
        for column in (column for column, tie in enumerate(model.ties) if tie == Tie.SLOPED):
            logs = np.log(np.abs(model.peaks[:, column]))
            sizes = np.exp(logs.mean() + np.clip(lever @ logs / (lever @ lever), -2, 2) * (wanted - known.mean()))
            peaks[:, column] = np.copysign(sizes, peaks[:, column])
    return peaks


def newcomers(fit: Fit) -> Iterator[Offer]:
    """A further peak, where the residuals look most like one."""
    bins, model = fit.bins, fit.model
    sigma = bins.fwhm / FWHM_PER_SIGMA
    half = min(math.ceil(3 * sigma), (len(bins.x) - 1) // 2)
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / sigma) ** 2)
    pulls = np.convolve(bins.weights * fit.residuals, kernel, "same")
    weights = np.convolve(bins.weights, kernel**2, "same")
    gains = np.maximum(pulls, 0) ** 2 / weights
    for _ in range(3 if len(model.peaks) < MOST_PEAKS else 0):
        if gains[best := int(gains.argmax())] < 0.6 * 3 * PRICE:
            return
        peak = shared_at(bins, model, bins.x[best : best + 1])
        peak[0, AREA] = pulls[best] / weights[best] * bins.fwhm
        yield Offer(replace(model, peaks=np.vstack([model.peaks, peak])), 3, STERN)
        gains[max(0, best - 2 * half) : best + 2 * half] = 0.0


def pairs(fit: Fit) -> Iterator[Offer]:
    """Two peaks in place of the one that fits worst."""
    model, curves, widths = fit.model, fit.curves, rough_fwhm(fit.model.peaks)
    near = np.abs(fit.bins.x[curves.bin] - model.peaks[curves.owner, CENTRE]) < 1.2 * widths[curves.owner]
    excess = np.bincount(curves.owner, near * ((fit.bins.weights * fit.residuals**2)[curves.bin] - 1), len(widths))
    worst = int(excess.argmax())
    if excess[worst] < 2 * PRICE or widths[worst] < _LEAST_FWHM_OF_PAIR or len(widths) >= MOST_PEAKS:
        return
    for share in (0.5, 0.75, 0.25):
        pair, shares = np.tile(model.peaks[worst], (2, 1)), np.array([share, 1 - share])
        gap = 0.7 * pair[0, SIGMA] / math.sqrt(shares.prod())
        pair[:, AREA] *= shares
        pair[:, CENTRE] += gap * np.array([share - 1, share])
        pair[:, SIGMA] *= 0.7
        yield Offer(replace(model, peaks=np.vstack([np.delete(model.peaks, worst, 0), pair])), 3, STERN)
