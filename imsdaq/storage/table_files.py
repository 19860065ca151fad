"""Writes result tables."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from imsdaq.storage.atomic import write_text

Cell = str | float | int | bool | None


def write_table(path: Path, rows: Sequence[Mapping[str, Cell]]) -> None:
    """The columns are all keys, in order of first appearance. None is an empty cell."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, headings))
    writer.writerows([_inert(row.get(heading)) for heading in headings] for row in rows)
    # Excel takes a file without a byte-order mark for its own code page.
    write_text(path, text.getvalue(), "utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _inert(cell: Cell) -> Cell:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
