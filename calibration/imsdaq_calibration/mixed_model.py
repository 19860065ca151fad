"""A linear fit of many ions at once, whose points scatter both on their own and together at each visit to a field.

    y = (each ion's own terms) + (terms common to all) + (the visit's shared error) + (the point's own error)

Neither scatter is known beforehand, and a few fields say little about it. So the result is the average over all their
sizes, each weighted by how well it explains the data. Its variances thereby hold what Student's factor would add.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import logsumexp

from imsdaq_calibration.mobility import Array

Indices = NDArray[np.intp]
LEAST_SCATTER = 1e-6
_LEAST_SHARED = 1e-4  # a thermometer's last digit hides this much of a smooth drift, which would pass for a term
_MOST_SCATTER = 0.5
_RARE_SCATTER = 0.01  # smaller ones are alike in chance for each factor of ten, and larger ones ever less likely
_NODES = (28, 20)  # of a first search, and of the range that it leaves
_NEGLIGIBLE_LOG = 14.0
_REPEATING_SHARES = (0.0, 0.5, 0.9, 0.99, 0.9999)


@dataclass(frozen=True)
class Design:
    """Each array but `field` has a row for each point."""

    ion: Indices
    visit: Indices
    field: Indices
    """Of each visit."""
    own: Array
    """How y follows each of the ion's own terms. The last is the one that is wanted."""
    common: Array
    shared: Array
    """How y follows its visit's shared error."""
    scatter: Array
    """The size of each point's own error, against the others'."""
    least_scatter: float = LEAST_SCATTER
    """What a `scatter` of 1 is known to reach."""


@dataclass(frozen=True)
class Posterior:
    """Of the common terms, followed by the visits' shared errors."""

    log_evidence: float
    covariance: Array
    gain: Array
    """Turns the sums of the normal equations into the estimates."""
    own_variance: float


class MixedModel:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._ions, self._visits = int(design.ion.max()) + 1, len(design.field)
        # Within each ion, an orthonormal basis of its own terms takes them out of the fit.
        self._basis: list[Array] = []
        self._lengths: list[Array] = []
        for column in self._weighted(design.own).T:
            rest = self._without_own(column[:, None])[:, 0]
            self._lengths.append(np.sqrt(np.bincount(design.ion, rest**2)))
            self._basis.append(rest / self._lengths[-1][design.ion])
        self._shared = design.shared / design.scatter
        self._common = self._without_own(self._weighted(design.common))
        cells, shape = design.ion * self._visits + design.visit, (self._ions, self._visits)
        self._shared_in_basis = [
            np.bincount(cells, each * self._shared, shape[0] * shape[1]).reshape(shape) for each in self._basis
        ]
        between_visits = np.diag(_summed(design.visit, self._shared[:, None] ** 2, self._visits)[:, 0])
        between_visits -= sum(each.T @ each for each in self._shared_in_basis)
        self._modes = [_modes(between_visits, design.field, share) for share in _shares_to_try(design.field)]

    @property
    def leverage(self) -> Array:
        """How far each ion's wanted term falls as each common term or shared error rises."""
        common = self._wanted(self._weighted(self._design.common))
        return np.hstack([common, self._shared_in_basis[-1] / self._lengths[-1][:, None]])

    def own_deviations(self, posterior: Posterior) -> Array:
        """Of each ion's wanted term, from its points' own errors."""
        return np.asarray(posterior.own_variance**0.5 / self._lengths[-1])

    def posterior(self, y: Array, priors: Sequence[tuple[float, Array]]) -> Posterior:
        """The common terms are normal about zero. Each prior has their deviations, after the chance that it holds."""
        columns = np.column_stack([self._common, self._without_own(self._weighted(y[:, None]))])
        plain, by_visit = (
            columns.T @ columns,
            _summed(self._design.visit, self._shared[:, None] * columns, self._visits),
        )
        freedom = len(y) - self._ions * len(self._basis)
        ranges = (self._design.least_scatter, _MOST_SCATTER), (_LEAST_SHARED, _MOST_SCATTER)
        found, chances = [], []
        for (chance, deviations), (values, vectors) in product(priors, self._modes):
            scale = np.append(deviations, 1.0)
            sums = _Sums(
                plain * np.outer(scale, scale), vectors.T @ by_visit * scale, values, freedom, len(y) / self._visits
            )
            found.append(_averaged(sums, ranges, block_diag(np.diag(deviations), vectors)))
            chances.append(chance)
        return _mixed(found, np.array(chances), np.append(plain[:-1, -1], by_visit[:, -1]))

    def solve(self, posterior: Posterior, y: Array) -> tuple[Array, Array, Array]:
        """For each column of y: the common terms and shared errors, each ion's wanted term, and what is left."""
        rest = self._without_own(self._weighted(y))
        by_visit = _summed(self._design.visit, self._shared[:, None] * rest, self._visits)
        terms = posterior.gain @ np.vstack([self._common.T @ rest, by_visit])
        common, shared = np.split(terms, [self._common.shape[1]])
        own = self._weighted(y - self._design.common @ common) - self._shared[:, None] * shared[self._design.visit]
        return terms, self._wanted(own), self._without_own(own) * self._design.scatter[:, None]

    def _weighted(self, columns: Array) -> Array:
        return columns / self._design.scatter[:, None]

    def _along(self, unit: Array, columns: Array) -> Array:
        return _summed(self._design.ion, unit[:, None] * columns, self._ions)

    def _without_own(self, columns: Array) -> Array:
        for unit in self._basis:
            columns = columns - unit[:, None] * self._along(unit, columns)[self._design.ion]
        return columns

    def _wanted(self, columns: Array) -> Array:
        return self._along(self._basis[-1], columns) / self._lengths[-1][:, None]


