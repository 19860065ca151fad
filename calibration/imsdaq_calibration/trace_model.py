"""One model of a trace, and its least squares: a baseline, waves such as hum and ringing, and peaks.

Positions and widths are in bins.
"""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import ndtr

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peak_shape import AREA, CENTRE, LAG, PULSE, SHARE, SIGMA, TRAIL, profile, reach, rough_fwhm

_LEAST_SIGMA = 0.25
_LEAST_LAG_SIGMAS, _LEAST_PULSE_SIGMAS = 0.05, 0.3  # below these, a lag or a pulse changes nothing
_TRAIL_FWHM = 0.5, 20.0  # a shorter trail is a lag, and a longer one is baseline
_SHARES = 1e-4, 0.6  # a tail that most ions have is a lag
_MOST_STEPS = 16
_SETTLED = 0.3  # what a further step may gain in chi-squared. That step is still taken.


class Tie(IntEnum):
    """How freely one column of the table of peaks is fitted."""

    FIXED = 0
    SHARED = 1
    SLOPED = 2
    """A power of the peak's time."""
    OWN = 3


@dataclass(frozen=True)
class Bins:
    x: Array
    y: Array
    weights: Array
    """One over each bin's variance."""
    gate_x: float
    """Where time counts from. It lies before the first bin."""
    fwhm: float
    """Of a typical peak."""
    widest_sigma: float
    """A peak that grew beyond this would be fitting the background."""

    def log_time(self, x: Array) -> Array:
        return np.asarray(np.log(np.maximum(x - self.gate_x, self.fwhm)))


@dataclass(frozen=True)
class Model:
    peaks: Array
    """A row for each, with the columns of `peak_shape`."""
    baseline: Array
    baseline_terms: int
    """1 is a constant, 2 a line, and from 4 on it is a cubic spline."""
    ties: tuple[Tie, ...]
    waves: Array = field(default_factory=lambda: np.zeros((0, 4)))
    """A row for each: the amplitudes of cosine and sine, the angular frequency, and the rate of decay or zero."""
    steps: tuple[tuple[float, float], ...] = ()
    """Centre and sigma of each step of the baseline. Ions that change on their way leave one under a peak."""

    @property
    def baseline_basis(self) -> Array:
        basis, x = _spline_basis(len(self.baseline), self.baseline_terms), np.arange(len(self.baseline))
        return np.vstack([basis, *(ndtr((x - at) / sigma) for at, sigma in self.steps)]) if self.steps else basis

    def tied(self, column: int, tie: Tie) -> "Model":
        return replace(self, ties=(*self.ties[:column], tie, *self.ties[column + 1 :]))


@lru_cache(maxsize=16)
def _spline_basis(count: int, terms: int) -> Array:
    along = np.linspace(0, 1, count)
    if terms < 4:
        return np.asarray((along - 0.5) ** np.arange(terms)[:, None])
    away = np.abs(along * (terms - 3) - np.arange(-1, terms - 1)[:, None])
    return np.asarray(np.maximum(2 - away, 0) ** 3 - 4 * np.maximum(1 - away, 0) ** 3)


@lru_cache(maxsize=256)
def _patterns(ties: tuple[Tie, ...], count: int) -> tuple[Array, Array]:
    """Which cells each free number moves alike, and which it moves by how late their peak is."""
    parts = []
    for column, tie in enumerate(ties):
        part = np.zeros((2, count if tie == Tie.OWN else min(tie, count), count, 7))
        if tie == Tie.OWN:
            part[0, :, :, column] = np.eye(count)
        else:
            part[0, :1, :, column] = part[1, 1:, :, column] = 1.0
        parts.append(part)
    level, sloped = np.concatenate(parts, axis=1)
    return level, sloped


def wave_curves(x: Array, waves: Array) -> tuple[Array, Array]:
    """Their sum, and its derivative by each of their numbers."""
    total, slopes = np.zeros(len(x)), np.zeros((len(waves), 4, len(x)))
    for (of_cosine, of_sine, angular, decay), rows in zip(waves, slopes, strict=True):
        fading = np.exp(-decay * x) if decay else 1.0
        rows[0], rows[1] = fading * np.cos(angular * x), fading * np.sin(angular * x)
        total += (curve := of_cosine * rows[0] + of_sine * rows[1])
        rows[2], rows[3] = x * (of_sine * rows[0] - of_cosine * rows[1]), -x * curve * bool(decay)
    return total, slopes.reshape(-1, len(x))


