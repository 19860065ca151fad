"""Reads results for `compare`, and tells which errors they share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path

from imsdaq.analysis.from_features import TEMPERATURE_STEPS
from imsdaq.analysis.reference_table import credible_results, reference_table
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.ions import Ion, likeness
from imsdaq.core.notices import Evidence
from imsdaq.core.plausible import doubts_about
from imsdaq.core.rounding import finite
from imsdaq.readers.columns import CCS, CONFORMER, GAS, INVERSE_K0, K0, TEMPERATURE, Column
from imsdaq.readers.ions import ions_in
from imsdaq.readers.loggers.stamps import parse_stamp
from imsdaq.readers.mobilities import k0_in
from imsdaq.readers.tables import Table
from imsdaq.reference.literature import LITERATURE, PUBLISHED, published_values
from imsdaq.reference.matching import ion_of
from imsdaq.reference.tables import COLUMNS, budgets_of
from imsdaq_calibration.effective_length import LENGTH_FIT
from imsdaq_calibration.influences import OF_ONE_FIT, Budget
from imsdaq_calibration.mobility import gas_named
from imsdaq_calibration.reference_ions import MIXTURES, ion_at, ion_named

GROUPINGS = ("run", "day", "laboratory")
QUANTITIES = ("ccs", "k0")
_CLASS = Column(("class", "compound class", "category"))
_LABORATORY = Column(("laboratory", "lab", "site"))
_BENCH, _DATE, _RUN = Column(("bench",)), Column(("date", "day")), Column(("run",))
_CLASSES = {ion.name: mixture for mixture, ions in MIXTURES.items() for ion in ions}
_REPLICATE = Column(("replicate", "rep", "repeat", "injection", "sample", "file", "file name"))
_CONFORMER = Column((*CONFORMER.names, "peak", "peak n", "peak no", "peak number"))
_FEATURE_IDS = [Column((name,)) for name in ("feature id", "feature", "feature name", "alignment id", "row id")]
_RETENTION = Column(("rt", "retention time", "row retention time", "average rt"), "min", unit_is_usual=True)


@dataclass(frozen=True)
class Entry:
    ion: Ion
    value: float
    budget: Budget
    table: str
    gas: str | None
    temperature_K: float | None
    kind: str = ""
    groups: dict[str, str] = field(default_factory=dict)
    occasion: tuple[str, ...] = ()
    """All that the table says of when and where it was measured."""
    of_one_run: bool = False
    """Whether the occasion is a single run, in which no ion can come twice."""
    conformer: str = ""
    feature_id: str = ""
    retention_min: float | None = None


def read_results(
    paths: Sequence[Path], reference: Path | None, quantity: str | None, evidence: Evidence
) -> tuple[str, list[Entry], list[Entry]]:
    """The quantity, the results and the reference's. By default it is CCS, if every table has some."""
    published = reference is not None and not reference.exists() and reference_table(reference) == LITERATURE
    files = [*paths, *([reference] if reference and not published else [])]
    read = [credible_results(path, (*COLUMNS, _CLASS, _LABORATORY), evidence) for path in files]
    if len({source.sha256 for source in evidence.inputs}) < len(files):
        raise InputError("Two of the files are the same, and would agree perfectly. Give each once.")
    quantity = quantity or ("ccs" if all(any(table.optional_texts(CCS)) for table in read) else "k0")
    unique_names = len({path.name for path in files}) == len(files)
    spellings: dict[str, str] = {}
    tables = [
        _entries(each, each.path.name if unique_names else str(each.path), quantity, spellings, evidence)
        for each in read
    ]
    entries = [entry for table in tables[: len(paths)] for entry in table]
    references = _published(quantity) if published else [entry for table in tables[len(paths) :] for entry in table]
    if len(gases := {each.gas for each in (*entries, *references) if each.gas}) > 1:
        raise InputError(f"The results are for {' and '.join(sorted(gases))}. Compare those of one gas.")
    given, gas = [each for table in tables for each in table], gases.pop() if gases else "N2"
    evidence.add(doubts_about(quantity, [each.value for each in given], [each.ion for each in given], gas))
    return quantity, entries, references


