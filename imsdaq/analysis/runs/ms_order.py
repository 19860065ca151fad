"""Whether each step's traces really were recorded at that step, judged by when their ions arrive.

Names and time stamps of files can mislead. Arrival times cannot: for one gate they lie on a line against gas
density over voltage, and ions from gate 1 come later than ions from gate 2.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import Evidence
from imsdaq.sequences.arrivals import pulsed_gate
from imsdaq.storage.records import StepRecord, Trace
from imsdaq.storage.run import Run
from imsdaq_calibration.mobility import Array

_SMOOTHING_SHARE = 1 / 128
_PEAK_REACH_SHARE = 0.04
_PEAK_ABOVE_NOISE = 8.0
_PEAK_ABOVE_SHARE = 0.3
_FEWEST_FILLED_BINS = 3
_LEAST_MISS = 0.02
_MISS_OF_A_LONE_FIELD = 0.04
_LEAST_GATE_RATIO = 1.1


@dataclass(frozen=True)
class RoughTimes:
    """The rough arrival times of one step, for the traces that have a clear peak."""

    step: int
    visit: int
    gate: int | None
    set_V: float
    density: float | None
    times_s: dict[str, float]

    @classmethod
    def of(cls, step: StepRecord, times_s: Mapping[str, float]) -> "RoughTimes":
        pressure, temperature = (step.readbacks.get(name) for name in ("pressure", "temperature"))
        density = float(pressure.values.mean() / temperature.values.mean()) if pressure and temperature else None
        return cls(step.step, step.visit, pulsed_gate(step.program), abs(step.set_V), density, dict(times_s))


def peak_bins(values: Array) -> Array | None:
    """1 for the bins around the tallest peak and 0 elsewhere; None if no peak stands clear of the rest."""
    width = max(3, round(_SMOOTHING_SHARE * len(values))) | 1
    above = np.convolve(values - np.median(values), np.ones(width) / width, "same")
    near = np.abs(np.arange(len(values)) - np.argmax(above)) <= max(width, _PEAK_REACH_SHARE * len(values))
    top = near & (above > _PEAK_ABOVE_SHARE * above.max())
    clear = (
        above.max() > _PEAK_ABOVE_NOISE * above[~near].std() and np.count_nonzero(values[top]) >= _FEWEST_FILLED_BINS
    )
    return top.astype(float) if clear else None


def rough_times_s(traces: Mapping[str, Trace]) -> dict[str, float]:
    tops = {name: peak_bins(trace.values) for name, trace in traces.items()}
    return {name: float(np.average(traces[name].time_s, weights=top)) for name, top in tops.items() if top is not None}


def misplaced_steps(steps: Sequence[RoughTimes]) -> list[int]:
    """Those in which most ions arrive at the time of another field or gate. Equal steps cannot be told apart."""
    steps = [each for each in steps if each.gate]
    weighed = all(each.density for each in steps)
    votes: Counter[int] = Counter()
    for name in {name for each in steps for name in each.times_s}:
        seen = {index: each for index, each in enumerate(steps) if name in each.times_s}
        wrong = _in_wrong_order(seen, name)
        for gate in (1, 2):
            if own := [index for index, each in seen.items() if each.gate == gate]:
                set_V, time_s = np.array([(seen[index].set_V, seen[index].times_s[name]) for index in own]).T
                x = np.array([seen[index].density if weighed else 1.0 for index in own], float) / set_V
                wrong |= {own[position] for position in _off_the_line(set_V, x, time_s)}
        votes.update(wrong)
    return sorted({steps[index].step for index, count in votes.items() if 2 * count > len(steps[index].times_s)})


def _in_wrong_order(steps: Mapping[int, RoughTimes], name: str) -> set[int]:
    by_gate: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for index, each in steps.items():
        by_gate[each.visit][each.gate == 2].append(index)
    pairs = (pair for gates in by_gate.values() for pair in product(*gates))
    return {
        index
        for first, second in pairs
        if steps[first].times_s[name] < _LEAST_GATE_RATIO * steps[second].times_s[name]
        for index in (first, second)
    }


def _off_the_line(set_V: Array, x: Array, time_s: Array) -> list[int]:
    """The points that are nearer to another field's time than to their own, on Theil and Sen's robust line."""
    fields = [(np.median(x[set_V == each]), np.median(time_s[set_V == each])) for each in np.unique(set_V)]
    slopes = [(t2 - t1) / (x2 - x1) for (x1, t1), (x2, t2) in combinations(fields, 2) if abs(x2 / x1 - 1) > _LEAST_MISS]
    slope = float(np.median(slopes)) if slopes else float(np.median(time_s / x))
    if slope <= 0:
        return list(range(len(x)))
    expected_s = slope * x + np.median(time_s - slope * x)
    allowed_s = _MISS_OF_A_LONE_FIELD * expected_s
    if slopes:
        gaps = np.abs(x[:, None] - np.array(fields)[:, 0])
        nearest = np.where(set_V[:, None] == np.unique(set_V), np.inf, gaps).min(axis=1)
        allowed_s = np.maximum(slope * nearest / 2, _LEAST_MISS * expected_s)
    return [int(index) for index in np.flatnonzero(np.abs(time_s - expected_s) > allowed_s)]


def misplaced_message(numbers: Sequence[int]) -> str:
    return f"The ions of step {', '.join(map(str, numbers[:12]))} arrive as they would at another field or gate."


def visits_with_traces(run: Run, evidence: Evidence) -> list[list[StepRecord]]:
    """The good visits, less those whose data has not been attached or belongs to another step."""
    good = list(run.good_visits().values())
    whole = [visit for visit in good if all(run.traces_of(step) for step in visit)]
    remedy = f"`imsdaq attach {typed_path(run.path.name)} FILE...` adds it."
    if good and not whole:
        raise InputError(f"The mass spectrometer's data of {run.path.name} is still to be attached. {remedy}")
    if lacking := [str(step.step) for visit in good for step in visit if not run.traces_of(step)]:
        message = (
            f"The mass spectrometer's data is still to be attached for step {', '.join(lacking)}, so "
            f"{len(good) - len(whole)} of {len(good)} visits to a field are left out. {remedy}"
        )
        evidence.note("visits-left-out", message, gravity="remark")
    if not run.bench.mass_spectrometer:
        return whole
    wrong = misplaced_steps(
        [RoughTimes.of(step, rough_times_s(run.traces_of(step))) for each in whole for step in each]
    )
    sound = [visit for visit in whole if not any(step.step in wrong for step in visit)]
    if wrong:
        problem = f"{misplaced_message(wrong)} The mass spectrometer's files may have been mixed up"
        if 2 * len(sound) <= len(whole):
            raise InputError(f"{run.path.name}: {problem}; attach them again, or repeat the run.")
        message = f"{problem}, so {len(whole) - len(sound)} of {len(whole)} visits to a field are left out."
        evidence.note("steps-misplaced", message)
    return sound
