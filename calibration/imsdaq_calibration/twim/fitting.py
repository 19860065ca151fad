"""Fits a calibration function to calibrants, and validates it by leaving each species out."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.curve import Curve
from imsdaq_calibration.twim.models import OFFSET, Model
from imsdaq_calibration.twim.posterior import Calibrants, find_modes, starting_point
from imsdaq_calibration.twim.priors import CHANCE_OF_WRONG_SETTINGS, Prior, prior_for

_LEAST_SPECIES = 3
_MOST_FOLDS = 60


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
    model: Model, calibrants: Calibrants, species: Sequence[Hashable], fixed: Mapping[str, float] | None = None
) -> Fit:
    """Two hypotheses compete: that the stated settings are right, and that they are not.

    Where the calibrants favour the second, its far wider prior is used, so that the first cannot bend the result.
    """
    prior, ions = prior_for(model, fixed or {}), calibrants.ions
    distinct = len(set(zip(calibrants.log_k0.tolist(), ions.path_m.tolist(), strict=True)))
    if distinct <= prior.free:
        raise DataError(
            f"too few calibrants: the model {model.name} fits {prior.free} parameters and needs at least "
            f"{prior.free + 1} different ions, but has {distinct}. Add calibrants, or fix a parameter such as t0"
        )
    if ions.time_ms.min() <= (0.0 if prior.deviation[OFFSET] else prior.mean[OFFSET]):
        raise DataError("a calibrant arrives before the injection time, the EDC delay and t0 are over. Check those")
    rivals, everything = [prior, prior.doubting_the_settings()], np.ones((2, len(ions)), dtype=bool)
    modes = find_modes(model, calibrants, rivals, everything, starting_point(model, calibrants, prior))
    odds = np.log([1 - CHANCE_OF_WRONG_SETTINGS, CHANCE_OF_WRONG_SETTINGS]) + modes.log_evidence
    best = int(np.argmax(np.where(modes.settled, odds, -np.inf)))
    if not modes.settled[best] or (model.family == "power" and modes.coordinates[best, 1] <= 0):
        raise DataError(
            f"the model {model.name} cannot follow these calibrants. Check that each time belongs to its ion, and "
            "check the settings"
        )
    # A shared error moves the parameters. The part of it that they cannot follow stays with every ion.
    moved = modes.response[best] @ calibrants.shared
    unfollowed = np.sum((calibrants.shared - modes.gradients[best] @ moved) ** 2) / len(ions)
    curve = Curve(
        model,
        modes.coordinates[best],
        modes.covariance[best] + moved @ moved.T,
        math.sqrt(modes.misfit[best] ** 2 + unfollowed),
        _charges(calibrants),
    )
    by_species = len(set(species)) >= _LEAST_SPECIES
    groups = species if by_species else list(zip(species, ions.charge.tolist(), strict=True))
    left_out = _left_out(curve, calibrants, rivals[best], groups)
    errors = np.expm1(-modes.errors[best])
    return Fit(curve, prior, bool(best), errors, left_out, "species" if by_species else "ion")


def _left_out(curve: Curve, calibrants: Calibrants, prior: Prior, groups: Sequence[Hashable]) -> Array:
    numbers = {group: number % _MOST_FOLDS for number, group in enumerate(dict.fromkeys(groups))}
    folds = np.array([numbers[group] for group in groups])
    used = folds != np.arange(folds.max() + 1)[:, None]
    modes = find_modes(curve.model, calibrants, [prior] * len(used), used, curve.coordinates)
    sound = modes.settled & (used.sum(axis=1) >= prior.free)
    return np.where(sound[folds], np.expm1(-modes.errors[folds, np.arange(len(folds))]), np.nan)


def as_stated(model: Model, calibrants: Calibrants, coordinates: Array) -> Fit:
    """Another program's curve, unchanged. Its uncertainty is that of a fit of this form to these calibrants."""
    errors = np.expm1(calibrants.log_k0 - model.log_k0(coordinates, calibrants.ions))
    if not np.isfinite(errors).all():
        raise DataError("its t0 leaves a calibrant no time to cross the cell")
    prior, used = prior_for(model, {}), np.ones((1, len(errors)), dtype=bool)
    modes = find_modes(model, calibrants, [prior], used, starting_point(model, calibrants, prior))
    # The covariance belongs to our own fit, so it is moved to the stated curve by matching their gradients.
    stated = model.gradient(coordinates, calibrants.ions, calibrants.log_k0 - np.log1p(errors))
    change = np.linalg.pinv(stated * (prior.deviation > 0)) @ modes.gradients[0]
    misfit = max(float(modes.misfit[0]), math.sqrt(np.mean(errors**2)))
    curve = Curve(model, coordinates, change @ modes.covariance[0] @ change.T, misfit, _charges(calibrants))
    return Fit(curve, Prior(coordinates, np.zeros(4)), False, errors, np.full(len(errors), np.nan), "ion")


def _charges(calibrants: Calibrants) -> tuple[float, float]:
    return float(calibrants.ions.charge.min()), float(calibrants.ions.charge.max())
