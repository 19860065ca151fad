"""A stored run in memory, and which of its steps can be trusted."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import SIMULATED_NOTICE, Notice, in_order, told
from imsdaq.settings.bench import Bench, parse_bench
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.hdf5 import read_run_file
from imsdaq.storage.journal import JOURNAL_LOST, journal_path
from imsdaq.storage.records import (
    Attachment,
    Conditions,
    Ending,
    Header,
    Incident,
    Series,
    Status,
    StepRecord,
    Trace,
    ranges_of,
    step_key,
)
from imsdaq.storage.trips import TRIP, noted_trip
from imsdaq.storage.wire_log import utc_text

# The problems of noted incidents that leave the numbers as they are. Any other is a doubt.
_HARMLESS_TO_NUMBERS = ("gates", "journal", JOURNAL_LOST, "subscriber", "supply", TRIP)


@dataclass(frozen=True)
class RunSummary:
    path: Path
    status: Status
    reason: str
    steps: int
    """Steps of the plan that were measured, each counted once however often it was repeated."""
    planned_steps: int
    simulated: bool
    warnings: tuple[Notice, ...]

    def noting(self, notice: Notice) -> "RunSummary":
        return replace(self, warnings=in_order((notice, *self.warnings)))

    def document(self) -> dict[str, Any]:
        return {**vars(self), "path": str(self.path), **told(self.warnings)}


@dataclass(frozen=True)
class Attached:
    """What `attach` did to a run."""

    path: Path
    added: tuple[Attachment, ...]
    removed: tuple[Attachment, ...]
    simulated: bool
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        return {
            "path": str(self.path),
            "attached": [
                each.model_dump(include={"source", "sha256", "details"})
                | {"conditions": ranges_of(each.channels), "steps": len(each.traces)}
                for each in self.added
            ],
            "removed": [each.source for each in self.removed],
            "simulated": self.simulated,
            **told(self.warnings),
        }


@dataclass
class Run:
    path: Path
    header: Header
    steps: list[StepRecord] = field(default_factory=list)
    """In the order of the journal, as are the incidents. Their times may go back where the run was resumed."""
    logged: dict[str, Series] = field(default_factory=dict)
    incidents: list[Incident] = field(default_factory=list)
    attachments: list[Attachment] = field(default_factory=list)
    ending: Ending | None = None

    @property
    def bench_file(self) -> SettingsFile:
        return SettingsFile(self.header.bench_name, self.header.bench_text)

    @property
    def method_file(self) -> SettingsFile:
        return SettingsFile(self.header.method_name, self.header.method_text)

    @cached_property
    def bench(self) -> Bench:
        return parse_bench(self.bench_file)

    @property
    def conditions(self) -> dict[str, Series]:
        """What was logged, with any attached log in place of all sensors of the quantities that it has."""
        channels = self.logged
        for each in self.attachments:
            kept = {name: series for name, series in channels.items() if name.split("_")[0] not in each.channels}
            channels = kept | each.channels
        return channels

    @property
    def last_time_s(self) -> float:
        times_s = [self.header.started_s, *(step.ended_s for step in self.steps)]
        return max(*times_s, self.ending.ended_s if self.ending else 0.0)

    @property
    def clock_set_back(self) -> bool:
        return any(later.started_s < step.started_s for step, later in itertools.pairwise(self.steps))

    def conditions_at(self, steps: Sequence[StepRecord], name: str) -> Series:
        """The part of a channel's log in which to look up these steps by time.

        A clock that was set back before a resume passes the same times twice, so the steps' own readings decide.
        """
        series = self.conditions[name]
        if len(parts := stretches(series)) == 1:
            return series
        own = [step.readbacks[name] for step in steps if name in step.readbacks]
        start_s, end_s = steps[0].started_s, steps[-1].ended_s

        def fit(part: Series) -> tuple[int, float]:
            shared = sum((np.isin(each.time_s, part.time_s) & np.isin(each.values, part.values)).sum() for each in own)
            return int(shared), min(0.0, end_s - part.time_s[0], part.time_s[-1] - start_s)

        best, second, *_ = sorted(parts, key=fit, reverse=True)
        if fit(best) == fit(second):
            raise InputError(
                f"The PC's clock was set back before {self.path} was resumed, and the {name} of step {steps[0].step} "
                "cannot be told from that of another. Measure the run again."
            )
        return best

    def traces_of(self, step: StepRecord) -> dict[str, Trace]:
        key = step_key(step.step, step.attempt)
        return step.traces | {
            name: trace for each in self.attachments for name, trace in each.traces.get(key, {}).items()
        }

    def attempts(self) -> dict[int, int]:
        """How often each visit has been begun."""
        begun = [(step.visit, step.attempt) for step in self.steps]
        return dict(
            sorted(begun + [(each.visit, each.attempt) for each in self.incidents if each.visit and each.attempt])
        )

    def good_visits(self) -> dict[int, list[StepRecord]]:
        """For each visit that has one, its last attempt that is whole and passed every check."""
        spoilt = {(incident.visit, incident.attempt) for incident in self.incidents}
        attempts: dict[tuple[int, int], list[StepRecord]] = defaultdict(list)
        for step in self.steps:
            attempts[step.visit, step.attempt].append(step)
        return {
            key[0]: steps
            for key, steps in sorted(attempts.items())
            if len(steps) == steps[0].steps_in_visit and key not in spoilt and not any(step.flags for step in steps)
        }

    def summary(self) -> RunSummary:
        status, reason = (self.ending.status, self.ending.reason) if self.ending else ("incomplete", "")
        steps, header = len({step.step for step in self.steps}), self.header
        warnings = in_order(self._notices(status))
        return RunSummary(self.path, status, reason, steps, header.planned_steps, header.simulated, warnings)

    def _notices(self, status: Status) -> Iterator[Notice]:
        good, name = self.good_visits(), typed_path(self.path.name)
        if self.header.simulated:
            yield SIMULATED_NOTICE
        if len(good) < self.header.planned_visits:
            count = f"Only {len(good)} of {self.header.planned_visits} visits to a field can be used (run {status})."
            yield Notice("visits-missing", f"{count} `imsdaq resume {name}` measures the rest.", gravity="gap")
        if (journal := journal_path(self.path)).exists():
            yield Notice(
                "journal-beside-run",
                f"{journal.name} lies beside {self.path.name}, so this may be an older run or an older state of it. "
                f"Unless it is still being acquired, run `imsdaq recover {name}`.",
            )
        if self.steps and (lacking := [each for each in ("pressure", "temperature") if each not in self.conditions]):
            example = f" The simulated one is {self.path.stem}_<logger's name>.csv." if self.header.simulated else ""
            remedy = f"`imsdaq attach {name} EXPORT` adds the logger's export.{example}"
            yield Notice("log-to-attach", f"The run has no {' or '.join(lacking)} yet: {remedy}", gravity="gap")
        if self.clock_set_back:
            yield Notice(
                "clock-set-back",
                "The PC's clock was set back before the run was resumed. The steps keep the order in which they were "
                "measured, but a logger's export, which is attached by time, may be matched to the wrong ones.",
                gravity="doubt" if self.attachments else "remark",
            )
        for incident in filter(None, (*self.incidents, noted_trip(self.path))):
            code, message = (
                incident.problem.replace(" ", "-"),
                f"{utc_text(incident.time_s)[:19]} UTC: {incident.message}",
            )
            if incident.response == "note":
                yield Notice(code, message, gravity="remark" if incident.problem in _HARMLESS_TO_NUMBERS else "doubt")
            elif incident.response == "leave out" and incident.visit not in good:
                yield Notice(code, message, gravity="gap")


def stretches(series: Series) -> list[Series]:
    """The series, cut wherever its time goes back."""
    cuts = np.flatnonzero(np.diff(series.time_s) < 0) + 1
    pairs = zip(np.split(series.time_s, cuts), np.split(series.values, cuts), strict=True)
    return [Series(unit=series.unit, time_s=time_s, values=values) for time_s, values in pairs]


def read_run(path: Path, *, with_data: bool = True) -> Run:
    """Without data, the steps have no traces or readbacks, and memory stays small."""
    if not path.exists() and journal_path(path).exists():
        raise InputError(
            f"{path} is still being acquired, or its program died. If so, run `imsdaq recover {typed_path(path)}`."
        )
    records = read_run_file(path)
    header = next(records)
    assert isinstance(header, Header)
    run = Run(path, header)
    for record in records:
        match record:
            case StepRecord():
                run.steps.append(record if with_data else record.model_copy(update={"traces": {}, "readbacks": {}}))
            case Conditions():
                run.logged = record.channels  # run.h5 holds the log in one piece
            case Incident():
                run.incidents.append(record)
            case Attachment():
                run.attachments.append(record)
            case Ending():
                run.ending = record
    return run
