"""`calibrate twim`."""

from collections.abc import Sequence
from pathlib import Path

from imsdaq.analysis.reference_table import reference_table
from imsdaq.core.options import options_from
from imsdaq.readers.waters import EXTERN, MOB_CAL, file_in
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration, write_calibration
from imsdaq.techniques.calibrating import calibrate
from imsdaq.techniques.twim import TECHNIQUE


def calibrate_twim(
    calibrants: str | Path,
    *,
    model: str | None = None,
    reference: str | Path | None = None,
    instrument: str | None = None,
    acquisition: str | Path | None = None,
    wave_velocity: str | None = None,
    wave_height: str | None = None,
    pressure: str | None = None,
    temperature: str | None = None,
    gas: str | None = None,
    length: str | None = None,
    edc: float | str | None = None,
    passes: int | None = None,
    injection_time: str | None = None,
    wavelength: str | None = None,
    amplitude_factor: float | str | None = None,
    waveform: str | None = None,
    g: float | str | None = None,
    a: float | str | None = None,
    d: float | str | None = None,
    t0: str | None = None,
    accuracy: str | None = None,
    u_reference: str | None = None,
    withhold: Sequence[str] = (),
    out: str | Path | None = None,
    force: bool = False,
) -> Calibration:
    """Calibrate a travelling-wave ion mobility spectrometer.

    docs/twim.md explains the models and their settings.

    Args:
        calibrants (CALIBRANTS): A table, an IMSCal reference file or a Waters mob_cal.csv.
        model (NAME): One of power, blend and exact, each also with -radial; by default exact-radial.
        reference (TABLE): The drift tube's reference table or run.
        instrument (NAME): Either synapt-g2, the default, or cyclic.
        acquisition (PATH): A .raw folder or _extern.inf, from which the settings are read.
        wave_velocity (QUANTITY): The waves' velocity, such as "650 m/s" or "1000 to 400 m/s in 27.5 ms".
        wave_height (QUANTITY): The waves' height, such as "30 V" or "17 to 35 V in 27.5 ms".
        pressure (QUANTITY): The pressure in the cell, such as "3 mbar".
        temperature (QUANTITY): The temperature in the cell, by default the reference's, or 300 K.
        length (QUANTITY): The length of one pass, such as "25.4 cm", by default the instrument's.
        edc (X): The EDC delay coefficient, such as 1.41, by default 0.
        passes (N): For cyclic, the passes of rows that do not state theirs, by default 1.
        injection_time (QUANTITY): For cyclic, what is taken off every time, such as "10 ms".
        wavelength (QUANTITY): The length of a wave, by default 12 mm.
        amplitude_factor (X): The amplitude on the axis per wave height, by default 0.4417.
        waveform (LIST): If the wave is no sine, the potentials along one wavelength, such as "0, 1, 0.4, 0".
        g (X): Fix the scale of gamma.
        a (X): The scale of alpha: free (the default), scaled or a number.
        d (X): Fix the radial term, which is IMSCal's c.
        t0 (QUANTITY): Fix the offset that is taken off every time, such as "0.6 ms".
        accuracy (QUANTITY): The standard uncertainty of each calibrant on its own, such as "2 %".
        u_reference (QUANTITY): The standard uncertainty that the reference CCS share, such as "1.5 %".
        out (CAL.json): Write the calibration here.
    """
    options, path = options_from(TECHNIQUE.options, locals()), file_in(Path(calibrants), MOB_CAL)
    require_free(out, force=force, inputs=(path, reference, file_in(Path(acquisition or path.parent), EXTERN)))
    calibration = calibrate(TECHNIQUE, path, options, reference_table(reference) if reference else None)
    if out:
        write_calibration(calibration, Path(out))
    return calibration
