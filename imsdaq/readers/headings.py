"""Which rows of a table are its headings, its units, its comments and its totals."""

import re
from collections.abc import Sequence
from functools import lru_cache

from imsdaq.readers.columns import Column
from imsdaq.readers.numbers import is_empty, is_number
from imsdaq_drivers.units import conversion, kind_of

COMMENT = re.compile(r"#(?!\d|N/A$|[A-Z/0]+[!?]$)|//|```")  # not sample #3, nor a spreadsheet's #VALUE!
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|sd|std\.? ?(dev)?|stdev|%? ?rsd):?")
# Has a letter, and is not a whole row that was split at the wrong separator.
_WORDS = re.compile(r"(?!(?:[^,;\t|]*[,;\t|]){3})(?![\d.,+-]+[eE][\d+-]+$).*[^\W\d_]", re.DOTALL)


def uncommented(row: list[str]) -> list[str]:
    """numpy writes the headings as a comment."""
    return [row[0].lstrip("#").strip() or row[0], *row[1:]] if row else row


def recognised(cells: list[str], expected: tuple[Column, ...]) -> int:
    words = [cell for cell in uncommented(cells) if len(cell) < 200 and _WORDS.match(cell)]
    return len({column for word in words for column in _columns_headed(word, expected)})


@lru_cache(maxsize=4096)
def _columns_headed(heading: str, expected: tuple[Column, ...]) -> tuple[Column, ...]:
    return tuple(column for column in expected if column.unit_in(heading) is not None)


def is_summary(row: list[str]) -> bool:
    return bool(_SUMMARY.fullmatch(next(filter(None, row), "")))


def with_units(headings: list[str], below: list[str], expected: Sequence[Column]) -> list[str] | None:
    """The headings with the units of the row below, if that is what it holds."""
    if any(map(is_number, below)):
        return None
    merged, holds_units = list(headings), all(map(is_empty, below))
    for index, (heading, cell) in enumerate(zip(headings, uncommented(below), strict=False)):
        unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell)
        kind = None if is_empty(unit) or is_number(unit) else kind_of(unit)  # NA is not nanoampere
        stated = [own for column in expected if column.unit and (own := column.unit_in(heading)) is not None]
        # Under a heading such as "ion", A or K is a name.
        repeats = heading.endswith((f"_{unit}", ")", "]"))
        holds_units |= bool(kind and (stated or repeats or cell != unit or not expected))
        if own := next(filter(None, stated), None):
            if kind and kind == kind_of(own) and conversion(unit, own) != (1.0, 0.0):
                raise ValueError(f"the column '{heading}' has another unit, {unit}, on the row below")
        elif not is_empty(unit) and (stated or kind) and not repeats:
            merged[index] = f"{heading} ({unit})"
    return merged if holds_units else None
