"""From a calibrant run to a saved calibration."""

import math
from dataclasses import asdict, replace

import numpy as np
from scipy.special import stdtrit

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import SIMULATED_NOTICE, Source
from imsdaq.readers.columns import CCS, K0, PEAK_MZ, Column
from imsdaq.readers.features import Features
from imsdaq.readers.tables import is_simulated
from imsdaq.reference.literature import published_values
from imsdaq.reference.tables import Reference
from imsdaq.storage.calibration_file import CalibrantFit, Calibration
from imsdaq.techniques.calibrants import Calibrant, Known, known_values, rmse
from imsdaq.techniques.reference_budgets import credited
from imsdaq.techniques.single_field.applying import SAME_FIELD
from imsdaq.techniques.single_field.conditions import RowConditions
from imsdaq_calibration.mobility import GAS_MASSES_DA, Array
from imsdaq_calibration.reference import relative_covariance
from imsdaq_calibration.reference_ions import STOW_TEMPERATURE_K
from imsdaq_calibration.single_field import SingleFieldFit, fit_single_field, gas_factor, reduction

MOST_CALIBRANTS = 1000
_U_CCS = Column(("u_ccs",), "A2", unit_is_usual=True)
_LARGEST_ERROR_PERCENT = 1.0


def fit_calibration(
    features: Features,
    conditions: RowConditions,
    gas: str,
    reference: Reference | None,
    inputs: list[Source],
    tolerance_ppm: float,
    polarity: int | None,
) -> Calibration:
    """In a peak list the calibrants are looked for. In any other table each row is one."""
    table = features.table
    warnings = [SIMULATED_NOTICE] * is_simulated(table) + list(table.warnings)
    rows = list(range(len(table)))
    if table.has(PEAK_MZ):
        rows = _strongest_matches(features, reference, tolerance_ppm, polarity)
    elif not (features.arrival_ms > 0).all():
        row = table.row_numbers[int(np.argmin(features.arrival_ms > 0))]
        raise InputError(f"{table.path}, row {row}: a calibrant needs an arrival time greater than zero.")
    if len(rows) > MOST_CALIBRANTS:
        raise InputError(f"{table.path} is past the limit of {MOST_CALIBRANTS} calibrants. Is it the unknowns' table?")
    conditions = conditions.at(rows)
    if (fields := conditions.field_V_per_cm) is not None and np.ptp(fields) > SAME_FIELD * fields.mean():
        raise InputError(f"{table.path} has rows from several fields. Keep one field's, or use `imsdaq analyze`.")
    mean = conditions.mean
    temperature_K = mean.temperature_K or STOW_TEMPERATURE_K
    if mean.temperature_K is None:
        warnings.append(f"No temperature was given, so K0 is stated for {temperature_K} K.")
    calibrants = _calibrants(features, rows, polarity)
    known = known_values(calibrants, "ccs", gas, temperature_K, reference, warnings)
    known = [credited(each, "ccs", reference) for each in known]
    if reference and reference.origin == "table":
        known = [replace(each, origin="table") if each.origin == "drift tube" else each for each in known]
    arrival_ms = features.arrival_ms[rows]
    factors = reduction(features.mz[rows], features.charge[rows], gas) * _to_mean_gas(conditions)
    shared = relative_covariance([replace(each.budget, independent=None) for each in known])
    own = np.array([each.budget.independent or 0.0 for each in known])
    identities = [f"{each.calibrant.ion or each.value} {each.calibrant.charge}" for each in known]
    ions = np.unique(identities, return_inverse=True)[1]
    with blaming(table.path):
        fit = fit_single_field(arrival_ms, factors * [each.value for each in known], shared, own, ions)
    line = fit.line
    fits = _calibrant_fits(known, arrival_ms, (arrival_ms - line.tfix_ms) / line.beta / factors, fit.left_out)
    errors = [100 * (each.fitted / each.reference - 1) for each in fits]
    return Calibration(
        technique="single_field",
        model="linear",
        quantity="ccs",
        axis="arrival_ms",
        gas=gas,
        temperature_K=temperature_K,
        parameters={"beta": line.beta, "tfix_ms": line.tfix_ms},
        covariance=line.covariance.tolist(),
        valid_range={"arrival_ms": (float(arrival_ms.min()), float(arrival_ms.max()))},
        settings=asdict(mean) | {"scatter": line.scatter},
        calibrants=fits,
        rmse_percent=rmse(errors) or 0.0,
        validation=_validation(fit, fits, gas),
        inputs=inputs,
        simulated=is_simulated(table) or bool(reference and reference.simulated),
        warnings=tuple(dict.fromkeys(warnings + _doubts(known, errors, fit))),
    )


