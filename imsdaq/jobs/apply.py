"""`apply`."""

from pathlib import Path

from imsdaq.core.notices import SIMULATED_NOTICE
from imsdaq.core.options import options_from
from imsdaq.readers.waters import MOB_CAL, file_in
from imsdaq.storage.atomic import require_free
from imsdaq.storage.table_files import write_table
from imsdaq.techniques.applying import apply_calibration, output_rows
from imsdaq.techniques.results import Applied
from imsdaq.techniques.technique import ApplyOptions


def apply(
    calibration: str | Path,
    table: str | Path,
    *,
    pressure: str | None = None,
    temperature: str | None = None,
    ramp_rate: str | None = None,
    acquisition: str | Path | None = None,
    mz: float | None = None,
    charge: int | None = None,
    helium: bool = False,
    edc: float | str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Applied:
    """Find K0 and CCS of unknowns through a calibration.

    Args:
        calibration (CAL.json): A saved calibration: ours, Waters' mob_cal.csv or Agilent's XML.
        table (TABLE): The unknowns, or a TWIMExtract trace.
        pressure (QUANTITY): The pressure in the unknowns' run, such as "2.5 mbar".
        temperature (QUANTITY): The temperature in the unknowns' run, such as "27 C".
        ramp_rate (QUANTITY): For TIMS, the ramp rate in the unknowns' run, such as "1500 V/s".
        acquisition (PATH): The instrument's folder or metadata for that run.
        mz (X): The m/z of a trace, which does not state it.
        charge (N): The charge of a trace, which does not state it.
        helium: For TWIM, add approximate helium CCS.
        edc (X): For TWIM, the EDC delay coefficient, if it is not the calibration's.
        out (TABLE): Write the results here; a .dat file gets IMSCal's layout.
    """
    options = options_from(ApplyOptions, locals())
    saved, path = file_in(Path(calibration), MOB_CAL), Path(table)
    require_free(out, force=force, inputs=(saved, path, acquisition))
    result = apply_calibration(saved, path, options)
    if out and result.calibration.technique == "twim" and Path(out).suffix.lower() == ".dat":
        from imsdaq.techniques.twim.imscal_output import write_imscal_output

        write_imscal_output(
            Path(out), result.calibration, result.unknowns, SIMULATED_NOTICE if result.simulated else None
        )
    elif out:
        write_table(Path(out), output_rows(result))
    return result
