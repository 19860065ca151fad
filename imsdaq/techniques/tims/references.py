"""Gives each calibrant its known K0, and settles the gas and temperature that go with it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion
from imsdaq.reference.matching import matching_values
from imsdaq.reference.tables import Reference
from imsdaq.storage.table_files import Cell, write_table
from imsdaq.techniques.calibrants import Calibrant, Known, known_values
from imsdaq.techniques.reference_budgets import credited
from imsdaq.techniques.tims.folders import BRUKER_TEMPERATURE_K
from imsdaq.techniques.tims.observed import Observed
from imsdaq.techniques.tims.tables import implausible
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.reference import NORMAL_COVERAGE_FACTOR
from imsdaq_calibration.reference_ions import STOW_TEMPERATURE_K, name_key

# Within this, the CCS is the one that the drift tube's own thermometer stands behind.
_SAME_TEMPERATURE_K = 2.0


@dataclass(frozen=True)
class References:
    known: list[Known]
    """For each row."""
    ccs_budgets: list[Budget]
    temperature_K: float
    coverage_factor: float


def references_for(
    observed: Observed, reference: Reference | None, gas: str, typed_K: float | None, warnings: list[str]
) -> References:
    rows = observed.calibrants
    matches = [matching_values(reference.values, Ion(row.ion, row.mz, row.charge)) if reference else [] for row in rows]
    measured_K = [match[0].temperature_K for match in matches if match and reference and reference.states_temperature]
    temperature_K = typed_K or (float(np.mean(measured_K)) if measured_K else observed.temperature_K)
    if temperature_K is None and not any(matches) and not any(row.k0 or row.ccs for row in rows):
        temperature_K = STOW_TEMPERATURE_K
    if temperature_K is None:
        temperature_K = BRUKER_TEMPERATURE_K
        warnings.append(
            f"No temperature was given, so K0 and CCS are converted at {temperature_K:g} K, as in Bruker's software. "
            "Give that of the references with --temperature; 7 K make 1.2 %."
        )

    def fallback(row: Calibrant) -> Calibrant | None:
        """Beside a drift tube's value, the one to compare is that which would otherwise have been used."""
        published = observed.literature(row)
        return (
            replace(published, k0=row.k0, ccs=row.ccs) if published and reference and (row.k0 or row.ccs) else published
        )

    known, ccs_budgets = [], []
    for each, match in zip(
        known_values(rows, "k0", gas, temperature_K, reference, warnings, fallback), matches, strict=True
    ):
        if implausible(each.value, gas):
            raise InputError(
                f"{each.calibrant.where}: the reference of {each.calibrant.label} comes to K0 = {each.value:.3g} "
                f"cm²/(V s), which no ion has in {gas}. Check that the column holds a mobility or CCS, not a time."
            )
        each = credited(each, "k0", reference)
        own = bool(match) and abs(match[0].temperature_K - temperature_K) < _SAME_TEMPERATURE_K
        known.append(each)
        ccs_budgets.append(match[0].ccs_budget if own and match[0].ccs_budget.total else each.budget)
    factors = [match[0].coverage_factor if match else NORMAL_COVERAGE_FACTOR for match in matches]
    return References(known, ccs_budgets, temperature_K, float(np.median(factors)))


def numbered_ions(known: list[Known], observed: Observed, several_settings: bool) -> NDArray[np.int64]:
    """Each row's ion. One may recur only in a model of `several_settings`, and never as a copy of a row."""
    ions: dict[object, int] = {}
    first: dict[object, Known] = {}
    numbers, points = [], observed.points
    for row, each in enumerate(known):
        calibrant = each.calibrant
        ion = (name_key(calibrant.ion), calibrant.charge) if calibrant.ion else (calibrant.mz, each.value)
        reading = ("reading", each.value, points.measured[row], points.rate[row], points.pressure_mbar[row])
        earlier = first.get(reading) or first.get(ion)
        if earlier and (reading in first or not several_settings or earlier.value != each.value):
            name = calibrant.label if calibrant.ion or calibrant.mz else f"K0 = {each.value:g}"
            hint = "" if several_settings else " Several pressures or ramp rates need the model teip."
            raise InputError(
                f"{calibrant.where}: {name} is repeated from {earlier.calibrant.where.rsplit(', ', 1)[-1]}. "
                f"Give each calibrant once, with one reference value.{hint}"
            )
        first[reading] = each
        first.setdefault(ion, each)
        numbers.append(ions.setdefault(ion, len(ions)))
    return np.array(numbers)


def write_vendor_list(reference: Reference, path: Path) -> list[str]:
    """The reference's ions as the vendor's list editor asks for them. Returns the warnings."""
    rows: list[dict[str, Cell]] = [
        {
            "ion": each.ion,
            "mz": each.mz,
            "charge": each.charge,
            "inv_k0": round(1 / each.k0, 6),
            "u_inv_k0": None if each.k0_budget.total is None else round(each.k0_budget.total / each.k0, 6),
            "gas": each.gas,
            "temperature_K": round(each.temperature_K, 2),
            "simulated": "yes" if reference.simulated else "no",
        }
        for each in sorted(reference.values, key=lambda each: (each.charge < 0, each.mz or 0.0))
    ]
    write_table(path, rows)
    warnings = []
    if unnamed := [each.ion or "an unnamed ion" for each in reference.values if each.mz is None]:
        warnings.append(f"{path.name} lacks the m/z of {', '.join(unnamed)}, which the vendor's software needs.")
    temperature_K = float(np.mean([each.temperature_K for each in reference.values]))
    if abs(shift := 100 * ((temperature_K / BRUKER_TEMPERATURE_K) ** 0.5 - 1)) >= 0.1:
        warnings.append(
            f"Bruker's software turns 1/K0 into CCS at {BRUKER_TEMPERATURE_K:g} K, but {path.name} holds for "
            f"{temperature_K:.1f} K, so the CCS that it shows will be {shift:+.1f} % from the drift tube's."
        )
    return warnings
