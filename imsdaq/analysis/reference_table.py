"""The reference table: what `analyze --out` writes and `calibrate --reference` reads.

Each common error has a signed column, so the correlations between the ions survive the file.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imsdaq.analysis.from_run import measure_run_file
from imsdaq.analysis.result import Analysis, derive
from imsdaq.errors import InputError, blaming
from imsdaq.readers.columns import CCS, CHARGE, GAS, ION, K0, MZ, TEMPERATURE, Column
from imsdaq.readers.tables import Table, read_table
from imsdaq.readers.text import Source, source_of
from imsdaq.storage.hdf5 import is_hdf5
from imsdaq.storage.records import SIMULATED_NOTICE
from imsdaq.storage.table_files import Cell, write_table
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import gas_named
from imsdaq_calibration.reference import ReferenceValue

REFERENCE_FORMAT = 1
_FORMAT = Column(("format_version",))
_SIMULATED = Column(("simulated",))
_MISSING = Column(("missing_uncertainties",))
_OWN_SCATTER = "scatter"


@dataclass(frozen=True)
class Reference:
    values: tuple[ReferenceValue, ...]
    source: Source
    simulated: bool
    warnings: tuple[str, ...]


def write_reference(analysis: Analysis, path: Path) -> None:
    measurement, rows = analysis.measurement, []
    for result in analysis.ions:
        value, details = result.as_reference(measurement.gas), result.document()
        row: dict[str, Cell] = {key: details[key] for key in ("ion", "mz", "charge", "k0", "u_k0", "ccs", "u_ccs")}
        row |= {"simulated": "yes" if measurement.simulated else "no", "gas": measurement.gas}
        row |= {key: details[key] for key in ("temperature_K", "pressure_Torr", "estimator", "coverage_factor_95")}
        row |= dict(zip(("lowest_E_over_N_Td", "highest_E_over_N_Td"), result.reduced_field_Td, strict=True))
        row["missing_uncertainties"] = " + ".join(measurement.missing)
        for quantity, size, budget in (
            ("k0", value.k0, value.k0_budget),
            ("ccs", value.ccs, value.ccs_budget),
        ):
            parts = {**budget.common, _OWN_SCATTER: budget.independent}
            row |= {
                f"u_{quantity} from {name}": part * size for name, part in parts.items() if size and part is not None
            }
        row["inputs_sha256"] = " ".join(source.sha256 for source in measurement.sources)
        rows.append(row | {"format_version": REFERENCE_FORMAT})
    write_table(path, rows)


def read_reference(path: Path) -> Reference:
    """From a reference table, or straight from a run."""
    if is_hdf5(path):
        analysis = derive(measure_run_file(path))
        values = tuple(result.as_reference(analysis.measurement.gas) for result in analysis.ions)
        return Reference(values, source_of(path), analysis.measurement.simulated, analysis.warnings)
    table = read_table(path, (ION, MZ, CHARGE, K0, CCS, GAS, TEMPERATURE))
    if table.has(_FORMAT) and table.numbers(_FORMAT).max() > REFERENCE_FORMAT:
        raise InputError(f"{path} was written by a newer imsdaq. Update imsdaq to read it.")
    names = table.texts(ION) if table.has(ION) or not table.has(MZ) else [""] * len(table)
    mz, ccs = (_optional(table, column) for column in (MZ, CCS))
    k0 = table.numbers(K0, positive=True).tolist()
    with blaming(path):
        gases = [gas_named(gas) for gas in table.texts(GAS)]
    rows = zip(
        [name or None for name in names],
        mz,
        [charge or 1 for charge in table.charges()],
        k0,
        _budgets(table, "k0", k0),
        ccs,
        _budgets(table, "ccs", ccs),
        gases,
        table.numbers(TEMPERATURE, positive=True).tolist(),
        strict=True,
    )
    simulated = table.has(_SIMULATED) and "yes" in (text.lower() for text in table.texts(_SIMULATED))
    warnings = [SIMULATED_NOTICE] if simulated else []
    missing = sorted(set(filter(None, table.texts(_MISSING)))) if table.has(_MISSING) else []
    warnings += [f"The uncertainties in {path.name} leave out: {each}." for each in missing]
    return Reference(tuple(ReferenceValue(*row) for row in rows), source_of(path), simulated, tuple(warnings))


def _optional(table: Table, column: Column) -> list[float | None]:
    values = table.numbers(column, blanks=True) if table.has(column) else np.full(len(table), np.nan)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _budgets(table: Table, quantity: str, sizes: list[float | None]) -> list[Budget]:
    prefix = f"u_{quantity} from "
    parts = {
        heading[len(prefix) :].lower(): table.numbers_at(index, blanks=True)
        for index, heading in enumerate(table.headings)
        if heading.lower().startswith(prefix)
    }
    totals = _optional(table, Column((f"u_{quantity}",)))
    budgets = []
    for row, size in enumerate(sizes):
        own = {name: float(column[row] / size) for name, column in parts.items() if size and not np.isnan(column[row])}
        if not own and size and (total := totals[row]) is not None:
            # A bare total does not say how much of it the ions share. All of it is the cautious reading.
            own = {f"reference {table.path.name}": total / size}
        budgets.append(
            Budget({name: part for name, part in own.items() if name != _OWN_SCATTER}, own.get(_OWN_SCATTER))
        )
    return budgets
