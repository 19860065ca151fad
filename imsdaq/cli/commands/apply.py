from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from imsdaq.cli.options import Force, Json
from imsdaq.cli.output import MOST_ROWS_SHOWN, print_table, show
from imsdaq.core.rounding import with_uncertainty

if TYPE_CHECKING:
    from imsdaq.jobs.apply import Applied


def register(app: Typer) -> None:
    app.command()(apply)


def apply(
    calibration: Annotated[Path, Argument(metavar="CAL.json", help="Ours, Waters' mob_cal.csv or Agilent's XML.")],
    table: Annotated[Path, Argument(metavar="TABLE", help="The unknowns, or a TWIMExtract trace.")],
    pressure: Annotated[
        str | None, Option(metavar="QUANTITY", help='Of the unknowns\' run, such as "2.5 mbar".')
    ] = None,
    temperature: Annotated[
        str | None, Option(metavar="QUANTITY", help='Of the unknowns\' run, such as "27 C".')
    ] = None,
    ramp_rate: Annotated[
        str | None, Option(metavar="QUANTITY", help='TIMS: of the unknowns\' run, such as "1500 V/s".')
    ] = None,
    acquisition: Annotated[
        Path | None, Option(metavar="PATH", help="The instrument's folder or metadata for that run.")
    ] = None,
    mz: Annotated[float | None, Option(metavar="X", help="Of a trace, which does not state it.")] = None,
    charge: Annotated[int | None, Option(metavar="N", help="Of a trace, which does not state it.")] = None,
    helium: Annotated[bool, Option("--helium", help="TWIM: add approximate helium CCS.")] = False,
    edc: Annotated[
        str | None, Option(metavar="X", help="TWIM: the EDC delay coefficient, if not the calibration's.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="TABLE", help="Write the results here; .dat is IMSCal's layout.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find K0 and CCS of unknowns through a calibration."""
    from imsdaq.jobs import apply as applying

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
        edc=edc,
        out=out,
        force=force,
    )
    show(result, as_json, _print_rows)


def _print_rows(result: "Applied") -> None:
    saved, rows, peaks = result.calibration, result.rows, result.unknowns.peaks
    temperature_K = rows[0].get("temperature_K") or saved.temperature_K
    print(
        f"{'SIMULATED. ' * result.simulated}In {saved.gas} at {temperature_K:.1f} K; K0 in cm²/(V s); "
        "± is one standard uncertainty.\n"
    )
    helium = "ccs_he_approximate" in rows[0]
    headings = ("K0", "CCS (Å²)", *["CCS in He, approximate"] * helium, "")
    if peaks:
        print_table(
            ("peak of", "arrival (ms)", *headings),
            ((peak["trace"], f"{peak['arrival_ms']:.4f}", *_cells(peak, helium)) for peak in peaks),
        )
        print(f"\n--out writes all {len(rows)} points with their CCS.")
        return
    print_table(
        ("ion", "m/z", "z", *headings),
        (
            (row["ion"], row["mz"] and f"{row['mz']:.4f}", row["charge"], *_cells(row, helium))
            for row in rows[:MOST_ROWS_SHOWN]
        ),
    )
    if len(rows) > MOST_ROWS_SHOWN:
        print(f"... and {len(rows) - MOST_ROWS_SHOWN} more rows; --out writes them all.")


def _cells(row: dict[str, Any], helium: bool) -> list[str]:
    names = ["k0", "ccs", *["ccs_he_approximate"] * helium]
    remark = "surfing" if row.get("surfing") else "extrapolated" * row["extrapolated"]
    return [*(with_uncertainty(row.get(name), row.get(f"u_{name}")) for name in names), remark]
