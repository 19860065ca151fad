from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Typer

from imsdaq.cli.options import Json
from imsdaq.cli.output import show

if TYPE_CHECKING:
    from imsdaq.jobs.inspecting import FileSummary


def register(app: Typer) -> None:
    app.command()(inspect)


def inspect(file: Annotated[Path, Argument(metavar="FILE")], as_json: Json = False) -> None:
    """Summarise any file that imsdaq reads."""
    from imsdaq.jobs import inspecting

    show(inspecting.inspect(file), as_json, _print_summary)


def _print_summary(summary: "FileSummary") -> None:
    print(f"kind: {summary.kind}")
    for name, value in summary.facts.items():
        if name == "settings" or value in (None, "", [], {}):
            continue
        if isinstance(value, dict):
            print(f"{name}:", *(f"  {key}: {_inline(each)}" for key, each in value.items()), sep="\n")
        elif isinstance(value, list) and isinstance(value[0], dict):
            print(f"{name}:", *(f"  {_inline(each)}" for each in value), sep="\n")
        else:
            print(f"{name}: {_inline(value)}")


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_inline(each)}" for key, each in value.items() if each not in (None, ""))
    if isinstance(value, list | tuple):
        return ", ".join(map(_inline, value))
    return f"{value:.8g}" if isinstance(value, float) else str(value)
