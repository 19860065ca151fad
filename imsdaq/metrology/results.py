"""Reads results for `compare`, and tells which are of one ion and which errors they share."""

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from imsdaq.analysis.from_features import TEMPERATURE_STEPS
from imsdaq.analysis.reference_table import results_table
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import Evidence, Source, source_of
from imsdaq.readers.columns import CCS, CHARGE, GAS, ION, K0, MZ, TEMPERATURE, Column
from imsdaq.readers.features import identities_in
from imsdaq.readers.loggers.stamps import parse_stamp
from imsdaq.readers.tables import Table
from imsdaq.reference.literature import LITERATURE, PUBLISHED, published_values
from imsdaq.reference.tables import budgets_of, credible_rows
from imsdaq_calibration.effective_length import LENGTH_FIT
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import gas_named
from imsdaq_calibration.reference_ions import MIXTURES, ion_at, ion_named, name_key
from imsdaq_calibration.shared_scatter import SHARED_SCATTER

GROUPINGS = ("run", "day", "laboratory")
QUANTITIES = ("ccs", "k0")
_COLUMNS = {"ccs": CCS, "k0": K0}
_CLASS = Column(("class", "compound class", "category"))
_LABORATORY = Column(("laboratory", "lab", "site"))
_BENCH, _DATE, _RUN = Column(("bench",)), Column(("date", "day")), Column(("run",))
_CLASSES = {ion.name: mixture for mixture, ions in MIXTURES.items() for ion in ions}
_SAME_MZ = 100e-6


@dataclass(frozen=True)
class Entry:
    ion: str | None
    mz: float | None
    charge: int
    value: float
    budget: Budget
    kind: str
    table: str
    groups: dict[str, str]
    gas: str | None
    temperature_K: float | None


@dataclass(frozen=True)
class Results:
    quantity: str
    entries: list[Entry]
    references: list[Entry]
    sources: list[Source]
    warnings: list[str]


def read_results(paths: Sequence[Path], reference: Path | None, quantity: str | None) -> Results:
    """By default CCS, if every table has some."""
    published = reference is not None and str(reference).lower() == LITERATURE and not reference.exists()
    files = [*paths, *([reference] if reference and not published else [])]
    expected = (ION, MZ, CHARGE, K0, CCS, GAS, _CLASS, _LABORATORY)
    read = [(credible_rows(results_table(path, expected), each := Evidence()), [*each.warnings]) for path in files]
    sources = [source_of(path) for path in files]
    if len({source.sha256 for source in sources}) < len(sources):
        raise InputError("Two of the files are the same, and would agree perfectly. Give each once.")
    quantity = quantity or ("ccs" if all(table.has(CCS) and any(table.texts(CCS)) for table, _ in read) else "k0")
    unique_names = len({path.name for path in files}) == len(files)
    spellings: dict[str, str] = {}
    tables = [
        _entries(each, each.path.name if unique_names else str(each.path), quantity, spellings) for each, _ in read
    ]
    entries = [entry for table in tables[: len(paths)] for entry in table]
    references = _published(quantity) if published else [entry for table in tables[len(paths) :] for entry in table]
    if len(gases := {each.gas for each in (*entries, *references) if each.gas}) > 1:
        raise InputError(f"The results are for {' and '.join(sorted(gases))}. Compare those of one gas.")
    return Results(quantity, entries, references, sources, [each for _, warnings in read for each in warnings])


def _published(quantity: str) -> list[Entry]:
    return [
        Entry(each.ion, each.mz, each.charge, value, budget, "", LITERATURE, {}, each.gas, each.temperature_K)
        for each in published_values()
        for value, budget in [(each.ccs, each.ccs_budget) if quantity == "ccs" else (each.k0, each.k0_budget)]
        if value
    ]


