from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Typer

from imsdaq.cli.ms_options import Transmission
from imsdaq.cli.options import Json
from imsdaq.cli.output import show

if TYPE_CHECKING:
    from imsdaq.inspection import FileSummary

_MOST_ITEMS, _LONGEST_ITEM = 20, 240


def register(app: Typer) -> None:
    app.command()(inspect)


def inspect(
    file: Annotated[Path, Argument(metavar="FILE", help="Ours, a table or a vendor's; also a folder.")],
    transmission: Transmission = False,
    as_json: Json = False,
) -> None:
    """Summarise any file that imsdaq reads."""
    from imsdaq.jobs import inspect as inspecting

    show(inspecting.inspect(file, transmission=transmission), as_json, _print_summary)


def _print_summary(summary: "FileSummary") -> None:
    print(f"kind: {summary.kind}")
    for name, value in summary.facts.items():
        if isinstance(value, dict):
            _print_items(name, [f"{key}: {text}" for key, each in value.items() if (text := _inline(each))])
        elif isinstance(value, list) and value and isinstance(value[0], dict | list):
            _print_items(name, [_inline(each) for each in value])
        elif text := _inline(value):
            print(f"{name}: {text}")


def _print_items(name: str, items: list[str]) -> None:
    if items:
        print(f"{name}:")
    for item in items[:_MOST_ITEMS]:
        print(f"  {item if len(item) <= _LONGEST_ITEM else item[:_LONGEST_ITEM].rpartition(', ')[0] + ', ...'}")
    if len(items) > _MOST_ITEMS:
        print(f"  ... and {len(items) - _MOST_ITEMS} more, which --json shows")


def _inline(value: Any) -> str:
    """Empty for what is unknown, and for whole files that another file holds."""
    if isinstance(value, dict):
        texts = {key: f"({_inline(each)})" if isinstance(each, dict) else _inline(each) for key, each in value.items()}
        return ", ".join(f"{key} {text}" for key, text in texts.items() if text not in ("", "()"))
    if isinstance(value, list | tuple):
        return ", ".join(map(_inline, value))
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() or 1e8 <= value < 1e15 else f"{value:.8g}"
    return "" if value is None or "\n" in str(value) else str(value)
