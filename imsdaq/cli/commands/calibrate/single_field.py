from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.options import CalibrationOut, Force, Gas, Json
from imsdaq.cli.output import show


def register(app: Typer) -> None:
    app.command("single-field")(single_field)


def single_field(
    calibrants: Annotated[Path, Argument(metavar="CALIBRANTS", help="A table, or an MZmine peak list of tune mix.")],
    model: Annotated[str, Option(metavar="NAME", help="There is one: linear.")] = "linear",
    reference: Annotated[
        Path | None, Option(metavar="TABLE", help="The calibrants' CCS: a reference table or a list.")
    ] = None,
    gas: Gas = None,
    pressure: Annotated[
        str | None, Option(metavar="QUANTITY", help='Of the calibrant run, such as "3.95 Torr".')
    ] = None,
    temperature: Annotated[str | None, Option(metavar="QUANTITY", help='Of the calibrant run, such as "27 C".')] = None,
    acquisition: Annotated[
        Path | None, Option(metavar="PATH", help="That run's frame metadata, in place of these two.")
    ] = None,
    ppm: Annotated[float, Option(metavar="N", help="How near a peak must be to a calibrant's m/z.")] = 30.0,
    out: CalibrationOut = None,
    agilent_xml: Annotated[
        Path | None, Option(metavar="FILE", help="Also write it as Agilent's OverrideImsCal.xml.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Calibrate a drift tube at one field: Beta and TFix."""
    from imsdaq.cli.calibration_text import print_calibration
    from imsdaq.jobs.calibrate_single_field import calibrate_single_field

    calibration = calibrate_single_field(
        calibrants,
        model=model,
        reference=reference,
        gas=gas,
        pressure=pressure,
        temperature=temperature,
        acquisition=acquisition,
        ppm=ppm,
        out=out,
        agilent_xml=agilent_xml,
        force=force,
    )
    show(calibration, as_json, print_calibration)
