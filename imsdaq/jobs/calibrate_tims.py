"""`calibrate tims`."""

from collections.abc import Sequence
from pathlib import Path

from imsdaq.analysis.reference_table import read_reference, reference_table
from imsdaq.core.options import options_from
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration, write_calibration
from imsdaq.techniques.calibrating import calibrate
from imsdaq.techniques.results import ExportedList
from imsdaq.techniques.tims import TECHNIQUE
from imsdaq.techniques.tims.vendor_list import write_vendor_list


def calibrate_tims(
    calibrants: str | Path,
    *,
    model: str | None = None,
    reference: str | Path | None = None,
    orders: str | Sequence[int] | None = None,
    intercept: bool = True,
    exit_voltage: str | None = None,
    pressure: str | None = None,
    ramp_rate: str | None = None,
    temperature: str | None = None,
    gas: str | None = None,
    from_frames: bool = False,
    withhold: Sequence[str] = (),
    leave_out: int | None = None,
    rounds: int = 1000,
    out: str | Path | None = None,
    force: bool = False,
) -> Calibration:
    """Calibrate a trapped ion mobility spectrometer.

    Args:
        calibrants (CALIBRANTS): A table, or a Bruker .d folder.
        model (NAME): One of hernandez, michelmann and teip. The default suits the calibrants: usually hernandez for a
            table and michelmann for a folder.
        reference (TABLE): The drift tube's reference table or run.
        orders (N,R,S): TEIP's orders n,r,s, by default 2,1,1; auto chooses them.
        intercept: Fit a in Michelmann's K0 = a + b/V.
        exit_voltage (QUANTITY): The exit's voltage, such as "36 V", if the voltages are the ramp electrode's own.
        pressure (QUANTITY): The pressure, such as "2.5 mbar", if the table does not say.
        ramp_rate (QUANTITY): The ramp rate, such as "1300 V/s", if the table does not say.
        temperature (QUANTITY): The temperature at which K0 and CCS are converted, such as "305 K".
        from_frames: Find the ions in the folder's spectra.
        leave_out (N): The k of leave-k-out, by default 2 to 10.
        rounds (N): The number of rounds of leave-k-out.
        out (CAL.json): Write the calibration here.

    The errors of the ions named in `withhold` are in the result's `validation["withheld"]`.
    """
    options, path = options_from(TECHNIQUE.options, locals()), Path(calibrants)
    require_free(out, force=force, inputs=(path, reference, path / "analysis.tdf", path / "analysis.tdf_bin"))
    calibration = calibrate(TECHNIQUE, path, options, reference_table(reference) if reference else None)
    if out:
        write_calibration(calibration, Path(out))
    return calibration


def export_tims_list(reference: str | Path, out: str | Path, *, force: bool = False) -> ExportedList:
    """Write the drift tube's table or run as m/z, charge and 1/K0, to enter in the vendor's software."""
    require_free(Path(out), force=force, inputs=(Path(reference),))
    return write_vendor_list(read_reference(Path(reference)), Path(out))
