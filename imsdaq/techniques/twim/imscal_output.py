"""Results in the layout of IMSCal's output, for the programs that read it."""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.readers.columns import ARRIVAL
from imsdaq.storage.atomic import write_text
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.technique import Unknowns
from imsdaq.techniques.twim.saved import curve_of, settings_of
from imsdaq_calibration.mobility import Array, k0_from_ccs
from imsdaq_calibration.twim.models import OFFSET


def write_imscal_output(path: Path, calibration: Calibration, unknowns: Unknowns, notice: str | None) -> None:
    """IMSCal calls d "c", gives times in seconds, and adds its t0 where we subtract ours."""
    if "g" not in calibration.parameters:
        raise InputError(f"{path}: IMSCal's layout has no place for a power law. Write a .csv, or use another model.")
    spreads = dict(zip(calibration.parameters, np.sqrt(np.diag(calibration.covariance)).tolist(), strict=True))
    parameters = [
        number
        for name, scale in (("g", 1.0), ("a", 1.0), ("d", 1.0), ("t0_ms", -1e-3))
        for number in (calibration.parameters.get(name, 0.0) * scale, spreads.get(name, 0.0) * abs(scale))
    ]
    table, converted = unknowns.table, unknowns.converted
    arrival_ms = table.numbers(ARRIVAL, blanks=True) if table else np.array(unknowns.extra["arrival_ms"])
    charge = np.abs(unknowns.ions.charge).astype(float)
    sections = [
        [notice, "", "[PARAMETERS]"] if notice else ["[PARAMETERS]"],
        ["g, dg, a, da, c, dc, t0, dt0", ",".join(f"{number:.6g}" for number in parameters), ""],
        ["[DIAGNOSTICS]", "ID,Mass,Z,Mobility,Alpha,Gamma,Model Vel.,Exp. Vel.,Error %"],
        [_rows([each.ion for each in calibration.calibrants], _diagnostics(calibration))],
        ["[CALIBRATED DATA]", "ID,Mass,Z,Drift,CCS,CCS Std.Dev."],
        [
            _rows(
                unknowns.ions.names,
                [unknowns.ions.mz * charge, charge, arrival_ms / 1000, converted.ccs, converted.u_ccs],
            )
        ],
    ]
    write_text(path, "\n".join(line for section in sections for line in section))


def _diagnostics(calibration: Calibration) -> list[Array]:
    """Alpha and Gamma are before scaling by a and g, and for a ramp at its start."""
    settings, rows = settings_of(calibration), calibration.calibrants
    curve, cell = curve_of(calibration, settings), settings.cell
    arrival_ms, mz, ccs = np.array([(each.measured, each.mz, each.reference) for each in rows], dtype=float).T
    ions = cell.timed(arrival_ms, mz, np.array([each.charge for each in rows]), np.array(settings.calibrant_passes))
    k0, transit = k0_from_ccs(ccs, mz, ions.charge, cell.gas, cell.temperature_K), curve.model.transit
    modelled = curve.model.velocity_m_per_s(curve.coordinates, ions, k0)
    measured = 1000 * ions.path_m / (ions.time_ms - curve.coordinates[OFFSET])
    physics = [k0 * transit.mobility_per_k0, *transit.alpha_gamma(k0, k0 * mz, 0 * mz)]
    return [mz * ions.charge, ions.charge, *physics, modelled, measured, 100 * (modelled / measured - 1)]


def _rows(names: list[str | None], columns: list[Array]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for number, (name, values) in enumerate(zip(names, np.column_stack(columns).tolist(), strict=True), 1):
        # A spreadsheet would run a name that starts like a formula.
        label = re.sub(r"^(?=[=+\-@\[])", "'", " ".join(name.split())) if name else number
        writer.writerow([label, *("" if math.isnan(value) else f"{value:.6g}" for value in values)])
    return text.getvalue()
