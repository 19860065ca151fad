"""A run's traces with their fits: a row for each field, and a panel for each gate."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imsdaq.analysis.measurement import FittedTrace, Measurement
from imsdaq.analysis.runs.decoding import RunDecoder
from imsdaq.core.errors import InputError
from imsdaq.reporting.content import Block, Paragraph, Plot
from imsdaq.reporting.drawing import INK, SKY, extremes, label, panels, spread
from imsdaq.reporting.wording import span
from imsdaq.sequences.arrivals import pulsed_gate
from imsdaq.sequences.method import parse_method
from imsdaq.storage.records import StepRecord
from imsdaq.storage.run import Run
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import Peak, TraceFit

_MOST_FIELDS = 5
_MOST_NAMES = 20
_ROW_PITCH = 1.35  # in heights of a row's tallest peak


@dataclass
class _Row:
    """One step. A mass spectrometer's ions are added up."""

    time_s: Array
    signal: Array
    peaks: list[Peak] = field(default_factory=list)

    @classmethod
    def of(cls, traces: Sequence[FittedTrace]) -> "_Row":
        time_s = traces[0].time_s
        signal = np.zeros(len(time_s))
        for each in traces:
            background = np.median(each.signal) if each.background is None else each.background
            signal += np.interp(time_s, each.time_s, each.signal - background)
        return cls(time_s, signal, [peak for each in traces for peak in each.peaks])

    @property
    def height(self) -> float:
        return max((peak.height for peak in self.peaks), default=float(np.ptp(self.signal))) or 1.0


def traces_block(run: Run, measurement: Measurement | None) -> Block:
    """Without a measurement: what can still be decoded, or else the steps as they were recorded."""
    traces = measurement.traces if measurement else _decoded(run)
    decoded, traces = bool(traces), traces or _recorded(run)
    if not traces:
        return Paragraph("The run holds no trace.")
    grouped: dict[tuple[int, str], dict[str, FittedTrace]] = defaultdict(dict)
    for each in traces:
        grouped[each.gate, each.field].setdefault(each.name, each)
    every_field = sorted({name for _, name in grouped}, key=lambda name: abs(float(name.split()[0])))
    fields = spread(every_field, _MOST_FIELDS)
    rows = {key: _Row.of(list(named.values())) for key, named in grouped.items() if key[1] in fields}
    gates = sorted({gate for gate, _ in rows})
    between_gates = bool(measurement and measurement.subtracted and gates == [1])
    titles = {gate: "Between the gates" if between_gates else f"From gate {gate}" for gate in gates}
    names = {peak: ion.label for ion in measurement.ions for peak in ion.peaks} if measurement else {}
    fitted = any(row.peaks for row in rows.values())
    plain = (step for step in run.steps if pulsed_gate(step.program) or not decoded)  # decoding changes the scale
    unit = next((trace.unit for step in plain for trace in run.traces_of(step).values()), "")
    caption = [
        "Arrival-time traces (lines) and their fitted peaks (shaded)."
        if fitted
        else "Traces, without any fitted peak.",
        "They are shown as recorded, since they could not be decoded." if not decoded else "",
        "Each row is one trace at the supply voltage beside it, less its background and scaled to its own height"
        + (f" ({span((row.height for row in rows.values()), '.2g')} {unit})." if unit else "."),
        f"{len(fields)} of the {len(every_field)} fields are shown." if len(fields) < len(every_field) else "",
        "The traces of all m/z are added up." if len({each.name for each in traces}) > 1 else "",
        "They come from visits that failed a check or were cut short." if not run.good_visits() else "",
    ]
    draw = partial(_draw, rows, fields, titles if decoded else dict.fromkeys(gates, "As recorded"), names)
    return Plot("traces", " ".join(filter(None, caption)), 1.3 + 0.44 * max(len(fields), 2), draw)


def _visits_to_show(run: Run) -> list[list[StepRecord]]:
    """For some fields, a good visit; for want of one, the last attempt."""
    attempts: dict[tuple[int, int], list[StepRecord]] = defaultdict(list)
    for step in filter(run.traces_of, run.steps):
        attempts[step.visit, step.attempt].append(step)
    good = [steps for steps in run.good_visits().values() if all(map(run.traces_of, steps))]
    by_field = {abs(steps[0].set_V): steps for steps in good or attempts.values()}
    return spread([by_field[set_V] for set_V in sorted(by_field)], _MOST_FIELDS)


