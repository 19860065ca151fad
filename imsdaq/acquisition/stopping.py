"""Reasons to stop: Ctrl-C and other signals, a host program, the guardian, or a run that is stuck.

They only raise a flag, which the runner looks at between exchanges. So none can cut a command in half or break into
the clean-up. The guardian is told of the same flag, and switches off if the runner does not.
"""

import _thread
import itertools
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import TYPE_CHECKING

from imsdaq.acquisition.windows import unattended
from imsdaq.core.errors import ImsdaqError, Interrupted
from imsdaq_drivers.context import Clock, Operator

if TYPE_CHECKING:
    from imsdaq.settings.bench import Safety

_SIGNAL_NAMES = {
    "SIGINT": "Ctrl-C",
    "SIGBREAK": "Ctrl-Break",
    "SIGTSTP": "Ctrl-Z",
    "SIGTERM": "the system (SIGTERM)",
    "SIGHUP": "the console being closed",
}
_REASONS = {int(getattr(signal, name)): reason for name, reason in _SIGNAL_NAMES.items() if hasattr(signal, name)}
# Ends a prompt from another thread. Nobody else sends it: Windows has no way to deliver a SIGTERM.
_NUDGE = getattr(signal, "SIGURG", signal.SIGTERM)
_LOOK_EVERY_S = 0.2
_LONGEST_TICK_S = 1.0
_UNHEEDED_FOR_S = 15.0


class Stop:
    """Pass one to `run`, and call `request` from any thread to abort it."""

    def __init__(self) -> None:
        self._reason: str | None = None
        self._urgent = False

    def request(self, reason: str = "the host program", *, urgent: bool = False) -> None:
        """An urgent request, or a second one, switches the supply off without ramping it down."""
        self._urgent |= urgent or self._reason is not None
        self._reason = self._reason or reason

    @property
    def urgent(self) -> bool:
        return self._urgent

    def check(self) -> None:
        """Raises Interrupted once a stop has been requested."""
        note_progress()
        if (vigil := _vigil.get()) and vigil.stop is self and vigil.failure:
            raise vigil.failure
        if interruption := interruption_of(self):
            raise interruption


def interruption_of(stop: Stop) -> Interrupted | None:
    return None if stop._reason is None else Interrupted(f"Stopped by {stop._reason}.")


def wait(clock: Clock, stop: Stop, seconds: float) -> None:
    until_s = clock.now_s() + seconds
    stop.check()
    while (left_s := until_s - clock.now_s()) > 1e-4:
        clock.sleep(min(left_s, _LOOK_EVERY_S))
        stop.check()


def ticks(finished: threading.Event, interval_s: float = _LOOK_EVERY_S) -> Iterator[float]:
    """The seconds since the last tick. A time in which this process could not run is held against nobody else."""
    last_s = time.monotonic()
    while not finished.wait(interval_s):
        now_s = time.monotonic()
        yield min(now_s - last_s, _LONGEST_TICK_S)
        last_s = now_s


