from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from imsdaq.cli.options import Force, Json, Seed
from imsdaq.cli.output import show

if TYPE_CHECKING:
    from imsdaq.jobs.demo import Demo


def register(app: Typer) -> None:
    app.command()(demo)


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for its files.")] = Path("demo"),
    seed: Seed = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Do the whole job on the simulated bench."""
    from imsdaq.cli.progress import console_subscribers
    from imsdaq.jobs import demo as demonstrating

    show(
        demonstrating.demo(out, seed=seed or 0, force=force, subscribers=console_subscribers()),
        as_json,
        _print_demo,
    )


def _print_demo(result: "Demo") -> None:
    from imsdaq.cli.analysis_text import print_analysis

    print_analysis(result.analysis)
    worst = max(abs(ion.k0 / result.true_k0[ion.ion] - 1) for ion in result.analysis.ions if ion.ion)
    print(f"Every K0 is within {worst:.2%} of the simulated bench's truth.")
    for each in result.calibrations:
        errors = ", ".join(f"{row['ion']} {row['error_percent']:+.2f} %" for row in each.validation["withheld"])
        print(f"{each.technique.upper()} calibration ({each.model}), errors of the withheld ions: {errors}.")
    print("\nWritten; open the last one in a browser:", *result.files, sep="\n  ")
