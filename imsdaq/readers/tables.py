"""The one table reader behind every command."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import SIMULATED_NOTICE
from imsdaq.readers.columns import CHARGE, SIMULATED, Column
from imsdaq.readers.grids import HEADING_SEARCH_ROWS, LARGEST_TABLE_BYTES, Grid, read_grid, require_within_limits
from imsdaq.readers.layout import COMMENT, is_summary, recognised, uncommented, with_units
from imsdaq.readers.numbers import BadCell, decimal_marks, is_empty, is_number, parse_column
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.units import conversion, kind_of

__all__ = ["LARGEST_TABLE_BYTES", "Table", "is_simulated", "read_table", "table_from", "table_warnings"]

_CHARGE = re.compile(r"([+-]?) ?(\d{1,4})?(?:[.,]0*)? ?([+-]?)")
_SIGNS = str.maketrans("−–⁻⁺", "---+")


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[str]
    rows: list[list[str]]
    row_numbers: list[int]
    """As an editor or a spreadsheet shows them."""
    separator: str | None = ","
    """None for a workbook."""
    warnings: tuple[str, ...] = ()
    """What was left unread or inferred. Pass them on to the user."""

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: Column) -> bool:
        return self.index_of(column) is not None

    def index_of(self, column: Column) -> int | None:
        ranks = {index: rank for index, heading in enumerate(self.headings) if (rank := column.rank(heading))}
        matches = [index for index in ranks if ranks[index] == max(ranks.values())]
        if len(matches) > 1:
            both = " and ".join(f"'{self.headings[index]}'" for index in matches[:3])
            raise InputError(f"{self.path}: {both} could each be {column.names[0]}. Remove or rename one.")
        return matches[0] if matches else None

    def texts(self, column: Column) -> list[str]:
        return self._cells(self._require(column))

    def numbers(self, column: Column, *, blanks: bool = False, positive: bool = False) -> Array:
        """In the column's unit. With `blanks`, an empty cell is NaN and no error; so is a `positive` 0."""
        index = self._require(column)
        unit = column.unit_in(self.headings[index])
        if column.unit and (typed := self._unit_in_cells(index, unit or "")):
            unit, values = (
                typed,
                self._parsed(index, [cell.removesuffix(typed).rstrip() for cell in self._cells(index)], blanks),
            )
        else:
            values = self.numbers_at(index, blanks=blanks)
        if column.unit and not unit and not column.unit_is_usual:
            raise InputError(
                f"{self.path}: the column '{self.headings[index]}' has no unit. Put it in the heading, "
                f"such as {column.example}."
            )
        if column.unit and unit:
            try:
                scale, offset = conversion(unit, column.unit)
            except ValueError as error:
                raise InputError(f"{self.path}, column '{self.headings[index]}': {error}.") from error
            values = values * scale + offset
        if positive and blanks:  # many programs write 0 where they have no value
            values = np.where(values == 0, np.nan, values)
        if positive and np.any(values <= 0):
            raise self.error(int(np.argmax(values <= 0)), index, "must be greater than zero")
        return values

    def optional_numbers(self, column: Column, *, positive: bool = False) -> Array:
        """NaN for an empty cell, and throughout if there is no such column."""
        if not self.has(column):
            return np.full(len(self), np.nan)
        return self.numbers(column, blanks=True, positive=positive)

    def numbers_at(self, index: int, *, blanks: bool = False) -> Array:
        return self._parsed(index, self._cells(index), blanks)

    def charges(self, column: Column = CHARGE, *, zero_is_unknown: bool = False) -> list[int | None]:
        """Signed; None where the table does not say."""
        if (index := self.index_of(column)) is None:
            return [None] * len(self)
        cells = self._cells(index)
        known: dict[str, int | None] = {}
        for cell in dict.fromkeys(cells):
            match = _CHARGE.fullmatch(cell.translate(_SIGNS))
            if match and (signs := match[1] + match[3]) in ("", "+", "-") and (match[2] or signs):
                known[cell] = int(match[2] or 1) * (-1 if signs == "-" else 1) or None
            elif is_empty(cell):
                known[cell] = None
                continue
            if cell not in known or not (known[cell] or zero_is_unknown):
                raise self.error(cells.index(cell), index, "is not a charge such as 1, -1 or 2+")
        return [known[cell] for cell in cells]

    def carried_rows(self) -> list[list[str | float | None]]:
        """For copying into a result table: as they are, but with numbers in our spelling."""
        columns: list[Sequence[str | float | None]] = []
        for index in range(len(self.headings)):
            columns.append(cells := self._cells(index))
            if re.search(r"[,−–' \xa0\u202f]", "".join(cells)):
                with suppress(InputError):
                    values = self.numbers_at(index, blanks=True).tolist()
                    columns[-1] = [value if value == value else None for value in values]
        return [list(row) for row in zip(*columns, strict=True)]

    def error(self, position: int, index: int, problem: str) -> InputError:
        cell = self.rows[position][index]
        subject = f"'{cell[:40]}'" if cell else "the cell"
        return InputError(
            f"{self.path}, row {self.row_numbers[position]}, column '{self.headings[index]}': {subject} {problem}."
        )

    def _cells(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def _parsed(self, index: int, cells: list[str], blanks: bool) -> Array:
        try:
            return parse_column(cells, self._is_decimal, blanks=blanks)
        except BadCell as error:
            raise self.error(error.position, index, str(error)) from None

    def _unit_in_cells(self, index: int, stated: str) -> str | None:
        """The unit that every cell ends in, as in 3.95 Torr, unless the heading contradicts it."""
        match = re.fullmatch(
            r"[\d.,' +−-]*\d ?([^\d\s.,].{0,15})", next((row[index] for row in self.rows if row[index]), "")
        )
        if not match or not kind_of(unit := match[1]):
            return None
        if stated and (kind_of(stated) != kind_of(unit) or conversion(unit, stated) != (1.0, 0.0)):
            return None
        return unit if all(is_empty(cell) or cell.endswith(unit) for cell in self._cells(index)) else None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        marks = {mark for index in range(len(self.headings)) for mark in decimal_marks(self._cells(index))}
        # Semicolons separate the cells where the comma is taken, so there 1,073 alone shows a decimal comma.
        if not marks and self.separator == ";" and any("," in c and is_number(c) for row in self.rows for c in row):
            return {","}
        return marks

    def _is_decimal(self, mark: str) -> bool:
        if mark == ".":
            return self.separator is None or "," not in self._decimal_marks
        return self._decimal_marks == {","}

    def _require(self, column: Column) -> int:
        if (index := self.index_of(column)) is None:
            present = ", ".join(heading[:40] for heading in self.headings[:20] if heading)
            raise InputError(f"{self.path} has no column {column.example}. Its columns are: {present}.")
        return index


def is_simulated(table: Table) -> bool:
    return table.has(SIMULATED) and any(text.lower() in ("yes", "true", "1") for text in set(table.texts(SIMULATED)))


def table_warnings(table: Table) -> tuple[str, ...]:
    """With the notice of simulation, if its column says so."""
    return (SIMULATED_NOTICE, *table.warnings) if is_simulated(table) else table.warnings


def read_table(path: Path, expected: Sequence[Column]) -> Table:
    """The heading row, the separator and the sheet are the ones that yield most of the `expected` columns."""
    score = partial(recognised, expected=tuple(expected))
    grid = read_grid(path, score)
    head = grid.rows[:HEADING_SEARCH_ROWS]
    merits = [(score(row), not COMMENT.match(row[0]), sum(map(bool, row))) for row in head]
    if not merits or not max(merits)[0]:
        wanted = ", ".join(dict.fromkeys(column.example for column in expected))
        raise InputError(f"{path} has no heading row with columns such as {wanted}." if head else f"{path} is empty.")
    return table_from(grid, merits.index(max(merits)), expected=expected)


def table_from(grid: Grid, heading: int, end: int | None = None, *, expected: Sequence[Column] = ()) -> Table:
    """The table whose headings are `grid.rows[heading]`, and which stops before `grid.rows[end]`."""
    path, raw_headings = grid.path, grid.rows[heading]
    headings = [" ".join(cell.split()) for cell in uncommented(raw_headings)]
    width, start = len(headings), heading + 1
    repeats = [raw_headings]
    try:
        if start < len(grid.rows) and (merged := with_units(headings, grid.rows[start], expected)):
            headings, repeats, start = merged, [*repeats, grid.rows[start]], start + 1
    except ValueError as error:
        raise InputError(f"{path}: {error}. Remove the wrong one.") from error
    require_within_limits(path, 0, width * len(grid.rows))
    rows, row_numbers, left_out = [], [], []
    for number, row in zip(grid.row_numbers[start:end], grid.rows[start:end], strict=True):
        if row[0][:1] in "#/`" and COMMENT.match(row[0]):
            is_data = len(row) == width and any(map(is_number, row[1:]))
            if grid.separator or not is_data:  # in a workbook, # does not comment a row of data out
                left_out += [number] * is_data
                continue
        elif row[0][:1] == "'" and grid.separator and row[0].lstrip("'").startswith("#"):
            row = [row[0][1:], *row[1:]]
        if row not in repeats:
            if len(row) != width:
                if any(row[width:]):
                    hint = "Put text or numbers that hold a comma in quotes" if grid.separator == "," else "Add them"
                    raise InputError(f"{path}, row {number} has more cells than headings. {hint}.")
                row = row[:width] + [""] * (width - len(row))
            rows.append(row)
            row_numbers.append(number)
    warnings = grid.warnings
    while rows and is_summary(rows[-1]):
        warnings += (f"{path}: row {row_numbers.pop()} ({next(filter(None, rows.pop()))}) is no data and is left out.",)
    if not rows:
        raise InputError(f"{path} has headings but no rows.")
    if left_out:
        warnings += (f"{path}: {len(left_out)} rows start with # and are left out; the first is row {left_out[0]}.",)
    return Table(path, headings, rows, row_numbers, grid.separator, warnings)
