"""How much of the ions' scatter they have in common.

A misread voltage, pressure or temperature moves all the times of that field alike. It shows as scatter about each
ion's line, and yet it does not average down over the ions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.influences import SHARED_SCATTER, Budget, Influence
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.stepped_field import DriftTimes

_ONLY_ROUNDING = 1e-18
_WEAK_ION = 4.0  # past this many times the usual variance, an ion says little about the others
Numbers = NDArray[np.int64]


@dataclass(frozen=True)
class SharedScatter:
    name: str
    """The same for the ions that were measured together."""
    share: float
    """Of the variance from this ion's scatter."""

    def split(self, budget: Budget, sign: int = 1) -> Budget:
        """The same total, with the shared part among the common errors. `sign` is -1 for CCS."""
        if budget.independent is None:
            return budget
        shared, own = (budget.independent * math.sqrt(each) for each in (self.share, 1 - self.share))
        return Budget({**budget.common, self.name: sign * shared}, own)

    def as_influence(self, points: DriftTimes, budget: Budget) -> DriftTimes:
        """So that it can cancel. It moves K0, whose `budget` this is, as an error of the length would."""
        shift_cm = points.length_cm * self.split(budget).common.get(self.name, 0.0) / 2
        influences = (*points.influences, Influence(self.name, length_cm=shift_cm))
        return replace(points, influences=influences, own_share_of_scatter=1 - self.share)


def find_shared_scatter(
    points: Sequence[DriftTimes], residuals_s: Sequence[Array], parameters: int
) -> list[SharedScatter | None]:
    """For each ion, from the covariance of its residuals with those of the others at the same readings.

    `parameters` is how many were fitted to each ion.
    """
    readings: dict[tuple[float, ...], int] = {}
    cells, values = [], []
    for ion, (each, residuals) in enumerate(zip(points, residuals_s, strict=True)):
        relative = residuals / each.density_per_V / _slope(each, parameters)
        if each.own_share_of_scatter == 1 and np.mean(relative**2) > _ONLY_ROUNDING:
            keys = zip(each.voltage_V, each.pressure_Torr, each.temperature_K, strict=True)
            cells += [(ion, readings.setdefault(key, len(readings))) for key in keys]
            values += relative.tolist()
    found: list[SharedScatter | None] = [None] * len(points)
    if not cells:
        return found
    pairs, cell = np.unique(cells, axis=0, return_inverse=True)
    ions, columns = pairs.T
    means = np.bincount(cell.ravel(), values) / np.bincount(cell.ravel())
    groups, count = _groups(ions, columns), 0
    for group in np.unique(groups):
        shares = _shares(ions[groups == group], columns[groups == group], means[groups == group], parameters)
        count += bool(shares)
        for ion, share in shares.items():
            found[ion] = SharedScatter(f"{SHARED_SCATTER} {count}" if count > 1 else SHARED_SCATTER, share)
    return found


def _groups(ions: Numbers, columns: Numbers) -> Numbers:
    """For each pair of an ion and a reading, the first of the ions that common readings link it to."""
    groups, before = ions, None
    while before is None or (groups != before).any():
        before = groups
        for labels in (columns, ions):
            first = np.full(labels.max() + 1, ions.max())
            np.minimum.at(first, labels, groups)
            groups = first[labels]
    return groups


def _slope(points: DriftTimes, parameters: int) -> float:
    x = points.density_per_V
    lever = x - x.mean() * (parameters == 2)
    return float(lever @ points.time_s / (lever @ lever))


def _shares(ions: Numbers, columns: Numbers, residuals: Array, parameters: int) -> dict[int, float]:
    """Of one group, whose residuals are each a common part at that reading plus the ion's own."""
    members, row, counts = np.unique(ions, return_inverse=True, return_counts=True)
    variances = np.bincount(row, residuals**2) / counts
    freedom = (np.median(counts) - parameters) * (len(members) - 1)
    if freedom <= 0 or variances.min() <= _ONLY_ROUNDING:
        return {}
    weights = 1 / np.maximum(variances, _WEAK_ION * np.median(variances))[row]

    def over_pairs(values: Array) -> float:
        return float(np.sum(np.bincount(columns, values) ** 2) - values @ values)

    if (covariance := over_pairs(weights * residuals) / over_pairs(weights)) <= 0:
        return {}
    # Few points cannot show that an ion adds nothing of its own, so one degree of freedom's share stays with it.
    shares = np.minimum(covariance / variances, freedom / (freedom + 1))
    return dict(zip(members.tolist(), shares.tolist(), strict=True))
