"""The one table reader behind every command."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import SIMULATED_NOTICE, Notice
from imsdaq.core.rounding import finite
from imsdaq.readers.columns import SIMULATED, UNSPECIFIC, Column, is_retention_unit, words_of
from imsdaq.readers.grids import HEADING_SEARCH_ROWS, Grid, collector_paused, read_grid, require_within_limits
from imsdaq.readers.headings import COMMENT, is_summary, recognised, uncommented, with_units
from imsdaq.readers.numbers import BadCell, decimal_marks, is_empty, is_number, parse_column
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.units import conversion, kind_of

_MAY_HOLD_A_UNIT = re.compile(r"\d ?[^\d\s.,'eE+-]")
_NUMBER_AND_UNIT = re.compile(r"([\d.,' +−-]*\d(?:[eE][+-]?\d+)?) ?([^\d\s.,'].{0,15})")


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

    def with_rows(self, kept: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in kept], row_numbers=[self.row_numbers[row] for row in kept])

    def has(self, column: Column) -> bool:
        return self.index_of(column) is not None

    def index_of(self, column: Column) -> int | None:
        ranks = {i: rank for i in range(len(self.headings)) if (rank := column.rank(self._with_unit(i, column)))}
        matches = [index for index in ranks if ranks[index] == max(ranks.values())]
        if len(matches) > 1:
            both = " and ".join(f"'{self.headings[index]}'" for index in matches[:3])
            raise InputError(f"{self.path}: {both} could each be {column.names[0]}. Remove or rename one.")
        return matches[0] if matches else None

    def texts(self, column: Column) -> list[str]:
        return self._cells(self._require(column))

    def optional_texts(self, column: Column) -> list[str]:
        """Empty throughout if there is no such column."""
        return self.texts(column) if self.has(column) else [""] * len(self)

    def unit_of(self, column: Column) -> str:
        """As the heading states it, or else the first row that has one. Empty if none does."""
        return column.unit_in(self._with_unit(self._require(column), column)) or ""

    def numbers(self, column: Column, *, blanks: bool = False, positive: bool = False) -> Array:
        """In the column's unit, from whichever the heading, each cell or a column of units states.

        With `blanks`, an empty cell is NaN and no error; so is a `positive` 0.
        """
        index = self._require(column)
        values = self._converted(index, column, blanks) if column.unit else self.numbers_at(index, blanks=blanks)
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

    def stated_numbers(self, column: Column) -> Array:
        """For a condition that can be done without: NaN also where nothing gives its unit."""
        if self.has(column) and self.unit_of(column):
            return self.optional_numbers(column, positive=True)
        return np.full(len(self), np.nan)

    def uncertainties(self, column: Column, of: Array) -> Array:
        """As `optional_numbers`, but those in per cent are taken as shares `of` the values."""
        share = replace(column, unit="1")
        if self.has(share) and self.unit_of(share) == "%":
            return self.optional_numbers(share) * of
        return self.optional_numbers(column)

    def numbers_at(self, index: int, *, blanks: bool = False) -> Array:
        return self._parsed(index, self._cells(index), blanks)

    def carried_columns(self) -> Iterator[tuple[str, Sequence[str | float | None]]]:
        """Those with a heading, for copying into a result table: as they are, but with numbers in our spelling."""
        for index, heading in enumerate(self.headings):
            cells: Sequence[str | float | None] = (texts := self._cells(index))
            if re.search(r"[,−–' \xa0\u202f]", "".join(texts)):
                with suppress(InputError):
                    cells = list(map(finite, self.numbers_at(index, blanks=True).tolist()))
            if heading:
                yield heading, cells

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

    @collector_paused()
    def _converted(self, index: int, column: Column, blanks: bool) -> Array:
        cells, in_cells = self._cells(index), [""] * len(self)
        if _MAY_HOLD_A_UNIT.search("\n".join(cells)):
            cells, in_cells = map(list, zip(*map(_number_and_unit, cells), strict=True))
        values, beside = self._parsed(index, cells, blanks), self._unit_column(index, column)
        in_heading = column.unit_in(self.headings[index]) or ""
        if beside is None and not any(in_cells):
            scale, offset = self._conversion(index, column, [in_heading], None)
            return values * scale + offset
        stated = list(zip(in_cells, [""] * len(self) if beside is None else self._cells(beside), strict=True))
        needing = ~np.isnan(values) & ((values != 0) | np.array(list(map(any, stated))) | bool(in_heading))
        first_rows = {stated[row]: row for row in np.flatnonzero(needing)[::-1].tolist()}
        conversions = {
            units: self._conversion(index, column, [in_heading, *map(_as_unit, units)], row)
            for units, row in sorted(first_rows.items(), key=lambda item: item[1])
        }
        scales, offsets = np.array([conversions.get(units, (1.0, 0.0)) for units in stated]).T
        return np.asarray(values * scales + offsets)

    def _conversion(self, index: int, column: Column, stated: list[str], row: int | None) -> tuple[float, float]:
        """The scale and the offset. `stated` are all the units given for one `row`, or for the whole column."""
        where = f"{self.path}{'' if row is None else f', row {self.row_numbers[row]}'}"
        heading, units = self.headings[index], list(filter(None, stated))
        # Among cells that have other units, a bare one need not have the usual unit.
        if not units and not (column.unit_is_usual and (row is None or self._usual_throughout(column))):
            remedy = f"Put it in the heading, such as {column.example}" if row is None else "Give every row its unit"
            raise InputError(f"{where}: the column '{heading}' has no unit. {remedy}.")
        try:
            found = {conversion(unit, column.unit or "") for unit in units}
        except ValueError as error:
            raise InputError(f"{where}, column '{heading}': {error}.") from error
        if len(found) > 1:
            raise InputError(f"{where}, column '{heading}': it also has the unit {units[-1]}. Remove the wrong unit.")
        if column.unit == "ms" and any(map(is_retention_unit, units)):
            raise InputError(f"{where}, column '{heading}': a time in {units[0]} is a retention time. Check the unit.")
        return found.pop() if found else (1.0, 0.0)

    def _usual_throughout(self, column: Column) -> bool:
        unit, usual = self.unit_of(column), column.unit or ""
        return not unit or (kind_of(unit) == kind_of(usual) and conversion(unit, usual) == (1.0, 0.0))

    def _with_unit(self, index: int, column: Column) -> str:
        """The heading. If it could be this column's and has no unit, the first that a row states is added."""
        heading = self.headings[index]
        if not column.unit or column.unit_in(heading) or not column.unit_in(f"{heading} ({column.unit})"):
            return heading
        unit = _number_and_unit(self._first(index))[1]
        if not unit and (beside := self._unit_column(index, column)) is not None:
            unit = _as_unit(self._first(beside))
        return f"{heading} ({unit})" if unit else heading

    def _unit_column(self, index: int, column: Column) -> int | None:
        """The one that is named after this column, or else a plain "unit" that can only be this column's."""
        words, own_unit = list(map(words_of, self.headings)), column.unit_in(self.headings[index])
        for other, heading in enumerate(words):
            name = re.sub(r"^units? (of )?| ?units?$", "", heading)
            if name and name != heading and (name == words[index] or (own_unit and column.unit_in(name) == "")):
                return other
        plain = [other for other, heading in enumerate(words) if heading in ("unit", "units")]
        for other in sorted(plain, key=lambda other: other != index + 1)[:1]:
            kind = kind_of(_as_unit(self._first(other)))
            fits, is_next = kind == kind_of(column.unit or ""), other == index + 1
            if words[index] in UNSPECIFIC or (fits and (is_next or (column.unit_is_usual and not own_unit))):
                return other
            if kind and is_next and not own_unit:
                return other
        return None

    def _first(self, index: int) -> str:
        return next((row[index] for row in self.rows if row[index] and not is_empty(row[index])), "")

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
            stated = [self._with_unit(index, column) for index in range(len(self.headings))]
            hint = "".join(f" '{each}' has another kind of unit." for each in stated if each not in self.headings)
            if any(is_retention_unit(column.unit_in(each) or "") for each in stated):
                hint = " A time in minutes is a retention time, and is not used."
            raise InputError(f"{self.path} has no column {column.example}. Its columns are: {present}.{hint}")
        return index


_kind_of = lru_cache(maxsize=256)(kind_of)


def _number_and_unit(cell: str) -> tuple[str, str]:
    match = _NUMBER_AND_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and _kind_of(match[2]) else (cell, "")


def _as_unit(cell: str) -> str:
    """MZmine names the quantity, 1/K0, in place of its unit."""
    return "" if is_empty(cell) else "Vs/cm2" if re.fullmatch(r"(?i)1 ?/ ?k_?[0o₀]", cell) else cell


def is_simulated(table: Table) -> bool:
    return any(text.lower() in ("yes", "true", "1") for text in set(table.optional_texts(SIMULATED)))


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
        message = f"{path}: row {row_numbers.pop()} ({next(filter(None, rows.pop()))}) is no data and is left out."
        warnings += (Notice("rows-left-out", message, gravity="remark"),)
    if not rows:
        raise InputError(f"{path} has headings but no rows.")
    if left_out:
        message = f"{path}: {len(left_out)} rows start with # and are left out; the first is row {left_out[0]}."
        warnings += (Notice("rows-left-out", message, gravity="remark"),)
    return Table(path, headings, rows, row_numbers, grid.separator, warnings)