def _strongest_matches(
    features: Features, reference: Reference | None, tolerance_ppm: float, polarity: int | None
) -> list[int]:
    """For each reference ion, the largest feature of its m/z. If the polarity is unknown, the one with more."""
    values = reference.values if reference else [each for each in published_values() if "TM" in (each.ion or "")]
    intensity = np.ones(len(features.mz)) if features.intensity is None else features.intensity
    found: dict[int, list[int]] = {1: [], -1: []}
    for value in (each for each in values if each.mz):
        near = np.flatnonzero(
            (abs(features.mz / (value.mz or 1.0) - 1) < 1e-6 * tolerance_ppm) & (features.arrival_ms > 0)
        )
        if near.size and abs(features.charge[row := int(near[np.argmax(intensity[near])])]) == abs(value.charge):
            found[1 if value.charge > 0 else -1].append(row)
    rows = list(dict.fromkeys(found[polarity or (1 if len(found[1]) >= len(found[-1]) else -1)]))
    if len(rows) < 2:
        raise InputError(
            f"{features.table.path} has {len(rows)} of the calibrants within {tolerance_ppm:g} ppm, and a line needs "
            "two. Is it the calibrant run?"
        )
    return rows


def _calibrants(features: Features, rows: list[int], polarity: int | None) -> list[Calibrant]:
    table = features.table
    k0, ccs = (table.optional_numbers(column, positive=True) for column in (K0, CCS))
    relative = abs(table.optional_numbers(_U_CCS)) / ccs
    return [
        Calibrant(
            f"{table.path}, row {table.row_numbers[row]}",
            features.names[row],
            float(features.mz[row]),
            int(abs(features.charge[row]) * polarity if polarity else features.charge[row]),
            *(None if math.isnan(each[row]) else float(each[row]) for each in (k0, ccs, relative)),
        )
        for row in rows
    ]


def _to_mean_gas(conditions: RowConditions) -> Array:
    pressure, temperature = (
        np.ones(1) if each is None else each / each.mean()
        for each in (conditions.pressure_Torr, conditions.temperature_K)
    )
    return np.asarray(gas_factor(pressure, temperature))


def _calibrant_fits(known: list[Known], arrival_ms: Array, fitted: Array, left_out: Array) -> list[CalibrantFit]:
    return [
        CalibrantFit(
            ion=each.calibrant.ion,
            mz=each.calibrant.mz,
            charge=each.calibrant.charge,
            measured=arrival_ms[row],
            reference=each.value,
            u_reference=None if each.budget.total is None else each.budget.total * each.value,
            origin=each.origin,
            fitted=fitted[row],
            left_out_percent=None if math.isnan(left_out[row]) else 100 * left_out[row],
            literature=each.literature,
        )
        for row, each in enumerate(known)
    ]


def _validation(fit: SingleFieldFit, fits: list[CalibrantFit], gas: str) -> dict[str, object]:
    slope = math.sqrt(GAS_MASSES_DA[gas]) / fit.line.beta
    return {
        "r_squared": fit.r_squared,
        "left_out_rmse_percent": rmse(each.left_out_percent for each in fits),
        "coverage_factor_95": float(stdtrit(fit.degrees_of_freedom, 0.975)) if fit.degrees_of_freedom else None,
        "reduced_ccs_line": {"slope": slope, "intercept": -slope * fit.line.tfix_ms},
    }


def _doubts(known: list[Known], errors_percent: list[float], fit: SingleFieldFit) -> list[str]:
    worst = int(np.argmax(np.abs(errors_percent)))
    doubts = []
    if far := sum(abs(each) > _LARGEST_ERROR_PERCENT for each in errors_percent):
        remedy = "Check its row." if far == 1 else f"{far - 1} more lie far off: are all from one run, and named right?"
        doubts.append(f"{known[worst].calibrant.label} lies {errors_percent[worst]:+.1f} % off the line. {remedy}")
    if not fit.degrees_of_freedom:
        doubts.append("Two calibrants always fit a line, so nothing checks it and no uncertainty can be given.")
    elif any(each.budget.total is None for each in known):
        doubts.append("Not every calibrant's CCS has an uncertainty, so those of the results are lower bounds.")
    return doubts
