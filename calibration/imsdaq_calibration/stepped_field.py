"""K0 and CCS of one ion from its drift times at several fields, with a GUM budget."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from GTC import reporting, ureal
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Budget, Influence
from imsdaq_calibration.mobility import Array, Number, ccs_from_k0, relative_density

LineEstimator = Literal["direct", "slope", "slope_through_zero"]
"""Those that take each ion alone."""
Estimator = Literal["joint", LineEstimator]
ESTIMATORS: tuple[Estimator, ...] = get_args(Estimator)
_SAME_FIELD = 0.005
_WIDE_RANGE = 1.8


def like_numbers(values: Array, within: float = _SAME_FIELD) -> NDArray[np.intp]:
    """Numbers from 0 up, equal for neighbours that differ by less than that share."""
    order = np.argsort(values)
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.cumsum(np.diff(np.log(values[order]), prepend=-np.inf) > within) - 1
    return numbers


@dataclass(frozen=True)
class DriftTimes:
    """One ion's points. `voltage_V` is the positive drop over `length_cm`."""

    length_cm: float
    time_s: Array
    voltage_V: Array
    pressure_Torr: Array
    temperature_K: Array
    u_time_s: Array | None = None
    influences: tuple[Influence, ...] = ()
    own_share_of_scatter: float = 1.0
    """Of its variance. Less than one where an influence stands for the part that other ions share."""

    @property
    def density_per_V(self) -> Array:
        """The abscissa against which drift time is a line of slope L²/K0."""
        return np.asarray(relative_density(self.pressure_Torr, self.temperature_K) / self.voltage_V)

    @cached_property
    def field_numbers(self) -> NDArray[np.intp]:
        """Equal for the points that repeat one field."""
        return like_numbers(self.density_per_V)

    @property
    def fields(self) -> int:
        return int(self.field_numbers.max()) + 1


@dataclass(frozen=True)
class Estimate:
    value: float
    budget: Budget
    scatter_freedom: float = math.inf

    @property
    def uncertainty(self) -> float | None:
        return None if self.budget.total is None else self.budget.total * self.value

    @property
    def coverage_factor(self) -> float:
        """For 95 %. The scatter and the common errors are each expanded by their own factor, and then combined.

        Welch and Satterthwaite's effective degrees of freedom cover too seldom where the scatter has only one or two.
        """
        normal, student = stdtrit([1e9, min(self.scatter_freedom, 1e9)], 0.975).tolist()
        share = ((self.budget.independent or 0.0) / (self.budget.total or 1.0)) ** 2
        return math.sqrt(share * student**2 + (1 - share) * normal**2)


@dataclass(frozen=True)
class Intercept:
    """The time spent outside the drift region, and the chance of one this far from zero if it were zero."""

    time_s: float
    uncertainty_s: float | None
    p_value: float | None


@dataclass(frozen=True)
class MobilityFit:
    k0: dict[Estimator, Estimate]
    ccs: dict[Estimator, Estimate]
    intercept: Intercept | None
    temperature_K: float
    residuals_s: dict[Estimator, Array]

    def with_joint(
        self, points: DriftTimes, k0: Estimate, residuals_s: Array, mz: float | None, charge: int, gas: str
    ) -> "MobilityFit":
        ccs = dict(self.ccs)
        if mz is not None:
            common = k0.budget.inverted().common
            for each in points.influences:
                if warmer_K := float(np.mean(each.temperature_K)):
                    common[each.name] = common.get(each.name, 0.0) - warmer_K / self.temperature_K / 2
            value = ccs_from_k0(k0.value, mz, charge, gas, self.temperature_K)
            ccs["joint"] = Estimate(value, Budget(common, k0.budget.independent))
        return replace(
            self, k0={"joint": k0, **self.k0}, ccs=ccs, residuals_s={"joint": residuals_s, **self.residuals_s}
        )


def estimate_k0(estimator: LineEstimator, length_cm: Number, time_s: Iterable[Number], x: Iterable[Number]) -> Number:
    """`x` is the relative gas density over the voltage. Items may be uncertain numbers, or arrays of draws."""
    pairs = list(zip(x, time_s, strict=True))
    if estimator == "direct":
        return length_cm**2 * sum(each_x / each_t for each_x, each_t in pairs) / len(pairs)
    return length_cm**2 / _slope(
        pairs, sum(each_x for each_x, _ in pairs) / len(pairs) if estimator == "slope" else 0.0
    )


def _slope(pairs: list[tuple[Number, Number]], centre: Number) -> Number:
    return sum((x - centre) * t for x, t in pairs) / sum((x - centre) * (x - centre) for x, _ in pairs)


def fit_mobility(points: DriftTimes, mz: float | None, charge: int, gas: str) -> MobilityFit:
    """By every estimator that takes the ion alone, and that the points allow. CCS needs `mz`."""
    _require_physical(points)
    errors = {each.name: ureal(0.0, 1.0, label=each.name) for each in points.influences}
    length_cm = points.length_cm + sum(each.length_cm * errors[each.name] for each in points.influences)
    time_s, voltage_V, pressure_Torr, temperature_K = (
        _with_errors(points, quantity, errors) for quantity in ("time_s", "voltage_V", "pressure_Torr", "temperature_K")
    )
    x = [relative_density(p, t) / v for p, t, v in zip(pressure_Torr, temperature_K, voltage_V, strict=True)]
    mean_temperature_K = sum(temperature_K) / len(temperature_K)

    k0, ccs, residuals_s = {}, {}, {}
    for estimator in get_args(LineEstimator):
        if estimator == "slope" and points.fields < 2:
            continue
        weights, residuals_s[estimator] = _linearise(estimator, points)
        scatter = _scatter(estimator, points, weights, residuals_s[estimator])
        scatter = scatter and (scatter[0] * math.sqrt(points.own_share_of_scatter), scatter[1])
        value = estimate_k0(estimator, length_cm, time_s, x) * ureal(1.0, *(scatter or (0.0,)))
        k0[estimator] = _estimate(value, errors, scatter)
        if mz is not None and value.x > 0:
            ccs[estimator] = _estimate(ccs_from_k0(value, mz, charge, gas, mean_temperature_K), errors, scatter)
    intercept = _intercept(points, time_s, x, residuals_s["slope"]) if points.fields > 1 else None
    return MobilityFit(k0, ccs, intercept, float(points.temperature_K.mean()), residuals_s)


