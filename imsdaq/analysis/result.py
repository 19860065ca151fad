"""Reference K0 and CCS from a measurement, with the warnings that belong to them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from imsdaq.analysis.averaging import averaging_verdict
from imsdaq.analysis.measurement import IonTimes, Measurement
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import listed, notation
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
_FAR_FROM_LITERATURE = 0.1
_USUAL_K0 = (0.05, 30.0)
_LARGEST_RESIDUAL = 0.01
_LOW_FIELD_TD = 20.0
_LINEAR_ENOUGH = 0.05
_ONLY_ROUNDING_PERCENT = 1e-6
_MOST_NAMES = 8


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
        )

    def document(self) -> dict[str, Any]:
        estimate, intercept = self.fit.k0[self.estimator], self.fit.intercept
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        drawn = {name: asdict(each) for name, each in self.monte_carlo.items()}
        return plain | {
            **self.times.details,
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
    warnings: tuple[str, ...]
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
            "inputs": [asdict(source) for source in self.measurement.sources],
            "software_version": __version__,
            "warnings": list(self.warnings),
        }


def derive(measurement: Measurement, estimator: Estimator | None = None, *, monte_carlo: bool = False) -> Analysis:
    """By default: direct for subtracted times, which need no intercept, and the free slope for one gate."""
    warnings, results = list(measurement.warnings), []
    chosen = estimator or ("direct" if measurement.subtracted else "slope")
    for times in measurement.ions:
        with blaming(f"{measurement.sources[0].name}, {times.label}"):
            fit = fit_mobility(times.points, times.mz, times.charge, measurement.gas)
        if chosen not in fit.k0:
            raise InputError(
                f"{measurement.sources[0].name}: {times.label} has one field only, and with one gate it takes two "
                "to find the time spent outside the tube. Add fields, or accept that error with --estimator direct."
            )
        k0, ccs = fit.k0[chosen], fit.ccs.get(chosen)
        ccs_value, u_ccs = (ccs.value, ccs.uncertainty) if ccs else (None, None)
        identity = (times.ion, times.mz, times.charge)
        results.append(IonResult(*identity, k0.value, k0.uncertainty, ccs_value, u_ccs, chosen, times, fit))
        if monte_carlo and k0.uncertainty:
            with blaming(f"{measurement.sources[0].name}, {times.label}"):
                drawn = propagate(times.points, chosen, k0, times.mz, times.charge, measurement.gas)
            by_name = {name: each for name, each in zip(("k0", "ccs"), drawn, strict=True) if each}
            results[-1] = replace(results[-1], monte_carlo=by_name)
    results = _with_shared_scatter(results, chosen)
    warnings += _merged_doubts(results, measurement)
    if scaling := measurement.scaling:
        warnings.append(
            f"These values are scaled to {scaling.reference} (length {scaling.length_cm:.5g} cm in place of "
            f"{scaling.nominal_length_cm:g} cm), so they are no longer a primary measurement."
        )
    if measurement.missing:
        warnings.append(
            f"No uncertainty was supplied for: {', '.join(measurement.missing)}. The stated uncertainties leave "
            "these out, so they are lower bounds."
        )
    if (highest_Td := max(result.reduced_field_Td[1] for result in results)) > _LOW_FIELD_TD:
        warnings.append(f"E/N reaches {highest_Td:.0f} Td, where K0 may depend on the field.")
    return Analysis(tuple(results), tuple(warnings), measurement)


def _with_shared_scatter(results: list[IonResult], estimator: Estimator) -> list[IonResult]:
    sound = [index for index, each in enumerate(results) if not each.times.flags]
    found = find_shared_scatter(
        [results[index].times.points for index in sound],
        [results[index].fit.residuals_s[estimator] for index in sound],
        parameters=2 if estimator == "slope" else 1,
    )
    shared = dict(zip(sound, found, strict=True))
    return [replace(each, shared_scatter=shared.get(index)) for index, each in enumerate(results)]


def _merged_doubts(results: list[IonResult], measurement: Measurement) -> Iterator[str]:
    """One warning for all the ions that it holds for."""
    labels: dict[str, list[str]] = defaultdict(list)
    for result in (each for each in results if not each.times.flags):
        for doubt in _doubts(result, measurement):
            labels[doubt].append(result.times.label)
    for doubt, names in labels.items():
        yield f"{listed(names, _MOST_NAMES)}: {doubt}"


def _doubts(result: IonResult, measurement: Measurement) -> Iterator[str]:
    fit, time_s = result.fit, result.times.points.time_s
    if (intercept := fit.intercept) and intercept.p_value is not None and intercept.p_value < _INTERCEPT_P_VALUE:
        matters = abs(intercept.time_s) > _INTERCEPT_SHARE_OF_TIME * time_s.mean()
        stated = f"the intercept is {1e3 * intercept.time_s:.3f} ms (p = {intercept.p_value:.1g})"
        if matters and (measurement.subtracted or result.estimator != "slope"):
            yield f"{stated}, where zero is assumed. Look for a voltage offset or unequal gates."
        elif matters and intercept.time_s < 0:
            yield f"{stated}, and no ion arrives before it starts. Check the time axis and the voltages."
    if not measurement.subtracted and intercept is None:
        yield "with one gate and one field, any time spent outside the tube counts as drift and lowers K0."
    if fit.k0[result.estimator].budget.independent is None:
        yield "there are too few points to estimate their scatter, which the uncertainty leaves out."
    if (misfits := abs(fit.residuals_s[result.estimator] / time_s)).max() > _LARGEST_RESIDUAL:
        voltage_V = result.times.points.voltage_V[misfits.argmax()]
        yield f"the point at {voltage_V:.0f} V lies {misfits.max():.1%} off the fit. Check its time and its conditions."
    drawn = result.monte_carlo.get("k0")
    if drawn and result.u_k0 and abs(drawn.uncertainty / result.u_k0 - 1) > _LINEAR_ENOUGH:
        yield "the Monte Carlo uncertainty differs from the linear one. Report the Monte Carlo interval."
    known = ion_named(result.ion or "") or ion_at(result.mz or 0.0)
    if known and measurement.gas == "N2" and abs(result.k0 / known.k0 - 1) > _FAR_FROM_LITERATURE:
        yield f"K0 is {result.k0 / known.k0 - 1:+.0%} from the literature's {known.k0:.3f}. Check length and units."
    elif not _USUAL_K0[0] < result.k0 < _USUAL_K0[1]:
        yield f"a K0 of {result.k0:.3g} cm²/(V s) is implausible. Check the length and the units."
