"""Puts the live page beside a job."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from imsdaq.acquisition.events import Event, Publisher, Subscriber
from imsdaq.acquisition.hosting import Hosting
from imsdaq.core.errors import ImsdaqError, UnsafeBench
from imsdaq.live.analyst import Analyst
from imsdaq.live.board import Board
from imsdaq.live.server import serving
from imsdaq.live.traces import Tracer

_REFRESH_S = 0.4
_STILL_WATCHING_S = 3.0
_LONGEST_FAREWELL_S = 6.0
_LAST_REPLY_S = 0.2


class _View:
    def __init__(self, board: Board, analyst: Analyst) -> None:
        self._board = board
        self._analyst = analyst
        self._tracer = Tracer()
        self._looked_s: float | None = None
        self._told_all = threading.Event()

    def state(self, wait: bool) -> dict[str, Any]:
        self._looked_s = time.monotonic()
        if wait:  # here rather than in the page, whose timers stop in a hidden tab
            time.sleep(_REFRESH_S)
        glance = self._board.glance()
        ended = glance.status.get("ended", False)
        k0 = self._analyst.latest_answer(glance.visits) if glance.visits and glance.visits.visits else {}
        trace = self._tracer.drawing(glance.seen, last=ended)
        if ended and not k0.get("pending"):
            self._told_all.set()
        return glance.status | {"trace": trace, "k0": k0}

    def end(self, failure: BaseException | None) -> None:
        """Gives an open page a moment to learn how the job ended. The console's alarm is hardly kept waiting."""
        self._board.end(failure)
        if self._looked_s is not None and time.monotonic() - self._looked_s < _STILL_WATCHING_S:
            with suppress(KeyboardInterrupt):
                if not isinstance(failure, UnsafeBench):
                    self._told_all.wait(_LONGEST_FAREWELL_S)
                time.sleep(_REFRESH_S + _LAST_REPLY_S)


@contextmanager
def live_view(hosting: Hosting, out: Path, title: str | None = None) -> Iterator[list[Subscriber]]:
    """Yields the subscribers, led by the page's own if one is wanted. `out` is the run or the campaign's folder."""
    subscribers = list(hosting.subscribers)
    if not hosting.live:
        yield subscribers
        return
    board = Board(title or out.name, out, hosting.simulation is not None)
    with ExitStack() as running:
        view = _View(board, running.enter_context(closing(Analyst())))
        try:
            url = running.enter_context(serving(view.state))
        except OSError as error:
            raise ImsdaqError(f"The live page cannot be served ({error.strerror}). Leave out --live.") from error
        print(f"Live view: {url}", file=sys.stderr, flush=True)
        Publisher(board, subscribers)(Event("live", {"url": url}))
        try:
            yield [board, *subscribers]
        except BaseException as failure:
            view.end(failure)
            raise
        view.end(None)
