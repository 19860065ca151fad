"""How well a calibration predicts points that it was not fitted on."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.fitting import errors_percent, fit, refit, root_mean_square
from imsdaq_calibration.tims.model import Model, Points, pressure_levels, rate_levels
from imsdaq_calibration.tims.teip import Teip

_POINTS_AT_ONCE = 20_000
_MOST_FOLDS = 20
# More terms must earn their place: the simplest orders win that come this close to the least error.
_NEARLY_AS_GOOD = 1.1


def _batches(fits: int, points: int) -> Iterator[NDArray[np.int64]]:
    size = max(_POINTS_AT_ONCE // points, 1)
    return (np.arange(first, min(first + size, fits)) for first in range(0, fits, size))


def errors_without_each(model: Model, values: Array, points: Points, k0: Array, groups: NDArray[np.int64]) -> Array:
    """Row g has every point's error, in per cent, under the fit that lacks group g."""
    return np.concatenate(
        [
            errors_percent(model, refit(model, values, points, k0, groups != batch[:, None]), points, k0)
            for batch in _batches(int(groups.max()) + 1, len(points))
        ]
    )


def leave_group_out(model: Model, values: Array, points: Points, k0: Array, groups: NDArray[np.int64]) -> Array:
    """Each point's error, in per cent, under the fit that lacks its group; NaN where there is no such fit."""
    return errors_without_each(model, values, points, k0, groups)[groups, np.arange(len(points))]


def leave_k_out(model: Model, values: Array, points: Points, k0: Array, k: int, rounds: int) -> Array:
    """The errors in per cent, shaped (rounds, k). Where there are no more subsets than rounds, each is taken once."""
    count = len(points)
    if not 1 <= k <= count - len(values):
        raise DataError(
            f"{count} calibrants and {len(values)} parameters allow 1 to {count - len(values)} to be left out"
        )
    if math.comb(count, k) <= rounds:
        left_out = np.array(list(combinations(range(count), k)))
    else:
        generator = np.random.default_rng(0)
        left_out = np.array([generator.choice(count, k, replace=False) for _ in range(rounds)])
    errors = []
    for batch in _batches(len(left_out), count):
        tested, kept = left_out[batch], np.ones((len(batch), count), bool)
        np.put_along_axis(kept, tested, False, axis=1)
        errors.append(errors_percent(model, refit(model, values, points, k0, kept), points.at(tested), k0[tested]))
    return np.concatenate(errors)


def summary(errors: Array) -> dict[str, float | int | None]:
    """Of the sizes of errors in per cent. `failed` counts the predictions that could not be made."""
    sizes = np.abs(errors[np.isfinite(errors)])
    figures = (sizes.mean(), *np.percentile(sizes, (67, 95, 100))) if len(sizes) else (None,) * 4
    names = ("mean_percent", "p67_percent", "p95_percent", "max_percent")
    return {
        **{name: None if figure is None else float(figure) for name, figure in zip(names, figures, strict=True)},
        "predictions": len(sizes),
        "failed": errors.size - len(sizes),
    }


def choose_orders(points: Points, k0: Array) -> tuple[Teip, dict[Teip, float]]:
    """The TEIP that best predicts settings it has not seen, and the RMS error in per cent of all that were tried."""
    settings = np.unique(np.stack([pressure_levels(points), rate_levels(points)]), axis=1, return_inverse=True)[1]
    folds = np.random.default_rng(0).permutation(settings.max() + 1)[settings.ravel()] % _MOST_FOLDS
    tried = {}
    for model in (Teip(*orders) for orders in product(range(1, 5), range(3), range(3))):
        with suppress(DataError):
            error = root_mean_square(leave_group_out(model, fit(model, points, k0), points, k0, folds))
            if math.isfinite(error):
                tried[model] = error
    if not tried:
        fit(Teip(1, 1, 0), points, k0)  # says what is lacking, if it can
        raise DataError("there are too few settings to choose the orders by cross-validation. Give the orders")
    bar = _NEARLY_AS_GOOD * min(tried.values()) + 1e-6
    return min((each for each in tried if tried[each] <= bar), key=lambda each: (len(each.names), tried[each])), tried