def _summed(labels: Indices, columns: Array, count: int) -> Array:
    return np.array([np.bincount(labels, column, count) for column in columns.T], float).reshape(-1, count).T


def _shares_to_try(field: Indices) -> Sequence[float]:
    """Replicates cannot average out the share of the scatter that repeats at each visit to one field."""
    return _REPEATING_SHARES if len(np.unique(field)) < len(field) else (0.0,)


def _modes(between_visits: Array, field: Indices, repeating: float) -> tuple[Array, Array]:
    """Patterns of shared errors that are independent both beforehand and in the data, and how well each is seen."""
    root = np.linalg.cholesky((1 - repeating) * np.eye(len(field)) + repeating * (field[:, None] == field))
    values, vectors = np.linalg.eigh(root.T @ between_visits @ root)
    return values.clip(0), root @ vectors


@dataclass(frozen=True)
class _Sums:
    """The normal equations. Their columns are the common terms, in units of their deviations, and then y."""

    plain: Array
    by_mode: Array
    seen: Array
    freedom: int
    ions_per_visit: float

    def at(self, own: Array, shared: Array) -> tuple[Array, Array, Array, Array]:
        """For each pair of variances: the log of its chance, the common terms' covariance and mean, and the gains."""
        gains = 1 / (self.seen + (own / shared)[:, None])
        products = self.by_mode[:, :, None] * self.by_mode[:, None, :]
        normal = (self.plain - np.tensordot(gains, products, 1)) / own[:, None, None]
        precision, sums = normal[:, :-1, :-1] + np.eye(len(self.plain) - 1), normal[:, :-1, -1]
        covariance: Array = np.linalg.inv(precision).astype(float)
        mean: Array = np.linalg.solve(precision, sums[..., None])[..., 0].astype(float)
        misfit = normal[:, -1, -1] - np.sum(mean * sums, axis=1)
        volume = self.freedom * np.log(own) + np.log1p(np.outer(shared / own, self.seen)).sum(axis=1)
        # A shared error far below that of a visit's mean makes no difference, and must not count as ever more cases.
        prior = shared / (shared + own / self.ions_per_visit)
        prior /= ((1 + own / _RARE_SCATTER**2) * (1 + shared / _RARE_SCATTER**2)) ** 2
        return np.log(prior) - (misfit + volume + np.linalg.slogdet(precision)[1]) / 2, covariance, mean, gains


def _averaged(sums: _Sums, ranges: Sequence[tuple[float, float]], to_units: Array) -> Posterior:
    """`to_units` turns the terms and modes of the sums into common terms and visits' errors."""
    for nodes in _NODES:
        axes = [np.geomspace(low, max(high, 1.01 * low), nodes) for low, high in ranges]
        own, shared = (each.ravel() ** 2 for each in np.meshgrid(*axes, indexing="ij"))
        logs, covariances, means, gains = sums.at(own, shared)
        likely = (logs > logs.max() - _NEGLIGIBLE_LOG).reshape(nodes, nodes)
        kept = (np.flatnonzero(likely.any(axis=other)) for other in (1, 0))
        ranges = [
            (axis[max(at[0] - 1, 0)], axis[min(at[-1] + 1, nodes - 1)]) for axis, at in zip(axes, kept, strict=True)
        ]
    total, terms = float(logsumexp(logs)), means.shape[1]
    weights = np.exp(logs - total)
    # Whatever the common terms do not explain goes to the shared errors, which therefore follow them.
    following = np.concatenate(
        [np.broadcast_to(np.eye(terms), covariances.shape), -gains[:, :, None] * sums.by_mode[:, :-1]], axis=1
    )
    centres = (following @ means[..., None])[..., 0] + np.pad(gains * sums.by_mode[:, -1], ((0, 0), (terms, 0)))

    def average(by: Array) -> Array:
        linked = np.tensordot(following @ (by[:, None, None] * covariances), following, ((0, 2), (0, 2)))
        return np.asarray(linked + np.diag(np.pad((by * own) @ gains, (terms, 0))))

    cell = np.prod([np.log(axis[1] / axis[0]) for axis in axes])
    covariance, gain = (
        to_units @ each @ to_units.T for each in (average(weights) + _spread(centres, weights), average(weights / own))
    )
    return Posterior(total + np.log(cell), covariance, gain, float(weights @ own))


def _mixed(found: Sequence[Posterior], chances: Array, sums: Array) -> Posterior:
    """One posterior from those of rival assumptions."""
    logs = np.array([each.log_evidence for each in found]) + np.log(chances)
    weights = np.exp(logs - (total := float(logsumexp(logs))))
    covariance = np.tensordot(weights, [each.covariance for each in found], 1)
    covariance += _spread(np.array([each.gain @ sums for each in found]), weights)
    gain = np.tensordot(weights, [each.gain for each in found], 1)
    return Posterior(total, covariance, gain, weights @ [each.own_variance for each in found])


def _spread(centres: Array, weights: Array) -> Array:
    offsets = centres - weights @ centres
    return np.asarray(offsets.T * weights @ offsets)