def _entries(table: Table, label: str, quantity: str, spellings: dict[str, str]) -> list[Entry]:
    def texts(column: Column) -> list[str]:
        """The first spelling of a label stands for all."""
        cells = table.texts(column) if table.has(column) else [""] * len(table)
        return [spellings.setdefault(cell.casefold().rstrip("."), cell) for cell in cells]

    values = table.numbers(_COLUMNS[quantity], blanks=True, positive=True).tolist()
    sizes = [None if math.isnan(value) else value for value in values]
    budgets = budgets_of(table, quantity, sizes, total_is_shared=False)
    names, mz, charges = identities_in(table)
    temperatures_K = table.optional_numbers(TEMPERATURE).tolist()
    columns = zip(*map(texts, (_CLASS, _LABORATORY, _BENCH, _DATE, _RUN, GAS)), strict=True)
    entries = []
    for row, (kind, laboratory, bench, day, run, gas) in enumerate(columns):
        if (value := sizes[row]) is None:
            continue
        own_mz = None if math.isnan(mz[row]) else float(mz[row])
        if not names[row] and not own_mz:
            raise InputError(f"{table.path}, row {table.row_numbers[row]} names no ion and gives no m/z.")
        name, charge = names[row], int(charges[row])
        # The m/z alone would not do for a named ion: valine has that of the first tune-mix ion.
        by_mz = not name or ("tune" in name.lower() and "#" not in name)
        known = ion_named(name or "") or (ion_at(own_mz or 0.0) if by_mz else None)
        if known and abs(charge) <= 1:
            name, charge, kind = known.name, known.charge, kind or _CLASSES[known.name]
        groups = {"laboratory": laboratory or bench or label, "day": _day(day), "run": f"{label} {run}".strip()}
        budget = _with_owners(budgets[row], f"{laboratory} {bench}" if bench else f"{laboratory} {label}", label)
        with blaming(table.path):
            state = gas_named(gas) if gas else None, None if math.isnan(temperatures_K[row]) else temperatures_K[row]
        entries.append(Entry(name, own_mz, charge or 1, value, budget, kind, label, groups, *state))
    return entries


def _day(cell: str) -> str:
    """One spelling for a date that can be read in one way only. Anything else is a label."""
    stamp = parse_stamp(cell)
    days = {each for each in stamp.day if each is not None} if stamp and stamp.day else set()
    return str(date(1970, 1, 1) + timedelta(days.pop())) if len(days) == 1 else re.sub(r"[ T]\d+:.*", "", cell)


def _with_owners(budget: Budget, bench: str, table: str) -> Budget:
    """Two runs of one bench share its length; two laboratories have each their own, under the same name."""

    def owner(name: str) -> str:
        of_one_run = name.startswith((LENGTH_FIT, TEMPERATURE_STEPS, SHARED_SCATTER))
        return "" if name.startswith(PUBLISHED) else table if of_one_run else bench

    return Budget({f"{owner(name)}: {name}": part for name, part in budget.common.items()}, budget.independent)


def by_ion(entries: Sequence[Entry], references: Sequence[Entry]) -> list[tuple[list[Entry], Entry | None]]:
    """One ion has one name, charge and m/z. A row without a name joins the only ion of its m/z and charge."""
    everything = [*entries, *references]
    starts = _cluster_starts(sorted(each.mz for each in everything if each.mz))
    keys = [
        (name_key(each.ion or ""), bisect_left(starts, each.mz * (1 + 1e-12)) if each.mz else 0, each.charge)
        for each in everything
    ]
    whole: dict[tuple[str, int, int], set[tuple[str, int, int]]] = defaultdict(set)
    for key in (key for key in keys if key[0] and key[1]):
        whole["", *key[1:]].add(key)
        whole[key[0], 0, key[2]].add(key)
    ions: dict[tuple[str, int, int], tuple[list[Entry], list[Entry]]] = defaultdict(lambda: ([], []))
    for index, (key, entry) in enumerate(zip(keys, everything, strict=True)):
        ions[next(iter(whole[key])) if len(whole[key]) == 1 else key][index >= len(entries)].append(entry)
    for own, known in ions.values():
        if own and len(known) > 1:
            raise InputError(f"{known[0].table} has {len(known)} rows for {own[0].ion or own[0].mz}. Keep one.")
    return [(own, known[0] if known else None) for own, known in ions.values() if own]


def _cluster_starts(mz: list[float]) -> list[float]:
    starts: list[float] = []
    for value in mz:
        if not starts or value > starts[-1] * (1 + _SAME_MZ):
            starts.append(value)
    return starts
