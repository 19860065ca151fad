"""Makes on an attached log the checks that the runner makes on live gauges, and those that only a log needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.core.plausible import implausible
from imsdaq.sequences.flight import Gas, usual_gas
from imsdaq.sequences.limits import timing_problems
from imsdaq.sequences.method import parse_method
from imsdaq.storage.records import Incident, Series, StepRecord
from imsdaq.storage.run import Run
from imsdaq.storage.wire_log import utc_text
from imsdaq_calibration.mobility import Array

LOGGED_DRIFT = "gas drift in attached log"
_INTERVALS_IN_A_GAP = 5
_GAP_BETWEEN_S = (120.0, 900.0)
_FAR_FROM_USUAL = {"pressure": 0.25, "temperature": 0.05}
_CLOCK_REMEDY = "Check that it is the right export, and its time zone, day/month order and clock offset."


def during(series: Series, start_s: float, end_s: float) -> Series:
    """With the last reading before and the first after, where there are such."""
    first = max(int(np.searchsorted(series.time_s, start_s, "right")) - 1, 0)
    last = int(np.searchsorted(series.time_s, end_s))
    return Series(unit=series.unit, time_s=series.time_s[first : last + 1], values=series.values[first : last + 1])


def covers(series: Series, steps: Sequence[StepRecord]) -> bool:
    return bool(
        len(series.time_s) and series.time_s[0] <= steps[0].started_s and steps[-1].ended_s <= series.time_s[-1]
    )


def allowed_gap_s(series: Series) -> float:
    """A few readings may be lost, but a room's temperature cannot be interpolated over long."""
    interval_s = np.median(np.diff(series.time_s)) if len(series.time_s) > 1 else 0.0
    return float(np.clip(_INTERVALS_IN_A_GAP * interval_s, *_GAP_BETWEEN_S))


def require_coverage(run: Run, name: str, series: Series, longest_gap_s: float, source: str) -> None:
    """Every visit that counts must lie between readings. A pause between visits need not."""
    visits = sorted(run.good_visits().values(), key=lambda steps: steps[0].started_s)
    for steps in visits:
        if not covers(series, steps):
            raise InputError(
                f"{source} does not cover the run: its {name} goes from {_span(*series.time_s[[0, -1]])}, and the "
                f"run from {_span(visits[0][0].started_s, visits[-1][-1].ended_s)}. {_CLOCK_REMEDY}"
            )
        near = during(series, steps[0].started_s, steps[-1].ended_s)
        gaps_s = np.diff(near.time_s, append=near.time_s[-1])
        if gaps_s[widest := int(gaps_s.argmax())] > longest_gap_s + 1:
            raise InputError(
                f"{source} has a gap of {gaps_s[widest] / 60:.1f} min in its {name} while the run went on, from "
                f"{_span(*near.time_s[widest : widest + 2])}. At most {longest_gap_s / 60:.3g} min are bridged, unless "
                "--longest-gap allows more."
            )
        if (odd := implausible(f"{name.split('_')[0]}_{series.unit}", near.values)).any():
            raise InputError(
                f"{source} gives the {name} as {near.values[odd][0]:g} {series.unit} at "
                f"{_moment(near.time_s[odd][0])} UTC, which cannot be. Check the unit in its heading, and that row."
            )


def drift_incidents(run: Run) -> list[Incident]:
    """For each visit that still counts, although an attached channel moved too much during it."""
    limit = parse_method(run.method_file).checks.gas_drift
    incidents = []
    for visit, steps in run.good_visits().items():
        for name, series in attached_channels(run).items():
            values = _values_during(series, steps)
            if covers(series, steps) and (drift := values.max() / values.min() - 1) > limit:
                incidents.append(
                    Incident(
                        time_s=steps[-1].ended_s,
                        problem=LOGGED_DRIFT,
                        response="leave out",
                        message=f"At {steps[0].set_V:g} V: the logged {name} moved by {drift:.2%} within a field, so "
                        "that visit is left out. Shield the tube from draughts.",
                        visit=visit,
                        attempt=steps[0].attempt,
                    )
                )
    return incidents


def without_logged_drift(run: Run) -> Run:
    return replace(run, incidents=[each for each in run.incidents if each.problem != LOGGED_DRIFT])


def attached_channels(run: Run) -> dict[str, Series]:
    return {name: series for name, series in run.conditions.items() if series is not run.logged.get(name)}


def doubts(run: Run) -> Iterator[Notice]:
    """What is odd about the attached channels, without being sure to be wrong."""
    bench, method, channels = run.bench, parse_method(run.method_file), attached_channels(run)
    usual = dict(zip(("pressure", "temperature"), vars(usual_gas(bench)).values(), strict=True))
    means = {name: float(run.conditions[name].values.mean()) for name in usual if name in run.conditions}
    longest_s = max((steps[-1].ended_s - steps[0].started_s for steps in run.good_visits().values()), default=np.inf)
    for name, series in channels.items():
        quantity, mean = name.split("_")[0], float(series.values.mean())
        if live := run.logged.get(name):
            yield Notice(
                "log-replaces-gauge",
                f"The log's {name} ({mean:.2f} {series.unit}) now counts in place of the live readings "
                f"({live.values.mean():.2f} {series.unit}), which are kept. `imsdaq attach --remove` undoes this.",
                gravity="remark",
            )
        if abs(np.log(mean / usual[quantity])) > np.log1p(_FAR_FROM_USUAL[quantity]):
            yield Notice(
                "log-unusual",
                f"The log's {name} is {mean:.4g} {series.unit}, but the bench's usual one is {usual[quantity]:.4g} "
                f"{series.unit}. Check the unit in the heading, and that the logger saw the drift gas.",
            )
        if (interval_s := np.median(np.diff(series.time_s))) > max(longest_s, _GAP_BETWEEN_S[0]):
            yield Notice(
                "log-sparse",
                f"The log has a reading every {interval_s / 60:.0f} min, too seldom to show a drift within a field. "
                "Log at least twice a minute.",
                gravity="gap",
            )
    still_s = min((0.0 if np.ptp(each.values) else np.ptp(each.time_s) for each in channels.values()), default=0.0)
    if still_s > method.checks.frozen_after_s:
        message = f"The log's readings do not move for {still_s / 60:.0f} min. Check that its sensors work."
        yield Notice("log-frozen", message)
    if len(means) == len(usual):
        for problem in timing_problems(bench, method, Gas(means["pressure"], means["temperature"])):
            yield Notice("timing", problem)


def _values_during(series: Series, steps: Sequence[StepRecord]) -> Array:
    start_s, end_s = steps[0].started_s, steps[-1].ended_s
    near = during(series, start_s, end_s)
    return np.asarray(np.interp(np.clip(near.time_s, start_s, end_s), near.time_s, near.values))


def _moment(time_s: float) -> str:
    return utc_text(float(time_s))[:19].replace("T", " ")


def _span(start_s: float, end_s: float) -> str:
    return f"{_moment(start_s)} to {_moment(end_s)} UTC"
