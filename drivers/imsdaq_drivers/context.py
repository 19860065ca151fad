"""What a driver is given besides its settings: time, the operator, and a place to log the wire."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from imsdaq_drivers.errors import InstrumentError

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Pending(Protocol[T_co]):
    def done(self) -> bool: ...

    def result(self) -> T_co: ...


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds since 1970, UTC."""

    def sleep(self, seconds: float) -> None: ...

    def alongside(self, task: Callable[[], T]) -> Pending[T]:
        """Start `task` without holding up the caller."""

    def every(self, interval_s: float, task: Callable[[], None]) -> Callable[[], None]:
        """Repeat `task`, whatever the caller is waiting for, until what is returned is called."""


class SystemClock:
    """Real time, immune to the PC's clock being set during a run."""

    def __init__(self) -> None:
        self._epoch_s = time.time() - time.perf_counter()
        self._worker = ThreadPoolExecutor(max_workers=1)

    def now_s(self) -> float:
        return self._epoch_s + time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))

    def alongside(self, task: Callable[[], T]) -> Pending[T]:
        return self._worker.submit(task)

    def every(self, interval_s: float, task: Callable[[], None]) -> Callable[[], None]:
        cancelled = threading.Event()

        def repeat() -> None:
            while not cancelled.wait(interval_s):
                task()

        threading.Thread(target=repeat, daemon=True).start()
        return cancelled.set


class Operator(Protocol):
    def ask(self, question: str) -> str:
        """Show the question and wait for a line. Raises InstrumentError if nobody can answer."""


class NobodyThere:
    def ask(self, question: str) -> str:
        raise InstrumentError(f"This bench needs an operator, and there is none to answer: {question}")


WireLog = Callable[[str, str, bytes], None]
"""Takes the instrument's name, a direction (">" sent, "<" received, "!" remark) and the bytes."""


def _discard(name: str, direction: str, data: bytes) -> None:
    """The wire log of a driver that is used on its own."""


@dataclass(frozen=True)
class DriverContext:
    clock: Clock = field(default_factory=SystemClock)
    operator: Operator = field(default_factory=NobodyThere)
    wire_log: WireLog = _discard
