"""What a report says, apart from how it looks. Every string here is plain text, never markup."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, ClassVar, Literal

from imsdaq.core.notices import SIMULATED_NOTICE, Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 200
_MOST_WARNINGS = 40
NOTHING = "–"

Kind = Literal["run", "calibration", "campaign", "validation"]
State = Literal["good", "caution", "failed"]


@dataclass(frozen=True)
class Paragraph:
    template: ClassVar[str] = "paragraph"
    text: str


@dataclass(frozen=True)
class Facts:
    template: ClassVar[str] = "facts"
    values: dict[str, str]


@dataclass(frozen=True)
class Listing:
    """A file's text, as it was typed."""

    template: ClassVar[str] = "listing"
    title: str
    text: str
    folded: bool = True


@dataclass(frozen=True)
class Table:
    template: ClassVar[str] = "table"
    headings: tuple[str, ...]
    styles: str
    """A letter for each column: t for text, n for a number, c for a checksum or the like, s for a status."""
    rows: list[list[str]]
    note: str = ""


@dataclass(frozen=True)
class Plot:
    template: ClassVar[str] = "plot"
    name: str
    """Ends the name of its exported file."""
    caption: str
    height_in: float
    draw: Callable[["Figure"], None]


Block = Paragraph | Facts | Listing | Table | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Chapter:
    """All that is said about one file."""

    kind: Kind
    source: Source
    title: str
    subtitle: str
    simulated: bool
    state: State
    verdict: str
    warnings: tuple[str, ...]
    sections: list[Section]

    @property
    def plots(self) -> list[Plot]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Plot)]


def section(title: str, *blocks: Block | None) -> list[Section]:
    """Empty where there is nothing to say."""
    kept = [block for block in blocks if block]
    return [Section(title, kept)] if kept else []


def table(columns: dict[str, str], rows: Iterable[Sequence[object]], note: str = "") -> Table | None:
    """`columns` gives each heading's style. Columns without any value are dropped, and so is a table without rows."""
    remaining = iter(rows)
    cells = [["" if cell is None else str(cell) for cell in row] for row in islice(remaining, MOST_ROWS)]
    if more := sum(1 for _ in remaining):
        note = f"The first {MOST_ROWS} of {MOST_ROWS + more} rows; the file has them all. {note}".strip()
    filled = [index for index in range(len(columns)) if any(row[index] for row in cells)]
    headings = tuple(list(columns)[index] for index in filled)
    rows_shown = [[row[index] or NOTHING for index in filled] for row in cells]
    return Table(headings, "".join(map(columns.__getitem__, headings)), rows_shown, note) if filled else None


def shown_warnings(warnings: Iterable[str]) -> tuple[str, ...]:
    """Without the notice of simulation, which has a banner of its own."""
    kept = [each for each in dict.fromkeys(warnings) if each != SIMULATED_NOTICE]
    more = [f"There are {len(kept) - _MOST_WARNINGS} more warnings; `imsdaq inspect` or `analyze` lists them all."]
    return (*kept[:_MOST_WARNINGS], *more * (len(kept) > _MOST_WARNINGS))
