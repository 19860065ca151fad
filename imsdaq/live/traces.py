"""Turns what the detector has seen so far into lines for the page, as the run's own sequence decodes it."""

import threading
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from imsdaq.analysis.identification import selected_ion
from imsdaq.sequences.arrivals import Observed, repeats_of
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method, parse_method
from imsdaq.storage.records import Header, StepRecord, Trace
from imsdaq.storage.run import Run
from imsdaq_calibration.mobility import Array

_COLUMNS = 700
_MOST_LINES = 12
_MOST_SHARE_OF_TIME = 0.05


@dataclass(frozen=True, eq=False)
class Seen:
    """One visit so far. In tuning there is no run, and `averaging` is decoded already."""

    run: Run | None = None
    set_V: float = 0.0
    steps: tuple[StepRecord, ...] = ()
    averaging: Trace | None = None


class Tracer:
    """Draws each `Seen` once however many browsers ask, and rests after a slow one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._seen: Seen | None = None
        self._drawing: dict[str, Any] = {}
        self._rested_s = 0.0
        self._method: tuple[Header, Method] | None = None

    def drawing(self, seen: Seen, *, last: bool = False) -> dict[str, Any]:
        with self._lock:
            began_s = time.monotonic()
            same_run = self._seen is not None and self._seen.run is seen.run
            if seen is not self._seen and (last or not same_run or began_s >= self._rested_s):
                busy_s = time.thread_time()
                try:
                    self._drawing = self._drawn(seen)
                except Exception as error:
                    self._drawing = {"note": f"This trace cannot be shown ({error})."}
                self._seen, self._rested_s = seen, began_s + (time.thread_time() - busy_s) / _MOST_SHARE_OF_TIME
            return self._drawing

    def _drawn(self, seen: Seen) -> dict[str, Any]:
        if seen.run is None:
            if (trace := seen.averaging) is None:
                return {"note": "No trace yet."}
            return _figure({"": (trace.time_s, trace.values)}, trace.unit, f"{trace.shots} shots")
        bench = seen.run.bench
        if not bench.has_live_traces:
            return {"note": "The mass spectrometer keeps the traces. They are attached after the run."}
        if self._method is None or self._method[0] is not seen.run.header:
            self._method = seen.run.header, parse_method(seen.run.method_file)
        method = self._method[1]
        flight = Flight.on(bench, seen.set_V) if seen.set_V else None
        if flight is None or not (observed := _observed(seen, method, flight)):
            return {"note": "No trace yet."}
        try:
            decoded = {name: method.decode(steps, flight)[-1] for name, steps in observed.items()}
        except (ValueError, IndexError):
            if method.swept and len(seen.steps) < seen.steps[0].steps_in_visit:
                return {"note": "The sweep has too few points for a trace yet."}
            raise
        trace, route = next(iter(observed.values()))[-1].trace, next(iter(decoded.values())).route
        extent = f"{trace.shots} shots"
        if method.swept:
            extent = f"{len(seen.steps)} of {seen.steps[0].steps_in_visit} steps of the sweep"
        lines = {_label(name) if bench.mass_spectrometer else "": each.clear for name, each in decoded.items()}
        return _figure(lines, "" if method.swept else trace.unit, f"{seen.set_V / 1e3:g} kV, {route}, {extent}")


def _observed(seen: Seen, method: Method, flight: Flight) -> dict[str, list[Observed]]:
    if seen.averaging is not None and not method.swept:
        return {"": [Observed(method.visit(flight)[len(seen.steps)][0], seen.averaging)]}
    steps = seen.steps if method.swept else seen.steps[-1:]
    observed = {}
    for name in steps[0].traces if steps else ():
        groups = repeats_of([Observed(step.program, step.traces[name]) for step in steps if name in step.traces])
        # A sweep is decoded from points that were all measured equally often, so one part-way is made so.
        repeats = max(2, *map(len, groups)) if method.swept else 1
        observed[name] = [group[index % len(group)] for group in groups for index in range(repeats)]
    return observed


def _label(trace_name: str) -> str:
    ion, mz = (found.ion.name, found.ion.mz) if (found := selected_ion(trace_name)) else (trace_name, None)
    return ion or f"m/z {mz:g}"


def _figure(lines: dict[str, tuple[Array, Array]], unit: str, caption: str) -> dict[str, Any]:
    """Volts are shown as mV. A decoded sweep has no unit."""
    if not (lines := {name: line for name, line in lines.items() if len(line[0]) > 1}):
        return {"note": "The sweep has too few points for a trace yet."}
    strongest = sorted(lines, key=lambda name: -lines[name][1].max())[:_MOST_LINES]
    if len(lines) > _MOST_LINES:
        caption += f"; the strongest {_MOST_LINES} of {len(lines)} ions"
    scale = 1e3 if unit == "V" else 1.0 if unit else 1 / (lines[strongest[0]][1].max() or 1.0)
    drawn = []
    for name, (time_s, signal) in lines.items():
        if name in strongest:
            kept = _extremes(signal := np.nan_to_num(scale * signal))
            drawn.append({"name": name, "x": (1e3 * time_s[kept]).round(4).tolist(), "y": signal[kept].tolist()})
    return {"caption": caption, "unit": {"V": "mV", "": "relative"}.get(unit, unit), "lines": drawn}


def _extremes(signal: Array) -> list[int]:
    """Where each column of the plot is lowest and highest, so that no narrow peak is thinned away."""
    width = -(-len(signal) // _COLUMNS)
    columns = np.pad(signal, (0, -len(signal) % width), "edge").reshape(-1, width)
    starts = width * np.arange(len(columns))
    return sorted({*(starts + columns.argmin(axis=1)).tolist(), *(starts + columns.argmax(axis=1)).tolist()})
