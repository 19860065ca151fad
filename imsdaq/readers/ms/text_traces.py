"""Traces that a vendor's program exported as text: an axis, and a column of intensities for each ion."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.options import positive_option
from imsdaq.readers.columns import ARRIVAL, GATE, INVERSE_K0, Column, is_retention_unit
from imsdaq.readers.grids import HEADING_SEARCH_ROWS, Grid, read_grid
from imsdaq.readers.ms.frames import Axis, Frame
from imsdaq.readers.numbers import is_number
from imsdaq.readers.tables import Table, is_simulated, table_from
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.units import conversion, kind_of

_FIELD = Column(("field", "frame"))
_NAMES_AN_AXIS = 3
_MZ_IN_HEADING = re.compile(r"(?i)(?:^|\bm/?z[\s_:=]*)(\d{2,}(?:[.,]\d+)?)(?![\w-])")
_SAYS_INVERSE_K0 = re.compile(r"(?i)1\s*/\s*K_?[0o₀]")


class AxisUnknown(InputError):
    """The file does not say whether its first column is a time, a bin number or 1/K0."""


class TextTraces:
    started_s = None

    def __init__(self, path: Path, axis: str | None = None) -> None:
        """`axis` is what 1 stands for where no heading says so: "ms", "s", "0.12 ms" or "1/K0"."""
        self.table = table = trace_table(path)
        if table.has(GATE):
            raise InputError(f"{path} has a column gate, so it is a traces table already. Give it to `imsdaq analyze`.")
        field_index = table.index_of(_FIELD)
        others = [index for index in range(len(table.headings)) if index != field_index]
        axis_index = next((index for index in others if _axis_headed(table.headings[index])), others[0])
        self._axis, scale = _axis_of(table, axis_index, axis)
        self._mobility = table.numbers_at(axis_index) * scale
        others.remove(axis_index)
        signals = [index for index in others if any(is_number(row[index]) for row in table.rows)]
        self._mz = np.array([_mz_in(table.headings[index]) for index in signals])
        if not signals or (len(signals) > 1 and np.isnan(self._mz).any()):
            raise InputError(
                f"{path} needs one column of intensities, or several whose headings name their m/z, such as mz_622.029."
            )
        self._signals = np.array([table.numbers_at(index) for index in signals])
        self._fields = np.ones(len(table)) if field_index is None else table.numbers_at(field_index)
        if field_index is not None and (broken := self._fields % 1 != 0).any():
            raise table.error(int(broken.argmax()), field_index, "is not a whole number")
        self._order = np.lexsort((self._mobility, self._fields))
        if (twice := (np.diff(self._mobility[self._order]) == 0) & (np.diff(self._fields[self._order]) == 0)).any():
            raise table.error(
                int(self._order[twice.argmax() + 1]), axis_index, "comes twice. Export one trace, with more digits"
            )

    @property
    def simulated(self) -> bool:
        return is_simulated(self.table)

    @property
    def mz(self) -> list[float]:
        """NaN for a trace that does not name its ion."""
        return [float(each) for each in self._mz]

    def frames(self) -> Iterator[Frame]:
        for rows in np.split(self._order, np.flatnonzero(np.diff(self._fields[self._order])) + 1):
            grid, signals = self._mobility[rows], self._signals[:, rows]
            ions, bins = np.nonzero(signals)  # an export from which a baseline was taken has points below zero too
            points: tuple[Array, Array, Array] = grid[bins], self._mz[ions], signals[ions, bins]
            yield Frame(int(self._fields[rows[0]]), None, None, self._axis, grid, *points, self.table.warnings)

    def facts(self) -> dict[str, Any]:
        return {
            "axis": self._axis,
            "frames": len(np.unique(self._fields)),
            "mz": [each for each in self.mz if not math.isnan(each)],
            "mobility_min": float(self._mobility.min()),
            "mobility_max": float(self._mobility.max()),
            "total_intensity": float(self._signals.sum()),
        }


def trace_table(path: Path) -> Table:
    """From the row that names an axis or, failing that, from the first row of numbers."""
    grid = read_grid(path, _score)
    head = grid.rows[:HEADING_SEARCH_ROWS]
    first = next((position for position in range(len(head)) if _starts_data(grid, position)), None)
    if named := [position for position, row in enumerate(head[:first]) if _score(row) == _NAMES_AN_AXIS]:
        return table_from(grid, named[-1], expected=(ARRIVAL, INVERSE_K0))
    if first is None:
        raise InputError(
            f"{path} is not UIMF, mzML, a Bruker .d folder or a text trace with two columns of numbers. Convert it to "
            "mzML with ProteoWizard's msconvert."
        )
    width = max(index + 1 for index, cell in enumerate(grid.rows[first]) if cell)
    if first and len(head[first - 1]) >= width and all(head[first - 1][:width]):
        return table_from(grid, first - 1)
    rows = [[f"column {index + 1}" for index in range(width)], *grid.rows[first:]]
    return table_from(Grid(path, rows, [0, *grid.row_numbers[first:]], grid.separator, grid.warnings), 0)


def _starts_data(grid: Grid, position: int) -> bool:
    rows = [[cell for cell in row if cell] for row in grid.rows[position : position + 2]]
    return len(rows) == 2 and all(len(row) > 1 for row in rows) and all(map(is_number, rows[0]))


def _score(row: list[str]) -> int:
    """A row of numbers counts, so that "0,5;12" is not split at its decimal comma."""
    cells = [cell for cell in row if cell]
    if len(cells) < 2:
        return 0
    if any(map(is_number, cells)) and not _axis_headed(cells[0]):
        return 2 * all(map(is_number, cells))
    return _NAMES_AN_AXIS * any(map(_axis_headed, cells))


def _axis_headed(heading: str) -> Axis | None:
    if len(heading) > 100 or is_number(heading):
        return None
    if _SAYS_INVERSE_K0.search(heading) or INVERSE_K0.unit_in(heading) is not None:
        return "inv_k0"
    return None if ARRIVAL.unit_in(heading) is None else "arrival_ms"


def _axis_of(table: Table, index: int, given: str | None) -> tuple[Axis, float]:
    """The axis, and the factor from the column to its unit."""
    heading = table.headings[index]
    named, unit = _axis_headed(heading), ARRIVAL.unit_in(heading) or INVERSE_K0.unit_in(heading)
    stated: tuple[Axis, float] | None = None
    if named == "inv_k0" and (not unit or kind_of(unit) == "an inverse mobility"):
        stated = named, conversion(unit or "Vs/cm2", "Vs/cm2")[0]
    # Minutes head a chromatogram, or milliseconds that the exporting program mislabelled.
    elif named == "arrival_ms" and unit and kind_of(unit) == "a time" and not is_retention_unit(unit):
        stated = named, conversion(unit, "ms")[0]
    if given is None:
        if stated is None:
            raise AxisUnknown(
                f"{table.path} does not say for sure what '{heading}' holds. Head it arrival_ms or inv_k0, or extract "
                'it with --axis ms, --axis 1/K0 or, for bin numbers, the length of a bin: --axis "0.12 ms".'
            )
        return stated
    asked: tuple[Axis, float] = ("inv_k0", 1.0)
    if _axis_headed(given) != "inv_k0":
        asked = "arrival_ms", positive_option("--axis", f"1 {given}" if kind_of(given) else given, "ms").value
    if named not in (None, asked[0]) or stated not in (None, asked):
        raise InputError(f"{table.path}: the heading '{heading}' contradicts --axis {given}. Leave --axis out.")
    return asked


def _mz_in(heading: str) -> float:
    match = _MZ_IN_HEADING.search(heading)
    return float(match[1].replace(",", ".")) if match else math.nan
