"""What speaks against one ion's result, and the likely cause."""

from collections.abc import Iterator

from imsdaq.analysis.ion_result import IonResult
from imsdaq.analysis.measurement import Measurement
from imsdaq.analysis.tube_fit import TubeFit
from imsdaq.core.ions import Ion, likeness
from imsdaq.core.notices import Gravity, Notice
from imsdaq.core.plausible import FAR_FROM_LITERATURE, implausible, implausible_ccs, implausible_ccs_notice
from imsdaq.readers.ions import assumed_charge_notice
from imsdaq_calibration.influences import GATE_DELAY
from imsdaq_calibration.reference_ions import ion_at, ion_named
from imsdaq_calibration.stepped_field import intercept_of_residuals
from imsdaq_calibration.stray_points import stray_point

_INTERCEPT_P_VALUE = 0.01
_INTERCEPT_SHARE_OF_TIME = 0.002  # a thermometer that steps by its last 0.1 K between fields fakes half of this
_LARGEST_RESIDUAL = 0.01
_LINEAR_ENOUGH = 0.05
_LEAST_BIAS = 0.001


def notices_about(result: IonResult, measurement: Measurement, tube: TubeFit | None) -> Iterator[Notice]:
    yield from _of_intercept(result, measurement, tube)
    yield from _of_fields(result, measurement)
    yield from _of_points(result, measurement, tube)
    yield from _of_value(result, measurement)


def is_heated(result: IonResult) -> bool:
    """Whether the field moves K0 by more than its uncertainty."""
    return abs(result.heating.to_zero_field - 1) > max(result.estimate.budget.total or 0.0, _LEAST_BIAS)


def _notice(result: IonResult, code: str, words: str, gravity: Gravity = "doubt") -> Notice:
    return Notice(code, f"{result.times.label}: {words}", result.times.label, gravity)


def _of_intercept(result: IonResult, measurement: Measurement, tube: TubeFit | None) -> Iterator[Notice]:
    points, joint = result.times.points, result.estimator == "joint"
    if tube and tube.clear_terms and abs(bias := result.k0 / result.fit.k0["joint"].value - 1) > _LEAST_BIAS:
        words = (
            f"this estimator leaves out {' and '.join(map(tube.described, tube.clear_terms))}, which moves K0 by "
            f"{bias:+.1%}. --estimator joint corrects for that."
        )
        yield _notice(result, "intercept", words)
        return
    least_s = _INTERCEPT_SHARE_OF_TIME * points.time_s.mean()
    intercept = intercept_of_residuals(points, result.fit.residuals_s["joint"]) if joint else result.fit.intercept
    if not intercept or intercept.p_value is None:
        return
    clear = intercept.p_value < _INTERCEPT_P_VALUE
    stated = f"the intercept is {1e3 * intercept.time_s:.3f} ms (p = {intercept.p_value:.1g})"
    if clear and abs(intercept.time_s) > least_s and (measurement.subtracted or result.estimator != "slope"):
        first = "flowing gas" if intercept.time_s < 0 else "time outside the tube"
        words = f"{stated}, where zero is assumed. Look for {first}, unequal gates or a voltage offset."
        if joint:
            words = f"{stated} beyond what all ions share. Its peak may hide another, or change with the field."
        yield _notice(result, "intercept", words)
    elif result.outside_s < -least_s and (_is_early(tube) if tube and joint else clear):
        words = f"the intercept is {1e3 * result.outside_s:.3f} ms, and no ion arrives before it starts."
        yield _notice(result, "intercept-negative", f"{words} Check the time axis and the voltages.")


def _is_early(tube: TubeFit) -> bool:
    """Ions' own delays are too uncertain for their sign to tell."""
    delay = tube.fit.terms[GATE_DELAY]
    return delay.value < -3 * delay.uncertainty