class PeakCurves:
    """Each peak is worked out only where it differs from zero."""

    def __init__(self, bins: Bins, peaks: Array) -> None:
        x = bins.x
        first, last = (np.searchsorted(x, each) for each in reach(peaks))
        counts = last - first
        self.owner = np.repeat(np.arange(len(peaks)), counts)
        self.bin = np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)
        self.values, self.slopes = profile(x[self.bin], peaks.T[:, self.owner])
        self.total = np.bincount(self.bin, self.values, len(x))
        self.bounds = least, most = _bounds(peaks, bins.widest_sigma)
        sizes = np.abs(peaks)
        self.walls = ((sizes > 0.98 * most) * 1.0 - (sizes < 1.02 * least)) * np.sign(peaks)
        """1 for a cell of the table that cannot rise, and -1 for one that cannot fall."""


class Fit:
    """A model held against the bins, with the linear problem that leads to a better one."""

    def __init__(self, bins: Bins, model: Model, like: "Fit | None" = None) -> None:
        """What `like` has worked out for the same peaks or waves is used again."""
        self.bins, self.model = bins, model
        self.curves: PeakCurves = (
            like.curves if like and like.model.peaks is model.peaks else PeakCurves(bins, model.peaks)
        )
        self._waves: tuple[Array, Array] = (
            like._waves if like and like.model.waves is model.waves else wave_curves(bins.x, model.waves)
        )
        self.residuals = bins.y - model.baseline - self._waves[0] - self.curves.total
        self.cost = float(self.residuals**2 @ bins.weights)

    @cached_property
    def moves(self) -> Array:
        """How far each free number of the peaks moves each cell of their table: (numbers, peaks, columns)."""
        peaks = self.model.peaks
        level, sloped = _patterns(self.model.ties, len(peaks))
        sizes, lever = peaks.copy(), self.bins.log_time(peaks[:, CENTRE])
        sizes[:, CENTRE] = sizes[:, SHARE] = 1.0  # all else changes by a ratio
        return np.asarray((level + sloped * (lever - lever.sum() / max(len(peaks), 1))[:, None]) * sizes)

    @cached_property
    def jacobian(self) -> Array:
        """A row for each free number: those of the peaks, of the waves, and of the baseline."""
        curves, size, count = self.curves, len(self.bins.x), len(self.model.peaks)
        basis = self.model.baseline_basis
        rows = np.zeros((len(self.moves) + len(self._waves[1]) + len(basis), size))
        rows[len(self.moves) : -len(basis)], rows[-len(basis) :] = self._waves[1], basis
        edges = np.searchsorted(curves.owner, np.arange(count + 1)).tolist()
        for peak, (first, last) in enumerate(pairwise(edges)):
            if last > first:
                start = curves.bin[first]
                rows[: len(self.moves), start : start + last - first] += (
                    self.moves[:, peak] @ curves.slopes[:, first:last]
                )
        return rows

    @cached_property
    def _normal(self) -> tuple[Array, Array, Array]:
        """The normal equations, scaled to a unit diagonal, and that scale. A number held by its bound has none."""
        root = np.sqrt(self.bins.weights)
        weighed = self.jacobian * root
        matrix, pull = weighed @ weighed.T, weighed @ (root * self.residuals)
        scale = np.where(matrix.diagonal() > 1e-200, 1 / np.sqrt(matrix.diagonal() + 1e-200), 0.0)
        matrix, pull = matrix * scale * scale[:, None], pull * scale
        if (walls := self.curves.walls).any():
            outward = (self.moves * walls).sum(axis=(1, 2)) / np.abs(self.moves).sum(axis=(1, 2)).clip(1e-300)
            for _ in range(3):
                if not len(held := np.flatnonzero(outward * np.sign(_solved(matrix, pull, 0.0)[: len(outward)]) > 0.3)):
                    break
                matrix[held], matrix[:, held], pull[held], scale[held] = 0.0, 0.0, 0.0, 0.0
        return matrix, pull, scale

    @cached_property
    def _full_step(self) -> Array:
        return self._step(0.0)

    def _step(self, damping: float) -> Array:
        matrix, pull, scale = self._normal
        damped = np.arange(len(pull)) < len(self.moves) + self.model.waves.size
        return _solved(matrix, pull, np.where(damped, damping, 0.0)) * scale

    @cached_property
    def foreseen(self) -> Array:
        """The residuals that would be left if the model were linear."""
        return np.asarray(self.residuals - self._full_step @ self.jacobian)

    @cached_property
    def describes_peaks(self) -> bool:
        """Whether nothing but noise is left under them."""
        under = (self.bins.weights * self.residuals**2)[self.curves.total**2 * self.bins.weights > 1]
        return bool(under.sum() < len(under) + 3 * math.sqrt(2 * len(under)))

    def covariance(self, variances: Array) -> Array:
        """Of the free numbers of the peaks, where the bins really have these variances."""
        matrix, _, scale = self._normal
        inverse = _solved(matrix, np.eye(len(scale))[:, : len(self.moves)], 0.0) * scale[:, None]
        effects = (inverse.T * scale[: len(self.moves), None]) @ self.jacobian * self.bins.weights
        return np.asarray(effects * variances @ effects.T)

    def settled(self, most_steps: int = _MOST_STEPS) -> "Fit":
        """By the method of Levenberg and Marquardt."""
        fit, damping = self, 0.0
        for _ in range(most_steps):
            enough = _SETTLED + 0.01 * max(0.0, fit.cost - 1.2 * len(fit.residuals))
            last = fit.cost - fit.foreseen**2 @ fit.bins.weights < enough
            trial = Fit(fit.bins, fit._stepped(fit._step(damping) if damping else fit._full_step), fit)
            if trial.cost <= fit.cost:
                last |= fit.cost - trial.cost < enough / 10
                fit, damping = trial, damping / 10
            else:
                damping = max(30 * damping, 1e-3)
            if last or damping > 1e3:
                break
        return fit

    def _stepped(self, step: Array) -> Model:
        model, count, terms = self.model, len(self.moves), self.model.baseline_terms + len(self.model.steps)
        waves = model.waves
        if len(waves):
            waves = waves + step[count:-terms].reshape(-1, 4)
            waves[:, 3] = np.clip(waves[:, 3], model.waves[:, 3] / 3, model.waves[:, 3] * 3)
        baseline = model.baseline + step[-terms:] @ self.jacobian[-terms:]
        peaks = (
            _moved(model, (step[:count] @ self.moves.reshape(count, -1)).reshape(-1, 7), *self.curves.bounds)
            if count
            else model.peaks
        )
        return replace(model, peaks=peaks, waves=waves, baseline=baseline)


