"""Subscribers that show a run on the console."""

import json
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager

from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.core.errors import UnsafeBench
from imsdaq.core.rounding import as_duration

_REDRAW_INTERVAL_S = 0.1
_BAR_WIDTH = 24
_MOMENT_S = 0.2


class ProgressLine:
    """One line that is redrawn in a terminal, and a line per field elsewhere."""

    def __init__(self) -> None:
        self._in_terminal = sys.stderr.isatty()
        self._steps = 1
        self._step = 0
        self._set_V = 0.0
        self._drawn_s = 0.0

    def __call__(self, event: Event) -> None:
        data = event.data
        if event.name == "run_started":  # a campaign has many
            self._steps, self._step = data["planned_steps"], 0
        self._step = data.get("step", self._step)
        self._set_V = data.get("set_V", self._set_V)
        if event.name == "incident" and data["response"] in ("retry", "repeat", "leave out"):
            self._write(f"{data['message']} ({data['response']})", keep=True)
        elif event.name == "run_finished" and self._in_terminal:
            self._write("", keep=False)
        elif "remaining_s" in data and self._is_due(event):
            filled = round(_BAR_WIDTH * (self._step - 1 + data.get("done", 1)) / self._steps)
            bar = f"[{'#' * filled:-<{_BAR_WIDTH}}] step {self._step}/{self._steps}"
            self._write(f"{bar}  {self._set_V:g} V  {as_duration(data['remaining_s'])} left", keep=False)

    def _is_due(self, event: Event) -> bool:
        return event.name == "field_started" or (
            self._in_terminal and time.monotonic() > self._drawn_s + _REDRAW_INTERVAL_S
        )

    def _write(self, text: str, *, keep: bool) -> None:
        self._drawn_s = time.monotonic()
        line = f"\r{text:<78}" + ("\n" if keep else "\r") if self._in_terminal else f"{text}\n"
        print(line, end="", file=sys.stderr, flush=True)


@contextmanager
def without_waiting(*subscribers: Subscriber) -> Iterator[Subscriber]:
    """A full pipe or a paused console halts whoever prints there, and must not halt the watch on the high voltage.

    So another thread prints, in order, and has caught up by the end of the block.
    """
    console, failures = ThreadPoolExecutor(max_workers=1), list[Exception]()
    prompts_may_follow = sys.stderr.isatty()
    latest: Future[None] | None = None

    def show(event: Event) -> None:
        try:
            for subscriber in subscribers:
                subscriber(event)
        except Exception as error:
            failures.append(error)

    def pass_on(event: Event) -> None:
        nonlocal latest
        if failures:
            raise failures[0]
        keeps_up = latest is None or latest.done()
        latest = console.submit(show, Event(event.name, event.data))
        if prompts_may_follow and keeps_up:  # or a line could be drawn over one
            wait([latest], _MOMENT_S)

    try:
        yield pass_on
    except UnsafeBench:
        if latest:
            wait([latest], _MOMENT_S)
        latest = None  # that news cannot wait for a reader
        raise
    finally:
        console.shutdown(wait=latest is not None)


def console_subscribers(*, events: bool = False, as_json: bool = False) -> list[Subscriber]:
    def print_event(event: Event) -> None:
        print(json.dumps(event.document()), file=sys.stderr if as_json else sys.stdout, flush=True)

    return [print_event] if events else [ProgressLine()]
