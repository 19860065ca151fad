"""The times of a log's rows, from what its clock showed to UTC. Nothing ambiguous is guessed."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.readers.loggers.stamps import DAY_S, DateOrder, Stamp, parse_offset_s, parse_stamp
from imsdaq.readers.numbers import is_number
from imsdaq.readers.tables import Table
from imsdaq_calibration.mobility import Array

TIME_HEADING = re.compile(
    r"(?i)(?<![a-z])(date|time|utc|epoch|unix|fecha|hora|tiempo|datum|uhrzeit|zeit|heure|temps|data|ora|tijd)|"
    r"日期|日時|时间|時間|時刻|дата|время"
)
_ZONE_IN_HEADING = re.compile(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?[+-]\d[\d:]*)?")
_SPREADSHEET_DAYS_TO_1970 = 25_569
# What a number can be, told by its size for the years 1990 to 2100: seconds per unit, and units before 1970.
_NUMBERED = ((DAY_S, _SPREADSHEET_DAYS_TO_1970), (1, 0), (1e-3, 0))
_YEARS_S = (6.3e8, 4.1e9)
_CLOCKS_CHANGE_ON_S = 900  # whole quarters of an hour


@dataclass(frozen=True)
class Timeline:
    table: Table
    columns: tuple[int, ...]
    shown_s: dict[DateOrder, Array]
    """What the clock showed, in seconds since its own 1970, for each order of day and month that all rows allow."""
    offset_s: Array | None
    """Ahead of UTC, if the file says so."""

    @property
    def needs_order(self) -> bool:
        return len(self.shown_s) > 1 and not np.array_equal(self.shown_s["dmy"], self.shown_s["mdy"])

    def text(self, position: int) -> str:
        return " ".join(self.table.rows[position][index] for index in self.columns)

    def utc_s(self, zone: tzinfo | None, order: DateOrder | None) -> Array:
        """In the order of the rows, which may run from the newest to the oldest. What the file states prevails."""
        lacking = []
        if self.needs_order and order is None:
            lacking.append(("whether the day or the month comes first", "--date-order dmy or mdy"))
        if self.offset_s is None and zone is None:
            lacking.append(("its time zone", "--time-zone, such as America/Los_Angeles or UTC-8"))
        if lacking:
            facts, options = zip(*lacking, strict=True)
            raise InputError(
                f"{self.table.path} has times such as '{self.text(0)}', and does not say {' or '.join(facts)}. "
                f"Add {', and '.join(options)}."
            )
        shown_s = self.shown_s[order] if order and order in self.shown_s else next(iter(self.shown_s.values()))
        rows = np.arange(len(shown_s))[:: 1 if np.sign(np.diff(shown_s)).sum() >= 0 else -1]
        utc_s = shown_s.copy()
        utc_s[rows] -= self.offset_s[rows] if self.offset_s is not None else self._offsets_s(shown_s, rows, zone or UTC)
        if (back := np.diff(utc_s[rows]) < 0).any():
            raise self._error(
                rows[back.argmax() + 1],
                "is out of order. If the clocks went back then, name the place with --time-zone, such as "
                "Europe/Berlin; if the logger's clock was set, delete the rows that the run does not need",
            )
        return utc_s

    def _offsets_s(self, all_shown_s: Array, rows: np.ndarray, zone: tzinfo) -> Array:
        """The hour that comes twice in autumn is told apart by the order of the rows."""
        shown_s = all_shown_s[rows]
        quarters, quarter_of = np.unique(shown_s // _CLOCKS_CHANGE_ON_S, return_inverse=True)
        moments = [datetime.fromtimestamp(each * _CLOCKS_CHANGE_ON_S, UTC) for each in quarters.tolist()]
        before_s, after_s = (
            np.array([each.timestamp() - each.replace(tzinfo=zone, fold=fold).timestamp() for each in moments])
            for fold in (0, 1)
        )
        before_s, after_s = before_s[quarter_of], after_s[quarter_of]
        remedy = "If the logger ignores daylight saving, give its fixed offset, such as --time-zone UTC+1"
        if (skipped := before_s < after_s).any():
            raise self._error(rows[skipped.argmax()], f"never came in {zone}, whose clocks went forward. {remedy}")
        twice = np.flatnonzero(before_s > after_s)
        for hour in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1) if len(twice) else ():
            back = np.flatnonzero(np.diff(shown_s[hour]) < 0)
            length_s = before_s[hour[0]] - after_s[hour[0]]
            entered = hour[0] > 0 and shown_s[hour[0]] - shown_s[hour[0] - 1] < length_s
            left = hour[-1] + 1 < len(rows) and shown_s[hour[-1] + 1] - shown_s[hour[-1]] < length_s
            if not len(back) and entered == left:
                raise self._error(rows[hour[0]], f"came twice in {zone}, and the log does not show which. {remedy}")
            second = hour[back[0] + 1 :] if len(back) else hour if left else hour[:0]
            before_s[second] = after_s[second]
        return before_s

    def _error(self, position: int, problem: str) -> InputError:
        where = f"{self.table.path}, row {self.table.row_numbers[position]}"
        return InputError(f"{where}: '{self.text(position)}' {problem}.")


def has_time(row: list[str], headings: list[str]) -> bool:
    """Whether a row is a reading, and not a remark or a mean below the readings."""
    return any(map(_is_date, row)) or any(_numbered(*pair) for pair in zip(row, headings, strict=False))


def timeline_of(table: Table, *, in_utc: bool = False) -> Timeline:
    """From the first column of dates, and a column of times of day or of offsets beside it."""
    first = table.rows[0]
    dated = [index for index, cell in enumerate(first) if _is_date(cell) or _numbered(cell, table.headings[index])]
    if not dated:
        raise InputError(f"{table.path} has no column with the date of each reading. Export it with date and time.")
    index = dated[0]
    stated_s = 0.0 if in_utc else None
    stamps: list[Stamp] = []
    if numbered := _numbered(first[index], table.headings[index]):
        unit_s, before_1970 = numbered
        numbers_s = ((table.numbers_at(index) - before_1970) * unit_s).round(3)
        if (odd := (numbers_s < _YEARS_S[0]) | (numbers_s > _YEARS_S[1])).any():
            raise table.error(int(odd.argmax()), index, "is not a date")
        days_s: dict[DateOrder, Array] = dict.fromkeys(("dmy", "mdy"), numbers_s // DAY_S * DAY_S)
        clock_s = numbers_s % DAY_S
        stated_s = stated_s if before_1970 else 0.0
    else:
        stamps = _stamps(table, index, "day")
        days_s, clock_s = _days_s(table, index, stamps), np.array([each.clock_s or 0.0 for each in stamps])
    columns = [index]
    for other in (each for each in (index + 1, index - 1) if 0 <= each < len(first)):
        if len(columns) == 1 and (stamp := parse_stamp(first[other])) and stamp.clock_s is not None:
            # Beside a date with its time, this may be the same time to the second, or the time elapsed.
            if clock_s.any() and abs(stamp.clock_s - clock_s[0]) >= 60:
                continue
            beside = _stamps(table, other, "clock_s")
            beside_s = np.array([each.clock_s for each in beside], float)
            if not clock_s.any() or np.abs(beside_s - clock_s).max() < 60:
                columns, clock_s = [index, other], beside_s
                stamps = stamps if stamps and stamps[0].offset_s is not None else beside
    if not clock_s.any():
        raise InputError(f"{table.path} has dates but no time of day beside them. Export it with date and time.")
    offset_s = _stated_offsets_s(table, columns, stamps, stated_s)
    return Timeline(table, tuple(columns), {order: each + clock_s for order, each in days_s.items()}, offset_s)


def _is_date(cell: str) -> bool:
    stamp = None if is_number(cell) else parse_stamp(cell)
    # A spreadsheet puts a bare time of day on its own day zero, in 1899 or 1904.
    return bool(stamp and stamp.day and max(each or 0 for each in stamp.day) > 0)


def _numbered(cell: str, heading: str) -> tuple[float, float] | None:
    if not (TIME_HEADING.search(heading) and re.fullmatch(r"\+?\d{5,13}(?:[.,]\d*)?", cell)):
        return None
    value = float(cell.replace(",", "."))
    return next((each for each in _NUMBERED if _YEARS_S[0] < (value - each[1]) * each[0] < _YEARS_S[1]), None)


def _stamps(table: Table, index: int, needed: str) -> list[Stamp]:
    stamps = []
    for position, row in enumerate(table.rows):
        stamp = parse_stamp(row[index])
        if stamp and stamp.clock_s is None:  # a spreadsheet leaves out the time at midnight
            stamp = stamp._replace(clock_s=0.0)
        if stamp is None or getattr(stamp, needed) is None:
            raise table.error(position, index, "is not a date" if needed == "day" else "is not a time of day")
        stamps.append(stamp)
    return stamps


def _days_s(table: Table, index: int, stamps: list[Stamp]) -> dict[DateOrder, Array]:
    days = np.array([each.day for each in stamps], float).T
    readings: dict[DateOrder, Array] = {"dmy": days[0], "mdy": days[1]}
    for row in days:
        row[(row * DAY_S < _YEARS_S[0]) | (row * DAY_S > _YEARS_S[1])] = np.nan
    possible = {order: each * DAY_S for order, each in readings.items() if not np.isnan(each).any()}
    if not possible:
        position = int(np.isnan(days).argmax(axis=1).max())
        raise table.error(position, index, "is no date of our time, or has day and month in another order than above")
    return possible


def _stated_offsets_s(table: Table, columns: list[int], stamps: list[Stamp], stated_s: float | None) -> Array | None:
    """From the times themselves, from a column of offsets, or from a heading such as "Time (UTC)"."""
    offsets_s, index = [each.offset_s for each in stamps], columns[-1]
    zones = [each for each, heading in enumerate(table.headings) if re.search(r"(?i)zon[ea]|offset|fuseau", heading)]
    for each in zones if set(offsets_s) <= {None} else ():
        if not is_number(table.rows[0][each]) and parse_offset_s(table.rows[0][each]) is not None:
            offsets_s, index = [parse_offset_s(row[each]) for row in table.rows], each
    if not set(offsets_s) <= {None}:
        if None in offsets_s:
            raise table.error(offsets_s.index(None), index, "lacks the offset from UTC that other rows have")
        return np.array(offsets_s, float)
    if stated_s is None and (named := _ZONE_IN_HEADING.search(" ".join(table.headings[each] for each in columns))):
        stated_s = parse_offset_s(named[0])
    return None if stated_s is None else np.full(len(table), stated_s)
