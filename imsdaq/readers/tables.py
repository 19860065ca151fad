"""The one table reader behind every command."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imsdaq.errors import InputError
from imsdaq.readers.columns import CHARGE, Column
from imsdaq.readers.text import read_text
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.units import conversion

LARGEST_TABLE_BYTES = 200_000_000
_HEADER_SEARCH_ROWS = 50


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[str]
    rows: list[list[str]]
    row_numbers: list[int]
    """As an editor or a spreadsheet shows them."""

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: Column) -> bool:
        return self.index_of(column) is not None

    def index_of(self, column: Column) -> int | None:
        units = {index: column.unit_in(heading) for index, heading in enumerate(self.headings)}
        matches = [index for index, unit in units.items() if unit is not None]
        matches = [index for index in matches if units[index] and column.unit] or matches
        if len(matches) > 1:
            both = " and ".join(f"'{self.headings[index]}'" for index in matches)
            raise InputError(f"{self.path}: {both} could each be {column.names[0]}. Remove or rename one.")
        return matches[0] if matches else None

    def texts(self, column: Column) -> list[str]:
        index = self._require(column)
        return [row[index] for row in self.rows]

    def numbers(self, column: Column, *, blanks: bool = False, positive: bool = False) -> Array:
        """In the column's unit. With `blanks`, an empty cell is NaN and no error."""
        index = self._require(column)
        values = self.numbers_at(index, blanks=blanks)
        unit = column.unit_in(self.headings[index])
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
        if positive and np.any(values <= 0):
            raise self.error(int(np.argmax(values <= 0)), index, "must be greater than zero")
        return values

    def numbers_at(self, index: int, *, blanks: bool = False) -> Array:
        values = np.empty(len(self.rows))
        for position, row in enumerate(self.rows):
            try:
                values[position] = float(row[index].replace("−", "-").replace(",", "."))
            except ValueError:
                values[position] = math.nan
            if not math.isfinite(values[position]) and (row[index] or not blanks):
                raise self.error(position, index, "is not a number" if row[index] else "is empty")
        return values

    def charges(self) -> list[int | None]:
        """Signed; None where the table does not say."""
        if (index := self.index_of(CHARGE)) is None:
            return [None] * len(self)
        charges: list[int | None] = []
        for position, row in enumerate(self.rows):
            match = re.fullmatch(r"([+-]?)(\d{1,4})(?:[.,]0*)?([+-]?)", row[index].replace("−", "-"))
            if row[index] and not (match and int(match[2])):
                raise self.error(position, index, "is not a charge such as 1, -1 or 2+")
            charges.append(int(match[2]) * (-1 if "-" in match[1] + match[3] else 1) if match else None)
        return charges

    def error(self, position: int, index: int, problem: str) -> InputError:
        cell = self.rows[position][index]
        subject = f"'{cell[:40]}'" if cell else "the cell"
        return InputError(
            f"{self.path}, row {self.row_numbers[position]}, column '{self.headings[index]}': {subject} {problem}."
        )

    def _require(self, column: Column) -> int:
        if (index := self.index_of(column)) is None:
            raise InputError(
                f"{self.path} has no column {column.example}. Its columns are: {', '.join(self.headings[:20])}."
            )
        return index


def read_table(path: Path, expected: Sequence[Column]) -> Table:
    """The heading row and the separator are the ones that yield most of the `expected` columns."""
    text = read_text(path, LARGEST_TABLE_BYTES)
    head = text.split("\n", _HEADER_SEARCH_ROWS)[:_HEADER_SEARCH_ROWS]
    try:
        found, negative_line, separator = max(
            (_recognised(next(csv.reader([line], delimiter=separator), []), expected), -number, separator)
            for number, line in enumerate(head)
            for separator in ",;\t"
        )
        if not found:
            wanted = ", ".join(column.example for column in expected)
            raise InputError(f"{path} has no heading row with columns such as {wanted}.")
        reader = csv.reader(io.StringIO(text.split("\n", -negative_line)[-1]), delimiter=separator)
        headings = [cell.strip() for cell in next(reader)]
        rows, row_numbers = [], []
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells[len(headings) :]):
                raise InputError(f"{path}, row {reader.line_num - negative_line} has more cells than headings.")
            if any(cells):
                rows.append(cells + [""] * (len(headings) - len(cells)))
                row_numbers.append(reader.line_num - negative_line)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Save it as CSV.") from error
    if not rows:
        raise InputError(f"{path} has headings but no rows.")
    return Table(path, headings, rows, row_numbers)


def _recognised(cells: list[str], expected: Sequence[Column]) -> int:
    return sum(any(column.unit_in(cell.strip()) is not None for cell in cells) for column in expected)
