"""The latest visits of a run, in bounded memory."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imsdaq.storage.hdf5 import read_run_file
from imsdaq.storage.records import Header, Incident, Series, StepRecord
from imsdaq.storage.run import Run, read_run

MOST_VISITS = 40
_MOST_SAMPLES = 4_000_000


@dataclass(frozen=True, eq=False)
class LatestVisits:
    """Those that are whole and passed every check. It never changes, so any thread may hold one."""

    path: Path
    header: Header
    visits: tuple[tuple[StepRecord, ...], ...] = ()
    sizes: tuple[int, ...] = ()
    """The number of samples in each visit."""
    dropped: int = 0

    @classmethod
    def stored_in(cls, path: Path) -> "LatestVisits":
        outline = read_run(path, with_data=False)
        good = {(step.step, step.attempt) for steps in outline.good_visits().values() for step in steps}
        latest, steps = cls(path, outline.header), []
        for record in read_run_file(path):
            if isinstance(record, StepRecord) and (record.step, record.attempt) in good:
                steps.append(record)
                if len(steps) == record.steps_in_visit:
                    latest, steps = latest.adding(steps), []
        return latest

    def adding(self, steps: list[StepRecord]) -> "LatestVisits":
        sizes = (*self.sizes, sum(len(trace.values) for step in steps for trace in step.traces.values()))
        first = max(0, len(sizes) - MOST_VISITS)
        while first < len(sizes) - 1 and sum(sizes[first:]) > _MOST_SAMPLES:
            first += 1
        visits = (*self.visits, tuple(steps))
        return replace(self, visits=visits[first:], sizes=sizes[first:], dropped=self.dropped + first)

    def heeding(self, incident: Incident) -> "LatestVisits":
        """A reading after its last step can still spoil a visit."""
        if self.visits and (self.visits[-1][0].visit, self.visits[-1][0].attempt) == (incident.visit, incident.attempt):
            return replace(self, visits=self.visits[:-1], sizes=self.sizes[:-1])
        return self

    def as_run(self) -> Run:
        """The steps' own readings stand in for the log of conditions."""
        steps = [step for visit in self.visits for step in visit]
        logged = {}
        for name in {name for step in steps for name in step.readbacks}:
            parts = [step.readbacks[name] for step in steps if name in step.readbacks]
            # The steps of a visit share some readings. They stay in order, since the clock may have been set back.
            readings = dict.fromkeys(each for part in parts for each in zip(part.time_s, part.values, strict=True))
            time_s, values = np.array(list(readings)).reshape(-1, 2).T
            logged[name] = Series(unit=parts[0].unit, time_s=time_s, values=values)
        return Run(Path(self.path.name), self.header, steps, logged)
