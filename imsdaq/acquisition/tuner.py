"""Repeats one step at one field while the operator adjusts the spray. Clean-up is the session's job."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial

from imsdaq.acquisition.detector import Detector, Recording
from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.acquisition.health import Health
from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.monitor import SUPPLY_VOLTAGE, Monitor, Reading
from imsdaq.acquisition.ms.detector import MISSING_FILE
from imsdaq.acquisition.stopping import Stop
from imsdaq.acquisition.voltage import VoltageControl
from imsdaq.analysis.signal_quality import Quality, quality_of
from imsdaq.core.errors import ImsdaqError
from imsdaq.sequences.arrivals import Observed
from imsdaq.sequences.method import Method
from imsdaq.sequences.plan import Step
from imsdaq.storage.records import Trace
from imsdaq_drivers.roles import GateProgram

_LONGEST_UNWATCHED_S = 5.0
_WITHOUT_A_PEAK = {"no signal", "inverted", "stale"}


@dataclass(frozen=True)
class TuningRound:
    """Of the peak that is followed; None where there is none."""

    round: int
    elapsed_s: float
    unit: str
    """Of signal and noise."""
    signal: float | None
    noise: float | None
    signal_to_noise: float | None
    resolving_power: float | None
    arrival_ms: float | None
    problems: tuple[str, ...]


class _TimeIsUp(Exception):
    pass


class Tuner:
    def __init__(
        self, instruments: Instruments, method: Method, detector: Detector, publish: Subscriber, stop: Stop
    ) -> None:
        self._instruments = instruments
        self._method = method
        self._detector = detector
        self._publish = publish
        self._stop = stop
        self._clock = instruments.context.clock
        self._monitor = Monitor(instruments, publish, stop)
        self._health = Health(instruments, method.checks)
        self._followed: Quality | None = None
        self.rounds: list[TuningRound] = []

    def repeat(self, step: Step, most_rounds: int | None, limit_s: float) -> None:
        """The limit counts from switching on, and cuts a round short."""
        began_s = self._clock.now_s()
        self._stop.check()
        self._monitor.retrying(self._instruments.supply.switch_on)
        voltage = VoltageControl(self._instruments, self._monitor, self._method.settling, self._stop)
        try:
            voltage.bring_supply_to(step.flight.supply_V)
        finally:
            self._monitor.flush()
        while len(self.rounds) != most_rounds:
            round_began_s = self._clock.now_s()
            try:
                program, recording = self._watched(step, began_s + limit_s)
            except _TimeIsUp:
                return
            elapsed_s = self._clock.now_s() - began_s
            result, trace = self._judged(step, program, recording, elapsed_s)
            self.rounds.append(result)
            left_s = max(limit_s - elapsed_s, 0.0)
            if most_rounds:
                left_s = min(left_s, (most_rounds - result.round) * (self._clock.now_s() - round_began_s))
            progress = {"done": elapsed_s / (elapsed_s + left_s), "remaining_s": left_s}
            self._publish(Event("tuning_round", asdict(result) | progress, trace=trace))

    def _watched(self, step: Step, until_s: float) -> tuple[GateProgram, Recording]:
        set_V, readings = step.flight.supply_V, list[Reading]()
        interval_s = min(self._method.checks.log_interval_s, _LONGEST_UNWATCHED_S)

        def record(tend_monitor: Callable[[], None]) -> tuple[GateProgram, Recording]:
            def tend(*_: object) -> None:
                self._stop.check()
                tend_monitor()
                if self._clock.now_s() >= until_s:
                    raise _TimeIsUp

            tend()
            program = self._instruments.gates.program_gates(step.program)
            return program, self._detector.record(step, program, tend)

        with self._monitor.watching(set_V, interval_s, readings) as tend_monitor:
            program, recording = self._monitor.retrying(partial(record, tend_monitor))
        self._monitor.flush()
        of_supply = self._health.problems(set_V, [each for each in readings if each.channel == SUPPLY_VOLTAGE])
        if message := of_supply.get("supply") or recording.problems.get(MISSING_FILE):
            raise ImsdaqError(message)
        return program, recording

    def _judged(
        self, step: Step, program: GateProgram, recording: Recording, elapsed_s: float
    ) -> tuple[TuningRound, Trace | None]:
        known = partial(TuningRound, len(self.rounds) + 1, elapsed_s, problems=tuple(recording.problems.values()))
        decoded = {
            name: arrivals
            for name, trace in recording.traces.items()
            for arrivals in self._method.decode([Observed(program, trace)], step.flight)
        }
        if not decoded:
            return known("", None, None, None, None, None), None
        quality = quality_of(decoded, self._followed)
        if _WITHOUT_A_PEAK & recording.problems.keys():
            quality = Quality(quality.trace, quality.noise)
        if quality.signal:
            self._followed = quality
        raw, (time_s, signal) = recording.traces[quality.trace], decoded[quality.trace].clear
        shown = Trace(
            unit=raw.unit, first_s=time_s[0], interval_s=time_s[1] - time_s[0], values=signal, shots=raw.shots
        )
        ratio = quality.signal / quality.noise if quality.signal and quality.noise else None
        arrival_ms = quality.arrival_s and 1e3 * quality.arrival_s
        return known(raw.unit, quality.signal, quality.noise, ratio, quality.resolving_power, arrival_ms), shown
