"""Reference K0 and CCS from a measurement, with the warnings that belong to them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from imsdaq.analysis.measurement import IonTimes, Measurement
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.ions import Ion, likeness
from imsdaq.core.naming import notation
from imsdaq.core.notices import Evidence, Gravity, Notice, folded, told
from imsdaq.core.plausible import FAR_FROM_LITERATURE, implausible, implausible_ccs, implausible_ccs_notice
from imsdaq.readers.ions import assumed_charge_notice
from imsdaq.version import __version__
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import reduced_field_Td
from imsdaq_calibration.monte_carlo import DRAWS, Distribution, propagate
from imsdaq_calibration.reference import ReferenceValue
from imsdaq_calibration.reference_ions import ion_at, ion_named
from imsdaq_calibration.shared_scatter import SharedScatter, find_shared_scatter
from imsdaq_calibration.stepped_field import Estimate, Estimator, MobilityFit, fit_mobility

_INTERCEPT_P_VALUE = 0.01
_INTERCEPT_SHARE_OF_TIME = 0.002  # a thermometer that steps by its last 0.1 K between fields fakes half of this
_LARGEST_RESIDUAL = 0.01
_LOW_FIELD_TD = 20.0
_LINEAR_ENOUGH = 0.05
_ONLY_ROUNDING_PERCENT = 1e-6
NEGLIGIBLE_SHARE = 1 / 3  # scatter this large against the common errors adds 5 % to the total


@dataclass(frozen=True)
class IonResult:
    """K0 in cm²/(V s) and CCS in Å², with standard uncertainties; None where there is none."""

    ion: str | None
    mz: float | None
    charge: int
    k0: float
    u_k0: float | None
    ccs: float | None
    u_ccs: float | None
    estimator: Estimator
    times: IonTimes = field(repr=False)
    fit: MobilityFit = field(repr=False)
    monte_carlo: dict[str, Distribution] = field(default_factory=dict, repr=False)
    """Under "k0" and "ccs", if it was asked for."""
    shared_scatter: SharedScatter | None = field(default=None, repr=False)
    doubts: tuple[Notice, ...] = field(default=(), repr=False)
    """Why its numbers may be wrong: those about this ion, and those about all."""

    @property
    def charge_assumed(self) -> bool:
        return self.times.ion.charge_assumed

    @property
    def ccs_resolving_power(self) -> float | None:
        """Time outside the tube adds to the arrival time, but separates nothing."""
        if not self.times.resolving_power:
            return None
        outside_s = self.fit.intercept.time_s if self.fit.intercept and self.estimator == "slope" else 0.0
        drift_share = float((1 - outside_s / self.times.points.time_s).mean())
        return self.times.resolving_power * drift_share

    @property
    def reduced_field_Td(self) -> tuple[float, float]:
        """The lowest and the highest."""
        points = self.times.points
        values = reduced_field_Td(points.voltage_V / points.length_cm, points.pressure_Torr, points.temperature_K)
        return float(values.min()), float(values.max())

    @property
    def improve_first(self) -> dict[str, dict[str, Any] | None]:
        """For each of K0 and CCS, since temperature weighs half as much in CCS."""
        ccs = self.fit.ccs.get(self.estimator)
        return {"k0": _largest_source(self.fit.k0[self.estimator]), "ccs": _largest_source(ccs) if ccs else None}

    def as_reference(self, gas: str) -> ReferenceValue:
        ccs = self.fit.ccs.get(self.estimator)
        k0_budget, ccs_budget = self.fit.k0[self.estimator].budget, ccs.budget if ccs else Budget()
        if shared := self.shared_scatter:
            k0_budget, ccs_budget = shared.split(k0_budget), shared.split(ccs_budget, sign=-1)
        return ReferenceValue(
            self.ion,
            self.mz,
            self.charge,
            self.k0,
            k0_budget,
            self.ccs,
            ccs_budget,
            gas,
            self.fit.temperature_K,
            self.fit.k0[self.estimator].coverage_factor,
            self.doubts,
            self.charge_assumed,
        )

    def document(self) -> dict[str, Any]:
        estimate, intercept = self.fit.k0[self.estimator], self.fit.intercept
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        drawn = {name: asdict(each) for name, each in self.monte_carlo.items()}
        return plain | {
            **self.times.details,
            "charge_assumed": self.charge_assumed,
            "doubts": [doubt.document() for doubt in self.doubts],
            "flags": list(self.times.flags),
            "coverage_factor_95": estimate.coverage_factor,
            "estimators": {name: {"k0": each.value, "u_k0": each.uncertainty} for name, each in self.fit.k0.items()},
            "intercept": intercept
            and {
                "t0_ms": 1e3 * intercept.time_s,
                "u_t0_ms": intercept.uncertainty_s and 1e3 * intercept.uncertainty_s,
                "p_value": intercept.p_value,
            },
            "budget_percent": budget_percent(estimate),
            "shared_part_of_scatter": self.shared_scatter.share if self.shared_scatter else 0.0,
            "improve_first": self.improve_first,
            "monte_carlo": {"draws": DRAWS, **drawn} if drawn else None,
            "points": len(self.times.points.time_s),
            "temperature_K": self.fit.temperature_K,
            "pressure_Torr": float(self.times.points.pressure_Torr.mean()),
            "reduced_field_Td": list(self.reduced_field_Td),
            "resolving_power": self.times.resolving_power,
            "ccs_resolving_power": self.ccs_resolving_power,
        }


def budget_percent(estimate: Estimate) -> dict[str, float]:
    """Each source's share of the standard uncertainty, in per cent of the value, largest first."""
    parts = dict(estimate.budget.common)
    if estimate.budget.independent is not None:
        parts["scatter"] = estimate.budget.independent
    return dict(sorted(((name, 100 * abs(part)) for name, part in parts.items()), key=lambda item: -item[1]))


