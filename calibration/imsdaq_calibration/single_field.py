"""Single-field calibration, Stow et al. 2017 eq. 3: t = Beta × CCS × sqrt(m / (m + M)) / z + TFix.

Beta and TFix are Agilent's, for times in ms and CCS in Å². The line is fitted with CCS as the response,
as AutoCCS and DEIMoS do, since that is the direction in which it is used.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import GAS_MASSES_DA, Array, Number, reduced_mass_Da
from imsdaq_calibration.reference import propagated


def reduction(mz: Number, charge: Number, gas: str) -> Number:
    """The factor that makes CCS proportional to drift time."""
    return (reduced_mass_Da(mz, charge, gas) / GAS_MASSES_DA[gas]) ** 0.5 / abs(charge)


def gas_factor(pressure_Torr: Number, temperature_K: Number) -> Number:
    """At one field and one CCS, drift time is proportional to this."""
    return pressure_Torr / temperature_K**0.5


@dataclass(frozen=True)
class SingleFieldLine:
    beta: float
    tfix_ms: float
    covariance: Array
    """Of Beta and TFix, from the scatter and from the errors that the reference values share."""
    scatter: float | None
    """Of one ion's reduced CCS about the line; None where the calibrants cannot tell."""

    def reduced_ccs(self, arrival_ms: Array) -> tuple[Array, Array]:
        """With its standard uncertainty. NaN at or before TFix."""
        value = np.where(arrival_ms > self.tfix_ms, (arrival_ms - self.tfix_ms) / self.beta, np.nan)
        if self.scatter is None:
            return value, np.full(len(value), np.nan)
        (of_beta, shared), (_, of_tfix) = self.covariance
        of_line = (value**2 * of_beta + 2 * value * shared + of_tfix) / self.beta**2
        return value, np.sqrt(np.maximum(of_line, 0.0) + self.scatter**2)


@dataclass(frozen=True)
class SingleFieldFit:
    line: SingleFieldLine
    r_squared: float
    left_out: Array
    """Each calibrant's relative error when it is predicted by the others; NaN if they are too few."""
    degrees_of_freedom: int


def fit_single_field(
    arrival_ms: Array, reduced_ccs: Array, shared_covariance: Array, own: Array, ions: NDArray[np.intp] | None = None
) -> SingleFieldFit:
    """`shared_covariance` and `own` are the reference values' common and independent errors, relative to them.

    `ions` numbers each row's ion from 0, if some are repeated. Repeats say nothing new about the line's shape.
    """
    if len(arrival_ms) < 2 or np.ptp(reduced_ccs) < 0.01 * reduced_ccs.mean() or not np.ptp(arrival_ms):
        raise DataError("a single-field calibration needs at least two calibrants of different mobility")
    design = np.column_stack([arrival_ms, np.ones(len(arrival_ms))])
    solver = np.linalg.pinv(design)
    slope, intercept = (solver @ reduced_ccs).tolist()
    if slope <= 0:
        raise DataError("the calibrants' CCS do not rise with their arrival times; check that the rows belong together")
    residuals = design @ (slope, intercept) - reduced_ccs
    ions = np.arange(len(residuals)) if ions is None else ions
    same_ion, count = ions[:, None] == ions, int(ions.max()) + 1
    freedom = count - 2
    scatter = math.sqrt(np.mean(residuals**2) * count / freedom) if freedom > 0 else None
    # The references' own errors are part of the scatter, so they count only where they exceed it.
    independent = np.maximum(own * reduced_ccs, scatter or 0.0)
    of_values = shared_covariance * np.outer(reduced_ccs, reduced_ccs) + same_ion * np.outer(independent, independent)
    to_agilent = np.array([[-1 / slope**2, 0.0], [intercept / slope**2, -1 / slope]]) @ solver
    left_out = np.full(len(ions), np.nan)
    for ion in range(count if freedom > 0 else 0):
        others = np.linalg.lstsq(design[ions != ion], reduced_ccs[ions != ion])[0]
        left_out[ions == ion] = design[ions == ion] @ others / reduced_ccs[ions == ion] - 1
    line = SingleFieldLine(1 / slope, -intercept / slope, propagated(to_agilent, of_values), scatter)
    r_squared = float(1 - residuals @ residuals / np.var(reduced_ccs) / len(residuals))
    return SingleFieldFit(line, r_squared, left_out, max(freedom, 0))
