from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.options import CalibrationOut, Force, Gas, Json, Withhold
from imsdaq.cli.output import show


def register(app: Typer) -> None:
    app.command()(tims)


def tims(
    calibrants: Annotated[Path | None, Argument(metavar="CALIBRANTS", help="A table, or a Bruker .d folder.")] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help="hernandez, michelmann or teip.  [default: what suits the calibrants]")
    ] = None,
    reference: Annotated[Path | None, Option(metavar="TABLE", help="The drift tube's reference table or run.")] = None,
    orders: Annotated[str | None, Option(metavar="N,R,S", help="TEIP: n,r,s, or auto.  [default: 2,1,1]")] = None,
    intercept: Annotated[bool, Option(help="Michelmann: fit a in K0 = a + b/V.")] = True,
    exit_voltage: Annotated[
        str | None, Option(metavar="QUANTITY", help='If voltages are the ramp electrode\'s own: "36 V".')
    ] = None,
    pressure: Annotated[str | None, Option(metavar="QUANTITY", help='If the table does not say: "2.5 mbar".')] = None,
    ramp_rate: Annotated[str | None, Option(metavar="QUANTITY", help='If the table does not say: "1300 V/s".')] = None,
    temperature: Annotated[
        str | None, Option(metavar="QUANTITY", help='At which K0 and CCS are converted: "305 K".')
    ] = None,
    gas: Gas = None,
    from_frames: Annotated[bool, Option("--from-frames", help="Find the ions in the folder's spectra.")] = False,
    withhold: Withhold = None,
    leave_out: Annotated[int | None, Option(metavar="N", help="The k of leave-k-out.  [default: 2 to 10]")] = None,
    rounds: Annotated[int, Option(metavar="N", help="Of leave-k-out.")] = 1000,
    export_list: Annotated[
        Path | None, Option(metavar="TABLE", help="Write --reference as m/z, charge and 1/K0. Needs no CALIBRANTS.")
    ] = None,
    out: CalibrationOut = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Calibrate a trapped ion mobility spectrometer."""
    from imsdaq.cli.tims_text import print_tims_calibration
    from imsdaq.core.errors import InputError
    from imsdaq.jobs.calibrate_tims import calibrate_tims, export_tims_list
    from imsdaq.storage.atomic import require_free

    if export_list:
        if not reference or (out and out.resolve() == export_list.resolve()):
            raise InputError("--export-list needs --reference, and a file name of its own.")
        require_free(export_list, force=force, inputs=(calibrants, reference))
    if calibrants is None:
        if out or not (export_list and reference):
            raise InputError("Give the calibrants: a table, or a Bruker .d folder.")
        show(export_tims_list(reference, export_list, force=force), as_json, lambda each: print(f"Wrote {each.path}."))
        return
    calibration = calibrate_tims(
        calibrants,
        model=model,
        reference=reference,
        orders=orders,
        intercept=intercept,
        exit_voltage=exit_voltage,
        pressure=pressure,
        ramp_rate=ramp_rate,
        temperature=temperature,
        gas=gas,
        from_frames=from_frames,
        withhold=withhold or (),
        leave_out=leave_out,
        rounds=rounds,
        out=out,
        force=force,
    )
    if export_list and reference:
        warnings = (*calibration.warnings, *export_tims_list(reference, export_list, force=force).warnings)
        calibration = calibration.model_copy(update={"warnings": tuple(dict.fromkeys(warnings))})
    show(calibration, as_json, print_tims_calibration)