def _largest_source(estimate: Estimate) -> dict[str, Any] | None:
    """The largest source, its share of the variance, and the total that halving it would leave."""
    parts = budget_percent(estimate)
    if (total := math.hypot(*parts.values())) < _ONLY_ROUNDING_PERCENT:
        return None
    source, largest = next(iter(parts.items()))
    return {
        "source": source,
        "share_percent": 100 * (largest / total) ** 2,
        "u_percent": total,
        "u_percent_if_halved": math.sqrt(total**2 - 0.75 * largest**2),
    }


@dataclass(frozen=True)
class Analysis:
    ions: tuple[IonResult, ...]
    warnings: tuple[Notice, ...]
    measurement: Measurement = field(repr=False)

    @property
    def averaging(self) -> str | None:
        return averaging_verdict(ion.fit.k0[ion.estimator].budget for ion in self.ions if not ion.times.flags)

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
            "ions": [ion.document() for ion in self.ions],
            "missing_uncertainties": self.measurement.missing,
            "inputs": [asdict(source) for source in self.measurement.evidence.inputs],
            "software_version": __version__,
            **told(self.warnings),
        }


def derive(measurement: Measurement, estimator: Estimator | None = None, *, monte_carlo: bool = False) -> Analysis:
    """By default: direct for subtracted times, which need no intercept, and the free slope for one gate."""
    chosen = estimator or ("direct" if measurement.subtracted else "slope")
    results = [_result(times, measurement, chosen, monte_carlo=monte_carlo) for times in measurement.ions]
    results = _with_shared_scatter(results, chosen)
    evidence = Evidence(notices=[*measurement.evidence.notices])
    if scaling := measurement.scaling:
        message = (
            f"These values are scaled to {scaling.reference} (length {scaling.length_cm:.5g} cm in place of "
            f"{scaling.nominal_length_cm:g} cm), so they are no longer a primary measurement."
        )
        evidence.note("secondary-values", message, gravity="remark")
    if measurement.missing:
        message = (
            f"No uncertainty was supplied for: {', '.join(measurement.missing)}. The stated uncertainties leave "
            "these out, so they are lower bounds."
        )
        evidence.note("uncertainty-missing", message, gravity="gap")
    if (highest_Td := max(result.reduced_field_Td[1] for result in results)) > _LOW_FIELD_TD:
        evidence.note("high-field", f"E/N reaches {highest_Td:.0f} Td, where K0 may depend on the field.")
    by_subject: dict[str, list[Notice]] = defaultdict(list)
    for notice in evidence.warnings:
        by_subject[notice.subject].append(notice)
    for index, result in enumerate(results):
        own = [] if result.times.flags else list(_notices_about(result, measurement))
        evidence.add(own)
        about_it = (*own, *by_subject[result.times.label], *by_subject[""])
        results[index] = replace(result, doubts=tuple(each for each in about_it if each.gravity == "doubt"))
    return Analysis(tuple(results), folded(evidence.warnings), measurement)


def _result(times: IonTimes, measurement: Measurement, estimator: Estimator, *, monte_carlo: bool) -> IonResult:
    ion, name = times.ion, measurement.evidence.inputs[0].name
    with blaming(f"{name}, {ion.label}"):
        fit = fit_mobility(times.points, ion.mz, ion.charge, measurement.gas)
        if estimator not in fit.k0:
            raise InputError(
                f"{name}: {ion.label} has one field only, and with one gate it takes two to find the time spent "
                "outside the tube. Add fields, or accept that error with --estimator direct."
            )
        k0, ccs, drawn = fit.k0[estimator], fit.ccs.get(estimator), {}
        if monte_carlo and k0.uncertainty:
            both = propagate(times.points, estimator, k0, ion.mz, ion.charge, measurement.gas)
            drawn = {quantity: each for quantity, each in zip(("k0", "ccs"), both, strict=True) if each}
    values = k0.value, k0.uncertainty, ccs.value if ccs else None, ccs.uncertainty if ccs else None
    return IonResult(ion.name, ion.mz, ion.charge, *values, estimator, times, fit, drawn)


