"""A run's voltages, pressure, temperature and humidity over time, and its incidents."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from imsdaq.analysis.runs.attached_log import attached_channels, during
from imsdaq.reporting.content import Block, Paragraph, Plot, TableBlock, table
from imsdaq.reporting.drawing import BLUE, GREEN, INK, RED, extremes, label, legend_beside, panels
from imsdaq.reporting.wording import joined, moment
from imsdaq.storage.records import Series
from imsdaq.storage.run import Run

_AXES = {"V": "Voltage (V)", "Torr": "Pressure (Torr)", "K": "Temperature (K)", "percent": "Humidity (%)"}
_LINES = ((BLUE, "-"), (RED, "--"), (INK, "-."), (GREEN, ":"))
_FEW_READINGS = 40
_PAUSE_SHARE = 0.2  # of the whole run: no line is drawn across so long a time without a reading
_RESPONSES = {
    "retry": "tried again",
    "repeat": "visit repeated",
    "leave out": "visit left out",
    "stop": "RUN STOPPED",
    "note": "noted",
}


def conditions_block(run: Run) -> Block:
    start_s, end_s = run.header.started_s, run.last_time_s
    channels = {name: during(each, start_s, end_s) for name, each in sorted(run.conditions.items())}
    by_unit = {
        unit: {name: each for name, each in channels.items() if each.unit == unit and len(each.values)}
        for unit in _AXES
    }
    if not (by_unit := {unit: named for unit, named in by_unit.items() if named}):
        return Paragraph("The run holds no reading of voltage, pressure or temperature.")
    caption = f"Conditions since {moment(start_s)}."
    if attached := [name for name, each in attached_channels(run).items() if each.unit in by_unit]:
        caption += f" From an attached log: {joined(name.replace('_', ' ') for name in attached)}."
    if run.incidents:
        caption += " Triangles mark the incidents."
    return Plot("conditions", caption, 0.75 + 0.8 * len(by_unit), partial(_draw, run, by_unit))


def incidents_table(run: Run) -> TableBlock | None:
    return table(
        {"Time (UTC)": "s", "Problem": "t", "Response": "s", "What happened": "t"},
        ((moment(each.time_s)[5:19], each.problem, _RESPONSES[each.response], each.message) for each in run.incidents),
    )


def _draw(run: Run, by_unit: dict[str, dict[str, Series]], figure: Figure) -> None:
    start_s = run.header.started_s
    duration_s = max(run.last_time_s - start_s, 1.0)
    time_unit, unit_s = ("h", 3600) if duration_s > 3 * 3600 else ("min", 60) if duration_s > 180 else ("s", 1)
    found = panels(figure, [1] * len(by_unit), right_in=1.25)
    for axes, (unit, named) in zip(found, by_unit.items(), strict=True):
        for index, (name, series) in enumerate(named.items()):
            kept = extremes(series.values)
            time_s, values = series.time_s[kept] - start_s, series.values[kept] * _probe_ratio(run, name)
            pauses = np.flatnonzero(np.diff(time_s) > _PAUSE_SHARE * duration_s) + 1
            colour, dashes = _LINES[index % len(_LINES)]
            axes.plot(
                np.insert(time_s, pauses, np.nan) / unit_s,
                np.insert(values, pauses, np.nan),
                color=colour,
                linestyle=dashes,
                marker=".s^v"[index % len(_LINES)] if len(values) <= _FEW_READINGS else "",
                markersize=3,
                label=label(name.removesuffix("_voltage").replace("_", " ")),
            )
        axes.set(ylabel=_AXES[unit].replace(" ", "\n"), xlim=(0, duration_s / unit_s))
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.yaxis.set_label_coords(-0.1, 0.5)
        if np.ptp(limits := axes.dataLim.intervaly) == 0:  # or a steady reading would get an axis of ±5 %
            axes.set_ylim(limits[0] - 0.5, limits[0] + 0.5)
        if len(named) > 1 or unit == "V":
            legend_beside(axes)
    found[-1].set_xlabel(f"Time ({time_unit})")
    shares = np.unique(np.round([(each.time_s - start_s) / duration_s for each in run.incidents], 3))
    found[0].plot(shares, [1.08] * len(shares), "v", color=RED, transform=found[0].transAxes, clip_on=False)


def _probe_ratio(run: Run, channel: str) -> float:
    """The meters' readings are logged as they came, from behind their probes."""
    ratios = {f"gate_{gate}_voltage": probe.ratio.value for gate, probe in run.bench.probes.items()}
    return ratios.get(channel, 1.0)
