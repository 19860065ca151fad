"""MadgeTech 4 (xlsx and CSV), MadgeTech 2 (CSV), and any table of time, pressure and temperature."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.readers.columns import PRESSURE, TEMPERATURE
from imsdaq.readers.grids import HEADING_SEARCH_ROWS, Grid, read_grid
from imsdaq.readers.loggers.channels import LogChannel, channels_in, unit_in
from imsdaq.readers.loggers.timeline import TIME_HEADING, Timeline, has_time, timeline_of
from imsdaq.readers.numbers import is_number
from imsdaq.readers.tables import Table, table_from

MADGETECH_2_MARK = "%DATA MadgeTech"
_DEVICE = re.compile(r"(?i)device ?name|nombre del? dispositivo|gerätename|nom d.+(appareil|périphérique|dispositif)")
_SERIAL = re.compile(r"(?i)serial ?(number|no)|n[uú]m[eé]ro d[ei] s[eé]rie|seriennummer")


class NotALog(InputError):
    """No row of headings has readings with dates below it."""


@dataclass(frozen=True)
class Export:
    path: Path
    format: str
    device: str
    serial_numbers: tuple[str, ...]
    timeline: Timeline
    channels: list[LogChannel]
    warnings: tuple[str, ...]

    @property
    def simulated(self) -> bool:
        return self.device.startswith("SIMULATED")


def read_export(path: Path) -> Export:
    grid = read_grid(path, _score)
    if grid.rows and grid.rows[0][0].startswith(MADGETECH_2_MARK):
        return _madgetech_2(grid)
    head = grid.rows[:HEADING_SEARCH_ROWS]
    scores = [
        _score(row) if any(has_time(below, row) for below in head[position + 1 : position + 3]) else 0
        for position, row in enumerate(head)
    ]
    if not any(scores):
        raise NotALog(
            f"{path} has no headings such as Time, Pressure (mbar) and Temperature (°C) with dated readings below them."
        )
    heading = scores.index(max(scores))
    end = next(end for end in range(len(grid.rows), heading, -1) if has_time(grid.rows[end - 1], head[heading]))
    table = table_from(grid, heading, end, expected=(PRESSURE, TEMPERATURE))
    if end < len(grid.rows):
        note = f"{path}: from row {grid.row_numbers[end]} on there are no dates, so those rows are left out."
        table = replace(table, warnings=(*table.warnings, Notice("rows-left-out", note, gravity="remark")))
    timeline = timeline_of(table)
    channels = channels_in(table, [index for index in range(len(table.headings)) if index not in timeline.columns])
    return _export("MadgeTech 4" if _values(head[:heading], _DEVICE) else "table", head[:heading], timeline, channels)


def _madgetech_2(grid: Grid) -> Export:
    """Times are days since 30 December 1899 in UTC, whatever zone the file names. Each value has a status beside it."""
    marks = {row[0]: position for position, row in enumerate(grid.rows) if row[0].startswith("[")}
    heading = marks.get("[Reading]", len(grid.rows)) + 1
    if "[End Reading]" not in marks or heading >= marks["[End Reading]"]:
        raise InputError(f"{grid.path} is cut short: it lacks [Reading] or [End Reading]. Save it again.")
    grid.rows[heading] = [cell.strip("# ") for cell in grid.rows[heading]]
    table = table_from(grid, heading, marks["[End Reading]"])
    indices = [index - 1 for index, name in enumerate(table.headings) if index and name == "StatusByte"]
    channels = [_without_flagged(table, each) for each in channels_in(table, indices)]
    return _export("MadgeTech 2", grid.rows[:heading], timeline_of(table, in_utc=True), channels)


def _without_flagged(table: Table, channel: LogChannel) -> LogChannel:
    """What a status other than zero means is not published, so such a reading is not trusted."""
    flagged = np.array([row[channel.index + 1] not in ("0", "") for row in table.rows])
    values = np.where(flagged, np.nan, channel.values)
    return replace(channel, values=values, unreadable=channel.unreadable + int(flagged.sum()))


def _export(name: str, preamble: list[list[str]], timeline: Timeline, channels: list[LogChannel]) -> Export:
    table, device = timeline.table, ", ".join(_values(preamble, _DEVICE))
    return Export(table.path, name, device, _values(preamble, _SERIAL), timeline, channels, table.warnings)


def _values(preamble: list[list[str]], key: re.Pattern[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(cell for row in preamble if key.match(row[0]) for cell in row[1:] if cell))


def _score(row: list[str]) -> int:
    words = [cell.strip("# ") for cell in row if cell and len(cell) < 200 and not is_number(cell)]
    units = sum(unit_in(word) is not None for word in words)
    names = sum(column.unit_in(word) is not None for word in words for column in (PRESSURE, TEMPERATURE))
    return 2 * units + names + any(map(TIME_HEADING.search, words)) if len(words) > 1 else 0
