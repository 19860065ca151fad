"""Reference mobilities as a calibration uses them: values with the errors that they share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import Array

NORMAL_COVERAGE_FACTOR = 1.96


@dataclass(frozen=True)
class ReferenceValue:
    ion: str | None
    mz: float | None
    charge: int
    k0: float
    k0_budget: Budget
    ccs: float | None
    ccs_budget: Budget
    gas: str
    temperature_K: float
    coverage_factor: float = NORMAL_COVERAGE_FACTOR
    """For 95 %. Larger where the uncertainty rests on the scatter of few points."""
    doubts: tuple[str, ...] = ()
    """What its measurement was warned of."""
    charge_assumed: bool = False
    only_sign_stated: bool = False
    adduct: str | None = None


def relative_covariance(budgets: Sequence[Budget]) -> Array:
    """Of the logarithms of the values that these budgets belong to."""
    shared = np.array([[one.covariance_with(other) for other in budgets] for one in budgets])
    return np.asarray(shared + np.diag([(budget.independent or 0.0) ** 2 for budget in budgets]))


def propagated(sensitivities: Array, covariance: Array) -> Array:
    """The covariance of results that follow their inputs by `sensitivities`, which has a row for each result.

    An error that moves all calibrants alike leaves an intercept no variance, and rounding must not make that negative.
    """
    result: Array = sensitivities @ covariance @ sensitivities.T
    np.fill_diagonal(result, np.maximum(result.diagonal(), 0.0))
    return result
