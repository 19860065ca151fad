from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.options import Force, Json
from imsdaq.cli.output import show

if TYPE_CHECKING:
    from imsdaq.jobs.report import Report


def register(app: Typer) -> None:
    app.command()(report)


def report(
    files: Annotated[list[Path], Argument(metavar="FILE", help="Runs, calibrations, campaigns or validations.")],
    out: Annotated[
        Path | None,
        Option(metavar="PAGE.html", help="Write the page here.  [default: the first file's name with .html]"),
    ] = None,
    figures: Annotated[Path | None, Option(metavar="DIR", help="A folder that gets every figure as well.")] = None,
    figure_format: Annotated[str | None, Option(metavar="NAME", help="svg or png.  [default: svg]")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write one HTML page that opens offline and prints well."""
    from imsdaq.jobs import report as reporting

    show(
        reporting.report(files, out=out, figures=figures, figure_format=figure_format, force=force),
        as_json,
        _print_report,
    )


def _print_report(result: "Report") -> None:
    for each in result.verdicts:
        print(f"{'SIMULATED. ' * each.simulated}{each.file}: {each.verdict.replace('K₀', 'K0')}")
    print("\nWritten:", result.path, *result.figures, sep="\n  ")
