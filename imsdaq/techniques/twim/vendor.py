"""A Waters mob_cal.csv as a calibration."""

import math
from pathlib import Path

import numpy as np

from imsdaq.core.errors import blaming
from imsdaq.core.notices import source_of
from imsdaq.readers.waters import EXTERN, file_in, read_extern, read_mob_cal
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.calibrants import known_values
from imsdaq.techniques.twim import assembling, calibrant_rows
from imsdaq.techniques.twim.judging import POOR_RMSE_PERCENT
from imsdaq.techniques.twim.settings import cell_from
from imsdaq_calibration.mobility import k0_from_ccs, reduced_mass_Da
from imsdaq_calibration.twim.fitting import as_stated
from imsdaq_calibration.twim.models import Model


def vendor_calibration(path: Path, acquisition: Path | None, edc: float | str | None) -> Calibration:
    """The vendor's own power law, or ours through its calibrants where the coefficients are missing.

    The settings are those beside it, or else those of the unknowns' acquisition.
    """
    vendor, beside, warnings = read_mob_cal(path), file_in(path.parent, EXTERN), list[str]()
    recorded = read_extern(found) if (found := beside if beside.is_file() else acquisition) else None
    cell = cell_from({"edc": edc}, recorded, {}, [])
    if edc is None and not (recorded and "edc" in recorded.settings):
        warnings.append(
            f"No {EXTERN} gives the EDC delay coefficient, so the times are taken as already corrected. If they are "
            "not, CCS comes out a few tenths of a per cent high: give --edc or --acquisition."
        )
    table = calibrant_rows.read_calibrant_list(path).table
    listed = calibrant_rows.calibrants_in(table, bool(recorded and recorded.negative))
    known = known_values(listed, "ccs", cell.gas, cell.temperature_K, None, warnings, calibrant_rows.literature)
    rows, _ = calibrant_rows.timed_calibrants(table, known, cell, recorded, warnings)
    model = Model("power", radial=False, cell=cell)
    with blaming(path):
        if vendor.power_law is None:
            warnings.append(
                f"{path.name} lacks the vendor's coefficients, so a power law was fitted to its calibrants."
            )
            result = assembling.fit_rows(model, rows, {})
        else:
            # K0 is inversely proportional to OmegaC, whatever the ion.
            coefficient, exponent, t0_ms = vendor.power_law
            k0_at_1_ms = k0_from_ccs(
                coefficient / reduced_mass_Da(1.0, 1, "N2") ** 0.5, 1.0, 1, "N2", cell.temperature_K
            )
            log_b = math.log(1000 * cell.length_m) - math.log(k0_at_1_ms) / exponent
            coordinates = np.array([log_b, 1 / exponent, 0.0, -t0_ms])
            result = as_stated(model, calibrant_rows.for_fitting(rows, cell), coordinates)
    if result.rmse_percent > POOR_RMSE_PERCENT:
        warnings.append(f"This calibration is poor: it misses its own calibrants by {result.rmse_percent:.1f} % (RMS).")
    warnings.append(f"{path.name} states no uncertainty for its reference values, so that is missing from u_ccs.")
    inputs = [source_of(path), *([source_of(recorded.path)] if recorded else [])]
    return assembling.calibration_from(result, rows, inputs=inputs, warnings=warnings)
