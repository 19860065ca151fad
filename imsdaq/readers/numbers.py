"""Cells as numbers. Whether 1,500 is fifteen hundred is settled by the other cells, or not at all."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from imsdaq_calibration.mobility import Array

NO_VALUE = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "n.d.", "n.a."))
_SIGNS = str.maketrans("−–—‐‑－’\xa0\u202f\u2009", "------'   ")
_OTHER_MARK = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_IS_EITHER = re.compile(_EITHER)
_PLAIN = re.compile(rf"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+){_EXPONENT}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d*)?")


def _line(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"^(?!{_EITHER}$)[+\-−]?(?:{pattern})$", re.MULTILINE)


_PROVES_DECIMAL = {
    mark: _line(rf"(?:\d*|\d{{1,3}}(?:[{other}' \xa0\u202f]\d{{3}})+)[{mark}]\d+{_EXPONENT}")
    for mark, other in _OTHER_MARK.items()
}
_PROVES_GROUPING = {
    mark: _line(rf"\d{{1,3}}(?:[{mark}]\d{{3}})+(?:[{mark}]\d{{3}}|[{other}]\d+)")
    for mark, other in _OTHER_MARK.items()
}


class BadCell(ValueError):
    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def is_number(cell: str) -> bool:
    cell = cell.translate(_SIGNS)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_empty(cell: str) -> bool:
    """Also for the marks that programs write in place of a value, such as NA."""
    return cell.translate(_SIGNS).lower() in NO_VALUE


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """Those that some cell uses beyond doubt."""
    joined = "\n".join(cells)
    return {mark for mark, proof in _PROVES_DECIMAL.items() if mark in joined and proof.search(joined)}


def parse_column(cells: Sequence[str], is_table_decimal: Callable[[str], bool], *, blanks: bool) -> Array:
    """`is_table_decimal` is asked about a mark only where the column itself cannot tell."""
    joined = "\n".join(cells)
    own = decimal_marks(cells)
    meaning: dict[str, str | None] = {}  # what replaces the mark in a cell such as 1,500
    for mark in (mark for mark in _OTHER_MARK if mark in joined):
        if _OTHER_MARK[mark] in own and mark not in own and _PROVES_GROUPING[mark].search(joined):
            meaning[mark] = ""
        else:
            meaning[mark] = "." if own == {mark} or (not own and is_table_decimal(mark)) else None
    if set(meaning.values()) <= {"."} and "_" not in joined:
        with suppress(ValueError):
            plain = joined.replace(",", ".").split("\n") if "," in meaning else cells
            values = np.fromiter(map(float, plain), float)
            if len(values) == len(cells) and np.isfinite(values).all():
                return values
    values = np.empty(len(cells))
    for position, cell in enumerate(cells):
        try:
            values[position] = _parse_cell(cell.translate(_SIGNS), meaning, blanks)
        except ValueError as error:
            raise BadCell(position, str(error)) from None
    return values


def _parse_cell(cell: str, meaning: dict[str, str | None], blanks: bool) -> float:
    if _IS_EITHER.fullmatch(cell):
        mark = cell[-4]
        if (replacement := meaning[mark]) is None:
            raise ValueError(
                f"could mean {cell.replace(mark, '.')} or {cell.replace(mark, '')}. Use one decimal mark "
                "throughout the table, and no thousands separators"
            )
        return float(cell.replace(mark, replacement))
    if _PLAIN.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
        return value
    if len(cell) < 40 and (grouped := _GROUPED.fullmatch(cell)):
        return float(cell.replace(grouped["group"], "").replace(",", "."))
    if blanks and cell.lower() in NO_VALUE:
        return math.nan
    raise ValueError("is not a number" if cell else "is empty")
