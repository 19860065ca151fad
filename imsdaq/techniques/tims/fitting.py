"""Fits a TIMS model by least squares, propagates the uncertainties, and cross-validates it."""

from itertools import compress

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence, Notice
from imsdaq.core.plausible import Mask
from imsdaq.reference.known import Known
from imsdaq.techniques.technique import Fit, GasState
from imsdaq.techniques.tims.checks import Fitted
from imsdaq.techniques.tims.conditions import note_mixed_settings, ranges_of
from imsdaq.techniques.tims.models import MODELS
from imsdaq.techniques.tims.reading import TimsCalibrants, TimsOptions
from imsdaq.techniques.tims.saved import TimsSettings
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.reference import NORMAL_COVERAGE_FACTOR
from imsdaq_calibration.reference_ions import name_key
from imsdaq_calibration.tims.diagnosis import checked_fit
from imsdaq_calibration.tims.model import Points
from imsdaq_calibration.tims.uncertainty import Propagation, predict
from imsdaq_calibration.tims.validation import summary

# Within this, the CCS is the one that the drift tube's own thermometer stands behind.
_SAME_TEMPERATURE_K = 2.0


def fit(
    observed: TimsCalibrants, every: list[Known], held: Mask, gas: GasState, options: TimsOptions, evidence: Evidence
) -> Fit:
    kind, signs = MODELS[observed.model], {each.ion.stated_sign for each in every}
    if signs >= {-1, 1} and observed.points.measured.min() < 0 < observed.points.measured.max():
        raise DataError("no line runs through voltages of both polarities")
    sign = sum(signs)  # zero if nothing says, or if there are both
    every_ion = _numbered_ions(every, observed.points, bool(kind.conditions) or observed.form.timed)
    known, withheld, points = list(compress(every, ~held)), list(compress(every, held)), observed.points.at(~held)
    _, firsts, ions = np.unique(every_ion[~held], return_index=True, return_inverse=True)
    k0, distinct = np.array([each.value for each in known]), [known[first] for first in firsts]
    form, validation = kind.completed(observed.form, points, k0)
    model, labels = kind.function(form), [each.calibrant.label for each in distinct]
    values, findings = checked_fit(model, points, k0, ions, labels, [each.calibrant.where for each in known])
    evidence.add(Notice("poor-fit", finding) for finding in findings)

    budgets = [each.budget for each in distinct]
    propagation = Propagation(model, values, points, k0, ions, budgets)
    covariance, scatter = propagation.covariance(budgets), propagation.scatter
    checks = Fitted(model, values, points, k0, ions)
    left_out, cross_validation = checks.cross_validated(options.leave_out, options.rounds)
    validation |= cross_validation | kind.judge(form, values, np.sqrt(np.diag(covariance)), points, sign, evidence)
    validation |= checks.beside_literature(every, observed.points, held)
    predicted, [relative] = predict(model, values, observed.points.at(held), [covariance], scatter.relative)
    if withheld:
        validation["held_out"] = summary(100 * (predicted / [each.value for each in withheld] - 1))

    measured, fitted = kind.on_axis(form, values, points), model.k0(values, points)
    conditions = {name: np.broadcast_to(each, held.shape)[~held] for name, each in observed.conditions.items()}
    ranges = ranges_of({kind.axis: measured, "k0": fitted, **conditions})
    if not kind.conditions:
        note_mixed_settings(ranges, form.timed, evidence)
    factors = [match.coverage_factor if (match := each.calibrant.match) else NORMAL_COVERAGE_FACTOR for each in every]
    settings = TimsSettings(
        polarity="+" if sign > 0 else "-" if sign else None,
        exit_voltage_V=form.exit_V,
        orders=form.orders,
        vendor=observed.vendor,
        scatter=scatter.relative,
        degrees_of_freedom=scatter.degrees_of_freedom,
        scatter_covariance=scatter.covariance.tolist(),
        ccs_covariance=propagation.covariance([_ccs_budget(each, gas) for each in distinct]).tolist(),
        references_without_uncertainty=[each.calibrant.label for each in distinct if each.budget.total is None],
        references_coverage_factor=float(np.median(factors)),
    )
    return Fit(
        model=observed.model,
        axis=kind.axis,
        parameters=dict(zip(model.names, values.tolist(), strict=True)),
        covariance=covariance.tolist(),
        valid_range=ranges,
        settings=settings.model_dump(mode="json"),
        validation=validation,
        used=known,
        measured=measured,
        fitted=fitted,
        left_out_percent=left_out,
        withheld=withheld,
        predicted=predicted,
        u_predicted=predicted * relative,
    )


def _ccs_budget(known: Known, gas: GasState) -> Budget:
    match = known.calibrant.match
    is_its_own = match and abs(match.temperature_K - gas.temperature_K) < _SAME_TEMPERATURE_K
    return match.ccs_budget if match and is_its_own and match.ccs_budget.total else known.budget.inverted()


def _numbered_ions(known: list[Known], points: Points, several_settings: bool) -> NDArray[np.int64]:
    """Each row's ion. One may recur only in a model of `several_settings`, and never as a copy of a row."""
    ions: dict[object, int] = {}
    first: dict[object, Known] = {}
    numbers = []
    for row, each in enumerate(known):
        calibrant, name = each.calibrant, each.ion.name
        ion = (name_key(name), each.ion.charge) if name else (each.ion.mz, each.value)
        reading = ("reading", each.value, points.measured[row], points.rate[row], points.pressure_mbar[row])
        earlier = first.get(reading) or first.get(ion)
        if earlier and (reading in first or not several_settings or earlier.value != each.value):
            name = calibrant.label if name or each.ion.mz else f"K0 = {each.value:g}"
            hint = "" if several_settings else " Several pressures or ramp rates need the model teip."
            raise InputError(
                f"{calibrant.where}: {name} is repeated from {earlier.calibrant.where.rsplit(', ', 1)[-1]}. "
                f"Give each calibrant once, with one reference value.{hint}"
            )
        first[reading] = each
        first.setdefault(ion, each)
        numbers.append(ions.setdefault(ion, len(ions)))
    return np.array(numbers)
