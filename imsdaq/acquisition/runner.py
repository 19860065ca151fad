"""Executes any plan, visit by visit, and tells its subscribers. Clean-up is the session's job."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from imsdaq.acquisition.detector import Detector, Recording
from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.acquisition.health import WHEN_REPEATS_FAIL, Health
from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.monitor import PRESSURE, TEMPERATURE, Monitor, Reading, as_series, incident_event
from imsdaq.acquisition.ms.detector import MISPLACED_FILE, MISSING_FILE
from imsdaq.acquisition.spray import wait_for_steady_spray
from imsdaq.acquisition.stopping import Stop, wait
from imsdaq.acquisition.voltage import VoltageControl
from imsdaq.analysis.runs.ms_order import RoughTimes, misplaced_message, misplaced_steps, rough_times_s
from imsdaq.core.errors import ImsdaqError
from imsdaq.core.notices import Notice
from imsdaq.sequences.flight import Gas
from imsdaq.sequences.limits import timing_problems
from imsdaq.sequences.method import Method
from imsdaq.sequences.plan import Step, Visit, duration_s
from imsdaq.settings.campaign import Spray
from imsdaq.storage.records import Attachment, Incident, StepRecord, Trace, step_key
from imsdaq_drivers.roles import GateProgram

_PROGRESS_INTERVAL_S = 2.0
_STEPS_COMPARED = 40
# A file that is late or in the wrong place would be taken for the repeat's.
_NEVER_REPEATED = frozenset((MISSING_FILE, MISPLACED_FILE))
_USUAL_FOR_A_BLANK = ("no signal", "inverted")


@dataclass(frozen=True)
class Purpose:
    """What a campaign asks of a run beyond its method."""

    spray: Spray | None = None
    """Wait for a steady spray first."""
    blank: bool = False
    """No ions need arrive."""
    resume: str = "`imsdaq resume`"
    after_trip: str = "`imsdaq resume --after-trip`"
    """With `resume`: what carries on after a stop, as an error names it."""


class Runner:
    def __init__(
        self,
        instruments: Instruments,
        method: Method,
        detector: Detector,
        publish: Subscriber,
        stop: Stop,
        purpose: Purpose,
    ) -> None:
        self._instruments = instruments
        self._method = method
        self._publish = publish
        self._stop = stop
        self._clock = instruments.context.clock
        self.monitor = Monitor(instruments, publish, stop)
        self._voltage = VoltageControl(instruments, self.monitor, method.settling, stop)
        self._health = Health(instruments, method.checks)
        self._detector = detector
        self._purpose = purpose
        self._arrivals: deque[RoughTimes] = deque(maxlen=_STEPS_COMPARED)
        self._noted: set[str] = set()
        self._reading_due_s = 0.0
        self._remaining_s = 0.0

    def execute(self, visits: tuple[Visit, ...], earlier_attempts: Mapping[int, int]) -> None:
        """`earlier_attempts` says how often each visit was begun before the run was resumed."""
        self._require_room_for_slowest_ion()
        self._stop.check()
        supply = self._instruments.supply
        self.monitor.retrying(supply.switch_on)
        total_s = duration_s(visits, self._method, supply.ramp_V_per_s)
        if visits and self._purpose.spray:
            self._remaining_s = total_s
            self._await_spray(visits[0], self._purpose.spray)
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

    def _await_spray(self, visit: Visit, spray: Spray) -> None:
        def read() -> dict[str, Trace]:
            with self.monitor.watching(visit.set_V, self._method.checks.log_interval_s, []) as tend:
                _, recording = self.monitor.retrying(partial(self._record, visit.steps[0], tend))
            self.monitor.flush()
            if message := recording.problems.get(MISSING_FILE):
                raise ImsdaqError(message)
            return {} if "no signal" in recording.problems else recording.traces

        self._voltage.settle_at(visit.set_V)
        wait(self._clock, self._stop, spray.wait_s)
        if not self._purpose.blank and self._instruments.bench.has_live_traces:
            wait_for_steady_spray(spray, read, self._clock, self._publish)

    def _visit(self, visit: Visit, first_attempt: int, afterwards_s: float) -> None:
        last_attempt = first_attempt + self._method.checks.repeats
        for attempt in range(first_attempt, last_attempt + 1):
            data = {"visit": visit.number, "attempt": attempt, "set_V": visit.set_V}
            self._publish(Event("field_started", {**data, "remaining_s": self._remaining_s}))
            problems = self._attempt(visit, attempt, afterwards_s)
            for problem, message in problems.items():
                final = attempt == last_attempt or problem in _NEVER_REPEATED
                incident = Incident(
                    time_s=self._clock.now_s(),
                    problem=problem,
                    response=WHEN_REPEATS_FAIL.get(problem, "stop") if final else "repeat",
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
            with self._watching(visit, step, readings) as tend:
                program, recording = self.monitor.retrying(partial(self._record, step, tend))
                ended_s = self._clock.now_s()
            so_far += readings
            problems = self._health.problems(visit.set_V, so_far) | recording.problems
            if self._purpose.blank:
                problems = {kind: message for kind, message in problems.items() if kind not in _USUAL_FOR_A_BLANK}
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
            if recording.source:
                problems = problems or self._misplacement(record)
                record = record.model_copy(update={"flags": tuple(problems)})
                self._name_source(record, recording)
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

    @contextmanager
    def _watching(self, visit: Visit, step: Step, readings: list[Reading]) -> Iterator[Callable[[], None]]:
        """The steps of a sweep are shorter than one round of readings, so only some of them get one."""
        if step.within_sweep and self._clock.now_s() < self._reading_due_s:
            yield lambda: None
            return
        interval_s = self._method.checks.log_interval_s
        with self.monitor.watching(visit.set_V, interval_s, readings) as tend:
            yield tend
        self._reading_due_s = self._clock.now_s() + interval_s

    def _misplacement(self, record: StepRecord) -> dict[str, str]:
        self._arrivals.append(RoughTimes.of(record, rough_times_s(record.traces)))
        if self._purpose.blank or not (wrong := misplaced_steps(self._arrivals)):
            return {}
        return {MISPLACED_FILE: f"{misplaced_message(wrong)} Check that nothing else puts files into the folder."}

    def _name_source(self, record: StepRecord, recording: Recording) -> None:
        assert recording.source is not None
        name, sha256 = recording.source.name, recording.source.sha256
        details = {"picked_up_for": step_key(record.step, record.attempt)}
        data = {"step": record.step, "file": name, "sha256": sha256}
        self._publish(Event("file_taken", data, Attachment(source=name, sha256=sha256, details=details)))
        for message in recording.warnings:
            if (code := Notice.of(message).code) not in self._noted:
                self._noted.add(code)
                note = Incident(time_s=record.ended_s, problem="file", response="note", message=message)
                self._publish(incident_event(note))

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
