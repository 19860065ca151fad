from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.figures_text import print_figures
from imsdaq.cli.options import Force, Json
from imsdaq.cli.output import show
from imsdaq.core.naming import ion_label

if TYPE_CHECKING:
    from imsdaq.jobs.compare import Comparison

_FORMATS = {
    "ions": ("ions", "d"),
    "mean": ("mean", ".5g"),
    "reference": ("reference", ".5g"),
    "results": ("results", "d"),
    "repeatability_percent": ("repeatability", ".2f"),
    "reproducibility_percent": ("reproducibility", ".2f"),
    "mean_bias_percent": ("bias", "+.2f"),
    "mean_absolute_bias_percent": ("|bias|", ".2f"),
    "largest_en": ("largest |En|", ".2f"),
}


def register(app: Typer) -> None:
    app.command()(compare)


def compare(
    tables: Annotated[list[Path], Argument(metavar="TABLE", help="Reference tables, runs or lists of CCS.")],
    reference: Annotated[
        Path | None, Option(metavar="TABLE", help="For bias: a table, or the word literature.")
    ] = None,
    by: Annotated[
        str | None, Option(metavar="NAME", help="Group by run, day or laboratory.  [default: laboratory]")
    ] = None,
    quantity: Annotated[str | None, Option(metavar="NAME", help="ccs or k0.  [default: ccs, if all have it]")] = None,
    out: Annotated[Path | None, Option(metavar="TABLE", help="Write every result's bias and En here.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare the results of runs, days or laboratories.

    Gives repeatability, reproducibility, bias and En.
    """
    from imsdaq.jobs import compare as comparing

    result = comparing.compare(tables, reference=reference, by=by, quantity=quantity, out=out, force=force)
    show(result, as_json, _print_comparison)


def _print_comparison(result: "Comparison") -> None:
    from imsdaq.metrology.figures import agreement_of

    print(
        f"{'SIMULATED. ' * result.simulated}{result.quantity.upper()} by {result.by}, against "
        f"{result.reference or 'the mean of the groups'}. Repeatability (within a group), reproducibility and bias "
        "are in per cent.\n|En| up to 1 means agreement within the 95 % uncertainty of the difference."
    )
    ions = [ion | agreement_of(ion["results"]) | {"ion": ion_label(ion["ion"], ion["mz"])} for ion in result.ions]
    classes = result.classes + [{"class": "all"} | result.overall] * (len(result.classes) > 1)
    for label, rows in (("ion", ions), ("class", classes), ("group", result.groups)):
        print_figures(rows, {label: (label, "")} | _FORMATS)
