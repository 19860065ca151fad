"""The sign of the ions, as tables and file names give it."""

import re

from imsdaq.readers.columns import POLARITY
from imsdaq.readers.tables import Table

_WORD = re.compile(
    r"(?<![A-Za-z])(?i:(pos|neg))(?i:itive|ative)?(?![a-z])|(?<=[a-z])(Pos|Neg)(?:itive|ative)?(?![a-z])"
)


def polarity_in(name: str) -> int | None:
    """From a word such as the one in run_POS_3 or TuneMixNeg302; None if there is none, or both."""
    found = {(match[1] or match[2]).lower() for match in _WORD.finditer(name)}
    return None if len(found) != 1 else 1 if found == {"pos"} else -1


def polarities(table: Table) -> list[int | None]:
    if (index := table.index_of(POLARITY)) is None:
        return [None] * len(table)
    cells = table.texts(POLARITY)
    signs = {cell: {"+": 1, "-": -1, "−": -1}.get(cell[-1:]) or polarity_in(cell) for cell in set(cells)}
    if odd := [row for row, cell in enumerate(cells) if cell and signs[cell] is None]:
        raise table.error(odd[0], index, "is neither positive nor negative")
    return [signs[cell] for cell in cells]


def signed_charges(table: Table) -> list[int]:
    """One where the table does not say. A column of polarities gives the sign."""
    pairs = zip(table.charges(), polarities(table), strict=True)
    return [abs(charge or 1) * sign if sign else charge or 1 for charge, sign in pairs]
