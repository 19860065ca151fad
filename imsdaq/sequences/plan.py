"""A method laid out as numbered steps."""

from dataclasses import dataclass
from itertools import pairwise

from imsdaq.settings.method import Method
from imsdaq_drivers.roles import GateProgram

_STEADY_CHECK_S = 7.0  # a guess for the estimate only; the runner waits as long as it takes


@dataclass(frozen=True)
class Step:
    number: int
    program: GateProgram
    shots: int

    @property
    def duration_s(self) -> float:
        return self.shots * self.program.period_s


@dataclass(frozen=True)
class Visit:
    """The steps taken at one field without touching the voltage. They stand or fall together."""

    number: int
    replicate: int
    field: int
    set_V: float
    steps: tuple[Step, ...]


def pulsed_gate(program: GateProgram) -> int | None:
    """1 or 2 if that gate pulses once while the other is held open."""
    for gate, (own, other) in enumerate((program.gates, program.gates[::-1]), start=1):
        if isinstance(own, tuple) and len(own) == 1 and other == "open":
            return gate
    return None


def plan_visits(method: Method, sign: int) -> tuple[Visit, ...]:
    """Everything counts from 1. Replicates alternate in direction, so that drift does not follow the field."""
    programs = method.visit()
    fields = list(enumerate(method.supply_voltages_V, start=1))
    visits: list[Visit] = []
    for replicate in range(1, method.replicates + 1):
        for field, voltage_V in fields if replicate % 2 else reversed(fields):
            first = len(visits) * len(programs) + 1
            steps = tuple(Step(first + index, *each) for index, each in enumerate(programs))
            visits.append(Visit(len(visits) + 1, replicate, field, sign * abs(voltage_V), steps))
    return tuple(visits)


def duration_s(visits: tuple[Visit, ...], method: Method, ramp_V_per_s: float | None, from_V: float = 0.0) -> float:
    """An estimate, to the end of the last ramp down."""
    set_V = [from_V, *(visit.set_V for visit in visits), 0.0]
    travel_V = sum(abs(after - before) for before, after in pairwise(set_V))
    waiting_s = len(visits) * (method.settling.wait_s + _STEADY_CHECK_S)
    averaging_s = sum(step.duration_s for visit in visits for step in visit.steps)
    return averaging_s + waiting_s + (travel_V / ramp_V_per_s if ramp_V_per_s else 0.0)