def _published(quantity: str) -> list[Entry]:
    return [
        Entry(ion_of(each), value, budget, LITERATURE, each.gas, each.temperature_K)
        for each in published_values()
        for value, budget in [(each.ccs, each.ccs_budget) if quantity == "ccs" else (each.k0, each.k0_budget)]
        if value
    ]


def _entries(table: Table, label: str, quantity: str, spellings: dict[str, str], evidence: Evidence) -> list[Entry]:
    def texts(column: Column) -> list[str]:
        """The first spelling of a label stands for all."""
        return [spellings.setdefault(cell.casefold().rstrip("."), cell) for cell in table.optional_texts(column)]

    if quantity == "k0" and table.has(INVERSE_K0):
        values = list(map(finite, k0_in(table)))
    else:
        values = list(map(finite, table.numbers(K0 if quantity == "k0" else CCS, blanks=True, positive=True)))
    budgets = budgets_of(table, quantity, values, total_is_shared=False)
    ions = ions_in(table, evidence, recognise=True)
    temperatures_K = table.optional_numbers(TEMPERATURE).tolist()
    retentions_min = table.optional_numbers(_RETENTION, positive=True).tolist()
    columns = zip(*map(texts, (_CLASS, _LABORATORY, _BENCH, _DATE, _RUN, _REPLICATE, _CONFORMER, GAS)), strict=True)
    feature_ids = texts(next(filter(table.has, _FEATURE_IDS), _FEATURE_IDS[0]))
    entries = []
    for row, (kind, laboratory, bench, day, run, replicate, conformer, gas) in enumerate(columns):
        if (value := values[row]) is None:
            continue
        ion, retention_min = _under_its_usual_name(ions[row]), finite(retentions_min[row])
        if not ion.name and not ion.mz:
            raise InputError(f"{table.path}, row {table.row_numbers[row]} names no ion and gives no m/z.")
        budget = _with_owners(budgets[row], f"{laboratory} {bench or label}", label)
        with blaming(table.path):
            state = gas_named(gas) if gas else None, finite(temperatures_K[row])
        groups = {"laboratory": laboratory or bench or label, "day": _day(day), "run": f"{label} {run}".strip()}
        occasion = label, laboratory, bench, day, run, replicate
        # Retention times without names are a feature finder's list of one run.
        of_one_run = bool(run or (retention_min and not ion.name))
        kind = kind or _CLASSES.get(ion.label, "")
        entry = Entry(ion, value, budget, label, *state, kind, groups, occasion, of_one_run)
        entries.append(replace(entry, conformer=conformer, feature_id=feature_ids[row], retention_min=retention_min))
    return entries


def _under_its_usual_name(ion: Ion) -> Ion:
    """The m/z alone would not do for just any name: valine has that of the first tune-mix ion."""
    by_mz = "tune" in ion.label.lower() and "#" not in ion.label
    known = ion_named(ion.label) or (ion_at(ion.mz or 0.0) if by_mz else None)
    if known and likeness(renamed := replace(ion, name=known.name), Ion(known.name, known.mz, known.charge)) == "same":
        return renamed
    return ion


def _day(cell: str) -> str:
    """One spelling for a date that can be read in one way only. Anything else is a label."""
    stamp = parse_stamp(cell)
    days = {each for each in stamp.day if each is not None} if stamp and stamp.day else set()
    return str(date(1970, 1, 1) + timedelta(days.pop())) if len(days) == 1 else re.sub(r"[ T]\d+:.*", "", cell)


def _with_owners(budget: Budget, bench: str, table: str) -> Budget:
    """Two runs of one bench share its length; two laboratories have each their own, under the same name."""

    def owned(name: str) -> str:
        of_one_run = name.startswith((LENGTH_FIT, TEMPERATURE_STEPS, *OF_ONE_FIT))
        return name if name.startswith(PUBLISHED) else f"{table if of_one_run else bench}: {name}"

    return Budget({owned(name): part for name, part in budget.common.items()}, budget.independent)
