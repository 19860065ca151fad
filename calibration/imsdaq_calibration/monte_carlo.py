"""Propagates the distributions themselves (GUM Supplement 1), as a check on the linear budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array, ccs_from_k0, relative_density
from imsdaq_calibration.stepped_field import DriftTimes, Estimate, LineEstimator, estimate_k0

DRAWS = 50_000
_VALUES_AT_ONCE = 1_000_000
_QUANTITIES = ("time_s", "voltage_V", "pressure_Torr", "temperature_K")


@dataclass(frozen=True)
class Distribution:
    mean: float
    uncertainty: float
    interval_95: tuple[float, float]
    """With 2.5 % of the draws on either side."""


def propagate(
    points: DriftTimes, estimator: LineEstimator, k0: Estimate, mz: float | None, charge: int, gas: str, seed: int = 0
) -> tuple[Distribution, Distribution | None]:
    """Of K0 and, given `mz`, of CCS. `k0` is the linear result, which knows the points' scatter. It may come from the
    joint fit, whose correction is then taken as a fixed factor on `estimator`.

    The scatter is normal for the uncertainty. For the interval it follows Student's t, since it was itself
    estimated from the points; with three or four of them that distribution has no standard deviation.
    """
    generator = np.random.default_rng(seed)
    errors = {each.name: _standard_draws(each, generator) for each in points.influences}
    chunks = np.array_split(np.arange(DRAWS), math.ceil(DRAWS * len(points.time_s) / _VALUES_AT_ONCE))
    drawn = [
        _model(points, estimator, [errors[each.name][chunk] for each in points.influences], len(chunk))
        for chunk in chunks
    ]
    common_k0, temperature_K = (np.concatenate(each) for each in zip(*drawn, strict=True))
    common_k0 *= k0.value / estimate_k0(estimator, points.length_cm, points.time_s, points.density_per_V)
    fitted = (part for name, part in k0.budget.common.items() if name not in errors)
    scatter = math.hypot(k0.budget.independent or 0.0, *fitted) * generator.standard_normal(DRAWS)
    freedom = min(k0.scatter_freedom, 1e6)
    normal = common_k0 * (1 + scatter)
    student = common_k0 * (1 + scatter * np.sqrt(freedom / generator.chisquare(freedom, DRAWS)))
    if mz is None:
        return _summary(normal, student), None
    return _summary(normal, student), _summary(
        *(ccs_from_k0(each, mz, charge, gas, temperature_K) for each in (normal, student))
    )


def _standard_draws(influence: Influence, generator: np.random.Generator) -> Array:
    if influence.distribution == "uniform":
        return generator.uniform(-math.sqrt(3), math.sqrt(3), DRAWS)
    return generator.standard_normal(DRAWS)


def _model(points: DriftTimes, estimator: LineEstimator, errors: Sequence[Array], draws: int) -> tuple[Array, Array]:
    """K0 and the mean temperature of each draw."""
    matrix = np.reshape(errors, (len(errors), draws))

    def drawn(quantity: str) -> Array:
        values = np.atleast_1d(getattr(points, quantity))
        shifts = [np.broadcast_to(getattr(each, quantity), values.shape) for each in points.influences]
        result = values[:, None] + np.reshape(shifts, (len(errors), len(values))).T @ matrix
        if (result <= 0).any():
            raise DataError(f"the {quantity.split('_')[0]} is so uncertain that it could be zero; check its unit")
        return np.asarray(result)

    time_s, voltage_V, pressure_Torr, temperature_K = map(drawn, _QUANTITIES)
    x = relative_density(pressure_Torr, temperature_K) / voltage_V
    return estimate_k0(estimator, drawn("length_cm")[0], list(time_s), list(x)), temperature_K.mean(axis=0)


def _summary(normal: Array, student: Array) -> Distribution:
    low, high = np.quantile(student, (0.025, 0.975)).tolist()
    return Distribution(float(normal.mean()), float(normal.std(ddof=1)), (low, high))
