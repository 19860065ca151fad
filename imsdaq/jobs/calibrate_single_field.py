"""`calibrate single-field`."""

from collections.abc import Sequence
from pathlib import Path

from imsdaq.analysis.reference_table import reference_table
from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.core.options import options_from
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration, write_calibration
from imsdaq.techniques.calibrating import calibrate
from imsdaq.techniques.single_field import TECHNIQUE
from imsdaq.techniques.single_field.agilent import write_override


def calibrate_single_field(
    calibrants: str | Path,
    *,
    model: str = "linear",
    reference: str | Path | None = None,
    gas: str | None = None,
    pressure: str | None = None,
    temperature: str | None = None,
    acquisition: str | Path | None = None,
    ppm: float = 30.0,
    withhold: Sequence[str] = (),
    out: str | Path | None = None,
    agilent_xml: str | Path | None = None,
    force: bool = False,
) -> Calibration:
    """Calibrate a drift tube at one field: Beta and TFix.

    The pressure and temperature of the calibrant run let `apply` correct for their change.

    Args:
        calibrants (CALIBRANTS): A table, or an MZmine peak list of tune mix.
        model (NAME): There is one model: linear.
        reference (TABLE): The calibrants' CCS, as a reference table or a list.
        pressure (QUANTITY): The pressure in the calibrant run, such as "3.95 Torr".
        temperature (QUANTITY): The temperature in the calibrant run, such as "27 C".
        acquisition (PATH): That run's frame metadata, in place of these two.
        ppm (N): How near a peak must be to a calibrant's m/z.
        out (CAL.json): Write the calibration here.
        agilent_xml (FILE): Also write it here as Agilent's OverrideImsCal.xml.
    """
    options, path = options_from(TECHNIQUE.options, locals()), Path(calibrants)
    for target in (out, agilent_xml):
        require_free(target, force=force, inputs=(path, reference, acquisition))
    if out and Path(out).suffix.lower() == ".xml":
        raise InputError(f"--out writes JSON. For Agilent's format use --agilent-xml {typed_path(out)}.")
    calibration = calibrate(TECHNIQUE, path, options, reference_table(reference) if reference else None)
    if agilent_xml:
        write_override(calibration, Path(agilent_xml))
    if out:
        write_calibration(calibration, Path(out))
    return calibration
