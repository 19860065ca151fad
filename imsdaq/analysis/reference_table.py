"""The reference table that `analyze --out` writes. A run can stand for the table that it would give.

Each common error has a signed column, so the correlations between the ions survive the file.
"""

from pathlib import Path

from imsdaq.analysis.ion_result import IonResult
from imsdaq.analysis.result import Analysis, derive
from imsdaq.core.naming import notation
from imsdaq.core.notices import Evidence
from imsdaq.readers.columns import Column
from imsdaq.readers.ions import ions_in
from imsdaq.readers.tables import Table
from imsdaq.reference import tables
from imsdaq.reference.tables import OWN_SCATTER, REFERENCE_FORMAT, Reference, doubts_cell
from imsdaq.storage.hdf5 import is_hdf5
from imsdaq.storage.table_files import Cell, write_table


def write_reference(analysis: Analysis, path: Path) -> None:
    write_table(path, reference_rows(analysis))


def reference_rows(analysis: Analysis) -> list[dict[str, Cell]]:
    return [_reported(analysis, result) | _budget_columns(analysis, result) for result in analysis.ions]


def _reported(analysis: Analysis, result: IonResult) -> dict[str, Cell]:
    """The value, and what a reader needs in order to judge it."""
    measurement, details = analysis.measurement, result.document()
    row: dict[str, Cell] = {key: details[key] for key in ("ion", "mz", "charge", "k0", "u_k0", "ccs", "u_ccs")}
    row |= {"flags": "; ".join(result.times.flags), "simulated": "yes" if measurement.simulated else "no"}
    row["doubts"] = doubts_cell(result.doubts, result.times.label)
    row["charge_assumed"] = "yes" if result.charge_assumed else "no"
    row |= {"notation": notation("drift tube", measurement.gas), "method": f"drift tube, {measurement.method_name}"}
    row |= {"traceability": measurement.traceability, "calibrants": "none", "gas": measurement.gas}
    if scaling := measurement.scaling:
        row["calibrants"] = "; ".join(scaling.residuals_percent) or "not stated"
    row |= {key: details[key] for key in ("temperature_K", "pressure_Torr")}
    row |= dict(zip(("lowest_E_over_N_Td", "highest_E_over_N_Td"), result.reduced_field_Td, strict=True))
    row |= {"length_cm": result.times.points.length_cm, "corrections": "; ".join(measurement.corrections)}
    row |= {key: details[key] for key in ("estimator", "points", "coverage_factor_95", "resolving_power")}
    row |= {"ccs_resolving_power": result.ccs_resolving_power, "missing_uncertainties": " + ".join(analysis.missing)}
    row |= {key: details[key] for key in ("k0_zero_field", "field_heating_K")}
    row |= analysis.tube.columns() if analysis.tube else {}
    row |= measurement.circumstances
    row |= {**result.times.details, "bench": measurement.bench, "date": measurement.date}
    row["inputs_sha256"] = " ".join(source.sha256 for source in result.times.sources or measurement.evidence.inputs)
    return row | {"format_version": REFERENCE_FORMAT}


def _budget_columns(analysis: Analysis, result: IonResult) -> dict[str, Cell]:
    value = result.as_reference(analysis.measurement.gas)
    row: dict[str, Cell] = {}
    for quantity, size, budget in (("k0", value.k0, value.k0_budget), ("ccs", value.ccs, value.ccs_budget)):
        parts = {**budget.common, OWN_SCATTER: budget.independent}
        row |= {f"u_{quantity} from {name}": part * size for name, part in parts.items() if size and part is not None}
    for quantity, drawn in result.monte_carlo.items():
        row[f"monte_carlo_u_{quantity}"] = drawn.uncertainty
        row |= {f"monte_carlo_{end}_{quantity}": at for end, at in zip(("low", "high"), drawn.interval_95, strict=True)}
    return row


def results_table(path: Path, expected: tuple[Column, ...] = tables.COLUMNS) -> Table:
    """A table of results. A run is analysed, and stands for the reference table that it would give."""
    if not is_hdf5(path):
        return tables.read_results(path, expected)
    from imsdaq.analysis.from_run import measure_run_file  # slow to load, and tables do without

    rows = reference_rows(derive(measure_run_file(path)))
    headings = list(dict.fromkeys(key for row in rows for key in row))
    cells = [["" if row.get(key) is None else str(row[key]) for key in headings] for row in rows]
    return Table(path, headings, cells, list(range(1, len(rows) + 1)))


def credible_results(path: Path, expected: tuple[Column, ...], evidence: Evidence) -> Table:
    """As `results_table`, without the flagged rows. The doubts about the others are repeated."""
    table = tables.credible_rows(results_table(path, expected), evidence)
    evidence.read(path)
    if any(doubts := tables.doubts_in(table)):
        labels = (ion.label for ion in ions_in(table, Evidence()))
        evidence.add(tables.inherited_doubts(path.name, zip(labels, doubts, strict=True)))
    return table


def reference_table(reference: str | Path) -> Table | tables.Literature:
    """What `--reference` names: a table, a run, or the word "literature"."""
    path = Path(reference)
    return "literature" if str(path).lower() == "literature" and not path.exists() else results_table(path)


def read_reference(path: Path, assumed: tuple[str, float] | None = None) -> Reference:
    """Any list of K0 or CCS will do. One that leaves out its gas or temperature needs them `assumed`."""
    return tables.reference_in(reference_table(path), assumed)
