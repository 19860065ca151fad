"""Agreement between results for one ion: precision after ISO 5725-2, and En numbers after ISO 13528."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.influences import Budget

_COVERAGE_FACTOR = 2.0


@dataclass(frozen=True)
class Observation:
    """Results that name the same common error share it, so a name must say whose error it is."""

    group: str
    value: float
    budget: Budget


@dataclass(frozen=True)
class Precision:
    """Standard deviations relative to `mean`, the mean of the groups' means; None where there are too few."""

    mean: float
    repeatability: float | None
    """Within the groups, pooled."""
    reproducibility: float | None
    """Of one result from any group."""
    between_means: float | None
    """Of the groups' means: the interlaboratory RSD of Stow et al."""


@dataclass(frozen=True)
class Deviation:
    bias: float
    """Relative to the reference."""
    uncertainty: float | None
    """Of the bias, in which the errors that both sides share have cancelled."""

    @property
    def en(self) -> float | None:
        return self.bias / (_COVERAGE_FACTOR * self.uncertainty) if self.uncertainty else None


def precision_of(observations: Sequence[Observation]) -> Precision:
    groups: dict[str, list[float]] = defaultdict(list)
    for each in observations:
        groups[each.group].append(each.value)
    counts = np.array([len(values) for values in groups.values()])
    means = np.array([np.mean(values) for values in groups.values()])
    mean, total = float(means.mean()), int(counts.sum())
    squares = sum(float(np.var(values)) * len(values) for values in groups.values())
    within = squares / (total - len(groups)) if total > len(groups) else None
    repeatability = None if within is None else math.sqrt(within) / mean
    if len(groups) < 2:
        return Precision(mean, repeatability, None, None)
    between = float(counts @ (means - counts @ means / total) ** 2) / (len(groups) - 1)
    per_group = (total - float(counts @ counts) / total) / (len(groups) - 1)
    variance = (within or 0.0) + max(0.0, (between - (within or 0.0)) / per_group)
    return Precision(mean, repeatability, math.sqrt(variance) / mean, float(means.std(ddof=1)) / mean)


def deviations_of(observations: Sequence[Observation], reference: Observation | None) -> list[Deviation]:
    """From `reference`, or else from the mean of the groups' means, of which each result is itself a part.

    Two results then get the usual En between them: their difference over its expanded uncertainty.
    """
    counts = Counter(each.group for each in observations)
    own_weights = [0.0 if reference else 1 / (len(counts) * counts[each.group]) for each in observations]
    parts = [(1.0, reference)] if reference else list(zip(own_weights, observations, strict=True))
    centre = sum(weight * each.value for weight, each in parts)
    shared: dict[str, float] = defaultdict(float)
    for weight, each in parts:
        for name, part in each.budget.common.items():
            shared[name] += weight * part * each.value / centre
    independent = sum((weight * (each.budget.independent or 0.0) * each.value / centre) ** 2 for weight, each in parts)
    is_known = all(each.budget.total is not None for _, each in parts)
    deviations = []
    for weight, each in zip(own_weights, observations, strict=True):
        common, ratio = each.budget.common, each.value / centre
        variance = sum((common.get(name, 0.0) - shared.get(name, 0.0)) ** 2 for name in {*common, *shared})
        variance += independent + (1 - 2 * weight * ratio) * (each.budget.independent or 0.0) ** 2
        known = is_known and each.budget.total is not None and variance > 1e-20
        deviations.append(Deviation(ratio - 1, ratio * math.sqrt(variance) if known else None))
    return deviations
