"""The two straight lines, which hold at one pressure and one ramp."""

from dataclasses import dataclass

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.model import Points, positive, rate_levels


@dataclass(frozen=True)
class Hernandez:
    """V = intercept + slope / K0 (Hernandez et al., Analyst 2014, 139, 1913, as Naylor et al. 2019 use it).

    If `timed`, V is the ramp's voltage when the ion is detected. The ramp has run on while the ion was outside the
    tunnel, and that time is fitted too.
    """

    exit_V: float | None = None
    timed: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept_V", "slope", "outside_ms")[: 2 + self.timed]

    @property
    def fewest_ions(self) -> int:
        return 3

    def start(self, points: Points, k0: Array) -> Array:
        if self.timed and not any(np.ptp(rate_levels(points)[k0 == each]) for each in np.unique(k0)):
            raise DataError(
                "one ramp time for each ion cannot give the time outside the tunnel. Measure the same ions again "
                f"with another ramp time, such as one of half the rate ({np.abs(points.rate).min() / 2:.4g} V/s)"
            )
        return np.zeros(len(self.names))

    def elution_V(self, values: Array, points: Points) -> Array:
        return points.measured - values[2] * points.rate / 1e3 if self.timed else points.measured

    def misfit(self, values: Array, points: Points, k0: Array) -> Array:
        return np.asarray(values[0] + values[1] / k0 - self.elution_V(values, points))

    def derivatives(self, values: Array, points: Points, k0: Array) -> list[Array]:
        return [np.ones_like(k0), 1 / k0, points.rate / 1e3][: len(self.names)]

    def sensitivity(self, values: Array, points: Points, k0: Array) -> Array:
        return np.asarray(-values[1] / k0)

    def k0(self, values: Array, points: Points) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return positive(values[1] / (self.elution_V(values, points) - values[0]))

    def is_monotonic(self, values: Array, points: Points, k0: Array) -> bool:
        # The slope's sign depends on polarity and on which voltage was noted, but it must lead away from the exit.
        away = np.sign(self.elution_V(values, points) - (self.exit_V or 0.0))
        return bool(np.any(away == np.sign(values[1])) and np.ptp(points.measured) > 0)


@dataclass(frozen=True)
class Michelmann:
    """K0 = a + b / |V|, with V across the analyser (eq. 2 of Chai et al. 2018, and Bruker's own calibration).

    With `exit_V`, the points are the ramp electrode's own voltage.
    """

    exit_V: float | None = None
    intercept: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return ("a", "b") if self.intercept else ("b",)

    @property
    def fewest_ions(self) -> int:
        return len(self.names) + 1

    def across_V(self, points: Points) -> Array:
        return points.measured - (self.exit_V or 0.0)

    def start(self, points: Points, k0: Array) -> Array:
        if not (np.all(self.across_V(points) > 0) or np.all(self.across_V(points) < 0)):
            raise DataError(
                "the voltages reach or cross zero, where a + b/V is not monotonic. If they are the ramp electrode's "
                "own, give the exit voltage or use the model hernandez; if there are two polarities, fit each apart"
            )
        return np.zeros(len(self.names))

    def _line(self, values: Array, points: Points) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((values[0] if self.intercept else 0.0) + values[-1] / np.abs(self.across_V(points)))

    def misfit(self, values: Array, points: Points, k0: Array) -> Array:
        return self._line(values, points) - k0

    def derivatives(self, values: Array, points: Points, k0: Array) -> list[Array]:
        return [np.ones_like(k0), 1 / np.abs(self.across_V(points))][-len(self.names) :]

    def sensitivity(self, values: Array, points: Points, k0: Array) -> Array:
        return -k0

    def k0(self, values: Array, points: Points) -> Array:
        return positive(self._line(values, points))

    def is_monotonic(self, values: Array, points: Points, k0: Array) -> bool:
        return bool(values[-1] > 0 and np.ptp(points.measured) > 0)
