"""The reference table: what `analyze --out` writes and `calibrate --reference` reads.

Each common error has a signed column, so the correlations between the ions survive the file.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from imsdaq.analysis.literature import LITERATURE, PUBLISHED, published_values
from imsdaq.analysis.notation import notation
from imsdaq.analysis.result import Analysis, IonResult, derive
from imsdaq.errors import InputError, blaming
from imsdaq.readers.columns import CCS, CHARGE, GAS, ION, K0, MZ, POLARITY, SIMULATED, TEMPERATURE, Column
from imsdaq.readers.polarity import signed_charges
from imsdaq.readers.tables import Table, read_table
from imsdaq.readers.text import Source, source_of
from imsdaq.storage.hdf5 import is_hdf5
from imsdaq.storage.records import SIMULATED_NOTICE
from imsdaq.storage.table_files import Cell, write_table
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import Array, gas_named, k0_from_ccs
from imsdaq_calibration.reference import NORMAL_COVERAGE_FACTOR, ReferenceValue

REFERENCE_FORMAT = 1
FLAGS = Column(("flags",))
_FORMAT = Column(("format_version",))
_MISSING = Column(("missing_uncertainties",))
_TRACEABILITY = Column(("traceability",))
_COVERAGE = Column(("coverage_factor_95",))
_OWN_SCATTER = "scatter"


@dataclass(frozen=True)
class Reference:
    values: tuple[ReferenceValue, ...]
    source: Source
    simulated: bool
    warnings: tuple[str, ...]
    is_ours: bool = True
    """False for a list of values from elsewhere."""
    states_temperature: bool = True


def write_reference(analysis: Analysis, path: Path) -> None:
    write_table(path, reference_rows(analysis))


def reference_rows(analysis: Analysis) -> list[dict[str, Cell]]:
    return [_reported(analysis, result) | _budget_columns(analysis, result) for result in analysis.ions]


def _reported(analysis: Analysis, result: IonResult) -> dict[str, Cell]:
    """What Gabelica et al. (2019) ask to see beside a value."""
    measurement, details = analysis.measurement, result.document()
    row: dict[str, Cell] = {key: details[key] for key in ("ion", "mz", "charge", "k0", "u_k0", "ccs", "u_ccs")}
    row |= {"flags": "; ".join(result.times.flags), "simulated": "yes" if measurement.simulated else "no"}
    row |= {"notation": notation("drift tube", measurement.gas), "method": f"drift tube, {measurement.method_name}"}
    row |= {"traceability": measurement.traceability, "calibrants": "none", "gas": measurement.gas}
    if scaling := measurement.scaling:
        row["calibrants"] = "; ".join(scaling.residuals_percent) or "not stated"
    row |= {key: details[key] for key in ("temperature_K", "pressure_Torr")}
    row |= dict(zip(("lowest_E_over_N_Td", "highest_E_over_N_Td"), result.reduced_field_Td, strict=True))
    row |= {"length_cm": result.times.points.length_cm, "corrections": "; ".join(measurement.corrections)}
    row |= {key: details[key] for key in ("estimator", "points", "coverage_factor_95", "resolving_power")}
    row |= {"ccs_resolving_power": result.ccs_resolving_power, "missing_uncertainties": " + ".join(measurement.missing)}
    row |= {**result.times.details, "bench": measurement.bench, "date": measurement.date}
    row["inputs_sha256"] = " ".join(source.sha256 for source in result.times.sources or measurement.sources)
    return row | {"format_version": REFERENCE_FORMAT}


def _budget_columns(analysis: Analysis, result: IonResult) -> dict[str, Cell]:
    value = result.as_reference(analysis.measurement.gas)
    row: dict[str, Cell] = {}
    for quantity, size, budget in (("k0", value.k0, value.k0_budget), ("ccs", value.ccs, value.ccs_budget)):
        parts = {**budget.common, _OWN_SCATTER: budget.independent}
        row |= {f"u_{quantity} from {name}": part * size for name, part in parts.items() if size and part is not None}
    for quantity, drawn in result.monte_carlo.items():
        row[f"monte_carlo_u_{quantity}"] = drawn.uncertainty
        row |= {f"monte_carlo_{end}_{quantity}": at for end, at in zip(("low", "high"), drawn.interval_95, strict=True)}
    return row


def results_table(path: Path, expected: tuple[Column, ...]) -> Table:
    """A table of results. A run is analysed, and stands for the reference table that it would give."""
    if not is_hdf5(path):
        table = read_table(path, expected)
        if table.has(_FORMAT) and table.numbers(_FORMAT).max() > REFERENCE_FORMAT:
            raise InputError(f"{path} was written by a newer imsdaq. Update imsdaq to read it.")
        return table
    rows = reference_rows(_analysed(path))
    headings = list(dict.fromkeys(key for row in rows for key in row))
    cells = [["" if row.get(key) is None else str(row[key]) for key in headings] for row in rows]
    return Table(path, headings, cells, list(range(1, len(rows) + 1)))


def _analysed(path: Path) -> Analysis:
    from imsdaq.analysis.from_run import measure_run_file  # slow to load, and tables do without
    from imsdaq.analysis.runs.provenance import note_provenance

    measurement = measure_run_file(path)
    note_provenance(measurement, path)
    return derive(measurement)


def read_reference(path: Path, assumed: tuple[str, float] | None = None) -> Reference:
    """From a reference table, straight from a run, or, for the word "literature", from the shipped values.

    Any list of K0 or CCS will do. One that leaves out its gas or temperature needs them `assumed`.
    """
    if str(path).lower() == LITERATURE and not path.exists():
        return Reference(published_values(), Source(f"the {LITERATURE}", ""), False, (), is_ours=False)
    if is_hdf5(path):
        analysis = _analysed(path)
        values = tuple(result.as_reference(analysis.measurement.gas) for result in analysis.ions)
        return Reference(values, source_of(path), analysis.measurement.simulated, analysis.warnings)
    table, warnings = credible_rows(results_table(path, (ION, MZ, CHARGE, K0, CCS, GAS, TEMPERATURE, POLARITY)))
    if assumed and not table.has(GAS):
        warnings.append(f"{path.name} does not name its gas; {assumed[0]} is assumed.")
    values = tuple(_values(table, assumed))
    return Reference(
        values, source_of(path), is_simulated(table), tuple(warnings), table.has(_FORMAT), table.has(TEMPERATURE)
    )


def is_simulated(table: Table) -> bool:
    return table.has(SIMULATED) and any(text.lower() in ("yes", "true", "1") for text in table.texts(SIMULATED))


def credible_rows(table: Table) -> tuple[Table, list[str]]:
    """Without the rows that are flagged, and with whatever the table says against its own values."""
    name = table.path.name
    warnings = [SIMULATED_NOTICE] * is_simulated(table) + list(table.warnings)
    if table.has(FLAGS) and any(flags := table.texts(FLAGS)):
        if all(flags):
            raise InputError(f"{table.path}: every row is flagged. Clear the flags of those that you trust.")
        kept = [row for row, flag in enumerate(flags) if not flag]
        warnings.append(f"{len(table) - len(kept)} flagged rows of {name} are left out.")
        table = replace(table, rows=[table.rows[i] for i in kept], row_numbers=[table.row_numbers[i] for i in kept])
    missing = sorted(set(filter(None, table.texts(_MISSING)))) if table.has(_MISSING) else []
    warnings += [f"The uncertainties in {name} leave out: {each}." for each in missing]
    routes = sorted(set(table.texts(_TRACEABILITY)) - {"", "primary"}) if table.has(_TRACEABILITY) else []
    return table, warnings + [f"The values in {name} are {each}." for each in routes]


def _values(table: Table, assumed: tuple[str, float] | None) -> list[ReferenceValue]:
    names = table.texts(ION) if table.has(ION) or not table.has(MZ) else [""] * len(table)
    mz, k0, ccs, coverages = (_listed(table.optional_numbers(each, positive=True)) for each in (MZ, K0, CCS, _COVERAGE))
    with blaming(table.path):
        gases = [assumed[0]] * len(table) if assumed and not table.has(GAS) else [*map(gas_named, table.texts(GAS))]
    if assumed and not table.has(TEMPERATURE):
        temperatures_K = [assumed[1]] * len(table)
    else:
        temperatures_K = table.numbers(TEMPERATURE, positive=True).tolist()
    k0_budgets, ccs_budgets = budgets_of(table, "k0", k0), budgets_of(table, "ccs", ccs)
    values = []
    for row, charge in enumerate(signed_charges(table)):
        state, mobility, budget = (gases[row], temperatures_K[row]), k0[row], k0_budgets[row]
        if mobility is None and not (ccs[row] and mz[row]):
            raise InputError(f"{table.path}, row {table.row_numbers[row]} needs a k0, or a ccs with its mz.")
        if mobility is None or (budget.total is None and ccs[row]):
            budget = ccs_budgets[row].inverted()
        mobility = mobility or k0_from_ccs(ccs[row], mz[row], charge, *state)
        ccs_budget = budget.inverted() if ccs[row] and ccs_budgets[row].total is None else ccs_budgets[row]
        identity, coverage = (names[row] or None, mz[row], charge), coverages[row] or NORMAL_COVERAGE_FACTOR
        values.append(ReferenceValue(*identity, mobility, budget, ccs[row], ccs_budget, *state, coverage))
    return values


def _listed(values: Array) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def budgets_of(table: Table, quantity: str, sizes: list[float | None], *, total_is_shared: bool = True) -> list[Budget]:
    """A bare total does not say how much of it the ions share. For a calibration, all is the cautious reading."""
    prefix = f"u_{quantity} from "
    parts = {
        heading[len(prefix) :].lower(): _listed(table.numbers_at(index, blanks=True))
        for index, heading in enumerate(table.headings)
        if heading.lower().startswith(prefix)
    }
    column = Column((f"u_{quantity}",), (K0 if quantity == "k0" else CCS).unit, unit_is_usual=True)
    totals = _listed(table.optional_numbers(column))
    whole = f"{PUBLISHED}{source_of(table.path).sha256[:8]} {table.path.name.lower()}" if total_is_shared else None
    budgets = []
    for row, size in enumerate(sizes):
        own = {name: part / size for name, cells in parts.items() if size and (part := cells[row]) is not None}
        if (total := totals[row]) is not None and total < 0:
            raise table.error(row, table.index_of(column) or 0, "cannot be negative")
        if not own and size and total is not None:
            own = {whole or _OWN_SCATTER: total / size}
        scatter = own.pop(_OWN_SCATTER, None)
        budgets.append(Budget(own, scatter))
    return budgets
