"""K0 and CCS of unknowns, from their arrival times at the calibration's field."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field, ValidationError

from imsdaq.core.notices import Evidence
from imsdaq.readers.features import read_features
from imsdaq.storage.calibration_file import Calibration
from imsdaq.storage.saved_json import SavedModel
from imsdaq.techniques.single_field.conditions import RowConditions, conditions_of
from imsdaq.techniques.technique import ApplyOptions, Charges, Context, Converted, Unknowns
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array, k0_from_ccs
from imsdaq_calibration.single_field import SingleFieldLine, gas_factor, reduction

SAME_FIELD = 0.01
_NOTICEABLE_FIELD_CHANGE = 0.001
_LARGEST_GAS_CHANGE = 0.05


class Saved(SavedModel):
    """A single-field calibration's parameters and settings."""

    beta: float = Field(gt=0)
    tfix_ms: float
    scatter: float | None = Field(ge=0)
    field_V_per_cm: float | None = Field(gt=0)
    pressure_Torr: float | None = Field(gt=0)
    temperature_K: float | None = Field(gt=0)


def convert(calibration: Calibration, measured: Array, mz: Array, charge: Charges) -> Converted:
    return convert_under(calibration, measured, mz, charge, None)


def convert_file(calibration: Calibration, path: Path, options: ApplyOptions, context: Context) -> Unknowns:
    features = read_features(path)
    ions = context.ions_in(features.table)
    timed = ~np.isnan(features.arrival_ms)  # a row without a time needs no conditions of its own
    stating = features.table.with_rows(np.where(timed, np.arange(len(timed)), timed.argmax()).tolist())
    conditions = conditions_of(stating, options.pressure, options.temperature, options.acquisition)
    converted = convert_under(calibration, features.arrival_ms, ions.mz, ions.charge, conditions)
    extra = {} if conditions.temperature_K is None else {"temperature_K": conditions.temperature_K.tolist()}
    return Unknowns(features.table, ions, converted, extra)


def convert_under(
    calibration: Calibration, arrival_ms: Array, mz: Array, charge: Charges, run: RowConditions | None
) -> Converted:
    """`run` is None for the calibration's own conditions."""
    try:
        saved = Saved.model_validate(calibration.settings | calibration.parameters)
    except ValidationError as error:
        raise DataError(f"the calibration is damaged ({error.errors()[0]['loc'][0]}); calibrate again") from error
    if list(calibration.parameters) != ["beta", "tfix_ms"]:
        raise DataError("the calibration is damaged (parameters); calibrate again")
    line = SingleFieldLine(saved.beta, saved.tfix_ms, np.array(calibration.covariance), saved.scatter)
    evidence = Evidence()
    reduced, u_reduced = line.reduced_ccs(arrival_ms)
    ccs = reduced / reduction(mz, charge, calibration.gas) / (_gas_change(saved, run, evidence) if run else 1.0)
    run = run or RowConditions()
    # K0 goes with p / T, and CCS with the root of T over p.
    variance = (u_reduced / reduced) ** 2 + run.u_pressure**2
    relative = np.sqrt(variance + run.u_temperature**2), np.sqrt(variance + (run.u_temperature / 2) ** 2)
    temperature_K = calibration.temperature_K if run.temperature_K is None else run.temperature_K
    k0 = k0_from_ccs(ccs, mz, charge, calibration.gas, temperature_K)
    low_ms, high_ms = calibration.valid_range.get(calibration.axis, (-np.inf, np.inf))
    outside = (arrival_ms < low_ms) | (arrival_ms > high_ms)
    converted = Converted.of(calibration, arrival_ms, mz, (k0, ccs), relative, outside)
    return replace(converted, warnings=(*evidence.warnings, *converted.warnings))


def _gas_change(saved: Saved, run: RowConditions, evidence: Evidence) -> Array:
    """How many times longer an ion drifts in this run than it would have in the calibration's."""
    if saved.field_V_per_cm and run.field_V_per_cm is not None:
        change = float(abs(run.field_V_per_cm / saved.field_V_per_cm - 1).max())
        if change > SAME_FIELD:
            raise DataError(f"its field is {change:.1%} from the calibration's; calibrate at the same field")
        if change > _NOTICEABLE_FIELD_CHANGE:
            message = f"The field is {change:.2%} from the calibration's, which is not corrected for."
            evidence.note("other-conditions", message)
    ratios = []
    for name, then, now in (
        ("pressure", saved.pressure_Torr, run.pressure_Torr),
        ("temperature", saved.temperature_K, run.temperature_K),
    ):
        ratios.append(np.ones(1) if then is None or now is None else now / then)
        if (then is None) != (now is None):
            lacking = "the calibrants' run" if then is None else f"this run (--{name})"
            message = f"The {name} of {lacking} is not known, so a change in it is not corrected for."
            evidence.note("conditions-unchecked", message, gravity="gap")
    factor = np.asarray(gas_factor(*ratios))
    if (change := float(abs(factor - 1).max())) > _LARGEST_GAS_CHANGE:
        message = f"Pressure and temperature change CCS by {change:.0%} here. Check them, or calibrate again."
        evidence.note("other-conditions", message)
    return factor
