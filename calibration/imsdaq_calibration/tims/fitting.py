"""Unweighted least squares, as in the papers and in the vendor's software: once, or for many subsets at once."""

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.model import NOT_MONOTONIC, Model, Points, jacobian, least_squares

_MOST_STEPS = 60
_SETTLED = 1e-9
"""A step that moves the function by less than this share of the K0."""


def fit(model: Model, points: Points, k0: Array) -> Array:
    """The parameters. Raises DataError unless they are determined and give a monotonic calibration."""
    if (ions := len(np.unique(k0))) < model.fewest_ions:
        raise DataError(
            f"too few calibrants: {ions} of different mobility, where {model.fewest_ions} are needed to fit this "
            "model and to check it. Add more, or withhold fewer"
        )
    if np.ptp(points.measured) == 0:
        raise DataError(NOT_MONOTONIC)
    values = model.start(points, k0)
    for _ in range(_MOST_STEPS):
        misfit, columns = model.misfit(values, points, k0), jacobian(model, values, points, k0)
        step = least_squares(columns, -misfit)
        if np.all(np.abs(columns @ step) <= _SETTLED * np.abs(model.sensitivity(values, points, k0))):
            break
        for share in 0.5 ** np.arange(30):
            if np.sum(model.misfit(values + share * step, points, k0) ** 2) <= np.sum(misfit**2) * (1 + 1e-9):
                values = values + share * step
                break
    else:
        raise DataError("the fit does not settle. Check the calibrants' rows, or use a model with fewer terms")
    if not model.is_monotonic(values, points, k0) or np.any(np.isnan(model.k0(values, points))):
        raise DataError(NOT_MONOTONIC)
    return values


def refit(model: Model, values: Array, points: Points, k0: Array, kept: NDArray[np.bool_]) -> Array:
    """A fit for each row of `kept`, starting from the fit to all points.

    The shape is (parameters, fits, 1), as a model takes it. A fit that its points cannot determine is NaN.
    """
    # In this basis the normal equations of the whole set are the identity, so they lose no digits.
    basis = np.linalg.inv(np.linalg.qr(jacobian(model, values, points, k0), mode="r"))
    settled = _SETTLED * np.linalg.norm(model.sensitivity(values, points, k0))
    fits = np.tile(values, (len(kept), 1))
    moving = np.arange(len(kept))
    for _ in range(_MOST_STEPS):
        current, weights = fits[moving].T[..., None], kept[moving]
        with np.errstate(all="ignore"):
            columns = np.where(weights[..., None], jacobian(model, current, points, k0) @ basis, 0.0)
            misfit = np.where(weights, model.misfit(current, points, k0), 0.0)
        normal = columns.mT @ columns
        sound = np.isfinite(normal).all(axis=(1, 2))
        sound[sound] = np.linalg.eigvalsh(normal[sound])[:, 0] > 1e-9
        steps = np.linalg.solve(normal[sound], -(columns.mT @ misfit[..., None])[sound])[..., 0]
        fits[moving[~sound]] = np.nan
        fits[moving[sound]] += steps @ basis.T
        moving = moving[sound][np.linalg.norm(steps, axis=1) > settled]
        if not len(moving):
            break
    fits[moving] = np.nan
    return fits.T[..., None]


def errors_percent(model: Model, values: Array, points: Points, k0: Array) -> Array:
    return 100 * (model.k0(values, points) / k0 - 1)


def root_mean_square(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))
