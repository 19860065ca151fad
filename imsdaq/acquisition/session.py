"""Holding a bench: locked, logged, guarded, and left safe however the work ends."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from imsdaq.acquisition.call_log import record_calls
from imsdaq.acquisition.guardian.keeper import FORGET_TRIP, Calls, Keeper, KeptSupply
from imsdaq.acquisition.guardian.remote import RemoteGuardian
from imsdaq.acquisition.instruments import Instruments, connected, create_driver, reserved
from imsdaq.acquisition.rescue import STOPPED_BY_SAFE, Outputs, SwitchedOff
from imsdaq.acquisition.safety import (
    close_gates,
    latched_fault,
    late_trip_message,
    ramp_down,
    switch_supply_off,
    unsafe_message,
)
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import InterruptibleOperator, Stop, Vigil, interruption_of, vigil_over
from imsdaq.core.errors import InputError, UnsafeBench
from imsdaq.storage.records import InstrumentRecord
from imsdaq.storage.wire_log import WireLogFile
from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import SupplyFault

_LOCK_WAIT_S = 2.0
_cautions_given: set[str] = set()


class Session:
    def __init__(self, instruments: Instruments, keeper: Calls, outputs: Outputs, vigil: Vigil) -> None:
        self.instruments = instruments
        self.earlier_fault: str | None = None
        """The trip that the supply still reported at `connect`, if any."""
        self.gates_problem: str | None = None
        """Why the gates could not be closed at the end of `high_voltage`, if so."""
        self.supply_fault: str | None = None
        """The trip that the supply reported during `high_voltage`, its ramp down included, if any."""
        self._keeper = keeper
        self._outputs = outputs
        self._vigil = vigil

    def connect(self) -> dict[str, InstrumentRecord]:
        """Whether an `earlier_fault` keeps the supply off is for the caller to decide."""
        records = self.instruments.connect()
        if fault := latched_fault(self.instruments.supply):
            self.earlier_fault = fault
            self._keeper.call(FORGET_TRIP)
            connected(self.instruments.supply, self._outputs.clock)
        return records

    def require_no_trip(self) -> None:
        """One that came while ramping down has stopped nothing so far."""
        if self.supply_fault:
            raise SupplyFault(str(late_trip_message(self.supply_fault)))

    @contextmanager
    def high_voltage(self) -> Iterator[None]:
        """The only place where the supply may be switched on. Raises UnsafeBench if off is not confirmed."""
        self.require_no_trip()
        vigil, gates = self._vigil, self.instruments.gates
        if isinstance(self._keeper, RemoteGuardian):
            for caution in set(self._keeper.cautions) - _cautions_given:
                _cautions_given.add(caution)
                logging.getLogger("imsdaq").warning(f"Warning: {caution}")
        vigil.idle_s, vigil.patience = 0.0, self.instruments.bench.safety
        try:
            yield
        finally:
            problem, fault = self._switch_off()
            self.supply_fault = fault or self._keeper.trip
            vigil.patience = None
            if gates.name == self._outputs.supply_name and self._guardian_has_let_go():
                self.gates_problem = self._outputs.close_gates()
            else:
                self.gates_problem = close_gates(gates, self._outputs.clock)
            if problem:  # the guardian is left to keep trying
                raise UnsafeBench(unsafe_message(problem))
        # Whatever would come next must not switch on again. A trip and a stop have their own ways to prevent that.
        if vigil.failure and not isinstance(vigil.failure, SupplyFault) and not interruption_of(vigil.stop):
            raise vigil.failure

    def _switch_off(self) -> SwitchedOff:
        supply, clock = self.instruments.supply, self._outputs.clock
        if not self._vigil.failure:
            ramp_down(supply, clock, self._vigil.stop, self.instruments.bench.tube.max_voltage_V)
        if not self._guardian_has_let_go():
            problem = switch_supply_off(supply, clock)
            outcome = SwitchedOff(problem, None if problem else latched_fault(supply))
            if not self._guardian_has_let_go():
                return outcome
        return self._outputs.switch_off()

    def _guardian_has_let_go(self) -> bool:
        return isinstance(self._keeper, RemoteGuardian) and self._keeper.failure is not None


@contextmanager
def bench_held(
    setup: BenchSetup,
    surroundings: Surroundings,
    stop: Stop,
    log_path: Path,
    *,
    run_path: Path | None = None,
    replayable: bool = False,
) -> Iterator[Session]:
    """The instruments are locked and their wire is logged, but they are not yet connected.

    A trip that another process reads is noted beside `run_path`.
    """
    bench, vigil = setup.bench, vigil_over(stop)
    with ExitStack() as held:
        held.callback(setattr, vigil, "failure", None)
        # First, since the locks may take long to come free, and a `safe` in that time must count.
        held.enter_context(
            Outputs(setup, surroundings).heeding_safe(lambda: stop.request(STOPPED_BY_SAFE, urgent=True))
        )
        shared = {name: surroundings.settings[name] for name in surroundings.shared}
        held.enter_context(reserved(bench, shared, _LOCK_WAIT_S))
        try:
            wire_log = held.enter_context(closing(WireLogFile(log_path, surroundings.clock.now_s)))
        except OSError as error:
            raise InputError(f"{log_path} cannot be written ({error.strerror}). Choose another folder.") from error
        context = DriverContext(surroundings.clock, InterruptibleOperator(surroundings.operator, stop), wire_log)
        outputs = Outputs(setup, surroundings, context)

        def new_driver(name: str = outputs.supply_name) -> Any:
            driver = create_driver(bench, name, surroundings.settings[name], context)
            if replayable and not (outputs.has_port and name == outputs.supply_name):  # the guardian records that
                record_calls(driver, bench.instruments[name], wire_log)
            return driver

        drivers = {name: new_driver(name) for name in surroundings.settings}
        keeper: Calls
        if outputs.shared:
            keeper = guardian = RemoteGuardian(outputs, vigil, context.operator, log_path, run_path, replayable)
            held.enter_context(closing(guardian)).wait_until_ready(stop.check)
        if not outputs.has_port:
            keeper = Keeper(drivers[outputs.supply_name], new_driver, bench.tube.max_voltage_V, vigil.abort)
        drivers[outputs.supply_name] = KeptSupply(keeper, drivers[outputs.supply_name])
        instruments = Instruments(bench, surroundings.settings, context, drivers)
        held.callback(instruments.disconnect)
        yield Session(instruments, keeper, outputs, vigil)
