"""From the calibrants' errors to the parameters, and on to each unknown (GUM, first order)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference import propagated, relative_covariance
from imsdaq_calibration.tims.model import Model, Points, jacobian

_ROWS_AT_ONCE = 4096  # which stay in the processor's cache


@dataclass(frozen=True)
class Scatter:
    """What the calibrants' distance from the fit says about any one measurement."""

    relative: float
    """The standard deviation of one measurement's K0."""
    degrees_of_freedom: float
    covariance: Array
    """Its share of the parameters' covariance."""


class Propagation:
    """`ions` numbers each point's ion from 0. All points of one ion share the errors in its one of `budgets`."""

    def __init__(
        self, model: Model, values: Array, points: Points, k0: Array, ions: NDArray[np.int64], budgets: list[Budget]
    ) -> None:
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
        between_freedom = max(float(np.trace(remaining)), 1.0)
        # What the references' own scatter explains must not count twice. But few ions cannot show that the TIMS
        # adds nothing to it, so one degree of freedom's share always stays.
        explained = np.sum((remaining * [budget.independent or 0.0 for budget in budgets]) ** 2)
        squares = offsets @ offsets
        between = float(max(squares - explained, squares / between_freedom) / np.sum(remaining**2))
        within_freedom = max(len(k0) - len(values) - between_freedom, 1.0)
        within = float(np.sum((errors - offsets[ions]) ** 2)) / within_freedom

        total = between + within
        spread = between**2 / between_freedom + within**2 / within_freedom
        self.scatter = Scatter(
            total**0.5,
            total**2 / spread if spread else between_freedom,
            between * self._by_ion @ self._by_ion.T + within * by_point @ by_point.T,
        )

    def covariance(self, budgets: list[Budget]) -> Array:
        """Of the parameters, given each ion's reference."""
        return np.asarray(self.scatter.covariance + propagated(self._by_ion, relative_covariance(budgets)))


def predict(
    model: Model, values: Array, points: Points, covariances: list[Array], own_scatter: float
) -> tuple[Array, Array]:
    """K0, and its relative uncertainty in a row for each covariance of the parameters."""
    k0, variances = np.empty(len(points)), np.empty((len(covariances), len(points)))
    for first in range(0, len(points), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        some = points.at(rows)
        k0[rows] = model.k0(values, some)
        with np.errstate(all="ignore"):
            gradient = np.array(model.derivatives(values, some, k0[rows])) / model.sensitivity(values, some, k0[rows])
            for variance, covariance in zip(variances, covariances, strict=True):
                variance[rows] = np.einsum("ij,ij->j", covariance @ gradient, gradient)
    return k0, np.sqrt(np.maximum(variances, 0.0) + own_scatter**2)


def coverage_factor_95(total: Array, from_scatter: Array, degrees_of_freedom: float, of_references: float) -> Array:
    """Student's t for the scatter's share and the references' own factor for the rest, added in quadrature.

    Welch-Satterthwaite covers too little when few calibrants happen to lie close to the line.
    """
    with np.errstate(invalid="ignore"):
        share = np.minimum((from_scatter / total) ** 2, 1.0)
    return np.asarray(np.sqrt(share * stdtrit(degrees_of_freedom, 0.975) ** 2 + (1 - share) * of_references**2))
