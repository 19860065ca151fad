"""Tuning as text: a row for each round, so that the window shows the last minutes."""

import sys
from collections import deque
from dataclasses import asdict
from typing import Any

from imsdaq.acquisition.events import Event
from imsdaq.cli.output import print_table
from imsdaq.core.rounding import as_duration
from imsdaq.jobs.tune import Tuning

_ROW = "{:>6} {:>13} {:>13} {:>6} {:>6}  {}"
_HEADINGS = ("time", "signal", "noise", "S/N", "R")
_ROWS_PER_HEADING = 20
_BAR_WIDTH = 22
_REMEMBERED_S = 300.0


class TuningRows:
    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque()
        self._problems: tuple[str, ...] = ()
        self._mark = ""

    def __call__(self, event: Event) -> None:
        data = event.data
        if event.name == "tuning_started":
            self._mark = "SIMULATED: " * data["simulated"]
            _say(
                f"{self._mark}Tuning at {data['set_V']:g} V, {data['shots']} shots a round: {data['pattern']}.\n"
                f"HIGH VOLTAGE IS ON until you press Ctrl-C, or for {as_duration(data['time_limit_s'])} at most."
            )
        elif event.name == "incident":
            _say(f"{data['message']} ({data['response']})")
        elif event.name == "tuning_round":
            if data["round"] % _ROWS_PER_HEADING == 1:
                _say(_ROW.format(*_HEADINGS, f"{self._mark}against 5 min best"))
            _say(_ROW.format(*_cells(data), self._bar(data["elapsed_s"], data["signal"] or 0.0)))
            for problem in data["problems"]:
                if problem not in self._problems:
                    _say(problem)
            self._problems = data["problems"]

    def _bar(self, elapsed_s: float, signal: float) -> str:
        self._recent.append((elapsed_s, signal))
        while self._recent[0][0] < elapsed_s - _REMEMBERED_S:
            self._recent.popleft()
        share = signal and signal / max(each for _, each in self._recent)
        return f"{'#' * round(_BAR_WIDTH * share):-<{_BAR_WIDTH}} {100 * share:3.0f} %"


def print_tuning(tuning: Tuning) -> None:
    print(f"{'SIMULATED. ' * tuning.simulated}{tuning.reason} The high voltage is off.")
    if tuning.rounds:
        strongest = max(tuning.rounds, key=lambda each: each.signal or 0.0)
        rows = {"first": tuning.rounds[0], "strongest": strongest, "last": tuning.rounds[-1]}
        print()
        print_table(
            ("round", *_HEADINGS[:-1], "resolving power"),
            ((f"{each.round} ({name})", *_cells(asdict(each))) for name, each in rows.items()),
        )


def _cells(values: dict[str, Any]) -> tuple[str, ...]:
    scale, unit = (1e3, "mV") if values["unit"] == "V" else (1.0, values["unit"])
    minutes, seconds = divmod(round(values["elapsed_s"]), 60)
    signal, noise = (values[key] is not None and f"{scale * values[key]:.1f} {unit}" for key in ("signal", "noise"))
    ratios = ("-" if values[key] is None else f"{values[key]:.1f}" for key in ("signal_to_noise", "resolving_power"))
    return f"{minutes}:{seconds:02d}", signal or "no peak", noise or "-", *ratios


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
