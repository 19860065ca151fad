"""Reads a reference: the table that `analyze --out` wrote, any other list of K0 or CCS, or the literature."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import SIMULATED_NOTICE, Evidence, Notice, Source, folded, source_of
from imsdaq.core.plausible import require_plausible
from imsdaq.core.rounding import finite
from imsdaq.readers.columns import CCS, GAS, INVERSE_K0, ION, K0, MZ, TEMPERATURE, Column
from imsdaq.readers.ions import ION_COLUMNS, ions_in
from imsdaq.readers.mobilities import k0_in, relative_uncertainties
from imsdaq.readers.tables import Table, read_table, table_warnings
from imsdaq.reference.literature import PUBLISHED, published_values
from imsdaq.storage.calibration_file import Origin
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import gas_named, k0_from_ccs
from imsdaq_calibration.reference import NORMAL_COVERAGE_FACTOR, ReferenceValue

REFERENCE_FORMAT = 1
Literature = Literal["literature"]
COLUMNS = (*ION_COLUMNS, K0, INVERSE_K0, CCS, GAS, TEMPERATURE)
FLAGS = Column(("flags",))
_DOUBTS = Column(("doubts",))
_BETWEEN_DOUBTS = " || "
_FORMAT = Column(("format_version",))
_MISSING = Column(("missing_uncertainties",))
_TRACEABILITY = Column(("traceability",))
_COVERAGE = Column(("coverage_factor_95",))
OWN_SCATTER = "scatter"


class StatedAsCcs(ReferenceValue):
    """A value whose K0 was only worked out from its CCS."""


@dataclass(frozen=True)
class Reference:
    values: tuple[ReferenceValue, ...]
    source: Source
    origin: Origin
    """A list of values from elsewhere is a "table"."""
    warnings: tuple[Notice, ...]
    """About all of it. Each value has its own `doubts`."""
    states_gas: bool = True
    states_temperature: bool = True

    def assuming(self, gas: str | None, temperature_K: float) -> "Reference":
        """With these wherever it does not state its own. Without a `gas`, the one that was assumed stays."""

        def settled(value: ReferenceValue) -> ReferenceValue:
            its_gas = gas if gas and not self.states_gas else value.gas
            its_K = value.temperature_K if self.states_temperature else temperature_K
            is_derived = isinstance(value, StatedAsCcs)
            k0 = k0_from_ccs(value.ccs, value.mz, value.charge, its_gas, its_K) if is_derived else value.k0
            return replace(value, k0=k0, gas=its_gas, temperature_K=its_K)

        warnings = tuple(each for each in self.warnings if not (gas and each.code == "gas-assumed"))
        return replace(self, values=tuple(map(settled, self.values)), warnings=warnings)

    @property
    def simulated(self) -> bool:
        return any(Notice.of(each).code == SIMULATED_NOTICE.code for each in self.warnings)


def read_results(path: Path, expected: tuple[Column, ...] = COLUMNS) -> Table:
    table = read_table(path, expected)
    if table.has(_FORMAT) and table.numbers(_FORMAT).max() > REFERENCE_FORMAT:
        raise InputError(f"{path} was written by a newer imsdaq. Update imsdaq to read it.")
    return table


def reference_in(table: Table | Literature, assumed: tuple[str, float] | None = None) -> Reference:
    """A list that leaves out its gas or its temperature needs them `assumed`."""
    if isinstance(table, str):
        return Reference(published_values(), Source("the literature", ""), "literature", ())
    table = credible_rows(table, evidence := Evidence())
    if assumed and not table.has(GAS):
        evidence.note("gas-assumed", f"{table.path.name} does not name its gas; {assumed[0]} is assumed.")
    values = tuple(_values(table, assumed, evidence))
    origin: Origin = "drift tube" if table.has(_FORMAT) else "table"
    return Reference(values, source_of(table.path), origin, evidence.warnings, table.has(GAS), table.has(TEMPERATURE))


def doubts_cell(warnings: Iterable[str], label: str) -> str:
    """The doubts about one ion, and about all of them, each after its code."""
    doubts = [each for each in map(Notice.of, warnings) if each.gravity == "doubt" and each.subject in ("", label)]
    return _BETWEEN_DOUBTS.join(f"{each.code}: {' '.join(each.split())}" for each in doubts)


def doubts_in(table: Table) -> list[tuple[Notice, ...]]:
    """For each row. A doubt that somebody has typed in needs no code."""

    def doubt(text: str) -> Notice:
        coded = re.fullmatch(r"([a-z0-9-]+): (.+)", text, re.DOTALL)
        return Notice(coded[1], coded[2]) if coded else Notice.of(text)

    return [
        tuple(doubt(text) for text in cell.split(_BETWEEN_DOUBTS) if text) for cell in table.optional_texts(_DOUBTS)
    ]


def inherited_doubts(table_name: str, used: Iterable[tuple[str, Iterable[str]]]) -> tuple[Notice, ...]:
    """Whatever is wrong with a value is wrong with each result that rests on it. `used` has labels and their doubts."""
    labels: dict[Notice, set[str]] = defaultdict(set)
    for label, doubts in used:
        for doubt in doubts:
            labels[Notice.of(doubt)].add(label)
    return folded(
        Notice(doubt.code, f"From {table_name}: {doubt}", "" if others else label)
        for doubt, (label, *others) in labels.items()
    )


def credible_rows(table: Table, evidence: Evidence) -> Table:
    """Without the rows that are flagged. Whatever the table says against all of its values is noted."""
    name = table.path.name
    evidence.add(table_warnings(table))
    if any(flags := table.optional_texts(FLAGS)):
        if all(flags):
            raise InputError(f"{table.path}: every row is flagged. Clear the flags of those that you trust.")
        kept = [row for row, flag in enumerate(flags) if not flag]
        evidence.note(
            "rows-flagged", f"{len(table) - len(kept)} flagged rows of {name} are left out.", gravity="remark"
        )
        table = table.with_rows(kept)
    for missing in sorted(set(table.optional_texts(_MISSING)) - {""}):
        evidence.note("uncertainty-missing", f"The uncertainties in {name} leave out: {missing}.", gravity="gap")
    for route in sorted(set(table.optional_texts(_TRACEABILITY)) - {"", "primary"}):
        evidence.note("secondary-values", f"The values in {name} are {route}.", gravity="remark")
    return table


def _values(table: Table, assumed: tuple[str, float] | None, evidence: Evidence) -> list[ReferenceValue]:
    if not table.has(MZ):
        table.texts(ION)  # it must have one or the other
    has_value = np.isfinite(k0_in(table)) | np.isfinite(table.optional_numbers(CCS, positive=True))
    if has_value.any() and not has_value.all():
        message = f"{table.path.name}: {(~has_value).sum()} rows have no K0 or CCS and are left out."
        evidence.note("rows-left-out", message, gravity="remark")
        table = table.with_rows(np.flatnonzero(has_value).tolist())
    ions, doubts = ions_in(table, evidence), doubts_in(table)
    k0 = list(map(finite, k0_in(table)))
    ccs, coverages = (list(map(finite, table.optional_numbers(each, positive=True))) for each in (CCS, _COVERAGE))
    with blaming(table.path):
        gases = [assumed[0]] * len(table) if assumed and not table.has(GAS) else [*map(gas_named, table.texts(GAS))]
    if assumed and not table.has(TEMPERATURE):
        temperatures_K = [assumed[1]] * len(table)
    else:
        temperatures_K = table.numbers(TEMPERATURE, positive=True).tolist()
        require_plausible("temperature_K", temperatures_K, table.path)
    k0_budgets, ccs_budgets = budgets_of(table, "k0", k0), budgets_of(table, "ccs", ccs)
    values = []
    for row, ion in enumerate(ions):
        state, mobility, budget = (gases[row], temperatures_K[row]), k0[row], k0_budgets[row]
        if mobility is None and not (ccs[row] and ion.mz):
            raise InputError(f"{table.path}, row {table.row_numbers[row]} needs a k0, an inv_k0, or a ccs with its mz.")
        if mobility is None or (budget.total is None and ccs[row]):
            budget = ccs_budgets[row].inverted()
        mobility = mobility or k0_from_ccs(ccs[row], ion.mz, ion.charge, *state)
        ccs_budget = budget.inverted() if ccs[row] and ccs_budgets[row].total is None else ccs_budgets[row]
        measured = mobility, budget, ccs[row], ccs_budget, *state, coverages[row] or NORMAL_COVERAGE_FACTOR
        stated = doubts[row], ion.charge_assumed, ion.only_sign_stated, ion.adduct
        kind = ReferenceValue if k0[row] else StatedAsCcs
        values.append(kind(ion.name, ion.mz, ion.charge, *measured, *stated))
    return values


def budgets_of(table: Table, quantity: str, sizes: list[float | None], *, total_is_shared: bool = True) -> list[Budget]:
    """A bare total does not say how much of it the ions share. For a calibration, all is the cautious reading."""
    prefix = f"u_{quantity} from "
    parts = {
        heading[len(prefix) :].lower(): list(map(finite, table.numbers_at(index, blanks=True)))
        for index, heading in enumerate(table.headings)
        if heading.lower().startswith(prefix)
    }
    totals = list(map(finite, relative_uncertainties(table, quantity, np.array(sizes, float))))
    whole = f"{PUBLISHED}{source_of(table.path).sha256[:8]} {table.path.name.lower()}" if total_is_shared else None
    budgets = []
    for row, size in enumerate(sizes):
        own = {name: part / size for name, cells in parts.items() if size and (part := cells[row]) is not None}
        if not own and (total := totals[row]) is not None:
            own = {whole or OWN_SCATTER: total}
        scatter = own.pop(OWN_SCATTER, None)
        budgets.append(Budget(own, scatter))
    return budgets
