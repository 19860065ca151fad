"""The list of targets, and the list of runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from imsdaq.errors import InputError
from imsdaq.readers.columns import POLARITY, Column
from imsdaq.readers.polarity import polarities
from imsdaq.readers.tables import Table, read_table

COMPOUND_ID = Column(("CompoundID",))
COMPOUND_NAME = Column(("CompoundName",))
EXACT_MASS = Column(("ExactMass", "neutral mass"), "Da", unit_is_usual=True)
RUN_NAME = Column(("RawFileName", "run", "file name"))
_RUN_WORD = Column(("UniqueID4DfileNames",))
_ACQUIRED = Column(("AcquiredTime", "acquired"))
_SAMPLE_TYPE = Column(("SampleType",))
_LOCAL_DATE = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}),? (\d\d?):(\d\d)(?::(\d\d))? ?([AP]M)?", re.IGNORECASE)


@dataclass(frozen=True)
class Target:
    compound_id: str
    neutral_Da: float
    run_word: str
    """It is looked for in the runs whose names hold this."""
    polarity: int | None


@dataclass(frozen=True)
class ListedRun:
    acquired: datetime | None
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
    rows = zip(names, _times(table), polarities(table), _optional(table, _SAMPLE_TYPE), strict=True)
    return {name: ListedRun(time, polarity, kind) for name, time, polarity, kind in rows if name}


def _optional(table: Table, column: Column) -> list[str]:
    return table.texts(column) if table.has(column) else [""] * len(table)


def _times(table: Table) -> list[datetime | None]:
    """Only their differences are used, so one without a zone is taken as UTC."""
    cells = _optional(table, _ACQUIRED)
    local = [match for cell in cells if (match := _LOCAL_DATE.fullmatch(cell))]
    day_first = _is_day_first(table.path, local)
    times: list[datetime | None] = []
    for row, cell in enumerate(cells):
        try:
            if match := _LOCAL_DATE.fullmatch(cell):
                day, month = (int(match[1]), int(match[3]))[:: 1 if day_first else -1]
                hour = int(match[5]) % 12 + 12 * (match[8].upper() == "PM") if match[8] else int(match[5])
                times.append(datetime(int(match[4]), month, day, hour, int(match[6]), int(match[7] or 0), tzinfo=UTC))
            else:
                time = datetime.fromisoformat(cell.replace("/", "-")) if cell else None
                times.append(time and time.replace(tzinfo=time.tzinfo or UTC))
        except ValueError:
            raise table.error(row, table.index_of(_ACQUIRED) or 0, "is no time such as 2020-12-02 04:49") from None
    return times


def _is_day_first(path: Path, dates: Sequence[re.Match[str]]) -> bool:
    if any(int(date[1]) > 12 or date[2] == "." for date in dates):
        return True
    if len({date.group(1, 3, 4) for date in dates}) > 1 and not any(int(date[3]) > 12 for date in dates):
        raise InputError(f"{path}: '{dates[0][0]}' could start with the day or the month. Write 2020-12-02 04:49.")
    return False
