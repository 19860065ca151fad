"""From the calibrants' errors to the parameters, and on to each unknown (GUM, first order)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference import relative_covariance
from imsdaq_calibration.tims.model import Model, Points, jacobian

_ROWS_AT_ONCE = 32_768


@dataclass(frozen=True)
class Scatter:
    """What the calibrants' distance from the fit says about any one measurement."""

    relative: float
    """The standard deviation of one measurement's K0."""
    degrees_of_freedom: float
    covariance: Array
    """Its share of the parameters' covariance."""


class Propagation:
    """`ions` numbers each point's ion from 0. All points of one ion share its reference's error."""

    def __init__(self, model: Model, values: Array, points: Points, k0: Array, ions: NDArray[np.int64]) -> None:
        columns, sensitivity = jacobian(model, values, points, k0), model.sensitivity(values, points, k0)
        sizes = np.linalg.norm(columns, axis=0)
        by_point = -(np.linalg.pinv(columns / sizes) / sizes[:, None]) * sensitivity
        belongs = np.eye(ions.max() + 1)[ions]
        averaging = (belongs / belongs.sum(axis=0)).T
        self._by_ion = by_point @ belongs

        # An ion's own offset does not average down over the settings at which it was measured.
        errors = np.log(model.k0(values, points) / k0)
        offsets = averaging @ errors
        remaining = np.eye(len(offsets)) + averaging @ (columns / sensitivity[:, None]) @ self._by_ion
        self._between = float(offsets @ offsets / np.sum(remaining**2))
        between_freedom = max(float(np.trace(remaining)), 1.0)
        within_freedom = max(len(k0) - len(values) - between_freedom, 1.0)
        within = float(np.sum((errors - offsets[ions]) ** 2)) / within_freedom

        total = self._between + within
        spread = self._between**2 / between_freedom + within**2 / within_freedom
        self.scatter = Scatter(
            total**0.5,
            total**2 / spread if spread else between_freedom,
            self._between * self._by_ion @ self._by_ion.T + within * by_point @ by_point.T,
        )

    def covariance(self, budgets: list[Budget]) -> Array:
        """Of the parameters, given each ion's reference. Its own scatter shows in the fit's, so it counts once."""
        unseen = [Budget(each.common, max((each.independent or 0) ** 2 - self._between, 0) ** 0.5) for each in budgets]
        return np.asarray(self.scatter.covariance + self._by_ion @ relative_covariance(unseen) @ self._by_ion.T)


def relative_uncertainties(
    model: Model, values: Array, points: Points, k0: Array, covariances: list[Array], own_scatter: float
) -> Array:
    """Of the K0 that the model gave for these points: a row for each covariance of the parameters."""
    variances = np.empty((len(covariances), len(points)))
    for first in range(0, len(points), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        some = points.at(rows)
        with np.errstate(all="ignore"):
            gradient = jacobian(model, values, some, k0[rows]) / model.sensitivity(values, some, k0[rows])[:, None]
            for variance, covariance in zip(variances, covariances, strict=True):
                variance[rows] = np.einsum("ij,ij->i", gradient @ covariance, gradient)
    return np.sqrt(np.maximum(variances, 0.0) + own_scatter**2)


def coverage_factor_95(total: Array, from_scatter: Array, degrees_of_freedom: float) -> Array:
    """Student's t for the scatter's share and the normal factor for the rest, added in quadrature.

    Welch-Satterthwaite covers too little when few calibrants happen to lie close to the line.
    """
    with np.errstate(invalid="ignore"):
        share = np.minimum((from_scatter / total) ** 2, 1.0)
    return np.asarray(np.sqrt(share * stdtrit(degrees_of_freedom, 0.975) ** 2 + (1 - share) * 1.96**2))
