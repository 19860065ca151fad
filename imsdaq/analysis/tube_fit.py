"""The joint fit of a measurement: where it is called for, what it knows beforehand, and what it says of the tube."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from imsdaq.analysis.effects import limits_of
from imsdaq.analysis.measurement import Measurement
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Gravity, Notice
from imsdaq.core.rounding import with_uncertainty
from imsdaq_calibration.field_heating import field_heating
from imsdaq_calibration.influences import GAS_SPEED, GATE_DELAY, VOLTAGE_OFFSET
from imsdaq_calibration.joint_fit import TERMS, JointFit, Prior, Term, fields_by_mobility, fit_jointly, shows_gas_speed
from imsdaq_calibration.stepped_field import DriftTimes, LineEstimator

_DENSE_GAS_TORR = 10.0  # tubes at a few Torr have next to no flow, and their field takes each ion's own slope
_UNSTATED = {  # docs/methods.md has the reasons
    GAS_SPEED: Prior(0.0, 5.0, ((0.01, 30.0),)),
    GATE_DELAY: Prior(0.0, 0.1e-3, ((0.1, 0.5e-3), (0.01, 2e-3))),
    VOLTAGE_OFFSET: Prior(0.0, 5.0, ((0.15, 25.0), (0.01, 150.0))),
}
_THINNER_GAS_TORR = 400.0  # below it, the same flow of gas is faster in proportion
_HEATING_THAT_MATTERS = 2e-4
_FAR_MORE_SCATTER = 1.6
_LARGEST_LIKELY_OFFSET = 0.025
_CLEAR = 3.0
_WORTH_A_WORD = 0.001
_UNITS = {GAS_SPEED: ("cm/s", 1.0), GATE_DELAY: ("ms", 1e3), VOLTAGE_OFFSET: ("V", 1.0)}
_REMEDIES = {
    GAS_SPEED: "Check the gas flow and the bore.",
    GATE_DELAY: "Check the pulsers and their leads.",
    VOLTAGE_OFFSET: "Check the meters' zero, and where the probes touch.",
}


def terms_that_matter(measurement: Measurement) -> tuple[str, ...]:
    """With one gate, the delay is the intercept that the free slope has too."""
    dense = max(each.points.pressure_Torr.max() for each in measurement.ions) > _DENSE_GAS_TORR
    if not (dense or measurement.gas_speed):
        return ()
    return TERMS if measurement.subtracted else (GAS_SPEED, VOLTAGE_OFFSET)


@dataclass(frozen=True)
class TubeFit:
    """What the times of all ions together say about the tube."""

    fit: JointFit
    priors: dict[str, Prior]
    subtracted: bool
    own_delays: bool

    @property
    def terms(self) -> dict[str, Term]:
        """The gas speed in cm/s against the ions, the voltage offset in V and, with two gates, their delay in s."""
        return {name: term for name, term in self.fit.terms.items() if self.subtracted or name != GATE_DELAY}

    @property
    def clear_terms(self) -> list[str]:
        """Those that are surely not zero and are large enough to matter, the largest first."""
        terms = self.terms
        clear = (name for name, each in terms.items() if abs(each.value) > _CLEAR * each.uncertainty)
        return sorted((name for name in clear if terms[name].effect > _WORTH_A_WORD), key=lambda n: -terms[n].effect)

    @property
    def could_be_funnels(self) -> bool:
        """Whether the offset is of the kind that time in a mass spectrometer mimics."""
        offset = self.terms[VOLTAGE_OFFSET]
        return offset.value > 2 * offset.uncertainty and offset.effect > _WORTH_A_WORD

    def described(self, name: str) -> str:
        term, (unit, scale) = self.terms[name], _UNITS[name]
        size = with_uncertainty(scale * term.value, scale * term.uncertainty or None)
        return f"a {name} of {size.replace('-', '−')} {unit}"

    def columns(self) -> dict[str, float]:
        found = {}
        for name, term in self.terms.items():
            found[key := _key(name)] = _UNITS[name][1] * term.value
            found[f"u_{key}"] = _UNITS[name][1] * term.uncertainty
        return found

    def notices(self, *, in_use: bool) -> Iterator[Notice]:
        """`in_use` says whether the results come from this fit."""
        for name, term in self.terms.items():
            prior, (unit, scale), code = self.priors[name], _UNITS[name], name.replace(" ", "-")
            found = f"The times show {self.described(name)}{self._meaning(name)}"
            if term.contradicts_prior:
                stated = f"{with_uncertainty(scale * prior.value, scale * prior.uncertainty or None)} {unit}"
                outcome = "K0 follows the times. " if in_use else ""
                yield Notice(code, f"{found}, where {stated} follows from what is stated. {outcome}{_REMEDIES[name]}")
            elif in_use and name in self.clear_terms and not prior.fallback:
                remedy = "Stating the flow and the bore can confirm it." if name == GAS_SPEED else _REMEDIES[name]
                gravity: Gravity = "doubt" if abs(term.value) > _CLEAR * prior.uncertainty else "remark"
                yield Notice(code, f"{found}, and K0 is corrected for it. {remedy}", gravity=gravity)

    def _meaning(self, name: str) -> str:
        positive = self.terms[name].value > 0
        return {
            GAS_SPEED: f" (the drift gas flows {'against' if positive else 'with'} the ions)",
            GATE_DELAY: f" (gate {1 if positive else 2} acts late)",
        }.get(name, "")


def _key(name: str) -> str:
    return f"{name} {_UNITS[name][0]}".replace("/", " per ").replace(" ", "_")


NOT_FITTED = dict.fromkeys(prefix + _key(name) for name in TERMS for prefix in ("", "u_"))


def usual_line(measurement: Measurement, points: DriftTimes | None = None) -> LineEstimator:
    """Subtracted times need no intercept, and the `points` of one field allow none."""
    return "direct" if measurement.subtracted or (points and points.fields < 2) else "slope"


def can_be_fitted(measurement: Measurement) -> bool:
    """Without a stated gas speed, too few times would only give the prior back, which nobody supplied."""
    points, own_delays = [each.points for each in measurement.ions], _has_own_delays(measurement)
    if not measurement.subtracted and (min if own_delays else max)(each.fields for each in points) < 2:
        return False
    return bool(measurement.gas_speed) or shows_gas_speed(points, own_delays=own_delays)


def _has_own_delays(measurement: Measurement) -> bool:
    return not measurement.subtracted and measurement.detector == "mass spectrometer"


def slowest_cm_per_s(measurement: Measurement) -> float:
    return min(each.points.length_cm / float(each.points.time_s.mean()) for each in measurement.ions)


def fit_tube(measurement: Measurement) -> TubeFit:
    """Where one gate's table does not say what detected the ions, they share a delay unless the times forbid it."""
    if (speed := measurement.gas_speed) and abs(speed.value) > slowest_cm_per_s(measurement):
        raise InputError(
            f"The gas's stated speed of {speed.value:.3g} cm/s is more than the slowest ion's, which is "
            f"{slowest_cm_per_s(measurement):.3g} cm/s. Check its unit, and give the right one with --gas-speed."
        )
    found = _fitted(measurement, own_delays=_has_own_delays(measurement))
    fields = [each.points.fields for each in measurement.ions]
    if measurement.subtracted or measurement.detector or len(fields) < 2 or min(fields) < 2:
        return found
    free = _fitted(measurement, own_delays=True)
    # Time in a spectrometer's funnels grows as K0 falls. It passes for gas that flows with the ions, or for an offset.
    gas, offset = found.terms[GAS_SPEED], found.terms[VOLTAGE_OFFSET]
    backwards = GAS_SPEED in found.clear_terms and gas.value < 0 and not speed
    too_large = offset.value > 0 and offset.effect > _LARGEST_LIKELY_OFFSET
    return free if backwards or too_large or found.fit.own_scatter > _FAR_MORE_SCATTER * free.fit.own_scatter else found


