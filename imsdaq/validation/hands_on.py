"""Asking the person to change something on a tube that has just been live."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from imsdaq.acquisition.monitor import Monitor
from imsdaq.acquisition.safety import SAFE_BELOW_V, switch_supply_off, trip_message, unsafe_message
from imsdaq.acquisition.session import Session, bench_held
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import Stop, wait, watched
from imsdaq.core.errors import UnsafeBench
from imsdaq_drivers.errors import InstrumentError, SupplyFault

T = TypeVar("T")
DISCHARGE_S = 30.0
_SETTLING_S = 120.0  # for the gas to flush the tube, and a spray to steady
_TRIES = 3


class Declined(Exception):
    """The person typed skip."""


class Unanswered(Exception):
    """Nobody said that they stand clear, so the high voltage must stay off."""


class Person:
    def __init__(self, session: Session, stop: Stop) -> None:
        self._context = session.instruments.context
        self._stop = stop

    def ask(self, question: str, read: Callable[[str], T], *, may_skip: bool) -> T:
        """`read` raises ValueError, with the reason, for an answer that will not do."""
        complaint = ""
        for _ in range(_TRIES):
            self._stop.check()
            try:
                answer = self._context.operator.ask(
                    f"{complaint}The high voltage is off, and COMES ON AGAIN after you answer. {question}"
                    + (" (or type skip):" if may_skip else ":")
                ).strip()
            except InstrumentError as error:
                raise Unanswered("Nobody was there to answer.") from error
            if may_skip and answer.lower() == "skip":
                raise Declined
            try:
                return read(answer)
            except ValueError as error:
                complaint = f"That will not do: {error}. "
        raise Unanswered(f"None of {_TRIES} answers would do.")

    def have_done(self, task: str, *, may_skip: bool) -> None:
        """A word is needed, since Enter is pressed by accident."""

        def read(answer: str) -> None:
            if answer.lower() != "done":
                raise ValueError("the answer must be the word done")

        self.ask(f"{task} Then close the enclosure, stand clear and type done", read, may_skip=may_skip)


@contextmanager
def tube_dead(setup: BenchSetup, surroundings: Surroundings, stop: Stop, log_path: Path) -> Iterator[Person]:
    """Within it the supply is confirmed off and the tube has discharged. Afterwards the tube is left to settle.

    The bench stays locked meanwhile, so that no other imsdaq can switch it on.
    """
    with watched(stop), bench_held(setup, surroundings, stop, log_path) as session:
        stop.check()
        session.connect()
        supply, clock = session.instruments.supply, surroundings.clock
        if session.earlier_fault:
            raise SupplyFault(str(trip_message(supply.name, session.earlier_fault)))
        if problem := switch_supply_off(supply, clock):
            raise UnsafeBench(unsafe_message(problem))
        wait(clock, stop, DISCHARGE_S)
        _require_discharged(session, stop)
        yield Person(session, stop)
        wait(clock, stop, _SETTLING_S)


def _require_discharged(session: Session, stop: Stop) -> None:
    """The supply's readback cannot see beyond an open lead or resistor. Probes that stay on the tube can."""
    bench, monitor = session.instruments.bench, Monitor(session.instruments, lambda event: None, stop)
    for gate, meter in session.instruments.meters.items():
        if bench.divider.probes == "stay" and meter.pace == "polled":
            gate_V = monitor.read_meter(gate, 0.0).value * bench.probes[gate].ratio.value
            if not abs(gate_V) < SAFE_BELOW_V:
                problem = f"{meter.name} reads {gate_V:.0f} V at gate {gate}, {DISCHARGE_S:g} s after switching off."
                raise UnsafeBench(unsafe_message(problem))
