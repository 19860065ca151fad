from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.options import CalibrationOut, Force, Gas, Json, Withhold
from imsdaq.cli.output import show

if TYPE_CHECKING:
    from imsdaq.storage.calibration_file import Calibration

Text = str | None


def register(app: Typer) -> None:
    app.command()(twim)


def twim(
    calibrants: Annotated[
        Path, Argument(metavar="CALIBRANTS", help="A table, an IMSCal reference file or a Waters mob_cal.csv.")
    ],
    model: Annotated[
        Text, Option(metavar="NAME", help="power, blend or exact, each also with -radial.  [default: exact-radial]")
    ] = None,
    reference: Annotated[Path | None, Option(metavar="TABLE", help="The drift tube's reference table or run.")] = None,
    instrument: Annotated[Text, Option(metavar="NAME", help="synapt-g2 or cyclic.  [default: synapt-g2]")] = None,
    acquisition: Annotated[
        Path | None, Option(metavar="PATH", help="A .raw folder or _extern.inf, for the settings.")
    ] = None,
    wave_velocity: Annotated[
        Text, Option(metavar="QUANTITY", help='"650 m/s", or "1000 to 400 m/s in 27.5 ms".')
    ] = None,
    wave_height: Annotated[Text, Option(metavar="QUANTITY", help='"30 V", or "17 to 35 V in 27.5 ms".')] = None,
    pressure: Annotated[Text, Option(metavar="QUANTITY", help='In the cell, such as "3 mbar".')] = None,
    temperature: Annotated[
        Text, Option(metavar="QUANTITY", help="In the cell.  [default: the reference's, or 300 K]")
    ] = None,
    gas: Gas = None,
    length: Annotated[
        Text, Option(metavar="QUANTITY", help='Of one pass, such as "25.4 cm".  [default: the instrument\'s]')
    ] = None,
    edc: Annotated[Text, Option(metavar="X", help="The EDC delay coefficient, such as 1.41.  [default: 0]")] = None,
    passes: Annotated[
        int | None, Option(metavar="N", help="Cyclic: for rows that do not state theirs.  [default: 1]")
    ] = None,
    injection_time: Annotated[
        Text, Option(metavar="QUANTITY", help='Cyclic: taken off every time, such as "10 ms".')
    ] = None,
    wavelength: Annotated[Text, Option(metavar="QUANTITY", help="Of the waves.  [default: 12 mm]")] = None,
    amplitude_factor: Annotated[
        Text, Option(metavar="X", help="Amplitude on the axis per wave height.  [default: 0.4417]")
    ] = None,
    waveform: Annotated[
        Text, Option(metavar="LIST", help='If no sine: potentials along one wavelength, "0, 1, 0.4, 0".')
    ] = None,
    g: Annotated[Text, Option("--g", metavar="X", help="Fix the scale of gamma.")] = None,
    a: Annotated[
        Text,
        Option("--a", metavar="X", help="The scale of alpha: free, scaled or a number.  [default: free]"),
    ] = None,
    d: Annotated[Text, Option("--d", metavar="X", help="Fix the radial term (IMSCal's c).")] = None,
    t0: Annotated[
        Text, Option("--t0", metavar="QUANTITY", help='Fix the offset that is taken off every time, such as "0.6 ms".')
    ] = None,
    accuracy: Annotated[
        Text, Option(metavar="QUANTITY", help='Standard uncertainty of each calibrant on its own: "2 %".')
    ] = None,
    u_reference: Annotated[
        Text, Option(metavar="QUANTITY", help='Standard uncertainty that the reference CCS share: "1.5 %".')
    ] = None,
    withhold: Withhold = None,
    out: CalibrationOut = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Calibrate a travelling-wave ion mobility spectrometer."""
    from imsdaq.jobs.calibrate_twim import calibrate_twim

    calibration = calibrate_twim(
        calibrants,
        model=model,
        reference=reference,
        instrument=instrument,
        acquisition=acquisition,
        wave_velocity=wave_velocity,
        wave_height=wave_height,
        pressure=pressure,
        temperature=temperature,
        gas=gas,
        length=length,
        edc=edc,
        passes=passes,
        injection_time=injection_time,
        wavelength=wavelength,
        amplitude_factor=amplitude_factor,
        waveform=waveform,
        g=g,
        a=a,
        d=d,
        t0=t0,
        accuracy=accuracy,
        u_reference=u_reference,
        withhold=withhold or (),
        out=out,
        force=force,
    )
    show(calibration, as_json, _print_twim_calibration)


def _print_twim_calibration(calibration: "Calibration") -> None:
    from imsdaq.cli.calibration_text import print_calibration
    from imsdaq.techniques.twim.saved import settings_of
    from imsdaq.techniques.twim.settings import summary_of

    print_calibration(calibration)
    settings = settings_of(calibration)
    held = f" Held, not fitted: {', '.join(settings.fixed)}." if settings.fixed else ""
    print(f"\nSettings: {summary_of(settings.cell)}.{held}")
