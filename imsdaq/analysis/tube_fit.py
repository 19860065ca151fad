"""The joint fit of a measurement: where it is called for, what it knows beforehand, and what it says of the tube."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imsdaq.analysis.effects import limits_of
from imsdaq.analysis.measurement import Measurement
from imsdaq.core.notices import Gravity, Notice
from imsdaq.core.rounding import with_uncertainty
from imsdaq_calibration.influences import GAS_SPEED, GATE_DELAY, VOLTAGE_OFFSET
from imsdaq_calibration.joint_fit import TERMS, JointFit, Prior, Term, fit_jointly, shows_gas_speed

_DENSE_GAS_TORR = 50.0  # below it, ions are too fast for these effects, and the gas hardly flows
_UNSTATED = {  # docs/methods.md has the reasons
    GAS_SPEED: Prior(0.0, 5.0, 30.0),
    GATE_DELAY: Prior(0.0, 0.1e-3, 2e-3),
    VOLTAGE_OFFSET: Prior(0.0, 5.0, 200.0),
}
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
            if term.contradicts_prior and prior != _UNSTATED[name]:
                stated = f"{with_uncertainty(scale * prior.value, scale * prior.uncertainty or None)} {unit}"
                outcome = "K0 follows the times. " if in_use else ""
                yield Notice(code, f"{found}, where {stated} follows from what is stated. {outcome}{_REMEDIES[name]}")
            elif in_use and name in self.clear_terms and prior == _UNSTATED[name]:
                remedy = "Stating the flow and the bore can confirm it." if name == GAS_SPEED else _REMEDIES[name]
                gravity: Gravity = "doubt" if term.contradicts_prior else "remark"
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


def can_be_fitted(measurement: Measurement) -> bool:
    """Without a stated gas speed, too few times would only give the prior back, which nobody supplied."""
    points = [each.points for each in measurement.ions]
    if not measurement.subtracted and min(each.fields for each in points) < 2:
        return False
    return bool(measurement.gas_speed) or shows_gas_speed(points, own_delays=_has_own_delays(measurement))


def _has_own_delays(measurement: Measurement) -> bool:
    return not measurement.subtracted and measurement.detector == "mass spectrometer"


def fit_tube(measurement: Measurement) -> TubeFit:
    """Where one gate's table does not say what detected the ions, they share a delay unless the times forbid it."""
    found = _fitted(measurement, own_delays=_has_own_delays(measurement))
    if measurement.subtracted or measurement.detector or len(measurement.ions) < 2:
        return found
    free = _fitted(measurement, own_delays=True)
    gaps = [
        abs(one.value / other.value - 1) / (other.budget.scatter() or math.inf)
        for one, other in zip(found.fit.k0, free.fit.k0, strict=True)
    ]
    # Time in a spectrometer's funnels grows as K0 falls, and then passes for gas that flows with the ions.
    backwards = GAS_SPEED in found.clear_terms and found.terms[GAS_SPEED].value < 0 and not measurement.gas_speed
    return free if backwards or np.median(gaps) > _CLEAR else found


def _fitted(measurement: Measurement, *, own_delays: bool) -> TubeFit:
    points, priors = [each.points for each in measurement.ions], dict(_UNSTATED)
    if speed := measurement.gas_speed:
        priors[GAS_SPEED] = Prior(speed.value, speed.uncertainty or 0.0, priors[GAS_SPEED].widest)
    for name, limit in limits_of(measurement.bounds).items():
        if name in priors:
            priors[name] = Prior(0.0, limit / math.sqrt(3), priors[name].widest)
    if not measurement.subtracted:  # the time outside the tube may be anything
        free_s = 0.0 if own_delays else min(float(each.time_s.min()) for each in points)
        priors[GATE_DELAY] = Prior(0.0, free_s, free_s)
    return TubeFit(fit_jointly(points, priors, own_delays=own_delays), priors, measurement.subtracted, own_delays)
