"""Fits a TWIM model with priors, since few calibrants must fix its physics, and compares it with its rivals."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.naming import listed
from imsdaq.core.notices import Evidence
from imsdaq.core.plausible import Mask
from imsdaq.reference.known import Known
from imsdaq.techniques.technique import Fit, GasState
from imsdaq.techniques.twim.judging import note_doubts
from imsdaq.techniques.twim.reading import TwimCalibrants
from imsdaq.techniques.twim.rows import SHARED, Timed, for_fitting, ions_of, timed_rows
from imsdaq.techniques.twim.saved import HeliumCurve, TwimSettings, stored_curve
from imsdaq.techniques.twim.settings import TwimOptions, fixed_parameters, missing_settings, require_usable
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import ccs_from_k0
from imsdaq_calibration.twim import fitting
from imsdaq_calibration.twim.models import MODELS, Model, keeps_up
from imsdaq_calibration.twim.priors import EXPECTED_T0_MS
from imsdaq_calibration.twim.published import RELATIVE_UNCERTAINTY

DEFAULT_MODEL = "exact-radial"


def fit(
    read: TwimCalibrants, known: list[Known], held: Mask, gas: GasState, options: TwimOptions, evidence: Evidence
) -> Fit:
    cell = replace(read.cell, gas=gas.name, temperature_K=gas.temperature_K)
    model, every = Model.named(options.model or DEFAULT_MODEL, cell), timed_rows(read, known, options)
    require_usable(model, read.recorded)
    fixed = fixed_parameters(model, options)
    result, rows = _fit_without_surfers(model, list(compress(every, ~held)), fixed, evidence)
    if options.model and result.curve.model != model:
        message = "All calibrants have the same charge, so the radial term is left out."
        evidence.note("radial-term-left-out", message, gravity="remark")
    note_doubts(result, rows, evidence)
    rivals = {"models": _compared_models(result, rows, fixed)}
    return described_fit(result, rows, list(compress(every, held)), rivals, _helium_curve(model, rows))


def fit_rows(model: Model, rows: Sequence[Timed], fixed: Mapping[str, float]) -> fitting.Fit:
    return fitting.fit(model, for_fitting(rows, model.cell), [row.species for row in rows], fixed)


def described_fit(
    result: fitting.Fit,
    rows: list[Timed],
    withheld: list[Timed],
    validation: dict[str, Any],
    helium: HeliumCurve | None,
) -> Fit:
    curve, cell = result.curve, result.curve.model.cell
    stored, ions = stored_curve(curve), ions_of(rows, cell)
    fitted = np.array([row.known.value for row in rows]) * (1 + result.errors)
    spans = {
        "arrival_ms": np.array([row.arrival_ms for row in rows]),
        "k0": np.exp(curve.model.log_k0(curve.coordinates, ions)),
        "ccs": fitted,
        "mz": ions.mz,
        "charge": ions.charge,
    }
    held = [name for name, spread in zip(curve.model.names, result.prior.deviation, strict=True) if not spread]
    settings = TwimSettings(
        cell=cell,
        misfit=curve.misfit,
        fixed=[name for name in held if name in stored["parameters"]],
        calibrant_passes=[row.passes for row in rows],
        helium=helium,
    )
    tested = ions_of(withheld, cell)
    found = curve.mobilities(tested)
    predicted = ccs_from_k0(found.k0, tested.mz, tested.charge, cell.gas, cell.temperature_K)
    return Fit(
        **stored,
        axis="arrival_ms",
        valid_range={name: (float(values.min()), float(values.max())) for name, values in spans.items()},
        settings=settings.model_dump(mode="json"),
        validation={"left_out": result.left_out_unit, "left_out_rmse_percent": result.left_out_rmse_percent}
        | validation,
        used=[row.known for row in rows],
        measured=spans["arrival_ms"],
        fitted=fitted,
        left_out_percent=100 * result.left_out_errors,
        withheld=[row.known for row in withheld],
        predicted=predicted,
        u_predicted=predicted * found.relative_uncertainty,
    )


def _fit_without_surfers(
    model: Model, rows: list[Timed], fixed: Mapping[str, float], evidence: Evidence
) -> tuple[fitting.Fit, list[Timed]]:
    """The plain surfers are known by their times, and the rest once a fit tells how tall the waves are."""
    ions, t0_ms = ions_of(rows, model.cell), fixed.get("t0_ms")
    if (ions.time_ms <= (t0_ms or 0.0)).any():
        early = rows[int(ions.time_ms.argmin())].known.calibrant
        raise InputError(f"{early.where}: the ion arrives before the injection time, the EDC delay and t0 are over.")
    surfing = keeps_up(model.cell, ions, EXPECTED_T0_MS if t0_ms is None else t0_ms)
    while not surfing.all():
        kept = list(compress(rows, ~surfing))
        radial = model.radial and ("d" in fixed or not _one_charge(kept))
        labels = listed(dict.fromkeys(row.known.calibrant.label for row in compress(rows, surfing)))
        try:
            result = fit_rows(replace(model, radial=radial), kept, fixed)
        except DataError as error:
            raise DataError(f"without the surfing {labels}: {error}" if labels else str(error)) from error
        known = for_fitting(kept, model.cell)
        further = result.curve.model.surfing(result.curve.coordinates, known.ions, known.log_k0)
        if not further.any():
            if labels:
                message = f"{labels}: left out as surfing, where time says little about mobility."
                evidence.note("surfing", message, gravity="remark")
            return result, kept
        surfing[~surfing] = further
    raise DataError(
        "every calibrant arrives nearly as fast as the waves. Check the wave velocity, the length, the passes and the "
        "unit of the times"
    )


def _one_charge(rows: Sequence[Timed]) -> bool:
    return len({abs(row.known.ion.charge) for row in rows}) == 1


def _compared_models(chosen: fitting.Fit, rows: Sequence[Timed], fixed: Mapping[str, float]) -> list[dict[str, Any]]:
    """Every model that the settings and the charges allow."""
    cell, table = chosen.curve.model.cell, []
    for model in (Model.named(name, cell) for name in MODELS):
        is_chosen = model == chosen.curve.model
        lacking = (model.family != "power" and missing_settings(cell)) or (model.family == "blend" and cell.waveform)
        if not is_chosen and (lacking or (model.radial and _one_charge(rows))):
            continue
        result = None
        with suppress(DataError):
            result = chosen if is_chosen else fit_rows(model, rows, fixed)
        table.append(
            {
                "model": model.name,
                "rmse_percent": result and result.rmse_percent,
                "left_out_rmse_percent": result and result.left_out_rmse_percent,
            }
        )
    return table


def _helium_curve(model: Model, rows: Sequence[Timed]) -> HeliumCurve | None:
    """The times in nitrogen against helium values. No physics holds for that, so the power law competes."""
    budget = Budget({SHARED: RELATIVE_UNCERTAINTY})
    rows = [
        replace(row, known=replace(row.known, value=row.helium_ccs, budget=budget)) for row in rows if row.helium_ccs
    ]
    fits = []
    for family in dict.fromkeys((model.family, "power")) if rows and model.cell.gas == "N2" else ():
        with suppress(DataError):
            fits.append(fitting.fit(Model(family, not _one_charge(rows), model.cell), for_fitting(rows, model.cell)))
    if not fits:
        return None
    best = min(fits, key=lambda each: each.curve.misfit)
    curve = best.curve
    return HeliumCurve(
        **stored_curve(curve), misfit=curve.misfit, rmse_percent=best.rmse_percent, charges=curve.charges
    )
