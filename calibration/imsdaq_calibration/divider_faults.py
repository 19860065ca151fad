"""What the meters and the supply's current should read, how well that is known, and which single fault
would explain it if they read otherwise.

An observation is a vector: each probed gate's voltage per volt of the supply, by the stated probe ratios, and
then the supply's current per volt.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.optimize import minimize_scalar

from imsdaq_calibration.divider import expected_voltage_V
from imsdaq_calibration.mobility import Array

Kind = Literal["section", "probe ratio", "probe resistance", "supply"]
Part = tuple[Kind, int]
"""Sections count from 1 at the supply. A probe goes by the first gate that it reads."""

_DECADES = np.linspace(-6, 6, 97)
_MISFIT_ALLOWED = 16.0
_AS_GOOD_AS_BEST = 4.0
_OF_THE_DEVIATION = 0.03  # a large fault also scales the other parts' errors


@dataclass(frozen=True)
class Circuit:
    values: Mapping[Part, float]
    """Ohms for sections and probes. For ratios and the supply, the true value over the stated one."""
    probe_on: Mapping[int, int]
    """Which probe reads each gate."""
    probes_stay: bool
    crossed: bool = False
    """Each probe is on the other gate."""

    def scaled(self, part: Part, factor: float) -> Self:
        return replace(self, values={**self.values, part: self.values[part] * factor})

    def gate_share(self, gate: int, probed: Sequence[int]) -> float:
        """Of the supply's voltage, with the probes of these gates on."""
        probes_ohm = {each: self.values["probe resistance", self.probe_on[each]] for each in probed}
        return expected_voltage_V(gate, 1.0, probes_ohm, [self.values["section", each] for each in (1, 2, 3)])

    def conductance_S(self, probed: Sequence[int]) -> float:
        return (1 - self.gate_share(1, probed)) / self.values["section", 1]

    def observation(self) -> Array:
        resting = list(self.probe_on) if self.probes_stay else []
        gates = [
            self.gate_share(3 - gate if self.crossed else gate, resting or [gate]) / self.values["probe ratio", probe]
            for gate, probe in self.probe_on.items()
        ]
        return np.array([each * self.values["supply", 1] for each in (*gates, self.conductance_S(resting))])

    def covariance(self, uncertainties: Mapping[Part, float]) -> Array:
        """Of the observation over its expected value, from the parts' relative uncertainties."""
        effects = np.array(
            [self.scaled(part, 1 + each).observation() / self.observation() - 1 for part, each in uncertainties.items()]
        )
        return np.asarray(effects.T @ effects)


@dataclass(frozen=True)
class Suspect:
    part: Part | None
    """None for crossed probes."""
    factor: float
    misfit: float


def misfit_of(suspected: Circuit, stated: Circuit, deviations: Array, covariance: Array) -> float:
    """Chi-squared. `deviations` are the observation over the expected one, less 1; NaN where not measured."""
    known = np.isfinite(deviations)
    widened = covariance[np.ix_(known, known)] + np.diag((_OF_THE_DEVIATION * deviations[known]) ** 2)
    left = (suspected.observation() / stated.observation() - 1 - deviations)[known]
    return float(left @ np.linalg.solve(widened, left))


def suspects(stated: Circuit, deviations: Array, covariance: Array) -> list[Suspect]:
    """The single faults that explain the deviations about equally well, the best first."""
    found = sorted(_candidates(stated, deviations, covariance), key=lambda each: each.misfit)
    return [each for each in found if each.misfit <= min(_MISFIT_ALLOWED, found[0].misfit + _AS_GOOD_AS_BEST)]


def _candidates(stated: Circuit, deviations: Array, covariance: Array) -> Iterator[Suspect]:
    if len(stated.probe_on) == 2:
        yield Suspect(None, 1.0, misfit_of(replace(stated, crossed=True), stated, deviations, covariance))
    step = _DECADES[1] - _DECADES[0]
    for part in stated.values:

        def misfit(decades: float, part: Part = part) -> float:
            return misfit_of(stated.scaled(part, 10**decades), stated, deviations, covariance)

        rough = min(_DECADES, key=misfit)
        best = minimize_scalar(misfit, bounds=(rough - step, rough + step), method="bounded")
        yield Suspect(part, float(10**best.x), float(best.fun))
