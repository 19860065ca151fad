from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.options import Force, Json
from imsdaq.cli.output import print_table, show
from imsdaq.rounding import with_uncertainty

if TYPE_CHECKING:
    from imsdaq.jobs.applying import Applied

_MOST_ROWS_SHOWN = 60


def register(app: Typer) -> None:
    app.command()(apply)


def apply(
    calibration: Annotated[Path, Argument(metavar="CAL.json", help="A saved calibration.")],
    table: Annotated[Path, Argument(metavar="TABLE", help="The unknowns.")],
    pressure: Annotated[str | None, Option(help='Of the unknowns\' run, such as "2.5 mbar".')] = None,
    temperature: Annotated[str | None, Option(help='Of the unknowns\' run, such as "27 C".')] = None,
    ramp_rate: Annotated[str | None, Option(help='TIMS: of the unknowns\' run, such as "1500 V/s".')] = None,
    acquisition: Annotated[Path | None, Option(help="The instrument's folder or metadata for that run.")] = None,
    mz: Annotated[float | None, Option(help="Of a trace, which does not state it.")] = None,
    charge: Annotated[int | None, Option(help="Of a trace, which does not state it.")] = None,
    helium: Annotated[bool, Option("--helium", help="TWIM: add approximate helium CCS.")] = False,
    out: Annotated[Path | None, Option(help="Write the results to this table.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """K0 and CCS of unknowns, through a calibration."""
    from imsdaq.jobs import applying

    result = applying.apply(
        calibration,
        table,
        pressure=pressure,
        temperature=temperature,
        ramp_rate=ramp_rate,
        acquisition=acquisition,
        mz=mz,
        charge=charge,
        helium=helium,
        out=out,
        force=force,
    )
    show(result, as_json, _print_rows)


def _print_rows(result: "Applied") -> None:
    saved = result.calibration
    print(f"In {saved.gas} at {saved.temperature_K:.1f} K; K0 in cm²/(V s); ± is one standard uncertainty.\n")
    print_table(
        ("ion", "m/z", "z", "K0", "CCS (Å²)", ""),
        (
            (
                row["ion"],
                row["mz"] and f"{row['mz']:.4f}",
                row["charge"],
                with_uncertainty(row["k0"], row["u_k0"]),
                with_uncertainty(row["ccs"], row["u_ccs"]),
                "extrapolated" * row["extrapolated"],
            )
            for row in result.rows[:_MOST_ROWS_SHOWN]
        ),
    )
    if len(result.rows) > _MOST_ROWS_SHOWN:
        print(f"... and {len(result.rows) - _MOST_ROWS_SHOWN} more rows; --out writes them all.")
