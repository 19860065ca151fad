"""On a mixed bench, the simulated operator must not answer for what has to be done to a real instrument."""

import re
from dataclasses import dataclass, replace

from imsdaq.acquisition.simulation import Surroundings
from imsdaq_drivers.context import Operator
from imsdaq_simulators.operator import SimulatedOperator


@dataclass(frozen=True)
class _SharedWork:
    real: tuple[str, ...]
    person: Operator
    simulated: Operator

    def ask(self, question: str) -> str:
        concerns_real = any(re.search(rf"(?<![\w-]){re.escape(name)}: ", question) for name in self.real)
        return (self.person if concerns_real else self.simulated).ask(question)


def with_person_for_real_instruments(surroundings: Surroundings, person: Operator) -> Surroundings:
    if surroundings.truth is None or not surroundings.shared:
        return surroundings
    simulated = SimulatedOperator(surroundings.truth, surroundings.simulators.values())
    return replace(surroundings, operator=_SharedWork(surroundings.shared, person, simulated))
