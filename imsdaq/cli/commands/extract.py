from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.ms_options import MzList, Transmission, WithNumberLists, mz_values
from imsdaq.cli.options import Force, Json
from imsdaq.cli.output import MOST_ROWS_SHOWN, print_table, show

if TYPE_CHECKING:
    from imsdaq.jobs.extract import Extracted


def register(app: Typer) -> None:
    app.command(cls=WithNumberLists)(extract)


def extract(
    files: Annotated[
        list[Path], Argument(metavar="FILE", help="UIMF, mzML, Bruker .d or a text trace. Several: one per field.")
    ],
    mz: MzList = None,
    ppm: Annotated[
        float | None, Option(metavar="N", help="The window to either side of each m/z.  [default: 150]")
    ] = None,
    frames: Annotated[
        list[str] | None, Option(metavar="RANGE...", help="Frames to sum into each field: 1-5 6-10, or all.")
    ] = None,
    axis: Annotated[
        str | None,
        Option(metavar="UNIT", help='Of a text trace without headings: ms, s, 1/K0, or a bin\'s length, "0.12 ms".'),
    ] = None,
    transmission: Transmission = False,
    hadamard: Annotated[
        str | None, Option(metavar="BITS", help="The gate sequence, such as 0010111, of a multiplexed trace.")
    ] = None,
    fourier: Annotated[
        str | None, Option(metavar="SWEEP", help='The gates\' sweep, such as "5 to 8005 Hz", of a Fourier trace.')
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="TABLE", help="Write the traces table here, for `imsdaq analyze`.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Take ions' arrival-time traces from a mass spectrometer file."""
    from imsdaq.jobs import extract as extracting

    result = extracting.extract(
        files,
        mz=mz_values(mz),
        ppm=ppm,
        frames=frames or (),
        axis=axis,
        transmission=transmission,
        hadamard=hadamard,
        fourier=fourier,
        out=out,
        force=force,
    )
    show(result, as_json, _print_traces)


def _print_traces(result: "Extracted") -> None:
    rows = result.summaries()
    apex = "apex (ms)" if result.axis == "arrival_ms" else "apex (1/K0, V s/cm²)"
    print_table(
        ("field", "from", "m/z", apex, "total intensity"),
        (
            (
                row["field"],
                row["from"],
                row["mz"] and f"{row['mz']:.4f}",
                None if row[result.apex_key] is None else f"{row[result.apex_key]:.6g}",
                f"{row['total_intensity']:.10g}",
            )
            for row in rows[:MOST_ROWS_SHOWN]
        ),
    )
    if len(rows) > MOST_ROWS_SHOWN:
        print(f"... and {len(rows) - MOST_ROWS_SHOWN} more. `--frames all` sums the frames into one field.")
    print(f"\nThe traces are in {result.out}." if result.out else "\n--out TABLE writes the traces.")
