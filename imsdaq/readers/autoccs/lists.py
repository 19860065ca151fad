"""The list of targets, and the list of runs."""

import re
from dataclasses import dataclass
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.readers.columns import POLARITY, Column
from imsdaq.readers.loggers.stamps import DAY_S, Day, Stamp, parse_stamp
from imsdaq.readers.polarity import polarities
from imsdaq.readers.tables import Table, read_table

COMPOUND_ID = Column(("CompoundID",))
COMPOUND_NAME = Column(("CompoundName",))
EXACT_MASS = Column(("ExactMass", "neutral mass"), "Da", unit_is_usual=True)
RUN_NAME = Column(("RawFileName", "run", "file name"))
_RUN_WORD = Column(("UniqueID4DfileNames",))
_ACQUIRED = Column(("AcquiredTime", "acquired"))
_SAMPLE_TYPE = Column(("SampleType",))
_SPREADSHEET_DAYS_TO_1970 = 25569


@dataclass(frozen=True)
class Target:
    compound_id: str
    neutral_Da: float
    run_word: str
    """It is looked for in the runs whose names hold this."""
    polarity: int | None


@dataclass(frozen=True)
class ListedRun:
    acquired_s: float | None
    polarity: int | None
    sample_type: str


def read_targets(path: Path, warnings: list[str]) -> list[Target]:
    table = read_table(path, (COMPOUND_ID, COMPOUND_NAME, EXACT_MASS, _RUN_WORD, POLARITY))
    warnings += table.warnings
    names = table.texts(COMPOUND_ID if table.has(COMPOUND_ID) else COMPOUND_NAME)
    masses_Da = table.numbers(EXACT_MASS, positive=True).tolist()
    rows = zip(names, masses_Da, _optional(table, _RUN_WORD), polarities(table), strict=True)
    return list(dict.fromkeys(Target(*row) for row in rows))


def read_runs(path: Path, warnings: list[str]) -> dict[str, ListedRun]:
    table = read_table(path, (RUN_NAME, _ACQUIRED, POLARITY, _SAMPLE_TYPE))
    warnings += table.warnings
    names = [re.sub(r"(?i)\.d$", "", name) for name in table.texts(RUN_NAME)]
    rows = zip(names, _times_s(table), polarities(table), _optional(table, _SAMPLE_TYPE), strict=True)
    return {name: ListedRun(time, polarity, kind) for name, time, polarity, kind in rows if name}


def _optional(table: Table, column: Column) -> list[str]:
    return table.texts(column) if table.has(column) else [""] * len(table)


def _times_s(table: Table) -> list[float | None]:
    """Only their differences are used, so one without a zone is taken as UTC."""
    stamps = [_stamp(table, row, cell) if cell else None for row, cell in enumerate(_optional(table, _ACQUIRED))]
    days = [stamp.day for stamp in stamps if stamp and stamp.day]
    orders = [order for order in (0, 1) if all(day[order] is not None for day in days)]
    gaps = {tuple((day[order] or 0) - (days[0][order] or 0) for day in days) for order in orders}
    if len(gaps) != 1:
        raise InputError(f"{table.path}: its dates could start with the day or the month. Write 2020-12-02 04:49.")
    return [
        DAY_S * (each.day[orders[0]] or 0) + (each.clock_s or 0.0) - (each.offset_s or 0.0)
        if each and each.day
        else None
        for each in stamps
    ]


def _stamp(table: Table, row: int, cell: str) -> Stamp:
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell):  # a spreadsheet's own count of days
        day, share = divmod(float(cell.replace(",", ".")) - _SPREADSHEET_DAYS_TO_1970, 1)
        return Stamp(Day(int(day), int(day)), share * DAY_S, None)
    stamp = parse_stamp(re.sub(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6", cell))
    if stamp is None or stamp.day is None:
        raise table.error(row, table.index_of(_ACQUIRED) or 0, "is no time such as 2020-12-02 04:49")
    return stamp
