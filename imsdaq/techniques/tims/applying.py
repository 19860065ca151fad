"""K0 and CCS of unknowns, from voltages, elution times, fields or the vendor's own 1/K0."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.errors import InputError
from imsdaq.readers.columns import CHARGE, TEMPERATURE
from imsdaq.readers.features import identities_in
from imsdaq.readers.gas import require_gas
from imsdaq.readers.polarity import polarities
from imsdaq.readers.tables import Table
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.technique import ApplyOptions, Converted, Unknowns
from imsdaq.techniques.tims import tables
from imsdaq.techniques.tims.conditions import Ranges, beyond, ranges_of
from imsdaq.techniques.tims.folders import Acquisition
from imsdaq.techniques.tims.saved import Function, function_of
from imsdaq_calibration.mobility import Array, ccs_from_k0
from imsdaq_calibration.tims.model import Points
from imsdaq_calibration.tims.uncertainty import coverage_factor_95, predict

HONOURED_OPTIONS = frozenset({"pressure", "ramp_rate", "acquisition"})
_ROUNDING = 1e-9
_OTHER_TEMPERATURE_K = 5.0


def convert(calibration: Calibration, measured: Array, mz: Array, charge: NDArray[np.int64]) -> Converted:
    """A TEIP calibration has many conditions, and this takes the middle of their ranges."""
    if calibration.model != "teip":
        return convert_points(calibration, Points.of(measured), mz, charge)[0]
    rate, pressure = (float(np.mean(calibration.valid_range[name])) for name in ("ramp_V_per_cm_s", "pressure_mbar"))
    converted, _ = convert_points(calibration, Points.of(np.abs(measured), rate, pressure), mz, charge)
    assumed = f"The fields were taken to be at {pressure:.2f} mbar and {rate:.0f} V/(cm s), the calibration's middle."
    return replace(converted, warnings=(*converted.warnings, assumed))


def convert_points(
    calibration: Calibration, points: Points, mz: Array, charge: NDArray[np.int64]
) -> tuple[Converted, Array]:
    """And each row's coverage factor for 95 %."""
    function = function_of(calibration)
    settings = function.settings
    matrices = [
        np.array(each) for each in (calibration.covariance, settings.ccs_covariance, settings.scatter_covariance)
    ]
    k0, (of_k0, of_ccs, of_scatter) = predict(function.model, function.values, points, matrices, settings.scatter)
    k0[tables.implausible(k0, calibration.gas)] = np.nan
    ccs = ccs_from_k0(k0, mz, charge, calibration.gas, calibration.temperature_K)
    lowest, highest = calibration.valid_range["k0"]
    measured = ~np.isnan(points.measured)
    outside = measured & ~((k0 >= lowest * (1 - _ROUNDING)) & (k0 <= highest * (1 + _ROUNDING)))
    counted = (
        (~measured, "are empty, and have no K0"),
        (measured & np.isnan(k0), "have no K0 on this calibration: check their sign, unit and conditions"),
        (np.isnan(mz) & ~np.isnan(k0), "have no m/z, and so no CCS"),
    )
    warnings = tuple(f"{rows.sum()} of {len(k0)} rows {what}." for rows, what in counted if rows.any())
    converted = Converted(k0, k0 * of_k0, ccs, ccs * of_ccs, outside, warnings)
    factors = coverage_factor_95(of_k0, of_scatter, settings.degrees_of_freedom, settings.references_coverage_factor)
    return converted, factors