def _with_shared_scatter(results: list[IonResult], estimator: Estimator) -> list[IonResult]:
    sound = [index for index, each in enumerate(results) if not each.times.flags]
    found = find_shared_scatter(
        [results[index].times.points for index in sound],
        [results[index].fit.residuals_s[estimator] for index in sound],
        parameters=2 if estimator == "slope" else 1,
    )
    shared = dict(zip(sound, found, strict=True))
    return [replace(each, shared_scatter=shared.get(index)) for index, each in enumerate(results)]


def _notices_about(result: IonResult, measurement: Measurement) -> Iterator[Notice]:
    ion, fit, time_s = result.times.ion, result.fit, result.times.points.time_s

    def notice(code: str, words: str, gravity: Gravity = "doubt") -> Notice:
        return Notice(code, f"{ion.label}: {words}", ion.label, gravity)

    if (intercept := fit.intercept) and intercept.p_value is not None and intercept.p_value < _INTERCEPT_P_VALUE:
        matters = abs(intercept.time_s) > _INTERCEPT_SHARE_OF_TIME * time_s.mean()
        stated = f"the intercept is {1e3 * intercept.time_s:.3f} ms (p = {intercept.p_value:.1g})"
        if matters and (measurement.subtracted or result.estimator != "slope"):
            yield notice("intercept", f"{stated}, where zero is assumed. Look for a voltage offset or unequal gates.")
        elif matters and intercept.time_s < 0:
            words = f"{stated}, and no ion arrives before it starts. Check the time axis and the voltages."
            yield notice("intercept-negative", words)
    if not measurement.subtracted and intercept is None:
        words = "with one gate and one field, any time spent outside the tube counts as drift and lowers K0."
        yield notice("one-field", words)
    if fit.k0[result.estimator].budget.independent is None:
        words = "there are too few points to estimate their scatter, which the uncertainty leaves out."
        yield notice("scatter-unknown", words, "gap")
    if (misfits := abs(fit.residuals_s[result.estimator] / time_s)).max() > _LARGEST_RESIDUAL:
        where = f"the point at {result.times.points.voltage_V[misfits.argmax()]:.0f} V"
        yield notice("point-off", f"{where} lies {misfits.max():.1%} off the fit. Check its time and its conditions.")
    drawn = result.monte_carlo.get("k0")
    if drawn and result.u_k0 and abs(drawn.uncertainty / result.u_k0 - 1) > _LINEAR_ENOUGH:
        words = "the Monte Carlo uncertainty differs from the linear one. Report the Monte Carlo interval."
        yield notice("not-linear", words)
    known = ion_named(ion.label) or ion_at(ion.mz or 0.0)
    if known and (measurement.gas != "N2" or likeness(ion, Ion(known.name, known.mz, known.charge)) == "different"):
        known = None
    if known and abs(off := result.k0 / known.k0 - 1) > FAR_FROM_LITERATURE:
        words = f"K0 is {off:+.0%} from the literature's {known.k0:.3f} in N2. Check length and units."
        yield notice("far-from-literature", words)
    elif implausible("k0", result.k0, measurement.gas):
        words = (
            f"a K0 of {result.k0:.3g} cm²/(V s) is implausible in {measurement.gas}. Check the length and the units."
        )
        yield notice("implausible-k0", words)
    elif result.ccs and ion.mz and implausible_ccs(result.ccs, ion.mz, ion.charge, measurement.gas):
        yield implausible_ccs_notice([ion.label])
    if result.ccs and ion.charge_assumed and result.times.peaks:  # a trace has no column for its charge
        words = "a single charge is assumed, and two would double the CCS. A trace's name can give it: mz_433.2_z2."
        yield notice("charge-assumed", words)
    elif result.ccs and ion.charge_assumed:
        yield assumed_charge_notice([ion.label])


def averaging_verdict(budgets: Iterable[Budget]) -> str | None:
    """Goes by the ion whose scatter counts most. None where the scatter or the common errors are unknown."""
    known = [(each.independent, each.common) for each in budgets if each.independent and any(each.common.values())]
    if not known:
        return None
    scatter, common = max(known, key=lambda each: each[0] / floor_of(each[1]))
    if scatter <= NEGLIGIBLE_SHARE * floor_of(common):
        return f"More averaging is pointless: scatter is {100 * scatter:.2g} % or less, and {floor_text(common)}."
    return f"More averages or replicates may help: scatter reaches {100 * scatter:.2g} %, and {floor_text(common)}."


def floor_of(common: Mapping[str, float]) -> float:
    return math.hypot(*common.values())


def floor_text(common: Mapping[str, float]) -> str:
    largest = sorted(common, key=lambda name: -abs(common[name]))[:2]
    return f"{100 * floor_of(common):.2g} % of K0 does not average down (mostly {' and '.join(largest)})"
