"""Subscribers that show a run, a campaign, tuning or a validation on the console while it goes on."""

import json
import sys
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager

from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.core.errors import UnsafeBench
from imsdaq.core.rounding import as_duration
from imsdaq.reporting.summaries import TUNING_HEADINGS, tuning_cells
from imsdaq.storage.validation_file import Check

_REDRAW_INTERVAL_S = 0.1
_BAR_WIDTH = 24
_MOMENT_S = 0.2
_ROW = "{:>6} {:>13} {:>13} {:>6} {:>6}  {}"
_ROWS_PER_HEADING = 20
_SIGNAL_BAR_WIDTH = 22
_REMEMBERED_S = 300.0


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


class TuningRows:
    """A row for each round, so that the window shows the last minutes."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque()
        self._problems: tuple[str, ...] = ()
        self._mark = ""

    def __call__(self, event: Event) -> None:
        data = event.data
        if event.name == "tuning_started":
            self._mark = "SIMULATED: " if data["simulated"] else ""
            _say(
                f"{self._mark}Tuning at {data['set_V']:g} V, {data['shots']} shots a round: {data['pattern']}.\n"
                f"HIGH VOLTAGE IS ON until you press Ctrl-C, or for {as_duration(data['time_limit_s'])} at most."
            )
        elif event.name == "incident":
            _say(f"{data['message']} ({data['response']})")
        elif event.name == "tuning_round":
            if data["round"] % _ROWS_PER_HEADING == 1:
                _say(_ROW.format(*TUNING_HEADINGS, "R", f"{self._mark}against 5 min best"))
            _say(_ROW.format(*tuning_cells(data), self._bar(data["elapsed_s"], data["signal"] or 0.0)))
            for problem in data["problems"]:
                if problem not in self._problems:
                    _say(problem)
            self._problems = data["problems"]

    def _bar(self, elapsed_s: float, signal: float) -> str:
        self._recent.append((elapsed_s, signal))
        while self._recent[0][0] < elapsed_s - _REMEMBERED_S:
            self._recent.popleft()
        share = signal and signal / max(each for _, each in self._recent)
        return f"{'#' * round(_SIGNAL_BAR_WIDTH * share):-<{_SIGNAL_BAR_WIDTH}} {100 * share:3.0f} %"


def _print_campaign_event(event: Event) -> None:
    data = event.data
    if event.name == "campaign_started":
        samples, duration = ", ".join(data["samples"]), as_duration(data["duration_s"])
        _say(f"Samples: {samples}. In all about {duration}, and the waits for samples and spray.")
    elif event.name == "campaign_run":
        _say(f"{'Blank before' if data['blank'] else 'Measuring'} {data['sample']}: {data['file']}")
    elif event.name == "run_judged":
        _say(f"{data['file']} is {data['status']}. {' '.join(data['reasons'].values())}".strip())


def print_check(check: Check) -> None:
    if check.status != "not_run":
        result, limit = "pass" if check.status == "pass" else "FAIL", f"  [{check.limit}]" if check.limit else ""
        _say(f"  {result}  {check.subject}: {check.name}  {check.measured}{limit}")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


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


def console_subscribers(*, job: str, events: bool, as_json: bool) -> list[Subscriber]:
    def print_event(event: Event) -> None:
        print(json.dumps(event.document()), file=sys.stderr if as_json else sys.stdout, flush=True)

    if events:
        return [print_event]
    return [TuningRows()] if job == "tune" else [ProgressLine(), _print_campaign_event]
