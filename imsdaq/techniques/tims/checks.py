"""The evidence that goes into `Calibration.validation`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.rounding import finite
from imsdaq.techniques.calibrants import Known
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.empirical import Hernandez, Michelmann
from imsdaq_calibration.tims.fitting import fit, root_mean_square
from imsdaq_calibration.tims.model import Model, Points
from imsdaq_calibration.tims.validation import leave_group_out, leave_k_out, summary

# Naylor's intercept lies 4 % of the trapping voltage from his exit voltage, and Bruker's a is up to 7 % of K0.
_LARGEST_OFFSET = 0.15


@dataclass(frozen=True)
class Fitted:
    model: Model
    values: Array
    points: Points
    k0: Array
    ions: NDArray[np.int64]

    def cross_validated(self, leave_out: int | None, rounds: int) -> tuple[Array, dict[str, Any]]:
        """Each point's error in per cent when it is left out, and the summaries."""
        arguments, count = (self.model, self.values, self.points, self.k0), len(self.k0)
        each = leave_group_out(*arguments, np.arange(count))
        found = each[np.isfinite(each)]
        validation: dict[str, Any] = {
            "left_out_rmse_percent": root_mean_square(found) if len(found) else None,
            "leave_one_out": summary(each),
        }
        if self.ions.max() + 1 < count:
            validation["leave_one_ion_out"] = summary(leave_group_out(*arguments, self.ions))
        k = leave_out or min(max(count // 5, 2), 10)
        if leave_out or count - k > len(self.values):
            errors = leave_k_out(*arguments, k, rounds)
            by_round = np.sqrt(np.mean(errors**2, axis=1))
            validation["leave_k_out"] = {"k": k, "rounds": len(errors), **summary(errors)}
            validation["leave_k_out"]["rmse_of_rounds"] = summary(by_round)  # as in Chai's Table 2
        return each, validation

    def against_exit_voltage(self, covariance: Array, polarity: str | None, warnings: list[str]) -> dict[str, Any]:
        """Either line fits either kind of voltage well. Only the intercept shows that they were mixed up."""
        model, voltages_V = self.model, self.points.measured
        if isinstance(model, Michelmann):
            reversed_sign = polarity == "+" and model.exit_V is None and voltages_V[0] < 0
            if reversed_sign or (model.intercept and abs(self.values[0]) > _LARGEST_OFFSET * self.k0.mean()):
                warnings.append(
                    "These look like the ramp electrode's own voltages, but a + b/V needs the voltage across the "
                    "analyser. Give the right --exit-voltage, or use the model hernandez."
                )
        if not isinstance(model, Hernandez) or model.exit_V is None:
            return {}
        difference_V = float(self.values[0] - model.exit_V)
        if abs(difference_V) > _LARGEST_OFFSET * np.abs(voltages_V - self.values[0]).mean():
            warnings.append(
                f"The intercept, {self.values[0]:.1f} V, should be near the exit voltage of {model.exit_V:g} V. Check "
                "that voltage and its sign, and that voltage_V is the ramp electrode's own; a fast ramp also shifts it."
            )
        u_V = float(covariance[0, 0] ** 0.5)
        return {"exit_voltage": {"stated_V": model.exit_V, "intercept_minus_exit_V": difference_V, "u_V": u_V}}

    def beside_literature(self, known: list[Known], points: Points, withheld: NDArray[np.bool_]) -> dict[str, Any]:
        """Naylor's Table 3: each ion's K0 by this calibration, and by one on the literature's values."""
        published = np.array([each.literature or np.nan for each in known])
        usable, reference = ~np.isnan(published) & ~withheld, np.array([each.value for each in known])
        if np.allclose(published[usable], reference[usable], rtol=1e-12):
            return {}
        try:
            values = fit(self.model, points.at(usable), published[usable])
        except DataError:
            return {}
        k0 = {"calibration": self.model.k0(self.values, points), "literature": self.model.k0(values, points)}
        errors = {name: 100 * (each / reference - 1) for name, each in k0.items()}
        tested = withheld if withheld.any() else np.ones_like(withheld)
        rows = [
            {
                "ion": each.calibrant.label,
                "measured": float(points.measured[row]),
                "withheld": bool(withheld[row]),
                "reference": each.value,
                **{f"k0_by_{name}": finite(k0[name][row]) for name in k0},
                **{f"{name}_error_percent": finite(errors[name][row]) for name in k0},
            }
            for row, each in enumerate(known)
        ]
        return {
            "side_by_side": {
                "literature_parameters": dict(zip(self.model.names, values.tolist(), strict=True)),
                **{name: summary(each[tested]) for name, each in errors.items()},
                "rows": rows,
            }
        }