def _decoded(run: Run) -> list[FittedTrace]:
    """Leaves out a sweep that was cut short, since only a whole one means anything."""
    traces = []
    for steps in _visits_to_show(run):
        with suppress(InputError):
            if len(steps) < steps[0].steps_in_visit and parse_method(run.method_file).swept:
                continue
            for name, found in RunDecoder(run).arrivals_by_name([steps]).items():
                for _, each in found:
                    fit = TraceFit([])
                    with suppress(DataError):
                        fit = each.fit()
                    traces.append(FittedTrace.of(name, f"{steps[0].set_V:g} V", each, fit, "gaussian"))
    return traces


def _recorded(run: Run) -> list[FittedTrace]:
    return [
        FittedTrace(name, f"{step.set_V:g} V", pulsed_gate(step.program) or 1, trace.time_s, trace.values, [])
        for steps in _visits_to_show(run)
        for step in steps
        for name, trace in run.traces_of(step).items()
        if len(trace.values)
    ]


def _draw(
    rows: dict[tuple[int, str], _Row], fields: list[str], titles: dict[int, str], names: dict[Peak, str], figure: Figure
) -> None:
    found = panels(figure, columns=len(titles), gap=0.06)
    for axes, (gate, title) in zip(found, titles.items(), strict=True):
        own = {level: rows[gate, name] for level, name in enumerate(reversed(fields)) if (gate, name) in rows}
        first_s, last_s = _window_s(list(own.values()))
        for level, row in own.items():
            _draw_row(axes, row, level * _ROW_PITCH, first_s, last_s)
        top = max(own)
        for peak in [each for each in own[top].peaks if each in names][:_MOST_NAMES]:
            place = (1e3 * peak.centre_s, top * _ROW_PITCH + peak.height / own[top].height + 0.12)
            axes.text(*place, label(names[peak], 10), rotation=90, ha="center", va="bottom", size=7)
        axes.set(
            xlim=(1e3 * first_s, 1e3 * last_s),
            ylim=(-0.4 if own[min(own)].peaks else -1.0, len(fields) * _ROW_PITCH + 0.9 * bool(names)),
        )
        axes.set_title(title, pad=-2)
        axes.set_xlabel("Time (ms)")
        labelled = fields[::-1] if axes is found[0] else []
        axes.set_yticks(_ROW_PITCH * np.arange(len(labelled)), labelled)
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0)


def _window_s(rows: list[_Row]) -> tuple[float, float]:
    """Around the peaks, if every row has some."""
    first_s, last_s = min(row.time_s[0] for row in rows), max(row.time_s[-1] for row in rows)
    if not all(row.peaks for row in rows):
        return first_s, max(last_s, first_s + 1e-6)
    edges_s = [peak.centre_s + side * 3 * peak.fwhm_s for row in rows for peak in row.peaks for side in (-1, 1)]
    margin_s = 0.05 * (max(edges_s) - min(edges_s))
    return max(first_s, min(edges_s) - margin_s), min(last_s, max(edges_s) + margin_s)


def _draw_row(axes: Axes, row: _Row, level: float, first_s: float, last_s: float) -> None:
    inside = (row.time_s >= first_s) & (row.time_s <= last_s)
    time_s, signal = row.time_s[inside], row.signal[inside] / row.height
    kept = extremes(signal)
    axes.plot(1e3 * time_s[kept], level + np.clip(signal[kept], -1.0, _ROW_PITCH), color=INK, linewidth=0.5)
    if row.peaks:
        near_s = [np.linspace(-1.6, 1.6, 33) * peak.fwhm_s + peak.centre_s for peak in row.peaks]
        fine_s = np.unique(np.clip(np.concatenate([*near_s, time_s[:1], time_s[-1:]]), *row.time_s[[0, -1]]))
        fit = np.sum([peak.shape(fine_s) for peak in row.peaks], axis=0)
        axes.fill_between(1e3 * fine_s, level, level + fit / row.height, color=SKY, linewidth=0)
