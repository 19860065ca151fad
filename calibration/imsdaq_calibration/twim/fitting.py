"""Fits a calibration function to calibrants, and validates it by leaving each species out."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.curve import Curve
from imsdaq_calibration.twim.models import OFFSET, Model
from imsdaq_calibration.twim.posterior import Calibrants, Modes, find_modes, starting_point
from imsdaq_calibration.twim.priors import HYPOTHESIS_CHANCES, USUAL_MISFIT, Prior, prior_for

_LEAST_SPECIES = 3
_MOST_FOLDS = 60
_HOPELESS_MISFIT = 0.2


@dataclass(frozen=True)
class Fit:
    curve: Curve
    prior: Prior
    """The one for right settings, even where the fit did without it."""
    settings_doubted: bool
    errors: Array
    """Each calibrant's fitted CCS over its known one, less 1."""
    left_out_errors: Array
    """The same from a fit without its species; NaN where too few calibrants would remain."""
    left_out_scores: Array
    """The same in standard uncertainties of that prediction."""
    left_out_unit: str
    """"species", or "ion" where there are too few species."""

    @property
    def rmse_percent(self) -> float:
        return 100 * math.sqrt(np.mean(self.errors**2))

    @property
    def left_out_rmse_percent(self) -> float | None:
        errors = self.left_out_errors[np.isfinite(self.left_out_errors)]
        return 100 * math.sqrt(np.mean(errors**2)) if len(errors) else None


def fit(
    model: Model,
    calibrants: Calibrants,
    species: Sequence[Hashable] = (),
    fixed: Mapping[str, float | None] | None = None,
) -> Fit:
    """The hypothesis with the greatest evidence supplies the prior, so a wrong setting cannot bend the result.

    Without `species` nothing is left out. In `fixed`, None keeps a parameter free whatever the calibrants.
    """
    held = {name: value for name, value in (fixed or {}).items() if value is not None}
    prior, ions = prior_for(model, held), calibrants.ions
    _require_enough(model, calibrants, prior)
    rivals, everything = prior.hypotheses(), np.ones((len(HYPOTHESIS_CHANCES), len(ions)), dtype=bool)
    modes = find_modes(model, calibrants, rivals, everything, starting_point(model, calibrants, prior))
    best = int(np.argmax(np.where(modes.settled, np.log(HYPOTHESIS_CHANCES) + modes.log_evidence, -np.inf)))
    backwards = model.family == "power" and modes.coordinates[best, 1] <= 0
    if not modes.settled[best] or modes.misfit[best] > _HOPELESS_MISFIT or backwards:
        raise DataError(
            f"the model {model.name} cannot follow these calibrants. Check that each time belongs to its ion, and "
            "check the settings"
        )
    if model.family != "power" and best == 0 and "a" not in (fixed or {}) and _silent_on_a(calibrants, prior, modes):
        return fit(model, calibrants, species, {**held, "a": 1.0})
    curve = _curve(model, calibrants, prior, modes, best)
    by_species = len(set(species)) >= _LEAST_SPECIES
    groups = species if by_species else list(zip(species, ions.charge.tolist(), strict=False))
    left_out, scores = _left_out(curve, calibrants, rivals[best], groups) if groups else np.full((2, len(ions)), np.nan)
    errors = np.expm1(-modes.errors[best])
    return Fit(curve, prior, best == len(rivals) - 1, errors, left_out, scores, "species" if by_species else "ion")


def _silent_on_a(calibrants: Calibrants, prior: Prior, modes: Modes) -> bool:
    """The calibrants neither contradict a = 1 nor halve its doubt, so only noise would move it. The paper holds it too.

    A few calibrants can agree closely by luck, so no less than a usual misfit is assumed in judging the second.
    """
    log_a, variance = modes.coordinates[0, 1], modes.covariance[0, 1, 1]
    scatter = modes.misfit[0] ** 2 + np.mean(calibrants.own**2)
    gain = (prior.deviation[1] ** 2 / variance - 1) * min(scatter / USUAL_MISFIT**2, 1.0)
    return bool(log_a**2 < 2**2 * variance and 1 + gain < 2**2)


