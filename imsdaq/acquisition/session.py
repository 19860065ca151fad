"""Holding a bench: locked, logged, guarded, and left safe however the work ends."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from imsdaq.acquisition.guardian import guarded
from imsdaq.acquisition.instruments import Instruments, reserved
from imsdaq.acquisition.rescue import heeding_safe
from imsdaq.acquisition.safety import close_gates, latched_fault, switch_supply_off, unsafe_message
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import InterruptibleOperator, Stop
from imsdaq.errors import InputError, UnsafeBench
from imsdaq.storage.wire_log import WireLogFile
from imsdaq_drivers.context import DriverContext

_LOCK_WAIT_S = 2.0


class Session:
    def __init__(
        self,
        setup: BenchSetup,
        surroundings: Surroundings,
        stop: Stop,
        instruments: Instruments,
        log_path: Path,
    ) -> None:
        self.instruments = instruments
        self.gates_problem: str | None = None
        """Why the gates could not be closed at the end of `high_voltage`, if so."""
        self.supply_fault: str | None = None
        """The trip that the supply reported once it was off, if any."""
        self._setup = setup
        self._surroundings = surroundings
        self._stop = stop
        self._log_path = log_path

    @contextmanager
    def high_voltage(self) -> Iterator[None]:
        """The only place where the supply may be switched on. Raises UnsafeBench if off is not confirmed."""
        supply, gates = self.instruments.supply, self.instruments.gates
        with ExitStack() as guard:
            stand_down = None
            if {supply.name, gates.name} & set(self._surroundings.shared):
                mixed = self._surroundings.truth is not None
                stand_down = guard.enter_context(guarded(self._setup.file, self._log_path, mixed))
            try:
                yield
            finally:
                supply_problem = switch_supply_off(supply, self._surroundings.clock, self._stop)
                self.gates_problem = close_gates(gates, self._surroundings.clock)
                if supply_problem:  # the guardian is left to keep trying
                    raise UnsafeBench(unsafe_message(supply_problem))
                if stand_down:
                    stand_down()
                self.supply_fault = latched_fault(supply)


@contextmanager
def bench_held(setup: BenchSetup, surroundings: Surroundings, stop: Stop, log_path: Path) -> Iterator[Session]:
    """The instruments are locked and their wire is logged, but they are not yet connected."""
    shared = {name: surroundings.settings[name] for name in surroundings.shared}
    with reserved(setup.bench, shared, _LOCK_WAIT_S), heeding_safe(setup, surroundings, stop):
        try:
            wire_log = WireLogFile(log_path, surroundings.clock.now_s)
        except OSError as error:
            raise InputError(f"{log_path} cannot be written ({error.strerror}). Choose another folder.") from error
        context = DriverContext(surroundings.clock, InterruptibleOperator(surroundings.operator, stop), wire_log)
        with closing(wire_log):
            instruments = Instruments(setup.bench, surroundings.settings, context)
            try:
                yield Session(setup, surroundings, stop, instruments, log_path)
            finally:
                instruments.disconnect()
