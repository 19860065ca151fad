"""Requests to stop: Ctrl-C, SIGTERM, a closed console, or a host program.

They only raise a flag, which the runner looks at between exchanges. So none can cut a command in half
or break into the clean-up.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from imsdaq.acquisition.windows import unattended
from imsdaq.errors import Interrupted
from imsdaq_drivers.context import Clock, Operator

_SIGNALS = {
    "SIGINT": "Ctrl-C",
    "SIGBREAK": "Ctrl-Break",
    "SIGTERM": "the system (SIGTERM)",
    "SIGHUP": "the console being closed",
}
_LOOK_EVERY_S = 0.2


class Stop:
    """Pass one to `run`, and call `request` from any thread to abort it."""

    def __init__(self) -> None:
        self._reason: str | None = None
        self._urgent = False
        self._prompting = False

    def request(self, reason: str = "the host program", *, urgent: bool = False) -> None:
        """An urgent request, or a second one, switches the supply off without ramping it down."""
        self._urgent |= urgent or self._reason is not None
        self._reason = self._reason or reason

    @property
    def urgent(self) -> bool:
        return self._urgent

    def check(self) -> None:
        """Raises Interrupted once a stop has been requested."""
        if self._reason is not None:
            raise Interrupted(f"Stopped by {self._reason}.")


def wait(clock: Clock, stop: Stop, seconds: float) -> None:
    until_s = clock.now_s() + seconds
    stop.check()
    while (left_s := until_s - clock.now_s()) > 1e-4:
        clock.sleep(min(left_s, _LOOK_EVERY_S))
        stop.check()


class InterruptibleOperator:
    """A prompt can wait for ever, so it is the one place where a signal breaks in."""

    def __init__(self, operator: Operator, stop: Stop) -> None:
        self._operator = operator
        self._stop = stop

    def ask(self, question: str) -> str:
        self._stop._prompting = True
        try:
            return self._operator.ask(question)
        finally:
            self._stop._prompting = False


@contextmanager
def signals_requesting(stop: Stop) -> Iterator[None]:
    def handle(number: int, frame: FrameType | None) -> None:
        stop.request(_SIGNALS[signal.Signals(number).name], urgent=number != signal.SIGINT)
        if stop._prompting:
            stop.check()

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
                if signal.getsignal(number) == signal.SIG_IGN and number != signal.SIGINT:
                    continue  # started with nohup: the user wants the run to outlive the console
                restore.callback(signal.signal, number, signal.signal(number, handle) or signal.SIG_DFL)
        restore.enter_context(unattended(lambda: stop.request(_SIGNALS["SIGHUP"], urgent=True)))
        yield
