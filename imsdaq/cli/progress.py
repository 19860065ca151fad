"""Subscribers that show a run on the console."""

import json
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.rounding import as_duration

_REDRAW_INTERVAL_S = 0.1
_BAR_WIDTH = 24


class ProgressLine:
    """One line that is redrawn in a terminal, and a line per field elsewhere. It has no thread of its own,
    so it never draws over a prompt.
    """

    def __init__(self) -> None:
        self._in_terminal = sys.stderr.isatty()
        self._steps = 1
        self._step = 0
        self._set_V = 0.0
        self._drawn_s = 0.0

    def __call__(self, event: Event) -> None:
        data = event.data
        self._steps = data.get("planned_steps", self._steps)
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
def without_waiting(subscriber: Subscriber) -> Iterator[Subscriber]:
    """A click in a Windows console halts whoever prints there, and must not halt a safety time limit."""
    with ThreadPoolExecutor(max_workers=1) as console:

        def pass_on(event: Event) -> None:
            console.submit(subscriber, Event(event.name, event.data))

        yield pass_on


def console_subscribers(*, events: bool = False, as_json: bool = False) -> list[Subscriber]:
    def print_event(event: Event) -> None:
        print(json.dumps(event.document()), file=sys.stderr if as_json else sys.stdout, flush=True)

    return [print_event] if events else [ProgressLine()]
