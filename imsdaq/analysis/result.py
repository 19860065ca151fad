"""Reference K0 and CCS from a measurement, with the warnings that belong to them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from imsdaq.analysis.diagnosis import is_heated, notices_about
from imsdaq.analysis.effects import UNSEEN, bounded, unbounded
from imsdaq.analysis.ion_result import IonResult
from imsdaq.analysis.measurement import IonTimes, Measurement
from imsdaq.analysis.tube_fit import (
    NOT_FITTED,
    TubeFit,
    can_be_fitted,
    fit_tube,
    is_a_guess,
    slowest_cm_per_s,
    terms_that_matter,
    usual_line,
)
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import notation
from imsdaq.core.notices import Evidence, Notice, folded, told
from imsdaq.version import __version__
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.field_heating import HEATING, field_heating
from imsdaq_calibration.influences import GAS_SPEED, OF_ONE_FIT, Budget
from imsdaq_calibration.joint_fit import TERMS
from imsdaq_calibration.monte_carlo import propagate
from imsdaq_calibration.shared_scatter import find_shared_scatter
from imsdaq_calibration.stepped_field import Estimator, MobilityFit, fit_mobility

NEGLIGIBLE_SHARE = 1 / 3  # scatter this large against the common errors adds 5 % to the total


@dataclass(frozen=True)
class Analysis:
    ions: tuple[IonResult, ...]
    warnings: tuple[Notice, ...]
    measurement: Measurement = field(repr=False)
    tube: TubeFit | None = field(default=None, repr=False)
    """None where the ions were not fitted together."""
    missing: tuple[str, ...] = ()
    """What the uncertainties leave out: of the instruments, and of what the tube does."""

    @property
    def averaging(self) -> str | None:
        return averaging_verdict(ion.estimate.budget for ion in self.ions if not ion.times.flags)

    def document(self) -> dict[str, Any]:
        scaling = self.measurement.scaling
        return {
            "simulated": self.measurement.simulated,
            "method": self.measurement.method_name,
            "notation": notation("drift tube", self.measurement.gas),
            "primary": scaling is None,
            "effective_length": scaling and asdict(scaling),
            "corrections": self.measurement.corrections,
            "averaging": self.averaging,
            "gas": self.measurement.gas,
            **NOT_FITTED,
            **(self.tube.columns() if self.tube else {}),
            "ions": [ion.document() for ion in self.ions],
            "missing_uncertainties": list(self.missing),
            "inputs": [asdict(source) for source in self.measurement.evidence.inputs],
            "software_version": __version__,
            **told(self.warnings),
        }


def derive(measurement: Measurement, estimator: Estimator | None = None, *, monte_carlo: bool = False) -> Analysis:
    """By default the joint fit, wherever flowing gas can matter and the fit can tell its speed.

    Otherwise direct for subtracted times, which need no intercept, and the free slope for one gate.
    """
    evidence = Evidence(notices=[*measurement.evidence.notices])
    measurement, terms = bounded(measurement, UNSEEN), terms_that_matter(measurement)
    tube = _tube_fit(measurement, evidence, required=estimator == "joint") if terms or estimator == "joint" else None
    chosen = estimator or ("joint" if tube else usual_line(measurement))
    if chosen != "joint":
        measurement = bounded(measurement, TERMS)
    results = [
        _result(times, fit, outside_s, measurement, chosen, monte_carlo=monte_carlo)
        for times, (fit, outside_s) in zip(measurement.ions, _fits(measurement, tube, chosen), strict=True)
    ]
    if chosen != "joint":
        results = _with_shared_scatter(results, chosen)
    effects = unbounded(measurement, UNSEEN if chosen == "joint" else (*(terms or [GAS_SPEED]), *UNSEEN))
    if chosen == "joint" and measurement.gas_speed and measurement.gas_speed.uncertainty is None:
        effects.insert(0, GAS_SPEED)
    heated = [HEATING] if any(is_heated(each) for each in results if not each.times.flags) else []
    evidence.add(_general_notices(measurement, effects, tube, chosen))
    by_subject: dict[str, list[Notice]] = defaultdict(list)
    for notice in evidence.warnings:
        by_subject[notice.subject].append(notice)
    for index, result in enumerate(results):
        own = [] if result.times.flags else list(notices_about(result, measurement, tube))
        evidence.add(own)
        about_it = (*own, *by_subject[result.times.label], *by_subject[""])
        results[index] = replace(result, doubts=tuple(each for each in about_it if each.gravity == "doubt"))
    missing = (*measurement.missing, *effects, *heated)
    return Analysis(tuple(results), folded(evidence.warnings), measurement, tube, missing)


def _tube_fit(measurement: Measurement, evidence: Evidence, *, required: bool) -> TubeFit | None:
    name = measurement.evidence.inputs[0].name
    if not can_be_fitted(measurement):
        if required:
            raise InputError(
                f"{name} has too few fields for the joint fit to find the speed of the gas. Add fields, or ions of "
                "other mobilities; or state --gas-speed."
            )
        return None
    try:
        tube = fit_tube(measurement)
    except DataError as error:
        if required:
            raise InputError(f"{name}: {error}.") from error
        evidence.note("no-joint-fit", f"Each ion is fitted alone, since {error}.")
        return None
    return None if is_a_guess(tube, measurement) and not required else tube


def _fits(measurement: Measurement, tube: TubeFit | None, estimator: Estimator) -> Iterator[tuple[MobilityFit, float]]:
    """Of each ion by every estimator, and the time that this one takes it to spend outside the drift region."""
    for index, times in enumerate(measurement.ions):
        ion, outside_s = times.ion, 0.0
        with blaming(f"{measurement.evidence.inputs[0].name}, {ion.label}"):
            fit = fit_mobility(times.points, ion.mz, ion.charge, measurement.gas)
        if tube:
            joint = tube.fit.k0[index], tube.fit.residuals_s[index]
            fit = fit.with_joint(times.points, *joint, ion.mz, ion.charge, measurement.gas)
            outside_s = tube.fit.delays_s[index] if estimator == "joint" and not measurement.subtracted else 0.0
        yield fit, fit.intercept.time_s if fit.intercept and estimator == "slope" else outside_s


def _result(
    times: IonTimes,
    fit: MobilityFit,
    outside_s: float,
    measurement: Measurement,
    estimator: Estimator,
    *,
    monte_carlo: bool,
) -> IonResult:
    ion, name = times.ion, measurement.evidence.inputs[0].name
    if estimator not in fit.k0:
        raise InputError(
            f"{name}: {ion.label} has one field only, and with one gate it takes two to find the time spent "
            "outside the tube. Add fields, or accept that error with --estimator direct."
        )
    k0, ccs, drawn = fit.k0[estimator], fit.ccs.get(estimator), {}
    line = usual_line(measurement, times.points) if estimator == "joint" else estimator
    if monte_carlo and k0.uncertainty:
        with blaming(f"{name}, {ion.label}"):
            both = propagate(times.points, line, k0, ion.mz, ion.charge, measurement.gas)
        drawn = {quantity: each for quantity, each in zip(("k0", "ccs"), both, strict=True) if each}
    values = k0.value, k0.uncertainty, ccs.value if ccs else None, ccs.uncertainty if ccs else None
    heating = field_heating(times.points, line, measurement.gas)
    if estimator == "joint":
        heating = replace(heating, to_zero_field=1 / heating.at_fields)
    return IonResult(
        ion.name, ion.mz, ion.charge, *values, estimator, times, fit, fit.k0[line], heating, outside_s, drawn
    )


def _with_shared_scatter(results: list[IonResult], estimator: Estimator) -> list[IonResult]:
    sound = [index for index, each in enumerate(results) if not each.times.flags]
    found = find_shared_scatter(
        [results[index].times.points for index in sound],
        [results[index].fit.residuals_s[estimator] for index in sound],
        parameters=2 if estimator == "slope" else 1,
    )
    shared = dict(zip(sound, found, strict=True))
    return [replace(each, shared_scatter=shared.get(index)) for index, each in enumerate(results)]


def _general_notices(
    measurement: Measurement, effects: list[str], tube: TubeFit | None, estimator: Estimator
) -> Iterator[Notice]:
    if scaling := measurement.scaling:
        message = (
            f"These values are scaled to {scaling.reference} (length {scaling.length_cm:.5g} cm in place of "
            f"{scaling.nominal_length_cm:g} cm), so they are no longer a primary measurement."
        )
        yield Notice("secondary-values", message, gravity="remark")
    if missing := [*measurement.missing, *effects]:
        message = (
            f"No uncertainty was supplied for: {', '.join(missing)}. The stated uncertainties leave these out, so "
            "they are lower bounds."
        )
        if set(effects) - {GAS_SPEED}:
            message += (
                " Limits for the tube's effects go under [tube.bounds] in the bench file, or after --bound; "
                "`imsdaq validate --measure-bounds` measures some."
            )
        yield Notice("uncertainty-missing", message, gravity="gap")
    if not tube and terms_that_matter(measurement):
        power = 2 if estimator == "slope" else 1
        message = (
            f"These times cannot show how fast the drift gas flows. Each cm/s against the ions lowers K0 by up to "
            f"{power / slowest_cm_per_s(measurement):.2%}. Add fields or ions of other mobilities, or state "
            "--gas-speed."
        )
        yield Notice("gas-speed-unknown", message, gravity="gap")
    if tube:
        yield from tube.notices(in_use=estimator == "joint")
    if tube and estimator == "joint" and not (tube.subtracted or measurement.detector) and len(measurement.ions) > 1:
        if tube.own_delays:
            message = "The ions do not share one time outside the tube, so each has its own, as in a mass spectrometer."
            yield Notice("own-delays", message, gravity="remark")
        else:
            message = (
                "All ions are taken to spend the same time outside the tube, as they do with a Faraday plate. If a "
                "mass spectrometer detected them, K0 may be a few per cent low: add a column mz."
            )
            yield Notice("one-delay-assumed", message, gravity="doubt" if tube.could_be_funnels else "gap")


def averaging_verdict(budgets: Iterable[Budget]) -> str | None:
    """Goes by the ion whose scatter counts most. None where the scatter or the common errors are unknown."""
    split = ((each.scatter(), _lasting(each)) for each in budgets)
    known = [(scatter, common) for scatter, common in split if scatter and any(common.values())]
    if not known:
        return None
    scatter, common = max(known, key=lambda each: each[0] / floor_of(each[1]))
    if scatter <= NEGLIGIBLE_SHARE * floor_of(common):
        return f"More averaging is pointless: scatter is {100 * scatter:.2g} % or less, and {floor_text(common)}."
    return f"More averages or replicates may help: scatter reaches {100 * scatter:.2g} %, and {floor_text(common)}."


def _lasting(budget: Budget) -> dict[str, float]:
    return {name: part for name, part in budget.common.items() if not name.startswith(OF_ONE_FIT)}


def floor_of(common: Mapping[str, float]) -> float:
    return math.hypot(*common.values())


def floor_text(common: Mapping[str, float]) -> str:
    largest = sorted(common, key=lambda name: -abs(common[name]))[:2]
    return f"{100 * floor_of(common):.2g} % of K0 does not average down (mostly {' and '.join(largest)})"
