"""Reads a calibrant run, and fits the line of Beta and TFix."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion
from imsdaq.core.notices import Evidence
from imsdaq.core.plausible import Mask
from imsdaq.readers.columns import PEAK_MZ
from imsdaq.readers.features import Features, read_features
from imsdaq.readers.ions import Ions, polarity_in
from imsdaq.reference.known import Calibrant, Known
from imsdaq.techniques.calibrating import calibrants_in, rms
from imsdaq.techniques.single_field.conditions import RowConditions, conditions_of
from imsdaq.techniques.single_field.converting import SAME_FIELD
from imsdaq.techniques.technique import Calibrants, CalibrateOptions, Context, Fit, GasState
from imsdaq_calibration.mobility import GAS_MASSES_DA, Array
from imsdaq_calibration.reference import relative_covariance
from imsdaq_calibration.reference_ions import REFERENCE_IONS, STOW_2017
from imsdaq_calibration.single_field import fit_single_field, gas_factor, reduction

_LARGEST_ERROR_PERCENT = 1.0


@dataclass(frozen=True, kw_only=True)
class SingleFieldOptions(CalibrateOptions):
    pressure: str | None = None
    acquisition: str | Path | None = None
    ppm: float = 30.0


@dataclass(frozen=True, kw_only=True)
class CalibrantRun(Calibrants):
    arrival_ms: Array
    conditions: RowConditions


def read(path: Path, options: SingleFieldOptions, context: Context) -> CalibrantRun:
    if path.suffix.lower() == ".xml":
        raise InputError(f"{path} is no table of calibrants. Agilent's calibration goes straight to `imsdaq apply`.")
    if not 0 < options.ppm <= 100:
        raise InputError("--ppm must be greater than zero, and at most 100.")
    features = read_features(path)
    conditions = conditions_of(features.table, options.pressure, options.temperature, options.acquisition)
    context.evidence.read(*(Path(each) for each in (path, options.acquisition) if each and Path(each).is_file()))
    return calibrant_run(features, conditions, options, context, polarity_in(path.name))


def calibrant_run(
    features: Features, conditions: RowConditions, options: SingleFieldOptions, context: Context, sign: int
) -> CalibrantRun:
    """In a peak list the calibrants are looked for. In any other table each row is one."""
    table = features.table
    if table.has(PEAK_MZ):
        found = _strongest_matches(features, context.ions_in(table, sign=sign), context.sought, options.ppm, sign)
        rows = [Calibrant(f"{table.path}, row {table.row_numbers[row]}", ion) for row, ion in found.items()]
        chosen = list(found)
    elif (features.arrival_ms > 0).all():
        rows = calibrants_in(table, context.ions_in(table, sign=sign, recognise=True), options.gas, "ccs")
        chosen = list(range(len(table)))
    else:
        row = table.row_numbers[int(np.argmin(features.arrival_ms > 0))]
        raise InputError(f"{table.path}, row {row}: a calibrant needs an arrival time greater than zero.")
    if conditions.u_pressure or conditions.u_temperature:
        message = (
            "The uncertainty of this run's pressure or temperature is not used, since only their change counts. "
            "Give `apply` the uncertainty of that change."
        )
        context.evidence.note("option-unused", message, gravity="remark")
    conditions = conditions.at(chosen)
    if (fields := conditions.field_V_per_cm) is not None and np.ptp(fields) > SAME_FIELD * fields.mean():
        raise InputError(f"{table.path} has rows from several fields. Keep one field's, or use `imsdaq analyze`.")
    temperature_K, arrival_ms = conditions.mean.temperature_K, features.arrival_ms[chosen]
    return CalibrantRun(
        rows=rows, table=table, temperature_K=temperature_K, arrival_ms=arrival_ms, conditions=conditions
    )


def fit(
    run: CalibrantRun, every: list[Known], held: Mask, gas: GasState, options: SingleFieldOptions, evidence: Evidence
) -> Fit:
    ions, known, arrival_ms = Ions.of([each.ion for each in every]), list(compress(every, ~held)), run.arrival_ms[~held]
    factors = reduction(ions.mz, ions.charge, gas.name) * _to_mean_gas(run.conditions)
    values = np.array([each.value for each in known])
    shared = relative_covariance([replace(each.budget, independent=None) for each in known])
    own = np.array([each.budget.independent or 0.0 for each in known])
    numbers = np.unique([f"{each.ion.name or each.value} {each.ion.charge}" for each in known], return_inverse=True)[1]
    result = fit_single_field(arrival_ms, factors[~held] * values, shared, own, numbers)
    line, freedom = result.line, result.degrees_of_freedom
    fitted = (arrival_ms - line.tfix_ms) / line.beta / factors[~held]
    _note_doubts(known, 100 * (fitted / values - 1), freedom, evidence)
    predicted, u_predicted = (each / factors[held] for each in line.reduced_ccs(run.arrival_ms[held]))
    slope = math.sqrt(GAS_MASSES_DA[gas.name]) / line.beta
    return Fit(
        model="linear",
        axis="arrival_ms",
        parameters={"beta": line.beta, "tfix_ms": line.tfix_ms},
        covariance=line.covariance.tolist(),
        valid_range={"arrival_ms": (float(arrival_ms.min()), float(arrival_ms.max()))},
        settings=asdict(run.conditions.mean) | {"scatter": line.scatter},
        validation={
            "r_squared": result.r_squared,
            "left_out_rmse_percent": rms(100 * result.left_out),
            "coverage_factor_95": float(stdtrit(freedom, 0.975)) if freedom else None,
            "reduced_ccs_line": {"slope": slope, "intercept": -slope * line.tfix_ms},
        },
        used=known,
        measured=arrival_ms,
        fitted=fitted,
        left_out_percent=100 * result.left_out,
        withheld=list(compress(every, held)),
        predicted=predicted,
        u_predicted=u_predicted,
    )


def _strongest_matches(features: Features, ions: Ions, sought: Sequence[Ion], ppm: float, sign: int) -> dict[int, Ion]:
    """By row: for each ion sought, the largest feature of its m/z. If the polarity is unknown, the one with more."""
    tune_mix = (Ion(each.name, each.mz, each.charge) for each in REFERENCE_IONS.values() if each.source == STOW_2017)
    intensity = np.ones(len(ions)) if features.intensity is None else features.intensity
    found: dict[int, dict[int, Ion]] = {1: {}, -1: {}}
    for ion in (each for each in sought or tune_mix if each.mz):
        near = np.flatnonzero((abs(ions.mz / (ion.mz or 1.0) - 1) < 1e-6 * ppm) & (features.arrival_ms > 0))
        if near.size and abs(ions.charge[row := int(near[np.argmax(intensity[near])])]) == abs(ion.charge):
            found[1 if ion.charge > 0 else -1].setdefault(row, Ion(ions.names[row], float(ions.mz[row]), ion.charge))
    rows = found[sign or (1 if len(found[1]) >= len(found[-1]) else -1)]
    if len(rows) < 2:
        raise InputError(
            f"{features.table.path} has {len(rows)} of the calibrants within {ppm:g} ppm, and a line needs two. Is it "
            "the calibrant run?"
        )
    return rows


def _to_mean_gas(conditions: RowConditions) -> Array:
    pressure, temperature = (
        np.ones(1) if each is None else each / each.mean()
        for each in (conditions.pressure_Torr, conditions.temperature_K)
    )
    return np.asarray(gas_factor(pressure, temperature))


def _note_doubts(known: list[Known], errors_percent: Array, degrees_of_freedom: float, evidence: Evidence) -> None:
    if far := np.count_nonzero(np.abs(errors_percent) > _LARGEST_ERROR_PERCENT):
        label = known[worst := int(np.argmax(np.abs(errors_percent)))].calibrant.label
        remedy = "Check its row." if far == 1 else f"{far - 1} more lie far off: are all from one run, and named right?"
        evidence.note("poor-fit", f"{label} lies {errors_percent[worst]:+.1f} % off the line. {remedy}")
    if not degrees_of_freedom:
        message = "Two calibrants always fit a line, so nothing checks it and no uncertainty can be given."
        evidence.note("fit-unchecked", message, gravity="gap")
