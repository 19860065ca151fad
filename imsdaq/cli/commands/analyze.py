from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from imsdaq.cli.options import Force, Gas, Json
from imsdaq.cli.output import show
from imsdaq.core.errors import InputError


def register(app: Typer) -> None:
    app.command()(analyze)


def analyze(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="A run, an arrivals or traces table, or an AutoCCS project's folder.")
    ],
    length: Annotated[
        str | None, Option(metavar="QUANTITY", help='Drift length: "10.4 cm" or "10.4 +/- 0.01 cm".')
    ] = None,
    conditions: Annotated[Path | None, Option(metavar="TABLE", help="A table with a row for each field.")] = None,
    peak: Annotated[str, Option(metavar="NAME", help="gaussian, centroid or apex.")] = "gaussian",
    gas: Gas = None,
    mixture: Annotated[str | None, Option(metavar="IONS", help='Names the peaks: "T5A-T12A" or "T5A, T8A".')] = None,
    estimator: Annotated[str | None, Option(metavar="NAME", help="direct, slope or slope-through-zero.")] = None,
    u_voltage: Annotated[
        str | None, Option(metavar="QUANTITY", help='Standard uncertainty for a table: "0.3 V uniform".')
    ] = None,
    u_pressure: Annotated[
        str | None, Option(metavar="QUANTITY", help='Standard uncertainty for a table: "0.2 %".')
    ] = None,
    u_temperature: Annotated[
        str | None, Option(metavar="QUANTITY", help='Standard uncertainty for a table: "0.5 K".')
    ] = None,
    loading_correction: Annotated[bool, Option(help="Correct for a probe that was removed.")] = True,
    temperature_correction: Annotated[
        str | None, Option(metavar="QUANTITY", help='"+1.1 K", or the factor on CCS: 1.0019.')
    ] = None,
    voltage_correction: Annotated[
        str | None, Option(metavar="X", help='A factor, or "positive 1.0028, negative 1.0013".')
    ] = None,
    fit_length: Annotated[bool, Option("--fit-length", help="Scale to reference values; no longer primary.")] = False,
    reference: Annotated[
        Path | None, Option(metavar="TABLE", help="For --fit-length.  [default: the literature's]")
    ] = None,
    effective_length: Annotated[
        str | None, Option(metavar="QUANTITY", help='One fitted earlier: "77.8 +/- 0.1 cm".')
    ] = None,
    monte_carlo: Annotated[bool, Option("--monte-carlo", help="Check the budget with 50 000 draws.")] = False,
    bench: Annotated[
        str | None, Option(metavar="NAME", help="Names the instrument, so that `compare` knows shared errors.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="TABLE", help="Write the reference table here: .csv, .tsv or .xlsx.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Derive reference K0 and CCS from a run or a table."""
    from imsdaq.readers.autoccs.project import is_project, read_project

    options: dict[str, Any] = {
        "length": length,
        "conditions": conditions,
        "gas": gas,
        "mixture": mixture,
        "estimator": estimator,
        "u_voltage": u_voltage,
        "u_pressure": u_pressure,
        "u_temperature": u_temperature,
        "temperature_correction": temperature_correction,
        "voltage_correction": voltage_correction,
        "fit_length": fit_length,
        "effective_length": effective_length,
        "monte_carlo": monte_carlo,
        "bench": bench,
    }
    if is_project(source) and not read_project(source).settings.is_stepped_field:
        from imsdaq.cli.single_field_text import print_single_field
        from imsdaq.jobs.analyze_single_field import analyze_single_field

        if given := [name for name, value in options.items() if value]:
            raise InputError(f"--{given[0].replace('_', '-')} means nothing to a single-field project. Leave it out.")
        show(analyze_single_field(source, reference=reference, out=out, force=force), as_json, print_single_field)
        return
    from imsdaq.cli.analysis_text import print_analysis
    from imsdaq.jobs import analyze as analyzing

    options |= {"peak": peak, "loading_correction": loading_correction, "reference": reference}
    show(analyzing.analyze(source, out=out, force=force, **options), as_json, print_analysis)