def _require_physical(points: DriftTimes) -> None:
    for quantity in ("length_cm", "time_s", "voltage_V", "pressure_Torr", "temperature_K"):
        values = np.asarray(getattr(points, quantity))
        if not values.size or not np.all(np.isfinite(values) & (values > 0)):
            raise DataError(f"every {quantity.split('_')[0]} must be greater than zero")


def _with_errors(points: DriftTimes, quantity: str, errors: dict[str, Number]) -> list[Number]:
    values: list[Number] = getattr(points, quantity).tolist()
    for influence in points.influences:
        shifts = np.broadcast_to(getattr(influence, quantity), len(values))
        if shifts.any():
            error = errors[influence.name]
            values = [value + shift * error for value, shift in zip(values, shifts.tolist(), strict=True)]
    return values


def _linearise(estimator: Estimator, points: DriftTimes) -> tuple[Array, Array]:
    """The relative change of 1/K0 per second of each time, and the times' residuals."""
    x, time_s = points.density_per_V, points.time_s
    if estimator == "direct":
        return x / time_s**2 / np.sum(x / time_s), time_s - x / np.mean(x / time_s)
    free = estimator == "slope"
    lever = x - x.mean() * free
    slope = lever @ time_s / (lever @ lever)
    if slope <= 0:
        raise DataError("its time does not fall as the field rises; check that the rows belong together")
    return lever / (lever @ time_s), time_s - time_s.mean() * free - slope * lever


def _scatter(
    estimator: Estimator, points: DriftTimes, weights: Array, residuals_s: Array
) -> tuple[float, float] | None:
    """(uncertainty, degrees of freedom) of the sum of weights × times: the largest of three views of it.

    The scatter of the points, that of the fields' means (replicates cannot average out a misfit that
    repeats at each field), and what the peak fits themselves say. A misread gauge moves a time by a share of
    itself, so where the times differ widely a line's scatter too is taken as proportional to them.
    """
    parameters = 2 if estimator == "slope" else 1
    proportional = estimator == "direct" or points.time_s.max() > _WIDE_RANGE * points.time_s.min()
    scale = points.time_s if proportional else np.ones(len(weights))
    if proportional and estimator != "direct":  # an unweighted line passes the long times' errors on to the short ones
        lines = np.column_stack([points.density_per_V, np.ones(len(weights))])[:, :parameters]
        basis = np.linalg.qr(lines / scale[:, None])[0]
        residuals_s = residuals_s - scale * (basis @ (basis.T @ (residuals_s / scale)))
    views = []
    for labels in (np.arange(len(weights)), points.field_numbers):
        _, group, counts = np.unique(labels, return_inverse=True, return_counts=True)
        if (freedom := len(counts) - parameters) > 0:
            means = np.bincount(group, residuals_s / scale) / counts
            summed = np.bincount(group, weights * scale)
            views.append((math.sqrt(means @ means / freedom * (summed @ summed)), float(freedom)))
    if points.u_time_s is not None:
        views.append((float(np.linalg.norm(weights * points.u_time_s)), math.inf))
    return max(views, default=None)


def _estimate(value: Number, errors: dict[str, Number], scatter: tuple[float, float] | None) -> Estimate:
    common = {name: float(reporting.u_component(value, error) / value.x) for name, error in errors.items()}
    return Estimate(float(value.x), Budget(common, scatter and scatter[0]), scatter[1] if scatter else math.inf)


def _intercept(points: DriftTimes, time_s: list[Number], x: list[Number], residuals_s: Array) -> Intercept:
    mean_x = sum(x) / len(x)
    lever = points.density_per_V - points.density_per_V.mean()
    weights = 1 / len(x) - points.density_per_V.mean() * lever / (lever @ lever)
    scatter = _scatter("slope", points, weights, residuals_s)
    value = sum(time_s) / len(x) - _slope(list(zip(x, time_s, strict=True)), mean_x) * mean_x
    value = value + ureal(0.0, *(scatter or (0.0,)))
    if scatter is None or value.u == 0:
        return Intercept(float(value.x), None, None)
    return Intercept(float(value.x), float(value.u), float(2 * stdtr(min(value.df, 1e6), -abs(value.x) / value.u)))


def intercept_of_residuals(points: DriftTimes, residuals_s: Array) -> Intercept | None:
    """That of the line which another fit has left in these points."""
    if points.fields < 2:
        return None
    x, lever = points.density_per_V, points.density_per_V - points.density_per_V.mean()
    left_s = residuals_s - residuals_s.mean() - lever * (lever @ residuals_s) / (lever @ lever)
    return _intercept(points, residuals_s.tolist(), x.tolist(), left_s)
