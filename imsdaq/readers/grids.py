"""The cells of a text file or a workbook, before any row is taken for the headings."""

import csv
import datetime
import gc
import io
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.readers.text import decode, read_unpacked

LARGEST_TABLE_BYTES = 200_000_000
MOST_ROWS = 2_000_000
MOST_CELLS = 20_000_000
HEADING_SEARCH_ROWS = 200
_HEAD_CHARACTERS = 500_000
_SEPARATORS = "\t,;|"
_ZIP_MARK, _XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Full-width letters and digits, spaces that do not break, and spaces of no width.
_LOOK_ALIKES = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0xA0: 0x20, 0x3000: 0x20, 0x200B: None}
_GUARDED = re.compile(r"'+[=+\-@]")

Score = Callable[[list[str]], int]
"""How much a row looks like the headings; 0 for not at all."""


@dataclass(frozen=True)
class Grid:
    """Every row that is not blank, as trimmed text. Rows differ in length.

    A workbook's dates and times are given in ISO 8601, such as 2024-02-01T13:30:00 or 13:30:00.
    """

    path: Path
    rows: list[list[str]]
    row_numbers: list[int]
    """As an editor or a spreadsheet shows them."""
    separator: str | None
    """None for a workbook."""
    warnings: tuple[str, ...] = ()


def read_grid(path: Path, score: Score = lambda _: 0) -> Grid:
    """The separator, or the sheet, is the one with the row of the highest `score`; failing that, the fullest."""
    data = read_unpacked(path, LARGEST_TABLE_BYTES)
    with collector_paused():
        if data.startswith((_ZIP_MARK, _XLS_MARK)):
            return _from_workbook(path, data, score)
        warnings: list[str] = []
        text = decode(data, path, warnings)
        del data
        return _from_text(path, text, score, tuple(warnings))


@contextmanager
def collector_paused() -> Iterator[None]:
    """Looking for cycles among a million new rows takes longer than reading them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def require_within_limits(path: Path, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise InputError(
            f"{path} is past the limit of {MOST_ROWS:,} rows and {MOST_CELLS:,} cells. Split it, or clear any "
            "stray cell far from the table."
        )


def _from_text(path: Path, text: str, score: Score, warnings: tuple[str, ...]) -> Grid:
    declared = re.match(r'(?i)"?sep=(.)"?[,;\t]*\n', text)
    if declared:
        text = "\n" + text[declared.end() :]
    head = text[:_HEAD_CHARACTERS]
    merits = {each: _merit(head, each, score) for each in (declared[1] if declared else _SEPARATORS)}
    separator = max(merits, key=lambda each: merits[each])
    # Spaces come last, or the words of a title would pass for headings.
    if not declared and merits[separator] < (1, 0) and (spaced := _merit(head, " ", score)) > merits[separator]:
        separator = " " if spaced[0] > 1 or spaced[1] > 2 * merits[separator][1] else separator
    lines = text.count("\n")
    require_within_limits(path, lines, _words_in(text) if separator == " " else lines + text.count(separator))
    # A quotation mark that is never closed would otherwise swallow the rows below it without a word.
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=separator, skipinitialspace=True)
    rows, row_numbers, line = [], [], 0
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))):
                rows.append(cells)
                row_numbers.append(line + 1)
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, row {line + 1} is not part of a table ({error}). Save it as CSV.") from error
    if rows.pop() != ["\0"]:
        raise InputError(f"{path}, row {row_numbers[-1]}: a quotation mark is never closed. Remove or close it.")
    if not text.isascii():
        rows = [[cell if cell.isascii() else _tidied(cell) for cell in row] for row in rows]
    if re.search(r"'[=+\-@]", text):
        rows = [[cell[1:] if cell[:1] == "'" and _GUARDED.match(cell) else cell for cell in row] for row in rows]
    return Grid(path, rows, row_numbers[:-1], separator, warnings)


def _words_in(text: str) -> int:
    """Counted in pieces, since a list of them all is what the limit is there to prevent."""
    return sum(len(text[start : start + _HEAD_CHARACTERS].split()) for start in range(0, len(text), _HEAD_CHARACTERS))


def _merit(head: str, separator: str, score: Score) -> tuple[int, int]:
    """The best row's score, then how many rows share one width."""
    rows: list[list[str]] = []
    with suppress(csv.Error, ValueError):
        reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
        rows.extend(islice((list(map(str.strip, row)) for row in reader if row), HEADING_SEARCH_ROWS))
    best = max(rows, key=score, default=[])
    if (points := score(best)) and len(best) == 1:  # one column, whose commas can only be decimal
        return points, 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return points, max(widths.values(), default=0)


def _from_workbook(path: Path, data: bytes, score: Score) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets: dict[str, list[tuple[int, list[str]]]] = {}
    try:
        if data.startswith(_ZIP_MARK):
            _require_modest_workbook(path, data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in workbook.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                values = workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                numbered = enumerate((list(map(_as_text, row)) for row in values), start=1)
                sheets[sheet.name] = [(number, row) for number, row in numbered if any(row)]
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} is damaged, locked or no workbook. Save it again as xlsx or CSV.") from error
    scores = {name: max(score(row) for _, row in rows[:HEADING_SEARCH_ROWS]) for name, rows in sheets.items() if rows}
    best = [name for name in scores if scores[name] == max(scores.values())]
    chosen = sheets[best[0]] if best else []
    unread = f"{path}: only the sheet '{''.join(best[:1])}' was read, not {', '.join(map(repr, best[1:]))}."
    warnings = (Notice("sheets-unread", unread, gravity="remark"),) if best[1:] else ()
    return Grid(path, [row for _, row in chosen], [number for number, _ in chosen], None, warnings)


def _require_modest_workbook(path: Path, data: bytes) -> None:
    """A sheet is loaded as the full rectangle around its cells, so one stray cell can ask for gigabytes."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path} is an archive but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        if sum(entry.file_size for entry in archive.infolist()) > 2 * LARGEST_TABLE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {2 * LARGEST_TABLE_BYTES / 1e6:g} MB.")
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            rows = columns = 0
            for cell in re.finditer(rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', archive.read(name)):
                rows, columns = max(rows, int(cell[2])), max(columns, int(cell[1], 36))
            width = sum(26**place * max(columns // 36**place % 36 - 9, 0) for place in range(3))
            require_within_limits(path, rows, rows * width)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return _tidied(str(value))


def _tidied(cell: str) -> str:
    """What looks the same is made the same."""
    return unicodedata.normalize("NFC", cell).translate(_LOOK_ALIKES).strip()
