"""Makes a bench safe from outside a run, over ports of its own, with whatever instruments still answer."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil

from imsdaq.acquisition.instruments import create_driver, reserved, resource_of
from imsdaq.acquisition.safety import (
    close_gates,
    latched_fault,
    open_gates_message,
    switch_supply_off,
    trip_message,
    unsafe_message,
)
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.core import plugins
from imsdaq.core.errors import ImsdaqError
from imsdaq.core.locks import InUse, ask_to_stop, holder_after, holder_words, holding, leave_note, listening, read_note
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import Notice, in_order, told
from imsdaq.storage.trips import note_trip
from imsdaq_drivers.context import DriverContext

if TYPE_CHECKING:
    from imsdaq.storage.run import Run, RunSummary

GUARDIAN_MODULE = "imsdaq.acquisition.guardian.process"
STOPPED_BY_SAFE = "`imsdaq safe`"
_WAIT_FOR_A_GUARDIAN_S = 4.0
_WAIT_FOR_A_RUN_S = 8.0
_WAIT_FOR_A_DISCHARGE_S = 75.0
_NOT_THE_REAL_BENCH = "SIMULATED: this says nothing about a real supply, which may still be on."


@dataclass(frozen=True)
class SafeState:
    supply_off: bool
    """Confirmed by readback."""
    gates_closed: bool
    simulated: bool
    """Whether the supply is."""
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        return {**vars(self), **told(self.warnings)}


class SwitchedOff(NamedTuple):
    problem: str | None
    """Why off could not be confirmed."""
    fault: str | None = None
    """The trip that the supply reported."""


class Outputs:
    """The supply and the gates of a bench. Whichever process has the supply's port open holds a lock for it."""

    def __init__(self, setup: BenchSetup, surroundings: Surroundings, context: DriverContext | None = None) -> None:
        bench = setup.bench
        self.setup = setup
        self.clock = surroundings.clock
        self.supply_name = bench.instrument_for("supply") or ""
        self.gates_name = bench.instrument_for("gates") or ""
        self.shared = [name for name in (self.supply_name, self.gates_name) if name in surroundings.shared]
        """Those that outlive this process."""
        by_hand = plugins.load("driver", bench.instruments[self.supply_name].driver).pace == "operator"
        self.has_port = self.supply_name in self.shared and not by_hand
        self._settings = surroundings.settings
        self._context = context or DriverContext(surroundings.clock, surroundings.operator)
        self._supply = resource_of(bench, self.supply_name, self._settings[self.supply_name])

    def heeding_safe(self, on_request: Callable[[], None]) -> AbstractContextManager[None]:
        """Within it, `imsdaq safe` is heard, whether it is given this bench file or another with the same supply."""
        names = (self._supply, _file_resource(Path(self.setup.file.name)))
        return listening(names, on_request) if self.supply_name in self.shared else nullcontext()

    def port_held(self, wait_s: float = _WAIT_FOR_A_DISCHARGE_S) -> AbstractContextManager[None]:
        refusal = f"Another imsdaq is still switching {self.supply_name} off. Look at the supply, and try again."
        return holding(f"port of {self._supply}", refusal, wait_s) if self.has_port else nullcontext()

    @contextmanager
    def served(self, on_request: Callable[[], None]) -> Iterator[None]:
        """For a guardian, until it has sent the command to switch off."""
        lock = holding(f"guardian of {self._supply}", "Another guardian has the supply.", _WAIT_FOR_A_GUARDIAN_S)
        with lock, self.heeding_safe(on_request):
            yield

    def stop_any_run(self) -> None:
        """A guardian that does not react is ended, to free the port. The run's own process is never touched."""
        if self.supply_name in self.shared:
            ask_to_stop(self._supply)
            if holder := holder_after(f"guardian of {self._supply}", _WAIT_FOR_A_GUARDIAN_S):
                with suppress(psutil.Error):
                    if GUARDIAN_MODULE in (process := psutil.Process(holder)).cmdline():
                        process.kill()

    def note_user(self, run_path: str) -> None:
        """Says which run has switched the supply on, until it is confirmed off. A trip belongs to that run."""
        leave_note(f"run on {self._supply}", run_path)

    def note_trip(self, message: str) -> None:
        if self.has_port and (run_path := read_note(f"run on {self._supply}")):
            note_trip(Path(run_path), message, self.clock.now_s())

    def switch_off(self, wait_s: float | None = None) -> SwitchedOff:
        """Raises InUse if the port is not free within `wait_s`. Without that, it tries in the end all the same."""
        with ExitStack() as port:
            with nullcontext() if wait_s else suppress(ImsdaqError, OSError):
                port.enter_context(self.port_held(wait_s or _WAIT_FOR_A_DISCHARGE_S))
            try:
                supply = port.enter_context(self._driver(self.supply_name))
            except ImsdaqError as error:
                return SwitchedOff(str(error))
            problem = switch_supply_off(supply, self.clock)
            if fault := latched_fault(supply):
                self.note_trip(trip_message(self.supply_name, fault))
            if self.has_port and not problem:
                self.note_user("")
            return SwitchedOff(problem, fault)

    def close_gates(self, wait_s: float | None = None) -> str | None:
        """Returns why they could not be closed, if so. Given `wait_s`, it locks them first, or raises InUse."""
        if self.gates_name not in self._settings:
            return "The settings of their generator are faulty; `imsdaq check` says how."
        with ExitStack() as held:
            if wait_s and self.gates_name in self.shared:
                gates = {self.gates_name: self._settings[self.gates_name]}
                held.enter_context(reserved(self.setup.bench, gates, wait_s, rescuing=True))
            try:
                return close_gates(held.enter_context(self._driver(self.gates_name)), self.clock, tries=2)
            except ImsdaqError as error:
                return str(error)

    def make_safe(self, *, locked: bool = False) -> SafeState:
        """Unless the caller has `locked` the bench, a run that has is stopped first."""
        if not locked:
            self.stop_any_run()
        problem, fault = self.switch_off()
        try:
            gates_problem = self.close_gates(None if locked else _WAIT_FOR_A_RUN_S)
        except InUse:
            gates = resource_of(self.setup.bench, self.gates_name, self._settings[self.gates_name])
            gates_problem = self.close_gates() and (
                f"A run that is suspended or stuck holds them{holder_words(gates)}. Let it go on, "
                "or end it: its steps are on the disk."
            )
        warnings = [unsafe_message(problem)] if problem else []
        warnings += [trip_message(self.supply_name, fault)] if fault else []
        warnings += [open_gates_message(gates_problem)] if gates_problem else []
        if simulated := bool(self.setup.bench.simulation.served) or self.supply_name not in self.shared:
            warnings.append(Notice("simulated", _NOT_THE_REAL_BENCH, gravity="simulated"))
        return SafeState(not problem, not gates_problem, simulated, in_order(warnings))

    @contextmanager
    def _driver(self, name: str) -> Iterator[Any]:
        """It is not connected first: a link opens itself, and a deaf one is written blind."""
        driver = create_driver(self.setup.bench, name, self._settings[name], self._context)
        try:
            yield driver
        finally:
            with suppress(Exception):
                driver.disconnect()


def stop_run_of(bench_path: Path) -> None:
    """Reaches a run that was started with this file, whatever has become of the file since."""
    ask_to_stop(_file_resource(bench_path))


def _file_resource(bench_path: Path) -> str:
    return f"bench file {bench_path.resolve()}"


def with_doubt_about_the_supply(run: "Run") -> "RunSummary":
    """The summary of a run just recovered. A guardian that failed, or died with the PC, could tell nobody."""
    summary = run.summary()
    if run.ending or (run.header.simulated and not (run.bench.simulation.real or run.bench.simulation.served)):
        return summary
    doubt = (
        "The run's program died, so the high voltage may still be on. Before you touch the bench, run "
        f"`imsdaq safe {typed_path(run.header.bench_name)}`."
    )
    return summary.noting(Notice("high-voltage-unconfirmed", doubt, gravity="danger"))
