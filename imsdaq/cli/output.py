"""Results go to stdout, as text or one JSON document. Warnings and errors go to stderr."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from imsdaq.core.errors import ImsdaqError, UnsafeBench
from imsdaq.core.rounding import finite


class Result(Protocol):
    @property
    def warnings(self) -> Sequence[str]: ...

    def document(self) -> dict[str, Any]: ...


MOST_ROWS_SHOWN = 60
R = TypeVar("R", bound=Result)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return finite(value) if isinstance(value, float) else value


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(_plain(document), default=str), flush=True)


def show(result: R, as_json: bool, as_text: Callable[[R], None]) -> None:
    if as_json:
        print_json(result.document())
    else:
        as_text(result)
        sys.stdout.flush()
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def show_failure(failure: ImsdaqError, as_json: bool) -> None:
    with suppress(OSError):  # the console may be gone
        if isinstance(failure, UnsafeBench):
            print(f"\a\n{'!' * 78}\n{failure}\n{'!' * 78}", file=sys.stderr)
        else:
            print(f"Error: {failure}", file=sys.stderr)
    with suppress(OSError):
        if as_json:
            print_json(
                {
                    "warnings": [],
                    **(failure.summary.document() if failure.summary else {}),
                    "error": str(failure),
                }
            )


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns that are never cut or wrapped, so that no digit is lost in a narrow window."""
    lines = [
        list(headings),
        *(["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
