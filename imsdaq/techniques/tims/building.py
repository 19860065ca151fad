"""From calibrants with their references to a finished calibration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imsdaq.core.notices import SIMULATED_NOTICE
from imsdaq.core.rounding import finite
from imsdaq.reference.tables import Reference
from imsdaq.storage.calibration_file import CalibrantFit, Calibration
from imsdaq.techniques.calibrants import Known, withheld_mask, withheld_validation
from imsdaq.techniques.tims.checks import Fitted
from imsdaq.techniques.tims.conditions import mixed_settings, ranges_of
from imsdaq.techniques.tims.observed import Observed
from imsdaq.techniques.tims.references import numbered_ions, references_for
from imsdaq.techniques.tims.saved import TimsSettings
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.diagnosis import checked_fit
from imsdaq_calibration.tims.empirical import Hernandez, Michelmann
from imsdaq_calibration.tims.fitting import errors_percent, root_mean_square
from imsdaq_calibration.tims.model import Model, Points
from imsdaq_calibration.tims.teip import Teip
from imsdaq_calibration.tims.uncertainty import Propagation, predict
from imsdaq_calibration.tims.validation import choose_orders, summary


@dataclass(frozen=True)
class Choices:
    model: str
    orders: tuple[int, int, int] | None
    """Of TEIP; None leaves them to cross-validation."""
    intercept: bool
    gas: str
    temperature_K: float | None
    withhold: tuple[str, ...]
    leave_out: int | None
    rounds: int


def build(observed: Observed, reference: Reference | None, choices: Choices) -> Calibration:
    simulated = observed.simulated or bool(reference and reference.simulated)
    warnings = [SIMULATED_NOTICE] * simulated + list(observed.warnings)
    references = references_for(observed, reference, choices.gas, choices.temperature_K, warnings)
    every_ion = numbered_ions(references.known, observed, choices.model == "teip" or observed.timed)
    withheld = np.array(withheld_mask(references.known, choices.withhold))
    rows = np.flatnonzero(~withheld)
    known = [references.known[row] for row in rows]
    _, firsts, ions = np.unique(every_ion[rows], return_index=True, return_inverse=True)
    points, k0 = observed.points.at(rows), np.array([each.value for each in known])

    model, validation = _model(observed, choices, points, k0)
    labels = [known[first].calibrant.label for first in firsts]
    values, findings = checked_fit(model, points, k0, ions, labels, [each.calibrant.where for each in known])
    warnings[int(simulated) : int(simulated)] = findings  # before the routine remarks
    fitted = Fitted(model, values, points, k0, ions)
    budgets = [known[first].budget for first in firsts]
    propagation = Propagation(model, values, points, k0, ions, budgets)
    covariance = propagation.covariance(budgets)
    unstated = [label for label, budget in zip(labels, budgets, strict=True) if budget.total is None]
    warnings += _reference_warnings(known, unstated, observed)

    left_out, cross_validation = fitted.cross_validated(choices.leave_out, choices.rounds)
    validation |= cross_validation | fitted.against_exit_voltage(covariance, observed.polarity, warnings)
    validation |= fitted.beside_literature(references.known, observed.points, withheld)
    if withheld.any():
        tested, others = observed.points.at(withheld), [references.known[row] for row in np.flatnonzero(withheld)]
        predicted, [relative] = predict(model, values, tested, [covariance], propagation.scatter.relative)
        validation |= withheld_validation(others, predicted, predicted * relative)
        span = model.k0(values, points)
        for row, value in zip(validation["withheld"], predicted, strict=True):
            row["extrapolated"] = not span.min() <= value <= span.max()
        validation["held_out"] = summary(100 * (predicted / [each.value for each in others] - 1))

    axis = "field_V_per_cm" if isinstance(model, Teip) else "voltage_V"
    measured = model.elution_V(values, points) if isinstance(model, Hernandez) else points.measured
    predicted = model.k0(values, points)
    conditions = {name: np.broadcast_to(each, withheld.shape)[rows] for name, each in observed.conditions.items()}
    ranges = ranges_of({axis: measured, "k0": predicted, **conditions})
    if not isinstance(model, Teip):
        warnings += mixed_settings(ranges, observed.timed)
    settings = TimsSettings(
        polarity=observed.polarity,
        exit_voltage_V=observed.exit_V,
        orders=(model.n, model.r, model.s) if isinstance(model, Teip) else None,
        vendor=observed.vendor,
        scatter=propagation.scatter.relative,
        degrees_of_freedom=propagation.scatter.degrees_of_freedom,
        scatter_covariance=propagation.scatter.covariance.tolist(),
        ccs_covariance=propagation.covariance([references.ccs_budgets[rows[first]] for first in firsts]).tolist(),
        references_without_uncertainty=unstated,
        references_coverage_factor=references.coverage_factor,
    )
    return Calibration(
        technique="tims",
        model=choices.model,
        quantity="k0",
        axis=axis,
        gas=choices.gas,
        temperature_K=references.temperature_K,
        parameters=dict(zip(model.names, values.tolist(), strict=True)),
        covariance=covariance.tolist(),
        valid_range=ranges,
        settings=settings.model_dump(mode="json"),
        calibrants=[_calibrant_fit(*each) for each in zip(known, measured, predicted, left_out, strict=True)],
        rmse_percent=root_mean_square(errors_percent(model, values, points, k0)),
        validation=validation,
        inputs=[observed.source, *observed.further_sources, *([reference.source] if reference else [])],
        simulated=simulated,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _model(observed: Observed, choices: Choices, points: Points, k0: Array) -> tuple[Model, dict[str, Any]]:
    if choices.model == "hernandez":
        return Hernandez(observed.exit_V, observed.timed), {}
    if choices.model == "michelmann":
        return Michelmann(observed.exit_V, choices.intercept), {}
    if choices.orders:
        return Teip(*choices.orders), {}
    chosen, tried = choose_orders(points, k0)
    return chosen, {"orders_tried": {f"{each.n},{each.r},{each.s}": error for each, error in tried.items()}}


def _reference_warnings(known: list[Known], unstated: list[str], observed: Observed) -> list[str]:
    warnings = []
    if all(each.origin == "literature" for each in known):
        vendor = observed.vendor if observed.vendor and not observed.further_sources else None
        listed = f"the vendor's list '{vendor.reference_list}'" if vendor else "the literature"
        warnings.append(f"The reference values are from {listed}. --reference takes a drift tube's instead.")
    if unstated:
        which = "the references" if all(each.budget.total is None for each in known) else ", ".join(unstated)
        warnings.append(
            f"No uncertainty was supplied for {which}, so theirs is missing from every uncertainty here, which is a "
            "lower bound. Add a column u_k0, or use --reference."
        )
    return warnings


def _calibrant_fit(known: Known, measured: float, fitted: float, left_out_percent: float) -> CalibrantFit:
    total = known.budget.total
    return CalibrantFit(
        ion=known.calibrant.ion,
        mz=known.calibrant.mz,
        charge=known.calibrant.charge,
        measured=measured,
        reference=known.value,
        u_reference=None if total is None else total * known.value,
        origin=known.origin,
        fitted=fitted,
        left_out_percent=finite(left_out_percent),
        literature=known.literature,
    )
