from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.ms_options import MzList, Transmission, WithNumberLists, mz_values
from imsdaq.cli.options import Json, RunFile
from imsdaq.cli.output import show
from imsdaq.core.naming import typed_path

if TYPE_CHECKING:
    from imsdaq.jobs.attach import Attached


def register(app: Typer) -> None:
    app.command(cls=WithNumberLists)(attach)


def attach(
    run_file: RunFile,
    files: Annotated[
        list[Path], Argument(metavar="FILE", help="A logger's exports; the mass spectrometer's files or folder.")
    ],
    time_zone: Annotated[
        str | None, Option(metavar="ZONE", help="Log: of its times, such as Europe/Berlin or UTC-8.")
    ] = None,
    date_order: Annotated[
        str | None, Option(metavar="ORDER", help="Log: dmy or mdy, for dates such as 03/04/2025.")
    ] = None,
    clock_offset: Annotated[
        str | None,
        Option(metavar="QUANTITY", help='Log: by how much its clock was ahead of this PC\'s: "90 s", "-2 min".'),
    ] = None,
    longest_gap: Annotated[
        str | None, Option(metavar="QUANTITY", help='Log: allowed between readings, such as "30 min".')
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME", help="Log: heading or number of a column to use. Repeatable.")
    ] = None,
    remove: Annotated[bool, Option("--remove", help="Log: take it out of the run again.")] = False,
    mz: MzList = None,
    ppm: Annotated[
        float | None, Option(metavar="N", help="MS: the window to either side of each m/z.  [default: the bench's]")
    ] = None,
    delay: Annotated[
        str | None, Option(metavar="QUANTITY", help='MS: from the start signal to the recording\'s start: "3 s".')
    ] = None,
    without_step: Annotated[list[int] | None, Option(metavar="N...", help="MS: steps whose file is lost.")] = None,
    transmission: Transmission = False,
    as_json: Json = False,
) -> None:
    """Add a logger's or a mass spectrometer's files to a run."""
    from imsdaq.jobs import attach as attaching

    result = attaching.attach(
        run_file,
        files,
        time_zone=time_zone,
        date_order=date_order,
        clock_offset=clock_offset,
        longest_gap=longest_gap,
        columns=column or (),
        mz=mz_values(mz),
        ppm=ppm,
        delay=delay,
        without_steps=without_step or (),
        transmission=transmission,
        remove=remove,
    )
    show(result, as_json, _print_attached)


def _print_attached(result: "Attached") -> None:
    for each in result.removed:
        print(f"Took out the earlier {each.source}.")
    for each in result.added:
        if each.traces:
            print(f"Attached {each.source}: traces of {len(each.traces)} step{'s' * (len(each.traces) > 1)}.")
            continue
        print(f"Attached {each.source}:", *(f"  {key}: {value}" for key, value in each.details.items()), sep="\n")
        for name, series in each.channels.items():
            print(f"The {name} lay between {series.values.min():.2f} and {series.values.max():.2f} {series.unit}.")
    if result.added:
        print(f"Next: imsdaq analyze {typed_path(result.path)}")