def _solved(matrix: Array, right: Array, damping: Array | float) -> Array:
    ridged = matrix.copy()
    ridged.flat[:: len(matrix) + 1] += damping + 1e-11
    _, solution, failed = dposv(ridged, right)
    return np.zeros(right.shape) if failed else np.asarray(solution)


def _bounds(peaks: Array, widest_sigma: float) -> tuple[Array, Array]:
    """Of each cell's size."""
    least, most, fwhm = np.zeros(peaks.shape), np.full(peaks.shape, math.inf), rough_fwhm(peaks)
    least[:, SIGMA], least[:, SHARE], most[:, SHARE] = _LEAST_SIGMA, *_SHARES
    most[:, SIGMA] = widest_sigma
    narrowest = peaks[:, SIGMA].min(initial=math.inf)
    least[:, PULSE], least[:, LAG] = _LEAST_PULSE_SIGMAS * narrowest, _LEAST_LAG_SIGMAS * narrowest
    least[:, TRAIL] = _TRAIL_FWHM[0] * fwhm.min(initial=math.inf) + 1.5 * peaks[:, LAG].min(initial=math.inf).clip(0)
    most[:, TRAIL] = _TRAIL_FWHM[1] * fwhm.max(initial=0.0)
    return least, most


def _moved(model: Model, change: Array, least: Array, most: Array) -> Array:
    """A step along the curved valley in which pulse, lag and sigma share one variance. A straight one would creep."""
    old, new = model.peaks, model.peaks.copy()
    new[:, AREA] = np.maximum(old[:, AREA] + change[:, AREA], old[:, AREA] / 5)
    half = rough_fwhm(old) / 2
    new[:, CENTRE] += np.clip(change[:, CENTRE], -half, half)
    if model.ties[SHARE]:
        new[:, SHARE] = np.clip(old[:, SHARE] + change[:, SHARE], *_SHARES)
    variance = old[:, SIGMA] * (old[:, SIGMA] + 2 * change[:, SIGMA])
    # A short pulse shows in the fourth moment, and a short lag in the third, so it is those that change linearly.
    for column, power, in_variance in ((PULSE, 4, 1 / 12), (LAG, 3, 1.0), (TRAIL, 1, 0.0)):
        if model.ties[column]:
            relative = change[:, column] / old[:, column]
            common = relative if model.ties[column] == Tie.OWN else relative.sum() / len(old)
            ratio = np.clip(1 + power * common, 0.5**power, 2.0**power) ** (1 / power)
            size = np.abs(old[:, column]) * ratio * np.exp(np.clip(relative - common, -0.5, 0.5))
            new[:, column] = np.copysign(np.clip(size, least[:, column], most[:, column]), old[:, column])
            variance += in_variance * (old[:, column] ** 2 * (1 + 2 * relative) - new[:, column] ** 2)
    new[:, SIGMA] = np.sqrt(np.clip(variance, old[:, SIGMA] ** 2 / 4, 4 * old[:, SIGMA] ** 2))
    new[:, SIGMA] = new[:, SIGMA].clip(least[:, SIGMA], most[:, SIGMA])
    return new
