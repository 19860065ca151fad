"""What is said about a result, apart from how it looks on a page or in a terminal.

Every string here is plain text, never markup.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from imsdaq.core.notices import Notice, Source, in_order
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reporting.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FIGURES = 60
_MOST_WARNINGS = 40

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
    """Text that must come out as it is: a file's, or lines that hold paths."""

    template: ClassVar[str] = "listing"
    title: str
    text: str
    folded: bool = True


@dataclass(frozen=True)
class TableBlock:
    template: ClassVar[str] = "table"
    headings: tuple[str, ...]
    styles: str
    """A letter for each column: t for text, n for a number, c for a checksum or the like, s for a status."""
    rows: list[list[str]]
    note: str = ""

    def first(self, most: int, rest: str, of: int = 0) -> "TableBlock":
        """`rest` says where the other rows are, and `of` how many there are in all if some were never made."""
        if (count := of or len(self.rows)) <= most:
            return self
        return replace(
            self, rows=self.rows[:most], note=f"The first {most} of {count} rows; {rest}. {self.note}".strip()
        )


@dataclass(frozen=True)
class Plot:
    template: ClassVar[str] = "plot"
    name: str
    """Ends the name of its exported file."""
    caption: str
    height_in: float
    draw: Callable[["Figure"], None]


Block = Paragraph | Facts | Listing | TableBlock | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


Blocks = Iterable[Block | Section | None]
"""A result in short. None stands for a table without rows."""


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
    warnings: tuple[Notice, ...]
    sections: list[Section]

    @property
    def plots(self) -> list[Plot]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Plot)]


def section(title: str, *blocks: Block | None) -> list[Section]:
    """Empty where there is nothing to say."""
    kept = [block for block in blocks if block]
    return [Section(title, kept)] if kept else []


def table(columns: dict[str, str], rows: Iterable[Sequence[object]], note: str = "") -> TableBlock | None:
    """`columns` gives each heading's style. Columns without any value are dropped, and so is a table without rows."""
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    filled = [index for index in range(len(columns)) if any(row[index] for row in cells)]
    headings = tuple(list(columns)[index] for index in filled)
    rows_shown = [[row[index] for index in filled] for row in cells]
    return TableBlock(headings, "".join(map(columns.__getitem__, headings)), rows_shown, note) if filled else None


def figures(
    rows: Iterable[Mapping[str, Any]], columns: Mapping[str, tuple[str, str]], note: str = "", rest: str = ""
) -> TableBlock | None:
    """A table of named values. `columns` gives each key's heading and format: empty for text, ± to add `u_<key>`.

    With `rest`, which says where all the rows are, a long table is cut short.
    """

    def cell(row: Mapping[str, Any], key: str, form: str) -> object:
        if form == "±":
            return with_uncertainty(row.get(key), row.get(f"u_{key}"))
        return number(row.get(key), form) if form else row.get(key)

    every = list(rows)
    shown = every[:_MOST_FIGURES] if rest else every
    cells = ([cell(row, key, form) for key, (_, form) in columns.items()] for row in shown)
    made = table({heading: "n" if form else "t" for heading, form in columns.values()}, cells, note)
    return made and made.first(len(shown), rest, of=len(every))


def headline(text: str, simulated: bool) -> Paragraph:
    return Paragraph(f"SIMULATED. {text}" if simulated else text)


def shown_warnings(warnings: Iterable[str]) -> tuple[Notice, ...]:
    """The gravest first. No doubt is ever left out; the notice of simulation has a banner of its own."""
    notices = [each for each in in_order(warnings) if each.gravity != "simulated"]
    most = max(_MOST_WARNINGS, sum(each.gravity in ("danger", "doubt") for each in notices))
    if len(notices) > most:
        more = f"There are {len(notices) - most} lesser warnings more; `imsdaq inspect` or `analyze` lists them all."
        notices[most:] = [Notice("more-warnings", more, gravity="remark")]
    return tuple(notices)
