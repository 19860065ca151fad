"""Fits a calibration function to calibrants, and validates it by leaving each species out."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.curve import Curve
from imsdaq_calibration.twim.models import INERTIA, OFFSET, Model
from imsdaq_calibration.twim.posterior import Calibrants, Modes, find_modes, starting_point
from imsdaq_calibration.twim.priors import HYPOTHESIS_CHANCES, LEAST_OWN_ERROR, USUAL_DEVIATIONS, Prior, prior_for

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
    fixed: Mapping[str, float] | None = None,
) -> Fit:
    """The hypothesis with the greatest evidence supplies the prior, so a wrong setting cannot bend the result.

    Without `species` nothing is left out.
    """
    prior, ions = prior_for(model, fixed or {}), calibrants.ions
    _require_enough(model, calibrants, prior)
    rivals, everything = prior.hypotheses(), np.ones((len(HYPOTHESIS_CHANCES), len(ions)), dtype=bool)
    modes = _modes(model, calibrants, rivals, everything, starting_point(model, calibrants, prior))
    best = _best_hypothesis(model, prior, modes)
    backwards = model.family == "power" and modes.coordinates[best, 1] <= 0
    if not modes.settled[best] or modes.misfit[best] > _HOPELESS_MISFIT or backwards:
        raise DataError(
            f"the model {model.name} cannot follow these calibrants. Check that each time belongs to its ion, and "
            "check the settings"
        )
    curve = _curve(model, calibrants, prior, modes, best)
    by_species = len(set(species)) >= _LEAST_SPECIES
    groups = species if by_species else list(zip(species, ions.charge.tolist(), strict=False))
    left_out, scores = _left_out(curve, calibrants, rivals[best], groups) if groups else np.full((2, len(ions)), np.nan)
    errors = np.expm1(-modes.errors[best])
    return Fit(curve, prior, best == len(rivals) - 1, errors, left_out, scores, "species" if by_species else "ion")


def _modes(model: Model, calibrants: Calibrants, priors: list[Prior], used: NDArray[np.bool_], start: Array) -> Modes:
    """First a, then the rest at that a.

    A few calibrants can agree closely by luck, and would then set a, and so the heaviest ions, by their noise.
    In finding a, none is therefore trusted more than a reference value can be.
    """
    if model.family == "power" or not priors[0].deviation[INERTIA]:
        return find_modes(model, calibrants, priors, used, start)
    wary = replace(calibrants, own=np.maximum(calibrants.own, LEAST_OWN_ERROR))
    first = find_modes(model, wary, priors, used, start)
    held = [each.holding(INERTIA, value) for each, value in zip(priors, first.coordinates[:, INERTIA], strict=True)]
    rest = find_modes(model, calibrants, held, used, first.coordinates)
    along = _along_a(rest)[:, :, None]
    return replace(
        rest,
        covariance=rest.covariance + first.covariance[:, INERTIA, INERTIA, None, None] * along * along.swapaxes(1, 2),
        response=rest.response + along * first.response[:, None, INERTIA],
        log_evidence=first.log_evidence,
        settled=first.settled & rest.settled,
    )


def _along_a(modes: Modes) -> Array:
    """For fits that hold a: how their coordinates would follow a change in ln a."""
    pushed = modes.response @ np.nan_to_num(modes.gradients[:, :, INERTIA, None])
    return np.asarray(np.eye(4)[INERTIA] - pushed[..., 0])


def _best_hypothesis(model: Model, prior: Prior, modes: Modes) -> int:
    """A wrong velocity or pressure moves a as well as g. So where g is unusual, a is not taken to be near 1."""
    support = np.where(modes.settled, np.log(HYPOTHESIS_CHANCES) + modes.log_evidence, -np.inf)
    if (
        model.family != "power"
        and abs(modes.coordinates[0, 0] - prior.mean[0]) > USUAL_DEVIATIONS[0] * prior.deviation[0]
    ):
        support[0] = -np.inf
    return int(np.argmax(support))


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
    if model.family != "power" and prior.deviation[0] and not prior.deviation[INERTIA]:
        # To hold a steadies the fit, but does not make a known: its doubt goes on into the results.
        moved = np.column_stack([moved, prior_for(model, {}).deviation[INERTIA] * _along_a(modes)[best]])
    covariance, misfit = modes.covariance[best] + moved @ moved.T, math.sqrt(modes.misfit[best] ** 2 + unfollowed)
    return Curve(model, modes.coordinates[best], covariance, misfit, _charges(calibrants))


def _left_out(curve: Curve, calibrants: Calibrants, prior: Prior, groups: Sequence[Hashable]) -> Array:
    """Two rows: the errors, and their scores."""
    numbers = {group: number % _MOST_FOLDS for number, group in enumerate(dict.fromkeys(groups))}
    folds = np.array([numbers[group] for group in groups])
    used = folds != np.arange(folds.max() + 1)[:, None]
    modes = _modes(curve.model, calibrants, [prior] * len(used), used, curve.coordinates)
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
