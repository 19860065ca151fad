"""K0 and CCS of unknowns, from voltages, elution times, fields or the vendor's own 1/K0."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence, Notice
from imsdaq.readers.columns import NAMED_INVERSE_K0
from imsdaq.readers.mobilities import plausible_k0
from imsdaq.readers.tables import Table
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.technique import ApplyOptions, Charges, Context, Converted, Unknowns
from imsdaq.techniques.tims import tables
from imsdaq.techniques.tims.conditions import Ranges, beyond, ranges_of
from imsdaq.techniques.tims.folders import TimsFolder
from imsdaq.techniques.tims.saved import Function, function_of
from imsdaq_calibration.mobility import Array, ccs_from_k0
from imsdaq_calibration.tims.model import Points
from imsdaq_calibration.tims.uncertainty import coverage_factor_95, predict

_ROUNDING = 1e-9


def convert(calibration: Calibration, measured: Array, mz: Array, charge: Charges) -> Converted:
    """Of a calibration that covers many conditions, this takes the middle of their ranges."""
    if not (conditions := function_of(calibration).kind.conditions):
        return convert_points(calibration, Points.of(measured), mz, charge)[0]
    rate, pressure = (float(np.mean(calibration.valid_range[name])) for name in conditions)
    converted, _ = convert_points(calibration, Points.of(np.abs(measured), rate, pressure), mz, charge)
    assumed = f"The fields were taken to be at {pressure:.2f} mbar and {rate:.0f} V/(cm s), the calibration's middle."
    return replace(converted, warnings=(*converted.warnings, Notice("conditions-assumed", assumed)))


def convert_points(calibration: Calibration, points: Points, mz: Array, charge: Charges) -> tuple[Converted, Array]:
    """And each row's coverage factor for 95 %."""
    function = function_of(calibration)
    settings = function.settings
    matrices = [
        np.array(each) for each in (calibration.covariance, settings.ccs_covariance, settings.scatter_covariance)
    ]
    k0, (of_k0, of_ccs, of_scatter) = predict(function.model, function.values, points, matrices, settings.scatter)
    ccs = ccs_from_k0(k0, mz, charge, calibration.gas, calibration.temperature_K)
    lowest, highest = calibration.valid_range["k0"]
    inside = (k0 >= lowest * (1 - _ROUNDING)) & (k0 <= highest * (1 + _ROUNDING))
    factors = coverage_factor_95(of_k0, of_scatter, settings.degrees_of_freedom, settings.references_coverage_factor)
    return Converted.of(calibration, points.measured, mz, (k0, ccs), (of_k0, of_ccs), ~inside), factors


def convert_file(calibration: Calibration, path: Path, options: ApplyOptions, context: Context) -> Unknowns:
    function, table, evidence = function_of(calibration), tables.read_tims_table(path), context.evidence
    acquisition = TimsFolder(Path(options.acquisition)) if options.acquisition else None
    if acquisition and function.settings.polarity not in (None, acquisition.polarity):
        raise InputError(f"{acquisition.path} has the other polarity than the calibration. Calibrate in its polarity.")
    conditions = tables.conditions_in(table, blanks=True)
    conditions = (acquisition.typical_conditions if acquisition else {}) | conditions
    conditions = tables.with_typed(conditions, options.pressure, options.ramp_rate)
    ranges: Ranges = calibration.valid_range
    extra: dict[str, list[Any]] = {}
    if function.kind.conditions:
        points = tables.field_points(table, conditions, blanks=True)
    elif table.has(tables.VOLTAGE):
        points = Points.of(tables.measured_in(table, tables.VOLTAGE, blanks=True))
    elif table.has(NAMED_INVERSE_K0) or table.has(tables.UNSPECIFIC_MOBILITY):
        points = _from_vendor_scale(calibration, function, table, acquisition, evidence)
        extra["voltage_V"] = points.measured.tolist()
        if acquisition and function.settings.vendor not in (None, acquisition.vendor):
            ranges = ranges_of(acquisition.calibration_conditions)  # the vendor's new calibration took up the drift
    elif tables.is_timed(table) and function.form.timed:
        points = tables.timed_points(table, blanks=True)
        conditions["ramp_V_per_s"] = np.abs(points.rate)
    else:
        held = (
            "holds times, which this calibration was not made from" if tables.is_timed(table) else "has no mobilities"
        )
        raise InputError(f"{path} {held}. It needs a column voltage_V, or inv_k0 with the vendor's 1/K0.")
    ions = context.ions_in(table, sign=acquisition.sign if acquisition else 0)
    converted, coverage = convert_points(calibration, points, ions.mz, ions.charge)
    outside = converted.extrapolated | beyond(conditions, ranges, function.kind.remedy, evidence)
    other = function.kind.other_polarity(function.form, points, calibration.valid_range[calibration.axis][0])
    extra["coverage_factor_95"] = coverage.tolist()
    return Unknowns(table, ions, replace(converted, extrapolated=outside), extra, other_polarity=other)


def _from_vendor_scale(
    calibration: Calibration, function: Function, table: Table, acquisition: TimsFolder | None, evidence: Evidence
) -> Points:
    """The voltage at which the vendor's software would have shown each 1/K0 on the day of our calibration."""
    column = NAMED_INVERSE_K0 if table.has(NAMED_INVERSE_K0) else tables.UNSPECIFIC_MOBILITY
    k0 = plausible_k0(table, column, calibration.gas)
    if column is tables.UNSPECIFIC_MOBILITY and not column.unit_in(
        heading := table.headings[table.index_of(column) or 0]
    ):
        evidence.note("unit-assumed", f"The column '{heading}' was read as 1/K0 in V s/cm².")
    vendor, voltages_V = function.settings.vendor, calibration.valid_range["voltage_V"]
    if vendor is None:
        if acquisition is None:
            raise InputError(
                f"{table.path} holds the vendor's 1/K0, but the calibration was made from a table and does not know "
                "that scale. Add --acquisition with the run's .d folder, or calibrate from a .d folder."
            )
        if function.settings.exit_voltage_V or min(acquisition.sign * each for each in voltages_V) <= 0:
            raise InputError(
                f"{acquisition.path} gives voltages across the analyser, but the calibration was made from the ramp "
                "electrode's own. Calibrate from a .d folder."
            )
        vendor = acquisition.vendor
    elif acquisition is None:
        evidence.note(
            "vendor-scale-assumed",
            f"The 1/K0 are taken to rest on the vendor's list '{vendor.reference_list}', as the calibration's folder "
            "does; Bruker's lists differ by 0.8 %. Add --acquisition to check that, the pressure and the ramp.",
        )
    elif acquisition.vendor != vendor:
        ours, theirs = vendor.reference_inv_k0, acquisition.vendor.reference_inv_k0
        shared = ours.keys() & theirs.keys()
        if not shared or any(abs(ours[name] / theirs[name] - 1) > 1e-4 for name in shared):
            raise InputError(
                f"{acquisition.path} was calibrated by the vendor's software on other reference values than the "
                f"calibration's folder was. Run `imsdaq calibrate tims` on {acquisition.path} itself."
            )
        evidence.note(
            "vendor-recalibrated",
            f"The vendor's software was recalibrated for {acquisition.path.name}, on the same list, so its 1/K0 carry "
            "over. Calibrating from that folder itself is more exact.",
            gravity="remark",
        )
    return Points.of(np.sign(voltages_V[0]) * vendor.voltage_V(k0))