def convert_file(calibration: Calibration, path: Path, options: ApplyOptions) -> Unknowns:
    function, table = function_of(calibration), tables.read_tims_table(path)
    warnings: list[str] = []
    require_gas(table, calibration.gas)
    acquisition = Acquisition(options.acquisition) if options.acquisition else None
    if acquisition and function.settings.polarity not in (None, acquisition.polarity):
        raise InputError(f"{acquisition.path} has the other polarity than the calibration. Calibrate in its polarity.")
    conditions = tables.conditions_in(table, blanks=True)
    conditions = (acquisition.typical_conditions if acquisition else {}) | conditions
    conditions = tables.with_typed(conditions, options.pressure, options.ramp_rate)
    ranges: Ranges = calibration.valid_range
    extra: dict[str, list[float | str | bool | None]] = {}

    if calibration.model == "teip":
        points = tables.field_points(table, conditions, blanks=True)
    elif table.has(tables.VOLTAGE):
        points = Points.of(table.numbers(tables.VOLTAGE, blanks=True))
    elif table.has(tables.VENDOR_INVERSE_K0) or table.has(tables.UNSPECIFIC_MOBILITY):
        points = _from_vendor_scale(calibration, function, table, acquisition, warnings)
        extra["voltage_V"] = points.measured.tolist()
        if acquisition and function.settings.vendor not in (None, acquisition.vendor):
            ranges = ranges_of(acquisition.calibration_conditions)  # the vendor's new calibration took up the drift
    elif tables.is_timed(table) and "outside_ms" in calibration.parameters:
        points = tables.timed_points(table, blanks=True)
        conditions["ramp_V_per_s"] = np.abs(points.rate)
    else:
        held = (
            "holds times, which this calibration was not made from" if tables.is_timed(table) else "has no mobilities"
        )
        raise InputError(f"{path} {held}. It needs a column voltage_V, or inv_k0 with the vendor's 1/K0.")

    names, mz, stated = identities_in(table)
    usual = -1 if function.settings.polarity == "-" else 1
    signed = np.array(polarities(table)).astype(bool) | (stated < 0)
    charge = np.where(signed, stated, usual * np.maximum(stated, 1))
    converted, coverage = convert_points(calibration, points, mz, charge)
    extra["coverage_factor_95"] = coverage.tolist()
    if table.has(CHARGE) and (unstated := np.count_nonzero(stated == 0)):
        warnings.append(f"{unstated} rows state no charge, so their CCS is for a single charge.")
    if usual < 0 and (stated[~signed] > 0).any():
        warnings.append("The calibration is for anions, so the table's positive charges were taken as their sizes.")
    if (abs(table.optional_numbers(TEMPERATURE) - calibration.temperature_K) > _OTHER_TEMPERATURE_K).any():
        warnings.append(
            f"{path.name} states another temperature, but K0 and CCS are the calibration's, for "
            f"{calibration.temperature_K:.1f} K."
        )
    outside = converted.extrapolated | beyond(conditions, ranges, calibration.model, warnings)
    outside |= _other_polarity(calibration, function, points, charge, warnings)
    converted = replace(converted, extrapolated=outside, warnings=(*warnings, *converted.warnings))
    return Unknowns(table, names, mz, charge, converted, extra)


def _from_vendor_scale(
    calibration: Calibration, function: Function, table: Table, acquisition: Acquisition | None, warnings: list[str]
) -> Points:
    """The voltage at which the vendor's software would have shown each 1/K0 on the day of our calibration."""
    column = tables.VENDOR_INVERSE_K0 if table.has(tables.VENDOR_INVERSE_K0) else tables.UNSPECIFIC_MOBILITY
    k0 = tables.mobilities(table, column, calibration.gas)
    if column is tables.UNSPECIFIC_MOBILITY:
        warnings.append(f"The column '{table.headings[table.index_of(column) or 0]}' was read as 1/K0 in V s/cm².")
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
        warnings.append(
            f"The 1/K0 are taken to rest on the vendor's list '{vendor.reference_list}', as the calibration's folder "
            "does; Bruker's lists differ by 0.8 %. Add --acquisition to check that, the pressure and the ramp."
        )
    elif acquisition.vendor != vendor:
        ours, theirs = vendor.reference_inv_k0, acquisition.vendor.reference_inv_k0
        shared = ours.keys() & theirs.keys()
        if not shared or any(abs(ours[name] / theirs[name] - 1) > 1e-4 for name in shared):
            raise InputError(
                f"{acquisition.path} was calibrated by the vendor's software on other reference values than the "
                f"calibration's folder was. Run `imsdaq calibrate tims` on {acquisition.path} itself."
            )
        warnings.append(
            f"The vendor's software was recalibrated for {acquisition.path.name}, on the same list, so its 1/K0 carry "
            "over. Calibrating from that folder itself is more exact."
        )
    return Points.of(np.sign(voltages_V[0]) * vendor.voltage_V(k0))


def _other_polarity(
    calibration: Calibration, function: Function, points: Points, charge: NDArray[np.int64], warnings: list[str]
) -> NDArray[np.bool_]:
    other = charge * {"+": 1, "-": -1, None: 0}[function.settings.polarity] < 0
    if calibration.model == "michelmann":  # which takes the voltage's size, so it would not notice
        exit_V = function.settings.exit_voltage_V or 0.0
        other |= (points.measured - exit_V) * (calibration.valid_range["voltage_V"][0] - exit_V) < 0
    if other.any():
        warnings.append(f"{other.sum()} rows have the other polarity than the calibrants. Calibrate in their polarity.")
    return np.asarray(other)
