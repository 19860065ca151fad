"""The Bayesian fit: normal about its mode in the coordinates (Laplace), and summed over the unknown misfit.

Errors are taken in ln K0, which is ln CCS but for the sign. Many fits, each with its own calibrants and prior,
advance together, so cross-validation costs little more than one fit.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.cell import Ions
from imsdaq_calibration.twim.models import OFFSET, Model
from imsdaq_calibration.twim.priors import MISFIT_LOG_PRIOR, MISFITS, Prior

_MOST_STEPS, _MOST_HALVINGS = 80, 12
_SETTLED = 1e-3
"""Of a step's squared length, in standard deviations."""
_LONGEST_STEP = np.array([1.0, 0.7, 0.5, np.inf])


@dataclass(frozen=True)
class Calibrants:
    ions: Ions
    log_k0: Array
    own: Array
    """Each one's independent relative uncertainty; zero leaves it to the misfit."""
    shared: Array
    """Relative errors that they have in common: a row for each ion, a column for each source."""


@dataclass(frozen=True)
class Modes:
    """The first axis of each array counts the fits."""

    coordinates: Array
    errors: Array
    """Predicted less known ln K0, also of the ions that a fit did not use."""
    gradients: Array
    covariance: Array
    """From the misfit and the calibrants' own uncertainties."""
    response: Array
    """How the coordinates follow each calibrant's ln K0."""
    misfit: Array
    log_evidence: Array
    settled: NDArray[np.bool_]


def find_modes(
    model: Model, calibrants: Calibrants, priors: list[Prior], used: NDArray[np.bool_], start: Array
) -> Modes:
    """Damped Gauss-Newton steps in coordinates that are scaled by their priors. `used` is (fits, ions)."""
    means, deviations = np.array([each.mean for each in priors]), np.array([each.deviation for each in priors])
    fits, count = used.shape
    ions, known = calibrants.ions[np.tile(np.arange(count), fits)], np.tile(calibrants.log_k0, fits)
    precisions = used[:, None, :] / (MISFITS[:, None] ** 2 + calibrants.own**2)
    log_precision = np.log(np.where(used[:, None, :], precisions, 1.0)).sum(axis=2)

    def spread(scaled: Array) -> Array:
        return np.repeat((means + deviations * scaled).T, count, axis=1)

    def errors_at(scaled: Array, near: Array) -> Array:
        return (model.log_k0(spread(scaled), ions, known + _or_zero(near.ravel())) - known).reshape(used.shape)

    def cost(errors: Array, scaled: Array, weights: Array) -> Array:
        return np.asarray((weights * np.where(used, errors, 0.0) ** 2).sum(axis=1) + (scaled**2).sum(axis=1))

    scaled = np.divide(start - means, deviations, out=np.zeros_like(means), where=deviations > 0)
    errors, stuck = errors_at(scaled, np.zeros(used.shape)), np.zeros(fits, dtype=bool)
    for remaining in reversed(range(_MOST_STEPS)):
        gradients = model.gradient(spread(scaled), ions, known + errors.ravel()).reshape(fits, count, 4)
        slopes = _or_zero(gradients) * deviations[:, None, :]
        linear = _Linearised.of(slopes, _or_zero(errors), scaled, precisions, log_precision)
        weights = np.einsum("fs,fsn->fn", linear.chances, precisions)
        weighted = (slopes * weights[..., None]).transpose(0, 2, 1)
        curvature = weighted @ slopes + np.eye(4)
        downhill = -(weighted @ _or_zero(errors)[..., None]) - scaled[..., None]
        step = np.linalg.solve(curvature, downhill)[..., 0]
        settled = (step * downhill[..., 0]).sum(axis=1) < _SETTLED
        if np.all(settled | stuck) or not remaining:
            break
        step[settled | stuck] = 0.0
        step /= np.maximum(np.abs(step * deviations / _LONGEST_STEP).max(axis=1), 1.0)[:, None]
        before = cost(errors, scaled, weights)
        for _ in range(_MOST_HALVINGS):
            trial = errors_at(scaled + step, errors + (slopes @ step[..., None])[..., 0])
            worse = ~(cost(trial, scaled + step, weights) <= before + _SETTLED)
            if not worse.any():
                break
            step[worse] /= 3
        stuck |= worse
        scaled, errors = scaled + step * ~worse[:, None], np.where(worse[:, None], errors, trial)
    return Modes(
        means + deviations * scaled,
        errors,
        gradients,
        linear.covariance() * deviations[:, :, None] * deviations[:, None, :],
        deviations[..., None] * np.linalg.solve(curvature, weighted),
        np.sqrt(linear.chances @ MISFITS**2),
        linear.log_evidence,
        settled & np.isfinite(np.where(used, errors, 0.0)).all(axis=1),
    )


def _or_zero(values: Array) -> Array:
    return np.where(np.isnan(values), 0.0, values)


def starting_point(model: Model, calibrants: Calibrants, prior: Prior) -> Array:
    """The prior's mean, with the first coordinate moved to the calibrants, however far that is."""
    start = prior.mean.copy()
    if prior.deviation[OFFSET]:
        start[OFFSET] = min(start[OFFSET], calibrants.ions.time_ms.min() / 2)
    if prior.deviation[0]:
        ratio = 1000 * calibrants.ions.path_m / (calibrants.ions.time_ms - start[OFFSET])
        ratio /= model.velocity_m_per_s(start, calibrants.ions, np.exp(calibrants.log_k0))
        start[0] += np.median(np.log(ratio)) / (1 if model.family == "power" else 2)
    return start


@dataclass(frozen=True)
class _Linearised:
    """The exact posterior of the model's tangent, for each fit and each trial misfit."""

    centres: Array
    curvatures: Array
    chances: Array
    log_evidence: Array

    @staticmethod
    def of(slopes: Array, errors: Array, scaled: Array, precisions: Array, log_precision: Array) -> "_Linearised":
        targets = (slopes @ scaled[..., None])[..., 0] - errors
        products = (slopes[..., :, None] * slopes[..., None, :]).reshape(*errors.shape, 16)
        curvatures = (precisions @ products).reshape(*log_precision.shape, 4, 4) + np.eye(4)
        centres = np.linalg.solve(curvatures, (precisions @ (slopes * targets[..., None]))[..., None])[..., 0]
        left = targets[:, None, :] - centres @ slopes.transpose(0, 2, 1)
        squares = (precisions * left**2).sum(axis=2) + (centres**2).sum(axis=2)
        logs = MISFIT_LOG_PRIOR + (log_precision - np.linalg.slogdet(curvatures)[1] - squares) / 2
        log_evidence = np.logaddexp.reduce(logs, axis=1)
        return _Linearised(
            np.asarray(centres, dtype=float), curvatures, np.exp(logs - log_evidence[:, None]), log_evidence
        )

    def covariance(self) -> Array:
        apart = self.centres - np.einsum("fs,fsp->fp", self.chances, self.centres)[:, None, :]
        each = np.linalg.inv(self.curvatures) + apart[..., :, None] * apart[..., None, :]
        return np.asarray(np.einsum("fs,fspq->fpq", self.chances, each))