def is_a_guess(tube: TubeFit, measurement: Measurement) -> bool:
    """With one gate and one mobility, only the bend of one line shows the gas, and a misread field bends it too."""
    if measurement.subtracted or measurement.gas_speed or tube.clear_terms:
        return False
    return len(fields_by_mobility([each.points for each in measurement.ions])) == 1


def _priors(measurement: Measurement, *, own_delays: bool) -> dict[str, Prior]:
    faster = max(1.0, _THINNER_GAS_TORR / float(measurement.ions[0].points.pressure_Torr.mean()))
    gas = _UNSTATED[GAS_SPEED]
    wider = tuple((chance, faster * size) for chance, size in gas.wider)
    priors = _UNSTATED | {GAS_SPEED: Prior(0.0, faster * gas.uncertainty, wider)}
    if own_delays:  # the times then hardly show an offset, so its rarest size alone would set u
        priors[VOLTAGE_OFFSET] = replace(priors[VOLTAGE_OFFSET], wider=priors[VOLTAGE_OFFSET].wider[:1])
    if speed := measurement.gas_speed:
        priors[GAS_SPEED] = Prior(speed.value, speed.uncertainty or 0.0, fallback=priors[GAS_SPEED])
    for name, limit in limits_of(measurement.bounds).items():
        if name in priors:
            priors[name] = Prior(0.0, limit / math.sqrt(3), fallback=priors[name])
    if not measurement.subtracted:  # the time outside the tube may be anything
        shortest_s = min(float(each.points.time_s.min()) for each in measurement.ions)
        priors[GATE_DELAY] = Prior(0.0, 0.0 if own_delays else shortest_s)
    return priors


def _fitted(measurement: Measurement, *, own_delays: bool) -> TubeFit:
    """The field's heating bends the times as the terms do, so it is taken out first, and put back into K0."""
    points, priors = [each.points for each in measurement.ions], _priors(measurement, own_delays=own_delays)
    heatings = [field_heating(each, usual_line(measurement, each), measurement.gas) for each in points]
    if min(each.at_fields for each in heatings) > 1 - _HEATING_THAT_MATTERS:
        fit = fit_jointly(points, priors, own_delays=own_delays)
    else:
        fit = fit_jointly([each.cooled for each in heatings], priors, own_delays=own_delays)
        heated = zip(fit.k0, heatings, strict=True)
        fit = replace(fit, k0=[replace(k0, value=k0.value * each.at_fields) for k0, each in heated])
    return TubeFit(fit, priors, measurement.subtracted, own_delays)
