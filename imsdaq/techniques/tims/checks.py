"""The evidence that goes into `Calibration.validation`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.rounding import finite
from imsdaq.reference.known import Known
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.fitting import fit, root_mean_square
from imsdaq_calibration.tims.model import Model, Points
from imsdaq_calibration.tims.validation import leave_group_out, leave_k_out, summary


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
