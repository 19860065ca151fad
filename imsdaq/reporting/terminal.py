"""Blocks as plain text. No cell is ever cut or wrapped, so that no digit is lost in a narrow window."""

from collections.abc import Iterable, Iterator
from textwrap import fill, indent

from imsdaq.reporting.content import Block, Facts, Listing, Paragraph, Section, TableBlock

_WIDTH = 110
_IN_EVERY_CODE_PAGE = str.maketrans("₀₂−", "02-")  # Windows would print a question mark for a minus sign


def text_of(blocks: Iterable[Block | Section | None]) -> str:
    """Plots are left out."""
    return "\n\n".join(filter(None, map(_text, blocks)))


def _text(block: Block | Section | None) -> str:
    lines: Iterable[str] = ()
    match block:
        case Section(title, blocks):
            return f"{title}\n{text_of(blocks)}"
        case Listing(title, text):
            return f"{title}:\n{text}" if title else text
        case Paragraph(text):
            lines = [text]
        case Facts(values):
            lines = (f"{name}: {value}" for name, value in values.items() if value)
        case TableBlock():
            lines = [*_table(block), *filter(None, [block.note])]
    return "\n".join(lines).translate(_IN_EVERY_CODE_PAGE)


def _table(table: TableBlock) -> Iterator[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in (table.headings, *table.rows)]
    if table.styles == "tt" and max(len("".join(row)) for row in rows) > _WIDTH:  # sentences, each under its subject
        for subject, text in rows[1:]:
            yield subject
            yield indent(fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False), "    ")
        return
    # A row's last words need not fit their column, and so do not widen it.
    widths = [
        max(len(row[index]) for row in rows if style == "n" or row is rows[0] or any(row[index + 1 :]))
        for index, style in enumerate(table.styles)
    ]
    rows.insert(1, ["-" * width for width in widths])
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