def _require_enough(model: Model, calibrants: Calibrants, prior: Prior) -> None:
    ions = calibrants.ions
    distinct = len(set(zip(calibrants.log_k0.tolist(), ions.path_m.tolist(), strict=True)))
    if distinct <= prior.free:
        raise DataError(
            f"too few calibrants: the model {model.name} fits {prior.free} parameters and needs at least "
            f"{prior.free + 1} different ions, but has {distinct}. Add calibrants, or fix a parameter such as t0"
        )
    if ions.time_ms.min() <= (0.0 if prior.deviation[OFFSET] else prior.mean[OFFSET]):
        raise DataError("a calibrant arrives before the injection time, the EDC delay and t0 are over. Check those")


def _curve(model: Model, calibrants: Calibrants, prior: Prior, modes: Modes, best: int) -> Curve:
    """A shared error moves the parameters. The part of it that they cannot follow stays with every ion."""
    response, gradients = modes.response[best], modes.gradients[best]
    moved = response @ calibrants.shared
    unfollowed = np.sum((calibrants.shared - gradients @ moved) ** 2) / len(gradients)
    if model.family != "power" and prior.deviation[0] and not prior.deviation[1]:
        # To hold a steadies the fit, but does not make a known: its doubt goes on into the results.
        doubt = prior_for(model, {}).deviation[1]
        moved = np.column_stack([moved, doubt * (np.eye(4)[1] - response @ gradients[:, 1])])
    covariance, misfit = modes.covariance[best] + moved @ moved.T, math.sqrt(modes.misfit[best] ** 2 + unfollowed)
    return Curve(model, modes.coordinates[best], covariance, misfit, _charges(calibrants))


def _left_out(curve: Curve, calibrants: Calibrants, prior: Prior, groups: Sequence[Hashable]) -> Array:
    """Two rows: the errors, and their scores."""
    numbers = {group: number % _MOST_FOLDS for number, group in enumerate(dict.fromkeys(groups))}
    folds = np.array([numbers[group] for group in groups])
    used = folds != np.arange(folds.max() + 1)[:, None]
    modes = find_modes(curve.model, calibrants, [prior] * len(used), used, curve.coordinates)
    sound = modes.settled & (used.sum(axis=1) >= prior.free)
    errors, gradients = (each[folds, np.arange(len(folds))] for each in (modes.errors, modes.gradients))
    variances = np.einsum("np,npq,nq->n", gradients, modes.covariance[folds], gradients)
    scores = -errors / np.sqrt(variances + modes.misfit[folds] ** 2 + calibrants.own**2)
    return np.where(sound[folds], [np.expm1(-errors), scores], np.nan)


def as_stated(model: Model, calibrants: Calibrants, coordinates: Array) -> Fit:
    """Another program's curve, unchanged. Its uncertainty is that of a fit of this form to these calibrants."""
    errors = np.expm1(calibrants.log_k0 - model.log_k0(coordinates, calibrants.ions))
    if not np.isfinite(errors).all():
        raise DataError("its t0 leaves a calibrant no time to cross the cell")
    prior, used = Prior(coordinates, prior_for(model, {}).deviation), np.ones((1, len(errors)), dtype=bool)
    modes = find_modes(model, calibrants, [prior], used, coordinates)
    # The covariance belongs to our own fit, so it is moved to the stated curve by matching their gradients.
    stated = model.gradient(coordinates, calibrants.ions, calibrants.log_k0 - np.log1p(errors))
    change = np.linalg.pinv(stated * (prior.deviation > 0)) @ modes.gradients[0]
    misfit = max(float(modes.misfit[0]), math.sqrt(np.mean(errors**2)))
    curve = Curve(model, coordinates, change @ modes.covariance[0] @ change.T, misfit, _charges(calibrants))
    unvalidated = np.full(len(errors), np.nan)
    return Fit(curve, Prior(coordinates, np.zeros(4)), False, errors, unvalidated, unvalidated, "ion")


def _charges(calibrants: Calibrants) -> tuple[float, float]:
    return float(calibrants.ions.charge.min()), float(calibrants.ions.charge.max())
