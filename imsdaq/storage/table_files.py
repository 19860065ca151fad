"""Writes result tables: xlsx, TSV or CSV, by the ending of the name."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.storage.atomic import write_text, written_whole

Cell = str | float | int | bool | None

_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS = 1_048_575, 16_384
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
# Not 007, 1E5 or a long serial number, which a spreadsheet would not give back as they were.
_HARMLESS_NUMBER = re.compile(r"[+-]?(?:0|[1-9]\d{0,14})(?:\.\d+(?:[eE][+-]?\d{1,2})?|[eE][+-]\d{1,2})?")
_FORMULA = re.compile(r"'*[=+\-@]|\s+[=+\-@]|[\t\r]")


def write_table(path: Path, rows: Sequence[Mapping[str, Cell]]) -> None:
    """The columns are all keys, in order of first appearance. None and NaN are empty cells."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    suffix = path.suffix.lower()
    if suffix in (".xls", ".xlsm", ".ods", ".gz", ".zip"):
        raise InputError(f"{path}: tables are written as .csv, .tsv or .xlsx. Choose one of these endings.")
    if suffix == ".xlsx":
        _write_workbook(path, headings, rows)
        return
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if suffix in (".tsv", ".tab") else ",", lineterminator="\n")
    writer.writerow(_inert(headings))
    writer.writerows(_inert(map(row.get, headings)) for row in rows)
    content = text.getvalue()
    # Excel takes a file without a byte-order mark for its own code page.
    write_text(path, content, "utf-8" if content.isascii() else "utf-8-sig")


def _inert(cells: Iterable[Cell]) -> list[Cell]:
    """A spreadsheet would run text that starts like a formula, and our reader would skip a row that starts with #."""
    row: list[Cell] = [
        f"'{cell}".replace("\r", "\n")
        if isinstance(cell, str) and not cell[:1].isalnum() and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
        else (cell if cell == cell else None)
        for cell in cells
    ]
    if row and isinstance(row[0], str) and row[0].lstrip("'").startswith("#"):
        row[0] = f"'{row[0]}"
    return row


def _write_workbook(path: Path, headings: list[str], rows: Sequence[Mapping[str, Cell]]) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    if len(rows) > _MOST_SHEET_ROWS or len(headings) > _MOST_SHEET_COLUMNS:
        raise InputError(f"{path}: a sheet holds {_MOST_SHEET_ROWS:,} rows, which is too few. Write a .csv.")
    # Cells that were carried over from an input table arrive as text.
    numeric = [
        all(_HARMLESS_NUMBER.fullmatch(cell) for row in rows if isinstance(cell := row.get(heading), str) and cell)
        for heading in headings
    ]
    with written_whole(path) as temporary:
        workbook = Workbook(str(temporary), {"constant_memory": True})
        sheet, bold = workbook.add_worksheet(), workbook.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        for column, heading in enumerate(headings):
            sheet.set_column(column, column, min(max(len(heading) + 2, 12), 40))
            sheet.write_string(0, column, heading, bold)
        for number, row in enumerate(rows, start=1):
            for column, cell in enumerate(map(row.get, headings)):
                if cell is None or cell == "":
                    continue
                if isinstance(cell, str) and not numeric[column]:
                    sheet.write_string(number, column, cell)
                elif isinstance(cell, bool):
                    sheet.write_boolean(number, column, cell)
                elif math.isfinite(float(cell)):
                    sheet.write_number(number, column, float(cell))
        try:
            workbook.close()
        except FileCreateError as error:
            raise error.args[0] from error
