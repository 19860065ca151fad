"""Results go to stdout, as text or one JSON document. Warnings and errors go to stderr."""

import json
import sys
from contextlib import suppress
from typing import Any

from imsdaq.core.errors import ImsdaqError, UnsafeBench
from imsdaq.core.notices import Notice, in_order, told
from imsdaq.core.rounding import finite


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


def show(result: Any, as_json: bool, events: bool = False) -> None:
    """`result` is what a job returned. With `events`, stdout holds only JSON lines."""
    if as_json:
        print_json(result.document())
    elif not events:
        from imsdaq.reporting.summaries import blocks_of
        from imsdaq.reporting.terminal import text_of

        print(text_of(blocks_of(result)), flush=True)
    for warning in in_order(result.warnings):
        print(f"Warning: {warning}", file=sys.stderr)


def show_failure(failure: ImsdaqError, as_json: bool) -> None:
    with suppress(OSError):  # the console may be gone
        if isinstance(failure, UnsafeBench):
            print(f"\a\n{'!' * 78}\n{failure}\n{'!' * 78}", file=sys.stderr)
        else:
            print(f"Error: {failure}", file=sys.stderr)
    with suppress(OSError):
        if as_json:
            document = failure.summary.document() if failure.summary else told(())
            if isinstance(failure, UnsafeBench):
                document |= told(
                    [
                        Notice("high-voltage-unsafe", str(failure), gravity="danger"),
                        *map(Notice.of, document["notices"]),
                    ]
                )
            print_json(document | {"error": str(failure)})
