"""The TIMS models. To add one, put its arithmetic into imsdaq_calibration.tims, and declare it here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imsdaq.core.notices import Evidence
from imsdaq.core.plausible import Mask
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.empirical import Hernandez, Michelmann
from imsdaq_calibration.tims.model import Model, Points
from imsdaq_calibration.tims.teip import Teip
from imsdaq_calibration.tims.validation import choose_orders

HIGHEST_ORDER = 12
# Naylor's intercept lies 4 % of the trapping voltage from his exit voltage, and Bruker's a is up to 7 % of K0.
_LARGEST_OFFSET = 0.15


@dataclass(frozen=True)
class Form:
    """What the options and the table say of a model's shape. Each model takes what concerns it."""

    exit_V: float | None
    timed: bool
    """The points come from elution times, and still hold the time outside the tunnel."""
    intercept: bool
    orders: tuple[int, int, int] | None


class TimsModel(ABC):
    """A model of the voltage at one pressure and ramp rate needs nothing but `function`."""

    axis = "voltage_V"
    conditions: tuple[str, ...] = ()
    """Those that enter the model, so that one calibration covers several settings of them."""
    options: tuple[str, ...] = ()
    """Those of orders, intercept and exit_voltage that it takes."""
    takes_times = False
    remedy = "This model holds only there: calibrate again at this {word}, or use the model teip."
    """For unknowns at another pressure or ramp rate."""

    @abstractmethod
    def function(self, form: Form) -> Model: ...

    def completed(self, form: Form, points: Points, k0: Array) -> tuple[Form, dict[str, Any]]:
        """Chooses from the calibrants what the options left open, and tells how for `Calibration.validation`."""
        return replace(form, orders=None), {}

    def on_axis(self, form: Form, values: Array, points: Points) -> Array:
        return points.measured

    def judge(
        self, form: Form, values: Array, u: Array, points: Points, sign: int, evidence: Evidence
    ) -> dict[str, Any]:
        """Notes what the fitted `values` show to be amiss, and returns figures for `Calibration.validation`."""
        return {}

    def other_polarity(self, form: Form, points: Points, calibrant_V: float) -> Mask | bool:
        """The points that it would convert although their voltage has the wrong sign."""
        return False


# Either line fits either kind of voltage well. Only its intercept shows that they were mixed up.
class _Hernandez(TimsModel):
    options = ("exit_voltage",)
    takes_times = True

    def function(self, form: Form) -> Hernandez:
        return Hernandez(form.exit_V, form.timed)

    def on_axis(self, form: Form, values: Array, points: Points) -> Array:
        return self.function(form).elution_V(values, points)

    def judge(
        self, form: Form, values: Array, u: Array, points: Points, sign: int, evidence: Evidence
    ) -> dict[str, Any]:
        if form.exit_V is None:
            return {}
        difference_V = float(values[0] - form.exit_V)
        if abs(difference_V) > _LARGEST_OFFSET * np.abs(points.measured - values[0]).mean():
            evidence.note(
                "exit-voltage",
                f"The intercept, {values[0]:.1f} V, should be near the exit voltage of {form.exit_V:g} V. Check that "
                "voltage and its sign, and that voltage_V is the ramp electrode's own; a fast ramp also shifts it.",
            )
        return {"exit_voltage": {"stated_V": form.exit_V, "intercept_minus_exit_V": difference_V, "u_V": float(u[0])}}


class _Michelmann(TimsModel):
    options = ("exit_voltage", "intercept")

    def function(self, form: Form) -> Michelmann:
        return Michelmann(form.exit_V, form.intercept)

    def judge(
        self, form: Form, values: Array, u: Array, points: Points, sign: int, evidence: Evidence
    ) -> dict[str, Any]:
        reversed_sign = sign > 0 and form.exit_V is None and points.measured[0] < 0
        usual_k0 = np.nanmean(self.function(form).k0(values, points))
        if reversed_sign or (form.intercept and abs(values[0]) > _LARGEST_OFFSET * usual_k0):
            evidence.note(
                "exit-voltage",
                "These look like the ramp electrode's own voltages, but a + b/V needs the voltage across the "
                "analyser. Give the right --exit-voltage, or use the model hernandez.",
            )
        return {}

    def other_polarity(self, form: Form, points: Points, calibrant_V: float) -> Mask:
        return np.asarray(self.function(form).across_V(points) * (calibrant_V - (form.exit_V or 0.0)) < 0)


class _Teip(TimsModel):
    axis = "field_V_per_cm"
    conditions = ("ramp_V_per_cm_s", "pressure_mbar")
    options = ("orders",)
    remedy = "A Taylor series soon goes astray beyond its data: add calibrants there."

    def function(self, form: Form) -> Teip:
        if not form.orders or form.orders[0] < 1 or not all(0 <= order <= HIGHEST_ORDER for order in form.orders):
            raise ValueError(f"give n,r,s such as 2,1,1 (n from 1, none above {HIGHEST_ORDER}), or auto")
        return Teip(*form.orders)

    def completed(self, form: Form, points: Points, k0: Array) -> tuple[Form, dict[str, Any]]:
        if form.orders:
            return form, {}
        best, tried = choose_orders(points, k0)
        errors = {f"{each.n},{each.r},{each.s}": error for each, error in tried.items()}
        return replace(form, orders=(best.n, best.r, best.s)), {"orders_tried": errors}


MODELS: dict[str, TimsModel] = {"hernandez": _Hernandez(), "michelmann": _Michelmann(), "teip": _Teip()}
