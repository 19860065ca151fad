from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.options import Force, Json
from imsdaq.cli.output import show


def register(app: Typer) -> None:
    app.command()(analyze)


def analyze(
    source: Annotated[Path, Argument(metavar="INPUT", help="A run, an arrivals table or a traces table.")],
    length: Annotated[str | None, Option(help='Drift length: "10.4 cm" or "10.4 +/- 0.01 cm".')] = None,
    conditions: Annotated[Path | None, Option(help="A table with a row for each field.")] = None,
    peak: Annotated[str, Option(help="gaussian, centroid or apex.")] = "gaussian",
    gas: Annotated[str | None, Option(help="Of a table: N2 (the default), He, Ar, CO2 or air.")] = None,
    mixture: Annotated[str | None, Option(help='Names the peaks: "T5A-T12A" or "T5A, T8A".')] = None,
    estimator: Annotated[str | None, Option(help="direct, slope or slope-through-zero.")] = None,
    u_voltage: Annotated[str | None, Option(help='Standard uncertainty for a table: "0.1 %".')] = None,
    u_pressure: Annotated[str | None, Option(help='Standard uncertainty for a table: "0.01 Torr".')] = None,
    u_temperature: Annotated[str | None, Option(help='Standard uncertainty for a table: "0.5 K".')] = None,
    loading_correction: Annotated[bool, Option(help="Correct for a probe that was removed.")] = True,
    out: Annotated[Path | None, Option(help="Write the reference table here.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Reference K0 and CCS from a run or a table."""
    from imsdaq.cli.analysis_text import print_analysis
    from imsdaq.jobs import analyzing

    analysis = analyzing.analyze(
        source,
        length=length,
        conditions=conditions,
        peak=peak,
        gas=gas,
        mixture=mixture,
        estimator=estimator,
        u_voltage=u_voltage,
        u_pressure=u_pressure,
        u_temperature=u_temperature,
        loading_correction=loading_correction,
        out=out,
        force=force,
    )
    show(analysis, as_json, print_analysis)
