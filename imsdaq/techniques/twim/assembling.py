"""From timed calibrants to a calibration: the fit, its rivals, its helium twin and its validation."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from imsdaq.core.notices import Source
from imsdaq.storage.calibration_file import CalibrantFit, Calibration
from imsdaq.techniques.calibrants import withheld_validation
from imsdaq.techniques.twim.calibrant_rows import Timed, for_fitting, ions_of
from imsdaq.techniques.twim.saved import HeliumCurve, TwimSettings, stored_curve
from imsdaq.techniques.twim.settings import missing_settings
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import ccs_from_k0
from imsdaq_calibration.twim.fitting import Fit, fit
from imsdaq_calibration.twim.models import MODELS, Model
from imsdaq_calibration.twim.published import RELATIVE_UNCERTAINTY


def fit_rows(model: Model, rows: Sequence[Timed], fixed: Mapping[str, float]) -> Fit:
    return fit(model, for_fitting(rows, model.cell), [row.species for row in rows], fixed)


def one_charge(rows: Sequence[Timed]) -> bool:
    return len({abs(row.known.calibrant.charge) for row in rows}) == 1


def compared_models(chosen: Fit, rows: Sequence[Timed], fixed: Mapping[str, float]) -> list[dict[str, Any]]:
    """Every model that the settings and the charges allow."""
    cell, table = chosen.curve.model.cell, []
    for model in (Model.named(name, cell) for name in MODELS):
        is_chosen = model == chosen.curve.model
        lacking = (model.family != "power" and missing_settings(cell)) or (model.family == "blend" and cell.waveform)
        if not is_chosen and (lacking or (model.radial and one_charge(rows))):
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


def helium_curve(model: Model, rows: Sequence[Timed]) -> HeliumCurve | None:
    """The times in nitrogen against helium values. No physics holds for that, so the power law competes."""
    budget = Budget({"reference values": RELATIVE_UNCERTAINTY})
    rows = [
        replace(row, known=replace(row.known, value=row.helium_ccs, budget=budget)) for row in rows if row.helium_ccs
    ]
    fits = []
    for family in dict.fromkeys((model.family, "power")) if rows and model.cell.gas == "N2" else ():
        with suppress(DataError):
            fits.append(fit(Model(family, not one_charge(rows), model.cell), for_fitting(rows, model.cell)))
    if not fits:
        return None
    best = min(fits, key=lambda each: each.curve.misfit)
    curve = best.curve
    return HeliumCurve(
        **stored_curve(curve), misfit=curve.misfit, rmse_percent=best.rmse_percent, charges=curve.charges
    )


def withheld_errors(result: Fit, rows: Sequence[Timed]) -> dict[str, Any]:
    cell = result.curve.model.cell
    ions = ions_of(rows, cell)
    found = result.curve.mobilities(ions)
    ccs = ccs_from_k0(found.k0, ions.mz, ions.charge, cell.gas, cell.temperature_K)
    return withheld_validation([row.known for row in rows], ccs, ccs * found.relative_uncertainty)


def calibration_from(
    result: Fit,
    rows: Sequence[Timed],
    *,
    inputs: Sequence[Source],
    warnings: Sequence[str],
    simulated: bool = False,
    validation: Mapping[str, Any] | None = None,
    helium: HeliumCurve | None = None,
) -> Calibration:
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
    return Calibration(
        technique="twim",
        quantity="ccs",
        axis="arrival_ms",
        gas=cell.gas,
        temperature_K=cell.temperature_K,
        **stored,
        valid_range={name: (float(values.min()), float(values.max())) for name, values in spans.items()},
        settings=settings.model_dump(mode="json"),
        calibrants=list(map(_calibrant_fit, rows, fitted.tolist(), result.left_out_errors.tolist())),
        rmse_percent=result.rmse_percent,
        validation={
            "left_out": result.left_out_unit,
            "left_out_rmse_percent": result.left_out_rmse_percent,
            **(validation or {}),
        },
        inputs=list(inputs),
        simulated=simulated,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _calibrant_fit(row: Timed, fitted: float, left_out: float) -> CalibrantFit:
    known, total = row.known, row.known.budget.total
    return CalibrantFit(
        ion=known.calibrant.ion,
        mz=known.calibrant.mz,
        charge=known.calibrant.charge,
        measured=row.arrival_ms,
        reference=known.value,
        u_reference=None if total is None else total * known.value,
        origin=known.origin,
        fitted=fitted,
        left_out_percent=None if math.isnan(left_out) else 100 * left_out,
        literature=known.literature,
    )
