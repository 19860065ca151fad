"""Arrival-time distributions as TWIMExtract writes them (_raw.csv)."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.readers.grids import read_grid
from imsdaq.readers.numbers import is_number
from imsdaq.readers.tables import Table
from imsdaq.readers.text import opening_of
from imsdaq_calibration.mobility import Array

_WAVE_ROWS = {"wavevel": ("wave_velocity", "m/s"), "waveht": ("wave_height", "V")}


@dataclass(frozen=True)
class TwimTraces:
    path: Path
    axis: Array
    """In ms, or bin numbers from 1: the file does not say which."""
    intensities: dict[str, Array]
    """By a heading made from the voltages above each column."""
    waves: dict[str, list[str]]
    """The distinct wave settings among the columns, spelt as on the command line."""

    @property
    def in_bins(self) -> bool:
        return bool(np.all(np.diff(self.axis) == 1) and self.axis[0] % 1 == 0)

    def time_ms(self, bin_ms: float | None) -> Array:
        if not self.in_bins:
            return self.axis
        if bin_ms is None:
            raise InputError(
                f"{self.path} counts bins, not ms. Export it in ms, or give --acquisition with an _extern.inf that "
                "states the pusher period."
            )
        return (self.axis - 1) * bin_ms


def is_twimextract(path: Path) -> bool:
    return bool(
        re.search(r"^\W*(# ?range file name|\$(trapcv|conecv|transfercv|waveht|wavevel):)", opening_of(path), re.M)
    )


def read_twimextract(path: Path) -> TwimTraces:
    grid = read_grid(path, lambda row: int(row[0].startswith("$") and len(row) > 1) if row else 0)
    labels = {row[0].strip("$: "): row[1:] for row in grid.rows if row[0].startswith("$")}
    first = next((index for index, row in enumerate(grid.rows) if is_number(row[0])), None)
    if first is None or (width := max(index for index, cell in enumerate(grid.rows[first]) if cell) + 1) < 2:
        raise InputError(f"{path} holds no trace: rows of a time and an intensity are expected.")
    rows, row_numbers = grid.rows[first:], grid.row_numbers[first:]
    for number, row in zip(row_numbers, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise InputError(f"{path}, row {number} does not have the {width} values of the first. Export it again.")
    headings = ["intensity"]
    if width > 2:
        varied = {name: cells for name, cells in labels.items() if len(set(cells[: width - 1])) > 1}
        named = [
            [f"{name} {cells[at]}" for name, cells in varied.items() if at < len(cells)] for at in range(width - 1)
        ]
        headings = [" ".join(["intensity", *parts]) for parts in named]
        if len(set(headings)) < len(headings):
            headings = [f"intensity {number}" for number in range(1, width)]
    table = Table(path, ["time", *headings], [row[:width] for row in rows], row_numbers, grid.separator)
    axis = table.numbers_at(0)
    if np.any(backwards := np.diff(axis) <= 0):
        raise table.error(int(np.argmax(backwards)) + 1, 0, "is not later than the row above")
    waves = {
        setting[0]: [f"{cell} {setting[1]}" for cell in dict.fromkeys(cells) if cell]
        for name, cells in labels.items()
        if (setting := _WAVE_ROWS.get(name.lower()))
    }
    intensities = {heading: table.numbers_at(index) for index, heading in enumerate(headings, 1)}
    return TwimTraces(path, axis, intensities, waves)
