"""A method laid out as numbered steps."""

import math
from dataclasses import dataclass
from itertools import pairwise

from imsdaq.core.errors import InputError
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method
from imsdaq.settings.bench import Bench
from imsdaq_drivers.roles import GateProgram

MOST_STEPS = 500_000
_STEADY_CHECK_S = 7.0  # a guess for the estimate only; the runner waits as long as it takes


@dataclass(frozen=True)
class Step:
    number: int
    program: GateProgram
    shots: int
    """With a target, the most that it may take."""
    duration_s: float
    flight: Flight
    position: int
    """Within its visit, from 0."""
    steps_in_visit: int
    within_sweep: bool
    """One of a sweep's many short steps, and neither its first nor its last."""


@dataclass(frozen=True)
class Visit:
    """The steps taken at one field without touching the voltage. They stand or fall together."""

    number: int
    replicate: int
    field: int
    set_V: float
    steps: tuple[Step, ...]


def plan_visits(method: Method, sign: int, bench: Bench) -> tuple[Visit, ...]:
    """Everything counts from 1. Replicates alternate in direction, so that drift does not follow the field."""
    fields, count = [], 0
    for field, voltage_V in enumerate(method.supply_voltages_V, start=1):
        flight = Flight.on(bench, sign * abs(voltage_V))
        programs = method.visit(flight)
        fields.append((field, flight, programs))
        if (count := count + method.replicates * len(programs)) > MOST_STEPS:
            raise InputError(f"The plan has more than {MOST_STEPS} steps. Use fewer replicates or fields.")
    visits: list[Visit] = []
    for replicate in range(1, method.replicates + 1):
        for field, flight, programs in fields if replicate % 2 else reversed(fields):
            first = visits[-1].steps[-1].number + 1 if visits else 1
            steps = tuple(
                Step(
                    number=first + position,
                    program=program,
                    shots=shots,
                    duration_s=_recording_s(method, bench, program, shots),
                    flight=flight,
                    position=position,
                    steps_in_visit=len(programs),
                    within_sweep=method.swept and 0 < position < len(programs) - 1,
                )
                for position, (program, shots) in enumerate(programs)
            )
            visits.append(Visit(len(visits) + 1, replicate, field, flight.supply_V, steps))
    return tuple(visits)


def _recording_s(method: Method, bench: Bench, program: GateProgram, shots: int) -> float:
    if bench.mass_spectrometer:
        return shots * program.period_s
    # A digitizer hands over each record, and then waits for the next period to begin.
    periods = math.floor(method.recorded_s / program.period_s + 1e-9) + 1
    return (method.lead_in_shots + shots) * periods * program.period_s


def duration_s(visits: tuple[Visit, ...], method: Method, ramp_V_per_s: float | None, from_V: float = 0.0) -> float:
    """An estimate, to the end of the last ramp down. With a target, the longest that it may take."""
    set_V = [from_V, *(visit.set_V for visit in visits), 0.0]
    travel_V = sum(abs(after - before) for before, after in pairwise(set_V))
    waiting_s = len(visits) * (method.settling.wait_s + _STEADY_CHECK_S)
    averaging_s = sum(step.duration_s for visit in visits for step in visit.steps)
    return averaging_s + waiting_s + (travel_V / ramp_V_per_s if ramp_V_per_s else 0.0)
