"""The mass spectrometer as detector. Its maker's software records; we start it, hold the gates, and take its files."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from imsdaq.acquisition.detector import Recording, Tend
from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.ms.traces import Extraction, StepSum
from imsdaq.acquisition.ms.watched_folder import Signature, WatchedFolder, signature_of
from imsdaq.analysis.runs.ms_order import rough_times_s
from imsdaq.core.errors import InputError
from imsdaq.readers.ms.opening import mobility_source, open_mobility_file
from imsdaq.sequences.arrivals import pulsed_gate
from imsdaq.sequences.method import Method
from imsdaq.sequences.plan import Step
from imsdaq.settings.bench import MASS_SPECTROMETER, MassSpectrometerSettings
from imsdaq.storage.records import Conditions, InstrumentRecord, Series
from imsdaq_drivers.context import Clock
from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import GateProgram, Identity

T = TypeVar("T")
START_SIGNAL = "start_signal"
"""The channel of the log that holds the time of each start signal."""
MISSING_FILE, MISPLACED_FILE = "missing file", "misplaced file"
_STRAY_FILE, _REPEATED_FILE = "stray file", "repeated file"
FILE_PROBLEMS = frozenset((MISSING_FILE, MISPLACED_FILE, _STRAY_FILE, _REPEATED_FILE))
_LOOK_EVERY_S = 0.2
_LEAST_SHARE_OF_DWELL = 0.5
_QUIET_FRAMES = 1.2


class _Unusable(Exception):
    def __init__(self, problem: str, message: str) -> None:
        super().__init__(message)
        self.problem = problem


def spectrometer_record(settings: MassSpectrometerSettings) -> InstrumentRecord:
    stated = settings.time_accuracy
    return InstrumentRecord(
        driver=MASS_SPECTROMETER,
        roles=(MASS_SPECTROMETER,),
        identity=Identity("", settings.name),
        accuracy={} if stated is None else {"time": Accuracy(stated, 0.0, "s", "the bench file")},
    )


class MassSpectrometer:
    def __init__(
        self, instruments: Instruments, method: Method, publish: Subscriber, folder: WatchedFolder | None
    ) -> None:
        settings = instruments.bench.mass_spectrometer
        assert settings is not None
        self._settings = settings
        self._instruments = instruments
        self._clock: Clock = instruments.context.clock
        self._publish = publish
        self._extraction = Extraction.of(method, 1e6 * settings.mz_tolerance)
        self._folder = folder
        self._taken: dict[str, str] = {}
        self._last: tuple[Path, Signature | None] | None = None
        self.running = False
        """Whether it has been started on the one file of a whole run."""

    def record(self, step: Step, program: GateProgram, tend: Tend) -> Recording:
        margin_s = self._settings.margin_s
        if self._settings.records == "one_file":
            if not self.running:
                self._start("the whole run")
                self.running = True
            self._dwell(step.duration_s + 2 * margin_s, tend)
            return Recording({})
        try:
            self._require_nothing_since_last_file()
            started_s = self._start(f"{step.shots} shots")
            self._dwell(step.duration_s + margin_s, tend)
            if self._folder is None:
                return Recording({})
            return self._when_complete(
                lambda path: self._read(path, step, program, started_s, tend), lambda: tend(1, None)
            )
        except _Unusable as unusable:
            return Recording({}, {unusable.problem: str(unusable)})

    def whole_file(self, check_stop: Callable[[], None]) -> Path | None:
        """Has the recording of a whole run stopped, and waits for its file if a folder is watched."""
        self._instruments.operator_at(MASS_SPECTROMETER).ask(
            f"The high voltage is off. {MASS_SPECTROMETER}: stop recording, then press Enter."
        )

        def opened(path: Path) -> tuple[Path, float]:
            open_mobility_file(path, transmission=self._settings.transmission)
            return path, 0.0

        try:
            return self._when_complete(opened, check_stop) if self._folder else None
        except _Unusable as unusable:
            raise InputError(str(unusable)) from None

    def _start(self, what: str) -> float:
        if line := self._instruments.start_signal:
            line.signal_start()
        else:
            self._instruments.operator_at(MASS_SPECTROMETER).ask(
                f"HIGH VOLTAGE IS ON. {MASS_SPECTROMETER}: start recording {what}, then press Enter at once."
            )
        now_s = self._clock.now_s()
        logged = Series(unit="1", time_s=np.array([now_s]), values=np.ones(1))
        self._publish(Event("start_signal", {"time_s": now_s}, Conditions(channels={START_SIGNAL: logged})))
        return now_s

    def _dwell(self, seconds: float, tend: Tend) -> None:
        until_s = self._clock.now_s() + seconds
        while (left_s := until_s - self._clock.now_s()) > 1e-4:
            tend(1 - left_s / seconds, None)
            self._clock.sleep(min(left_s, _LOOK_EVERY_S))

    def _require_nothing_since_last_file(self) -> None:
        last, self._last = self._last, None
        if self._folder and (strays := self._folder.newcomers()):
            self._folder.dismiss(strays)
            raise _Unusable(_STRAY_FILE, f"{strays[0].name} appeared while no step was being recorded.")
        if last and signature_of(last[0]) not in (None, last[1]):
            raise _Unusable(_STRAY_FILE, f"{last[0].name} changed after it was read. Lengthen complete_after.")

    def _when_complete(self, read: Callable[[Path], tuple[T, float]], tend: Callable[[], None]) -> T:
        """`read` also says for how long the file must have been left alone, going by what is in it."""
        assert self._folder is not None
        settings, folder = self._settings, self._folder
        give_up_s = self._clock.now_s() + settings.timeout_s
        seen, since_s, quiet_s = None, 0.0, settings.complete_after_s
        outcome: tuple[T] | None = None
        reason = "It is still being written."
        while True:
            if len(found := folder.newcomers()) > 1:
                folder.dismiss(found)
                names = ", ".join(path.name for path in found[:4])
                raise _Unusable(_STRAY_FILE, f"Several files appeared where one was due: {names}. Narrow the pattern.")
            now_s = self._clock.now_s()
            if (signature := signature_of(found[0]) if found else None) != seen:
                seen, since_s, outcome, quiet_s = signature, now_s, None, settings.complete_after_s
            elif seen and now_s - since_s >= quiet_s:
                if outcome:
                    folder.dismiss(found)
                    self._last = (found[0], seen)
                    return outcome[0]
                try:
                    result, needed_s = read(found[0])
                    outcome, quiet_s = (result,), max(quiet_s, needed_s)
                    continue  # taken only if it is still the same after having been read
                except (InputError, OSError) as error:
                    reason, since_s = str(error), now_s
            if now_s > give_up_s and not outcome:
                folder.dismiss(found)
                what = f"{found[0].name} cannot be used. {reason}" if found else None
                raise _Unusable(
                    MISSING_FILE,
                    what
                    or f"No new {folder.pattern} appeared in {folder.folder} within {settings.timeout_s:g} s. Check "
                    "that the mass spectrometer waits for the start signal, and where it saves.",
                )
            tend()
            self._clock.sleep(_LOOK_EVERY_S)

    def _read(
        self, path: Path, step: Step, program: GateProgram, started_s: float, tend: Tend
    ) -> tuple[Recording, float]:
        total = StepSum(self._extraction, path.name)
        for frame in open_mobility_file(path, transmission=self._settings.transmission).frames():
            total.add(frame)
            tend(1, None)
        traces, source = total.traces(program.period_s, step.shots), mobility_source(path)
        recorded_s, held_s = total.recorded_s, self._clock.now_s() - started_s + self._settings.margin_s
        if recorded_s is not None and recorded_s < _LEAST_SHARE_OF_DWELL * step.duration_s:
            raise InputError(
                f"It holds {recorded_s:.3g} s of a step of {step.duration_s:.3g} s. Set the mass spectrometer to "
                f"record {step.shots} shots."
            )
        problems = {}
        if (earlier := self._taken.setdefault(source.sha256, path.name)) != path.name:
            problems = {_REPEATED_FILE: f"{path.name} is a copy of {earlier}."}
        elif recorded_s is not None and recorded_s > held_s:
            problems = {_STRAY_FILE: f"{path.name} holds {recorded_s:.3g} s, so it was begun before this step."}
        if problems:
            return Recording({}, problems), 0.0
        if pulsed_gate(program) and not rough_times_s(traces):
            problems = {
                "no signal": f"{path.name} has no peak of any ion. Check the spray, the trigger and mz_tolerance."
            }
        warnings = total.total.warnings if total.total else ()
        return Recording(traces, problems, source, warnings), _QUIET_FRAMES * total.longest_frame_s
