"""Executes any plan, visit by visit, and tells its subscribers. Clean-up is the session's job."""

from collections.abc import Callable, Mapping
from functools import partial

from imsdaq.acquisition.detector import Recording
from imsdaq.acquisition.detectors import detector_for
from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.acquisition.health import WHEN_REPEATS_FAIL, Health
from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.monitor import PRESSURE, TEMPERATURE, Monitor, Reading, as_series, incident_event
from imsdaq.acquisition.stopping import Stop
from imsdaq.acquisition.voltage import VoltageControl
from imsdaq.errors import ImsdaqError
from imsdaq.sequences.limits import Gas, timing_problems
from imsdaq.sequences.plan import Step, Visit, duration_s
from imsdaq.settings.method import Method
from imsdaq.storage.records import Incident, StepRecord, Trace
from imsdaq_drivers.roles import GateProgram

_PROGRESS_INTERVAL_S = 2.0


class Runner:
    def __init__(self, instruments: Instruments, method: Method, publish: Subscriber, stop: Stop) -> None:
        self._instruments = instruments
        self._method = method
        self._publish = publish
        self._stop = stop
        self._clock = instruments.context.clock
        self.monitor = Monitor(instruments, publish, stop)
        self._voltage = VoltageControl(instruments, self.monitor, method.settling, stop)
        self._health = Health(instruments, method.checks)
        self._detector = detector_for(instruments, method)
        self._remaining_s = 0.0

    def execute(self, visits: tuple[Visit, ...], earlier_attempts: Mapping[int, int]) -> None:
        """`earlier_attempts` says how often each visit was begun before the run was resumed."""
        self._require_room_for_slowest_ion()
        self._stop.check()
        supply = self._instruments.supply
        self.monitor.retrying(supply.switch_on)
        total_s = duration_s(visits, self._method, supply.ramp_V_per_s)
        for visit in visits:
            self._remaining_s = total_s
            # The plan from here on, less its own last ramp, is what this visit takes.
            alone_s = duration_s((visit,), self._method, supply.ramp_V_per_s, self._voltage.set_V)
            total_s -= alone_s - duration_s((), self._method, supply.ramp_V_per_s, visit.set_V)
            self._visit(visit, earlier_attempts.get(visit.number, 0) + 1, total_s)

    def _require_room_for_slowest_ion(self) -> None:
        """The plan was checked for the usual gas; today's may be denser."""
        now = {reading.channel: reading.value for reading in self.monitor.read_gauges("polled")}
        self.monitor.flush()
        if PRESSURE in now and TEMPERATURE in now:
            gas = Gas(now[PRESSURE], now[TEMPERATURE])
            for problem in timing_problems(self._instruments.bench, self._method, gas):
                raise ImsdaqError(problem)

    def _visit(self, visit: Visit, first_attempt: int, afterwards_s: float) -> None:
        last_attempt = first_attempt + self._method.checks.repeats
        for attempt in range(first_attempt, last_attempt + 1):
            data = {"visit": visit.number, "attempt": attempt, "set_V": visit.set_V}
            self._publish(Event("field_started", {**data, "remaining_s": self._remaining_s}))
            problems = self._attempt(visit, attempt, afterwards_s)
            for problem, message in problems.items():
                incident = Incident(
                    time_s=self._clock.now_s(),
                    problem=problem,
                    response=WHEN_REPEATS_FAIL.get(problem, "stop") if attempt == last_attempt else "repeat",
                    message=f"At {visit.set_V:g} V: {message}",
                    visit=visit.number,
                    attempt=attempt,
                )
                self._publish(incident_event(incident))
                if incident.response == "stop":
                    raise ImsdaqError(incident.message)
            if not problems:
                return

    def _attempt(self, visit: Visit, attempt: int, afterwards_s: float) -> dict[str, str]:
        """The problems that spoilt it, if any. Every step that was measured is stored either way."""
        held = self._voltage.settle_at(visit.set_V) + self.monitor.read_gauges("operator")
        so_far = list(held)
        if problems := self._health.problems(visit.set_V, so_far):
            return problems
        for position, step in enumerate(visit.steps):
            self._remaining_s = afterwards_s + sum(each.duration_s for each in visit.steps[position:])
            started_s, readings = self._clock.now_s(), list[Reading]()
            with self.monitor.watching(visit.set_V, self._method.checks.log_interval_s, readings) as tend:
                program, recording = self.monitor.retrying(partial(self._record, step, tend))
                ended_s = self._clock.now_s()
            so_far += readings
            problems = self._health.problems(visit.set_V, so_far) | recording.problems
            record = StepRecord(
                step=step.number,
                visit=visit.number,
                attempt=attempt,
                steps_in_visit=len(visit.steps),
                replicate=visit.replicate,
                field=visit.field,
                set_V=visit.set_V,
                started_s=started_s,
                ended_s=ended_s,
                program=program,
                traces=recording.traces,
                readbacks=as_series(held + readings),
                flags=tuple(problems),
            )
            self.monitor.flush()
            data = {"step": step.number, "attempt": attempt, "flags": list(problems)}
            self._publish(Event("step_done", {**data, "remaining_s": self._remaining_s - step.duration_s}, record))
            if message := self._health.frozen_gauges(readings):
                note = Incident(time_s=ended_s, problem="frozen gauge", response="note", message=message)
                self._publish(incident_event(note))
            if problems:
                return problems
        typed_afterwards = self.monitor.read_gauges("operator")
        self.monitor.flush()
        return self._health.problems(visit.set_V, so_far + typed_afterwards) if typed_afterwards else {}

    def _record(self, step: Step, tend_monitor: Callable[[], None]) -> tuple[GateProgram, Recording]:
        report_at_s = self._clock.now_s() + _PROGRESS_INTERVAL_S

        def tend(done: float, trace_so_far: Callable[[], Trace] | None) -> None:
            nonlocal report_at_s
            self._stop.check()
            tend_monitor()
            if self._clock.now_s() >= report_at_s:
                report_at_s = self._clock.now_s() + _PROGRESS_INTERVAL_S
                data = {
                    "step": step.number,
                    "done": done,
                    "remaining_s": self._remaining_s - done * step.duration_s,
                }
                self._publish(Event("progress", data, trace=trace_so_far() if trace_so_far else None))

        self._stop.check()
        program = self._instruments.gates.program_gates(step.program)
        return program, self._detector.record(step, program, tend)
