"""Simulated time."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")


class Time(Protocol):
    """What the bench needs of a clock. A real one serves too."""

    def now_s(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...

    def every(self, interval_s: float, task: Callable[[], None]) -> Callable[[], None]: ...


class FlowingClock:
    """Runs by itself, `speed` times as fast as real time. Processes that share `origin_s` share the clock."""

    def __init__(self, origin_s: float, speed: float = 1.0) -> None:
        self.origin_s = origin_s
        self.speed = speed
        self._worker = ThreadPoolExecutor(max_workers=1)

    def now_s(self) -> float:
        return self.origin_s + (time.time() - self.origin_s) * self.speed

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0) / self.speed)

    def alongside(self, task: Callable[[], T]) -> Future[T]:
        return self._worker.submit(task)

    def every(self, interval_s: float, task: Callable[[], None]) -> Callable[[], None]:
        cancelled = threading.Event()

        def repeat() -> None:
            while not cancelled.wait(interval_s / self.speed):
                task()

        threading.Thread(target=repeat, daemon=True).start()
        return cancelled.set


@dataclass
class _Finished(Generic[T]):
    clock: "VirtualClock"
    ends_s: float
    outcome: Callable[[], T]

    def done(self) -> bool:
        return self.clock.now_s() >= self.ends_s

    def result(self) -> T:
        self.clock.sleep(self.ends_s - self.clock.now_s())
        return self.outcome()


@dataclass
class _Chore:
    due_s: float
    interval_s: float
    task: Callable[[], None]


class VirtualClock:
    """Moves only when someone sleeps, so a seed gives the same run on any computer at any `speed`."""

    def __init__(self, start_s: float, speed: float = math.inf) -> None:
        self._start_s = start_s
        self._elapsed_s = 0.0
        self._speed = speed
        self._owed_s = 0.0
        self._chores: list[_Chore] = []

    def now_s(self) -> float:
        return self._start_s + self._elapsed_s

    def sleep(self, seconds: float) -> None:
        if seconds <= 0:
            return
        until_s = self._elapsed_s + seconds
        self._do_chores(until_s)
        self._elapsed_s = until_s
        self._owed_s += seconds / self._speed
        if self._owed_s > 0.005:  # shorter sleeps overshoot badly
            began_s = time.perf_counter()
            time.sleep(self._owed_s)
            self._owed_s -= time.perf_counter() - began_s

    def every(self, interval_s: float, task: Callable[[], None]) -> Callable[[], None]:
        """`task` is done by whoever sleeps past its time, and takes none of theirs."""
        self._chores.append(chore := _Chore(self._elapsed_s + interval_s, interval_s, task))
        return lambda: setattr(chore, "due_s", math.inf)

    def _do_chores(self, until_s: float) -> None:
        chores, self._chores = self._chores, []  # a chore that sleeps must not start another
        while chores and (chore := min(chores, key=lambda each: each.due_s)).due_s <= until_s:
            self._elapsed_s = max(self._elapsed_s, chore.due_s)
            chore.due_s = self._elapsed_s + chore.interval_s
            self.alongside(chore.task)
        self._chores += [chore for chore in chores if chore.due_s < math.inf]

    def alongside(self, task: Callable[[], T]) -> _Finished[T]:
        """Run `task` now, then turn the clock back: as if a second thread had done it meanwhile."""
        began_s, speed = self._elapsed_s, self._speed
        self._speed = math.inf
        try:
            value = task()
            return _Finished(self, self.now_s(), lambda: value)
        except Exception as error:
            failure = error

            def fail() -> T:
                raise failure

            return _Finished(self, self.now_s(), fail)
        finally:
            self._elapsed_s, self._speed = began_s, speed
