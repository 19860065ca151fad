"""The Taylor expansion of instrument properties (Chai et al., Anal. Chem. 2018, eqs. 4 to 7).

    E = g(p) / K0 - sqrt(β l(p) / K0) - β t0(p / K0)

with E in V/cm, its ramp rate β in V/(cm s) and the entrance pressure p in mbar.
"""

from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.model import (
    NOT_MONOTONIC,
    Points,
    jacobian,
    least_squares,
    positive,
    pressure_levels,
    rate_levels,
)

# Below this singular value of the scaled design, the covariance would be lost to rounding.
_LEAST_DETERMINED = 1e-7
_NEWTON_STEPS = 30


def _series(terms: Array, x: Array) -> Any:
    """terms[0] + terms[1] x + ..."""
    total: Any = 0.0
    for term in terms[::-1]:
        total = total * x + term
    return total


def _powers(first: Array, x: Array, count: int) -> list[Array]:
    """first, first x, first x², ... Multiplying is many times quicker than raising to a power."""
    return list(accumulate([x] * count, np.multiply, initial=first))[:count]


@dataclass(frozen=True)
class Teip:
    """g runs from p to pⁿ, l from p to pʳ (none for r = 0), and t0 from a constant to (p/K0)ˢ."""

    n: int
    r: int
    s: int

    def __str__(self) -> str:
        return f"TEIP ({self.n},{self.r},{self.s})"

    @property
    def names(self) -> tuple[str, ...]:
        orders = (("g", 1, self.n), ("l", 1, self.r), ("t0_", 0, self.s))
        return tuple(f"{name}{order}" for name, first, last in orders for order in range(first, last + 1))

    @property
    def fewest_ions(self) -> int:
        return max(3, self.s + 2)

    def _properties(self, values: Array, points: Points) -> tuple[Array, Array, Array]:
        """g, sqrt(β l) and the terms of t0."""
        p, last_l = points.pressure_mbar, self.n + self.r
        with np.errstate(invalid="ignore"):
            plateau = np.sqrt(points.rate * p * _series(values[self.n : last_l], p))
        return p * _series(values[: self.n], p), plateau, values[last_l:]

    def misfit(self, values: Array, points: Points, k0: Array) -> Array:
        g, plateau, times_s = self._properties(values, points)
        delay_s = _series(times_s, points.pressure_mbar / k0)
        return np.asarray(g / k0 - plateau / np.sqrt(k0) - points.rate * delay_s - points.measured)

    def derivatives(self, values: Array, points: Points, k0: Array) -> list[Array]:
        p, rate = points.pressure_mbar, points.rate
        by_l = -rate / (2 * np.sqrt(k0) * self._properties(values, points)[1]) if self.r else rate
        return [*_powers(p / k0, p, self.n), *_powers(by_l * p, p, self.r), *_powers(-rate, p / k0, self.s + 1)]

    def sensitivity(self, values: Array, points: Points, k0: Array) -> Array:
        g, plateau, times_s = self._properties(values, points)
        delay_s = _series(np.array([order * term for order, term in enumerate(times_s)]), points.pressure_mbar / k0)
        return np.asarray(-g / k0 + plateau / (2 * np.sqrt(k0)) + points.rate * delay_s)

    def k0(self, values: Array, points: Points) -> Array:
        g, plateau, times_s = self._properties(values, points)
        if self.s:
            g = g - points.rate * points.pressure_mbar * times_s[1]
        with np.errstate(all="ignore"):
            # Up to s = 1 this is a quadratic in 1/√K0, whose larger root is on the rising branch.
            root = (plateau + np.sqrt(plateau**2 + 4 * g * (points.measured + points.rate * times_s[0]))) / (2 * g)
            k0 = 1 / positive(np.where((g > 0) & (points.measured > 0), root, np.nan)) ** 2
            if self.s < 2:
                return k0
            for _ in range(_NEWTON_STEPS):
                step = self.misfit(values, points, k0) / self.sensitivity(values, points, k0)
                k0 = k0 * np.exp(-step)
                if not np.any(np.abs(step) > 1e-11):
                    break
            return np.where((np.abs(step) <= 1e-11) & (self.sensitivity(values, points, k0) < 0), k0, np.nan)

    def is_monotonic(self, values: Array, points: Points, k0: Array) -> bool:
        across = np.geomspace(k0.min(), k0.max(), 20)[:, None]
        return bool(np.all(self.sensitivity(values, points, across) < 0))

    def start(self, points: Points, k0: Array) -> Array:
        self._require_settings(points)
        self._require_crossed_settings(points, k0)
        # With l = l1 p alone, the function is linear in √l1.
        simpler = Teip(self.n, min(self.r, 1), self.s)
        values = least_squares(simpler._design(points, k0), points.measured)
        if np.any(_series(values[: self.n], points.pressure_mbar) <= 0):
            raise DataError(NOT_MONOTONIC)
        if not self.r:
            return values
        if values[self.n] <= 0:
            raise DataError(
                f"these fields do not fall with the root of the ramp rate, so {self} finds no plateau term. Check the "
                f"rates, add a ramp of about {3 * points.rate.max():.3g} V/(cm s), or use orders {self.n},0,{self.s}"
            )
        values[self.n] = (values[self.n] / 2) ** 2
        return np.insert(values, self.n + 1, np.zeros(self.r - 1))

    def _design(self, points: Points, k0: Array) -> Array:
        """The Jacobian at l = p, whose shape is that of any real instrument's."""
        return jacobian(self, np.eye(len(self.names))[self.n], points, k0)

    def _require_settings(self, points: Points) -> None:
        pressures, rates = int(pressure_levels(points).max()) + 1, int(rate_levels(points).max()) + 1
        needed_pressures, needed_rates = max(self.n, self.r), 3 if self.r else 2
        wanted = []
        if pressures < needed_pressures:
            wanted.append(
                f"{needed_pressures} pressures, not {pressures} (measure the calibrants at "
                f"{needed_pressures - pressures} more, such as {_next_pressure(points.pressure_mbar):.2f} mbar)"
            )
        if rates < needed_rates:
            wanted.append(
                f"{needed_rates} ramp rates, not {rates} (measure the calibrants at {needed_rates - rates} more, "
                f"such as {points.rate.min() / 3:.3g} V/(cm s))"
            )
        if wanted:
            other = "Lower orders also do" if rates >= needed_rates else "The model michelmann needs one setting only"
            raise DataError(f"{self} needs {' and '.join(wanted)}. {other}")
        if len(points) <= len(self.names):
            raise DataError(
                f"too few calibrants: {self} has {len(self.names)} parameters and there are {len(points)} rows. "
                "Measure every ion at every setting"
            )

    def _require_crossed_settings(self, points: Points, k0: Array) -> None:
        design = self._design(points, k0)
        sizes = np.linalg.norm(design, axis=0)
        _, singular, directions = np.linalg.svd(design / sizes, full_matrices=False)
        if singular[-1] >= _LEAST_DETERMINED:
            return
        # The setting that says most about the combination of parameters that is now unknown.
        pressures, rates = (np.quantile(each, (0, 0.5, 1)) for each in (points.pressure_mbar, points.rate))
        ions = np.unique(k0)

        def gain(setting: tuple[float, float]) -> float:
            added = self._design(Points.of(ions, setting[1], setting[0]), ions)
            return float(np.linalg.norm(added / sizes @ directions[-1]))

        pressure, rate = max(product([*pressures, _next_pressure(points.pressure_mbar)], rates), key=gain)
        raise DataError(
            f"these pressures and ramp rates cannot determine {self}. Measure the calibrants at {pressure:.2f} mbar "
            f"and {rate:.3g} V/(cm s), or use lower orders"
        )


def _next_pressure(pressures_mbar: Array) -> float:
    """The middle of the widest gap, or a step beyond where the pressures lie close together."""
    known = np.unique(pressures_mbar)
    gaps = np.diff(known)
    if len(gaps) and gaps.max() > 0.1 * known[0]:
        return float(known[gaps.argmax()] + gaps.max() / 2)
    return float(0.9 * known[0])