def _of_fields(result: IonResult, measurement: Measurement) -> Iterator[Notice]:
    if not measurement.subtracted and result.fit.intercept is None and result.estimator != "joint":
        words = "with one gate and one field, any time spent outside the tube counts as drift and lowers K0."
        yield _notice(result, "one-field", words)
    if is_heated(result):
        words = (
            f"the field heats this ion by up to {result.heating.highest_K:.2g} K, so K0 depends on it. If its cross "
            f"section is constant, K0 at zero field is {result.k0_zero_field:.4g}, a change of "
            f"{result.heating.to_zero_field - 1:+.1%}."
        )
        yield _notice(result, "high-field", words)


def _stray(result: IonResult, measurement: Measurement, tube: TubeFit | None) -> tuple[int, float] | None:
    """Flowing gas or a late gate must blame no point. Several ions show both; for fewer, an intercept stands in."""
    points = result.times.points
    if tube and len(measurement.ions) > 2:
        fitted_s = points.time_s - result.fit.residuals_s["joint"]
        return stray_point(points.time_s, fitted_s, free_intercept=tube.own_delays)
    free = points.fields > (3 if measurement.subtracted else 1)
    return stray_point(points.time_s, points.density_per_V, free_intercept=free)


def _of_points(result: IonResult, measurement: Measurement, tube: TubeFit | None) -> Iterator[Notice]:
    points = result.times.points
    if result.estimate.budget.independent is None:
        words = "there are too few points to estimate their scatter, which the uncertainty leaves out."
        yield _notice(result, "scatter-unknown", words, "gap")
    index, late = _stray(result, measurement, tube) or (0, 0.0)
    if abs(late) > _LARGEST_RESIDUAL:
        words = (
            f"the point at {points.voltage_V[index]:.0f} V lies {abs(late):.1%} off the line through the others "
            f"({'late' if late > 0 else 'early'}). Check its time and its conditions."
        )
        yield _notice(result, "point-off", words)
    elif (misfit := abs(result.fit.residuals_s[result.estimator] / points.time_s).max()) > _LARGEST_RESIDUAL:
        words = f"its points lie up to {misfit:.1%} off the fit, and the data do not tell which is wrong. Check all."
        yield _notice(result, "point-off", words)
    drawn = result.monte_carlo.get("k0")
    if drawn and result.u_k0 and abs(drawn.uncertainty / result.u_k0 - 1) > _LINEAR_ENOUGH:
        words = "the Monte Carlo uncertainty differs from the linear one. Report the Monte Carlo interval."
        yield _notice(result, "not-linear", words)


def _of_value(result: IonResult, measurement: Measurement) -> Iterator[Notice]:
    ion = result.times.ion
    known = ion_named(ion.label) or ion_at(ion.mz or 0.0)
    if known and (measurement.gas != "N2" or likeness(ion, Ion(known.name, known.mz, known.charge)) == "different"):
        known = None
    if known and abs(off := result.k0 / known.k0 - 1) > FAR_FROM_LITERATURE:
        words = f"K0 is {off:+.0%} from the literature's {known.k0:.3f} in N2. Check length and units."
        yield _notice(result, "far-from-literature", words)
    elif implausible("k0", result.k0, measurement.gas):
        words = (
            f"a K0 of {result.k0:.3g} cm²/(V s) is implausible in {measurement.gas}. Check the length and the units."
        )
        yield _notice(result, "implausible-k0", words)
    elif result.ccs and ion.mz and implausible_ccs(result.ccs, ion.mz, ion.charge, measurement.gas):
        yield implausible_ccs_notice([ion.label])
    if result.ccs and ion.charge_assumed and result.times.peaks:  # a trace has no column for its charge
        words = "a single charge is assumed, and two would double the CCS. A trace's name can give it: mz_433.2_z2."
        yield _notice(result, "charge-assumed", words)
    elif result.ccs and ion.charge_assumed:
        yield assumed_charge_notice([ion.label])
