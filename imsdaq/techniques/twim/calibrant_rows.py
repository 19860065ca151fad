"""Reads the calibrants of a TWIM, and gives them the form that the fit takes."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import Source, source_of
from imsdaq.readers.columns import ARRIVAL, CCS, K0, Column
from imsdaq.readers.tables import Table
from imsdaq.readers.twim_tables import TRACE, IonList, read_ion_list
from imsdaq.readers.twimextract import read_twimextract
from imsdaq.readers.waters import Acquisition, is_mob_cal, read_mob_cal
from imsdaq.techniques.calibrants import Calibrant, Known, shipped_literature
from imsdaq.techniques.twim.rows import charges_in, mz_in, names_in, passes_in, require_milliseconds
from imsdaq.techniques.twim.settings import differences
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import Array, k0_from_ccs, reduced_mass_Da
from imsdaq_calibration.twim.cell import Cell, Ions
from imsdaq_calibration.twim.posterior import Calibrants
from imsdaq_calibration.twim.published import RELATIVE_UNCERTAINTY, published_ion, species_of
from imsdaq_calibration.twim.traces import arrival_time_ms

MOST_CALIBRANTS = 2000
_U_CCS = Column(("u_ccs", "ccs uncertainty"), "A2", unit_is_usual=True)
_U_K0 = Column(("u_k0",))
_HELIUM = Column(("ccs_he", "helium ccs"), "A2", unit_is_usual=True)
_LOWEST_K0, _HIGHEST_K0 = 0.01, 30.0
_CORRECTED = "corrected_ms"
_SHARED = "reference values"


@dataclass(frozen=True)
class Timed:
    known: Known
    arrival_ms: float
    passes: float
    helium_ccs: float | None

    @property
    def species(self) -> Hashable:
        row = self.known.calibrant
        name = species_of(row.ion or "", row.charge)
        # Without a name, the charge states of a molecule share its mass to three figures.
        return name if name and not name.isdecimal() else f"{((row.mz or 0) - 1) * abs(row.charge):.3g}"


def read_calibrant_list(path: Path) -> IonList:
    if is_mob_cal(path):
        vendor = read_mob_cal(path)
        ccs = vendor.omega_c / np.sqrt(reduced_mass_Da(vendor.mz, 1, "N2"))
        rows = [list(map(repr, row)) for row in np.column_stack([vendor.mz, ccs, vendor.corrected_ms]).tolist()]
        found = IonList(Table(path, ["mz", "ccs", _CORRECTED], rows, vendor.row_numbers), "Waters")
    else:
        found = read_ion_list(path)
    if len(found.table) > MOST_CALIBRANTS:
        raise InputError(f"{path} has {len(found.table)} calibrants; the limit is {MOST_CALIBRANTS}.")
    return found


def calibrants_in(table: Table, negative: bool) -> list[Calibrant]:
    charges = -np.abs(charges_in(table)) if negative else charges_in(table)
    stated = (table.optional_numbers(column, positive=True) for column in (K0, CCS))
    columns = np.column_stack([mz_in(table, charges), *stated, *map(table.optional_numbers, (_U_K0, _U_CCS))])
    found = []
    for number, name, charge, values in zip(table.row_numbers, names_in(table), charges.tolist(), columns, strict=True):
        mz, k0, ccs, u_k0, u_ccs = (None if math.isnan(value) else float(value) for value in values)
        relative = next((abs(u) / value for value, u in ((ccs, u_ccs), (k0, u_k0)) if value and u is not None), None)
        found.append(Calibrant(f"{table.path}, row {number}", name, mz, charge, k0, ccs, relative))
    return found


def literature(row: Calibrant) -> Calibrant | None:
    ion = published_ion(row.ion, row.mz, row.charge)
    return Calibrant(ion.source, ion.name, ion.mz, ion.charge, ccs=ion.ccs) if ion else shipped_literature(row)


def with_stated_uncertainties(known: Sequence[Known], accuracy: float | None, common: float | None) -> list[Known]:
    """The drift tube's values keep the shared errors that come with them.

    A table's bare totals do not say how much the ions share. Unless `common` does, they share the typical one.
    """
    totals = [each.budget.independent for each in known if each.origin == "table"]
    typical = median([total for total in totals if total is not None] or [0.0])

    def budget_of(each: Known) -> Budget:
        if each.budget.common:
            return each.budget
        total = each.budget.independent
        if each.origin == "table" and common is None and total is not None:
            shared = min(total, typical)
            return Budget({_SHARED: shared}, math.sqrt(total**2 - shared**2))
        stated = RELATIVE_UNCERTAINTY if common is None and each.origin == "literature" else common
        return Budget({} if stated is None else {_SHARED: stated}, accuracy if total is None else total)

    return [replace(each, budget=budget_of(each)) for each in known]


def timed_calibrants(
    table: Table, known: Sequence[Known], cell: Cell, acquisition: Acquisition | None, warnings: list[str]
) -> tuple[list[Timed], list[Source]]:
    """Also names the traces that were read."""
    if nameless := next((each.calibrant for each in known if each.calibrant.mz is None), None):
        raise InputError(f"{nameless.where}: the m/z of {nameless.label} is not known. Add a column mz or mass_Da.")
    for each in known:
        row = each.calibrant
        k0 = k0_from_ccs(each.value, row.mz, row.charge, cell.gas, cell.temperature_K)
        if not _LOWEST_K0 < k0 < _HIGHEST_K0:
            raise InputError(
                f"{row.where}: a CCS of {each.value:g} Å² at m/z {row.mz:g} and charge {row.charge} means a K0 of "
                f"{k0:.3g}, which no ion has. Check the charge, and the unit: nm² is headed ccs_nm2."
            )
    sources = []
    if table.headings[-1] == _CORRECTED:
        mz = np.array([each.calibrant.mz for each in known])
        arrival_ms = table.numbers_at(len(table.headings) - 1) + cell.delay_ms(mz)
    elif table.has(TRACE):
        arrival_ms = table.optional_numbers(ARRIVAL, positive=True)
        for position in np.flatnonzero(np.isnan(arrival_ms)).tolist():
            if not (name := table.texts(TRACE)[position]):
                raise table.error(position, table.index_of(TRACE) or 0, "is empty, and the row has no arrival time")
            path = table.path.parent / name.replace("\\", "/")
            arrival_ms[position] = _fitted_arrival_ms(path, cell, acquisition, warnings)
            sources.append(source_of(path))
    else:
        arrival_ms = table.numbers(ARRIVAL, positive=True)
    require_milliseconds(table.path, arrival_ms)
    helium = table.optional_numbers(_HELIUM, positive=True).tolist()
    columns = zip(known, arrival_ms.tolist(), passes_in(table, cell.passes).tolist(), helium, strict=True)
    return [Timed(row, time, passes, _helium_ccs(row.calibrant, own)) for row, time, passes, own in columns], sources


def _helium_ccs(row: Calibrant, own: float) -> float | None:
    if not math.isnan(own):
        return own
    ion = published_ion(row.ion, row.mz, row.charge)
    return ion.ccs_helium if ion else None


def _fitted_arrival_ms(path: Path, cell: Cell, acquisition: Acquisition | None, warnings: list[str]) -> float:
    traces = read_twimextract(path)
    if other := differences(cell, {name: values[0] for name, values in traces.waves.items() if values}):
        warnings.append(f"{path.name} was recorded with {' and '.join(other)}.")
    (heading, intensity), *further = traces.intensities.items()
    if further:
        warnings.append(f"{path.name} holds {len(further) + 1} traces; only the first ({heading}) is used.")
    with blaming(path):
        return arrival_time_ms(traces.time_ms(acquisition.bin_ms if acquisition else None), intensity)


def ions_of(rows: Sequence[Timed], cell: Cell) -> Ions:
    return cell.timed(
        np.array([row.arrival_ms for row in rows]),
        np.array([row.known.calibrant.mz for row in rows]),
        np.array([row.known.calibrant.charge for row in rows], dtype=np.int64),
        np.array([row.passes for row in rows]),
    )


def for_fitting(rows: Sequence[Timed], cell: Cell) -> Calibrants:
    ions, budgets = ions_of(rows, cell), [row.known.budget for row in rows]
    ccs: Array = np.array([row.known.value for row in rows])
    sources = list(dict.fromkeys(name for budget in budgets for name in budget.common))
    return Calibrants(
        ions,
        np.log(k0_from_ccs(ccs, ions.mz, ions.charge, cell.gas, cell.temperature_K)),
        np.array([budget.independent or 0.0 for budget in budgets]),
        np.array([[budget.common.get(name, 0.0) for name in sources] for budget in budgets]),
    )
