"""What the live page costs a run: time on the runner's thread, time on the bench, and memory."""

import itertools
import json
import tempfile
import threading
import time
import tracemalloc
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from urllib.parse import urlsplit

from benchmarks.benches import quick_pair
from imsdaq.acquisition.events import Event
from imsdaq.jobs.run import run
from imsdaq.live.board import Board

_SPEED = 5.0
_BROWSERS = 4


def _browse(url: str) -> None:
    with suppress(OSError, HTTPException):
        state: dict[str, object] = {}
        while not state.get("ended"):
            connection = HTTPConnection(urlsplit(url).netloc)
            connection.request("GET", "/next")
            state = json.load(connection.getresponse())


def _timed(folder: Path, live: bool) -> tuple[float, list[Event]]:
    events, times_s = [], {}

    def hear(event: Event) -> None:
        events.append(event)
        times_s[event.name] = time.perf_counter()
        for _ in range(_BROWSERS * (event.name == "live")):
            threading.Thread(target=_browse, args=(event.data["url"],), daemon=True).start()

    run(*quick_pair(folder), folder / "run.h5", simulate=True, speed=_SPEED, live=live, force=True, subscribers=[hear])
    return times_s["run_finished"] - times_s["run_started"], events


def _held_MB(events: list[Event], passes: int) -> float:
    """After hearing fresh copies of the run's middle so many times."""
    tracemalloc.start()
    board = Board("run", Path("run.h5"), simulated=True)
    board(events[0])
    for event in itertools.chain.from_iterable(itertools.repeat(events[1:-1], passes)):
        board(Event(event.name, event.data, event.record and event.record.model_copy(deep=True), event.trace))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        (alone_s, events), (watched_s, _) = (_timed(Path(name), live) for live in (False, True))
    print(
        f"Run at {_SPEED:g} times real time: {alone_s:.2f} s alone, {watched_s:.2f} s with {_BROWSERS} clients; "
        f"ratio {watched_s / alone_s:.3f} (target: at most 1.05)"
    )
    board, began_s = Board("run", Path("run.h5"), simulated=True), time.process_time()
    for event in events * 20:
        board(event)
    print(f"On the runner's thread: {1e6 * (time.process_time() - began_s) / (20 * len(events)):.0f} us an event")
    print(
        f"Memory after 60 and 600 visits: {_held_MB(events, 20):.1f} and {_held_MB(events, 200):.1f} MB (target: flat)"
    )


if __name__ == "__main__":
    main()
