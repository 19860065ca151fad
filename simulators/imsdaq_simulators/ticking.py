"""A clock that tells the parts of the bench that change by themselves when time has passed."""

import threading
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from imsdaq_simulators.clock import Time

T = TypeVar("T")


class _Clock(Time, Protocol):
    def alongside(self, task: Callable[[], Any]) -> Any: ...

    def every(self, interval_s: float, task: Callable[[], None]) -> Callable[[], None]: ...


class TickingClock:
    def __init__(self, inner: _Clock) -> None:
        self.listeners: list[Callable[[], None]] = []
        self._inner = inner
        self._lock = threading.Lock()
        self._aside = False

    def now_s(self) -> float:
        return self._inner.now_s()

    def sleep(self, seconds: float) -> None:
        self._inner.sleep(seconds)
        if not self._aside:
            with self._lock:
                for listener in self.listeners:
                    listener()

    def every(self, interval_s: float, task: Callable[[], None]) -> Callable[[], None]:
        return self._inner.every(interval_s, task)

    def alongside(self, task: Callable[[], T]) -> Any:
        """A virtual clock is turned back afterwards, so nobody may be told of this time."""
        self._aside = True
        try:
            return self._inner.alongside(task)
        finally:
            self._aside = False
