"""Finds the calibrant that is to blame for a poor fit."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.fitting import errors_percent, fit, root_mean_square
from imsdaq_calibration.tims.model import NOT_MONOTONIC, Model, Points
from imsdaq_calibration.tims.validation import errors_without_each

# Chai et al. find 95 % of a sound calibration's errors within about this.
_SOUND_PERCENT = 1.0
_NEGLIGIBLE_PERCENT = 0.2
_STANDS_OUT = 4.0
_MOST_SUSPECTS = 12
_CLEARLY_DIFFERENT = 1.05


def checked_fit(
    model: Model, points: Points, k0: Array, ions: NDArray[np.int64], labels: Sequence[str], rows: Sequence[str]
) -> tuple[Array, list[str]]:
    """The parameters and any warnings. `labels` has a name for each ion, and `rows` one for each point.

    Calibrants out of order are an error, unless one swap or one outlier explains them.
    """
    try:
        values = fit(model, points, k0)
    except DataError as error:
        if swap := _swap(model, points, k0, ions, labels, None):
            raise DataError(f"the fit is not monotonic or does not settle. {swap}") from error
        raise
    errors = errors_percent(model, values, points, k0)
    finding = _swap(model, points, k0, ions, labels, errors) or _outlier(model, values, points, k0, ions, labels)
    if not finding and len(labels) < len(points):
        finding = _outlier(model, values, points, k0, np.arange(len(points)), rows)
    if finding:
        return values, [finding]
    fitted = model.k0(values, points)
    disordered = np.argwhere((k0[:, None] > _CLEARLY_DIFFERENT * k0) & (fitted[:, None] <= fitted))
    if len(disordered):
        one, other = (labels[ions[index]] for index in disordered[0])
        raise DataError(f"{one} and {other} elute in the wrong order, so {NOT_MONOTONIC}")
    if (size := root_mean_square(errors)) > _SOUND_PERCENT:
        return values, [
            f"The calibrants lie {size:.1f} % (RMS) from the fit, and no single one explains it. Check their "
            "assignments, that their references come from one source, and that the model suits the data."
        ]
    return values, []


def _swap(
    model: Model, points: Points, k0: Array, ions: NDArray[np.int64], labels: Sequence[str], errors: Array | None
) -> str | None:
    before = math.inf if errors is None else root_mean_square(errors)
    if before < _NEGLIGIBLE_PERCENT:
        return None
    of_ion = np.zeros(len(labels))
    of_ion[ions] = k0
    blame = np.bincount(ions, None if errors is None else errors**2)
    trials = []
    for pair in combinations(sorted(np.argsort(-blame)[:_MOST_SUSPECTS]), 2):
        exchanged = of_ion.copy()
        exchanged[list(pair)] = of_ion[list(pair[::-1])]
        try:
            values = fit(model, points, exchanged[ions])
        except DataError:
            continue
        trials.append((root_mean_square(errors_percent(model, values, points, exchanged[ions])), pair))
    if not trials or min(trials)[0] > min(before / _STANDS_OUT, _SOUND_PERCENT):
        return None
    after, (one, other) = min(trials)
    return (
        f"{labels[one]} and {labels[other]} seem to be swapped: exchanging their values brings the RMS error to "
        f"{after:.2f} %. Correct them and calibrate again."
    )


def _outlier(
    model: Model, values: Array, points: Points, k0: Array, groups: NDArray[np.int64], labels: Sequence[str]
) -> str | None:
    own = groups == np.arange(len(labels))[:, None]
    freedom = (~own).sum(axis=1) - len(values)
    if freedom.min() < 1 or len(labels) <= model.fewest_ions:
        return None
    errors = errors_without_each(model, values, points, k0, groups)
    scatter = np.nan_to_num(np.sqrt(np.where(own, 0.0, errors**2).sum(axis=1) / freedom), nan=np.inf)
    suspect = int(scatter.argmin())
    error, others = float(errors[suspect, own[suspect]].mean()), float(scatter[suspect])
    if others > _SOUND_PERCENT or not abs(error) > max(_SOUND_PERCENT, _STANDS_OUT * others):
        return None
    return (
        f"{labels[suspect]} is an outlier: the other calibrants, which scatter by {others:.2f} %, put its K0 "
        f"{error:+.1f} % from its reference. It was kept in the fit; check it, or withhold it."
    )
