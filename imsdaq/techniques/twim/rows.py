"""The calibrants of a TWIM in the form that its fit takes."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from imsdaq.core.ions import Ion
from imsdaq.core.options import option_named
from imsdaq.core.rounding import finite
from imsdaq.reference.known import STATED_IN_THE_TABLE, Known
from imsdaq.techniques.twim.reading import TwimCalibrants
from imsdaq.techniques.twim.settings import TwimOptions
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import Array, k0_from_ccs
from imsdaq_calibration.twim import cell as cells
from imsdaq_calibration.twim import posterior
from imsdaq_calibration.twim.cell import Cell
from imsdaq_calibration.twim.published import published_ion, species_of
from imsdaq_drivers.units import parse_quantity

SHARED = "reference values"


@dataclass(frozen=True)
class Timed:
    known: Known
    arrival_ms: float
    passes: float
    helium_ccs: float | None

    @property
    def species(self) -> Hashable:
        ion = self.known.ion
        name = species_of(ion.name or "", ion.charge)
        # Without a name, the charge states of a molecule share its mass to three figures.
        return name if name and not name.isdecimal() else f"{((ion.mz or 0) - 1) * abs(ion.charge):.3g}"


def timed_rows(read: TwimCalibrants, known: Sequence[Known], options: TwimOptions) -> list[Timed]:
    known = _with_stated_uncertainties(
        known, _fraction("--accuracy", options.accuracy), _fraction("--u-reference", options.u_reference)
    )
    columns = zip(known, read.arrival_ms.tolist(), read.passes.tolist(), read.helium_ccs.tolist(), strict=True)
    return [
        Timed(each, time, passes, finite(own) or _published_in_helium(each.ion)) for each, time, passes, own in columns
    ]


def ions_of(rows: Sequence[Timed], cell: Cell) -> cells.Ions:
    return cell.timed(
        np.array([row.arrival_ms for row in rows]),
        np.array([row.known.ion.mz for row in rows]),
        np.array([row.known.ion.charge for row in rows], dtype=np.int64),
        np.array([row.passes for row in rows]),
    )


def for_fitting(rows: Sequence[Timed], cell: Cell) -> posterior.Calibrants:
    ions, budgets = ions_of(rows, cell), [row.known.budget for row in rows]
    ccs: Array = np.array([row.known.value for row in rows])
    sources = list(dict.fromkeys(name for budget in budgets for name in budget.common))
    return posterior.Calibrants(
        ions,
        np.log(k0_from_ccs(ccs, ions.mz, ions.charge, cell.gas, cell.temperature_K)),
        np.array([budget.independent or 0.0 for budget in budgets]),
        np.array([[budget.common.get(name, 0.0) for name in sources] for budget in budgets]),
    )


def _with_stated_uncertainties(known: Sequence[Known], accuracy: float | None, common: float | None) -> list[Known]:
    """This fit weighs each calibrant by its own error, so a table's bare totals are split: unless `common` says how
    much of them the ions share, they share the typical one. A reference keeps the shared errors that come with it.
    """
    typical = median([total for each in known if (total := each.budget.common.get(STATED_IN_THE_TABLE))] or [0.0])

    def budget_of(each: Known) -> Budget:
        budget, total = each.budget, each.budget.common.get(STATED_IN_THE_TABLE)
        if total and common is None:
            shared = min(total, typical)
            return Budget({SHARED: shared}, math.sqrt(total**2 - shared**2))
        if budget.common and each.calibrant.match:
            return budget
        own = total or (budget.independent if accuracy is None or each.calibrant.match else accuracy)
        return Budget(budget.common if common is None else {SHARED: common}, accuracy if own is None else own)

    return [replace(each, budget=budget_of(each)) for each in known]


def _published_in_helium(ion: Ion) -> float | None:
    return published.ccs_helium if (published := published_ion(ion.name, ion.mz, ion.charge)) else None


def _fraction(name: str, text: str | None) -> float | None:
    if text is None:
        return None
    with option_named(name):
        if not 0 <= (value := parse_quantity(text, "1")) <= 0.5:
            raise ValueError("must lie between 0 and 50 %")
    return value
