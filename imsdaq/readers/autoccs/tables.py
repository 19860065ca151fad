"""The list of targets, the list of runs, and an Agilent run's field, pressure and temperature in each frame."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence
from imsdaq.core.plausible import require_plausible
from imsdaq.readers.columns import POLARITY, Column
from imsdaq.readers.ions import polarities
from imsdaq.readers.loggers.stamps import DAY_S, Day, Stamp, parse_stamp
from imsdaq.readers.tables import Table, read_table

COMPOUND_ID = Column(("CompoundID",))
COMPOUND_NAME = Column(("CompoundName",))
EXACT_MASS = Column(("ExactMass", "neutral mass"), "Da", unit_is_usual=True)
RUN_NAME = Column(("RawFileName", "run", "file name"))
_RUN_WORD = Column(("UniqueID4DfileNames",))
_ACQUIRED = Column(("AcquiredTime", "acquired"))
_SAMPLE_TYPE = Column(("SampleType",))
_SPREADSHEET_DAYS_TO_1970 = 25569
IMS_FIELD = Column(("ImsField",), "V/cm", unit_is_usual=True)
_PRESSURE = Column(("ImsPressure",), "Torr", unit_is_usual=True)
_TEMPERATURE = Column(("ImsTemperature",), "C", unit_is_usual=True)
_FIELD_NUMBER = Column(("FrameMethodId",))


@dataclass(frozen=True)
class ListedTarget:
    compound_id: str
    neutral_Da: float
    run_word: str
    """It is looked for in the runs whose names hold this."""
    polarity: int
    """Zero where the list does not say."""


@dataclass(frozen=True)
class ListedRun:
    acquired_s: float | None
    polarity: int
    """Zero where the list does not say."""
    sample_type: str


def read_targets(path: Path, evidence: Evidence) -> list[ListedTarget]:
    table = read_table(path, (COMPOUND_ID, COMPOUND_NAME, EXACT_MASS, _RUN_WORD, POLARITY))
    evidence.add(table.warnings)
    names = table.texts(COMPOUND_ID if table.has(COMPOUND_ID) else COMPOUND_NAME)
    masses_Da = table.numbers(EXACT_MASS, positive=True).tolist()
    rows = zip(names, masses_Da, table.optional_texts(_RUN_WORD), polarities(table), strict=True)
    return list(dict.fromkeys(ListedTarget(*row) for row in rows))


def read_runs(path: Path, evidence: Evidence) -> dict[str, ListedRun]:
    table = read_table(path, (RUN_NAME, _ACQUIRED, POLARITY, _SAMPLE_TYPE))
    evidence.add(table.warnings)
    names = [re.sub(r"(?i)\.d$", "", name) for name in table.texts(RUN_NAME)]
    rows = zip(names, _times_s(table), polarities(table), table.optional_texts(_SAMPLE_TYPE), strict=True)
    return {name: ListedRun(time, polarity, kind) for name, time, polarity, kind in rows if name}


def _times_s(table: Table) -> list[float | None]:
    """Only their differences are used, so one without a zone is taken as UTC."""
    stamps = [_stamp(table, row, cell) if cell else None for row, cell in enumerate(table.optional_texts(_ACQUIRED))]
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


@dataclass(frozen=True)
class FrameConditions:
    """None where they are not known."""

    field_V_per_cm: float | None = None
    pressure_Torr: float | None = None
    temperature_K: float | None = None


def read_fields(path: Path, frame: int | None = None) -> dict[int, FrameConditions]:
    """By field number: those of its `frame`th frame (or its last, if it has fewer), or else the mean of all."""
    table = read_table(path, (IMS_FIELD, _PRESSURE, _TEMPERATURE, _FIELD_NUMBER))
    numbers = table.numbers(_FIELD_NUMBER) if table.has(_FIELD_NUMBER) else np.ones(len(table))
    values = np.column_stack([table.numbers(each, blanks=True) for each in (IMS_FIELD, _PRESSURE, _TEMPERATURE)])
    values = np.column_stack([abs(values[:, 0]), values[:, 1], values[:, 2] + 273.15])
    fields = {}
    for number in np.unique(numbers).tolist():
        rows = np.flatnonzero(numbers == number)
        rows = rows if frame is None else rows[:frame][-1:]
        if (bad := ~(values[rows] > 0).all(axis=1)).any():
            row = table.row_numbers[rows[np.argmax(bad)]]
            raise InputError(f"{path}, row {row} lacks a field, pressure or temperature. Export the metadata again.")
        require_plausible("pressure_Torr", values[rows, 1], path)
        require_plausible("temperature_K", values[rows, 2], path)
        fields[int(number)] = FrameConditions(*values[rows].mean(axis=0).tolist())
    return fields


def read_single_field(path: Path, frame: int | None = None) -> FrameConditions:
    first, *others = read_fields(path, frame).values()
    if any(abs((each.field_V_per_cm or 0.0) / (first.field_V_per_cm or 1.0) - 1) > 0.01 for each in others):
        raise InputError(f"{path} describes a run at several fields, and a single-field calibration holds for one.")
    return first