class Vigil:
    """What other threads know of the thread that works a bench, and their way to end its work."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop
        self.failure: Exception | None = None
        """Ends the work like an urgent stop. It is not put into `stop`, which a host program may use again."""
        self.patience: Safety | None = None
        """Set while the high voltage may be on."""
        self.idle_s = 0.0
        self.prompt_began_with: object = None
        """While a prompt waits: the `alarms` that there were already."""

    def abort(self, failure: Exception) -> None:
        self.failure = self.failure or failure

    @property
    def alarms(self) -> object:
        return self.stop._reason, self.stop.urgent, self.failure

    def keep(self, finished: threading.Event, *, can_nudge: bool) -> None:
        """Runs on a thread of its own."""
        unheeded_s = 0.0
        for elapsed_s in ticks(finished):
            self.idle_s += elapsed_s
            prompting = self.prompt_began_with is not None
            if can_nudge and self.prompt_began_with not in (None, self.alarms):
                _nudge_main_thread()
            if patience := self.patience:
                self._judge_idleness(patience, prompting=prompting)
            before_s, unheeded_s = unheeded_s, min(unheeded_s + elapsed_s, self.idle_s) if self.failure else 0.0
            if before_s < _UNHEEDED_FOR_S <= unheeded_s and not prompting:
                logging.getLogger("imsdaq").warning(
                    f"{self.failure} The run is stuck and cannot end itself. `imsdaq safe` confirms that the high "
                    f"voltage is off. Then end process {os.getpid()}; `imsdaq recover` keeps what was measured."
                )

    def _judge_idleness(self, patience: "Safety", *, prompting: bool) -> None:
        if prompting and self.idle_s > patience.unanswered_after_s:
            self.abort(
                ImsdaqError(
                    f"Nobody answered for {patience.unanswered_after_s:g} s, so the run was stopped. To allow longer, "
                    "raise safety.unanswered_after in the bench file."
                )
            )
        elif not prompting and self.idle_s > patience.stuck_after_s:
            self.abort(
                ImsdaqError(
                    f"The run was stuck for {patience.stuck_after_s:g} s in an instrument's driver or a subscriber, so "
                    "it was stopped. To allow longer, raise safety.stuck_after in the bench file."
                )
            )


_vigil: ContextVar[Vigil | None] = ContextVar("vigil", default=None)
_signal_handling: list[ExitStack] = []


def vigil_over(stop: Stop) -> Vigil:
    """That of the enclosing `watched` block. Outside of one, nobody keeps it."""
    return _vigil.get() or Vigil(stop)


def note_progress() -> None:
    if vigil := _vigil.get():
        vigil.idle_s = 0.0


class InterruptibleOperator:
    """A prompt can wait for ever, so it is the one place where a stop breaks in."""

    def __init__(self, operator: Operator, stop: Stop) -> None:
        self._operator = operator
        self._stop = stop

    def ask(self, question: str) -> str:
        vigil = vigil_over(self._stop)
        try:
            vigil.idle_s, vigil.prompt_began_with = 0.0, vigil.alarms
            return self._operator.ask(question)
        finally:
            vigil.idle_s, vigil.prompt_began_with = 0.0, None


@contextmanager
def watched(stop: Stop) -> Iterator[None]:
    """Within it, signals and the end of a Windows session ask for `stop`, and this thread's progress is followed."""
    vigil, finished = Vigil(stop), threading.Event()
    on_main_thread = threading.current_thread() is threading.main_thread()
    with ExitStack() as restore:
        restore.callback(_vigil.reset, _vigil.set(vigil))
        if on_main_thread:
            _signal_handling.append(handling := restore.enter_context(ExitStack()))
            restore.callback(_signal_handling.remove, handling)
            _handle_signals(vigil, handling)
        restore.enter_context(unattended(lambda reason: stop.request(reason, urgent=True)))
        keeping = threading.Thread(target=lambda: vigil.keep(finished, can_nudge=on_main_thread), daemon=True)
        keeping.start()
        restore.callback(finished.set)
        yield


def _handle_signals(vigil: Vigil, restore: ExitStack) -> None:
    """Python runs a handler only between two lines of the main thread, so never while that is stuck in a driver. But it
    also writes each signal to a socket at once, and another thread reads that. Whichever comes first makes the request.
    """
    counts: dict[tuple[str, int], Iterator[int]] = defaultdict(itertools.count)
    first_to_hear: dict[tuple[int, int], str] = {}
    # Started with nohup, the user wants the run to outlive the console.
    heeded = {n for n in _REASONS if n != _NUDGE and (n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN)}

    def hear(listener: str, number: int) -> None:
        if (
            number in heeded
            and first_to_hear.setdefault((number, next(counts[listener, number])), listener) == listener
        ):
            vigil.stop.request(_REASONS[number], urgent=number != signal.SIGINT)

    def handle(number: int, frame: FrameType | None) -> None:
        hear("handler", number)
        if (began_with := vigil.prompt_began_with) is not None and (number != _NUDGE or began_with != vigil.alarms):
            vigil.prompt_began_with = None
            raise vigil.failure or interruption_of(vigil.stop) or Interrupted(f"Stopped by {_REASONS[number]}.")

    def read_socket() -> None:
        with receiving, suppress(OSError):
            while numbers := receiving.recv(64):
                for number in numbers:
                    hear("socket", number)

    receiving, sending = socket.socketpair()
    restore.enter_context(sending).setblocking(False)
    restore.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(sending.fileno(), warn_on_full_buffer=False))
    threading.Thread(target=read_socket, daemon=True).start()
    for number in (*heeded, _NUDGE):
        restore.callback(signal.signal, number, signal.signal(number, handle) or signal.SIG_DFL)


def _nudge_main_thread() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main(_NUDGE)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, _NUDGE)


def _give_signals_back() -> None:
    """Or a host program that ends one of its forked workers would stop the run."""
    for handling in reversed(_signal_handling):
        handling.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_give_signals_back)
