"""Cuts a mass spectrometer's file into steps by time, dropping the frames at each change."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from imsdaq.acquisition.ms.traces import Extraction, StepSum
from imsdaq.analysis.runs.ms_order import peak_bins
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence
from imsdaq.readers.ms.extraction import Traces
from imsdaq.readers.ms.frames import Frame, MobilityFile
from imsdaq.sequences.arrivals import pulsed_gate
from imsdaq.sequences.plan import Step
from imsdaq.storage.records import StepRecord, Trace

_EDGE_SHARE_LOST = 0.05
_EDGE_DEVIATIONS = 5.0


@dataclass(frozen=True)
class Window:
    record: StepRecord
    plan: Step
    ended_s: float
    """Since the recording began."""


@dataclass
class _Part:
    total: StepSum
    edges: list[Traces] = field(default_factory=list)
    """The first frame and the last."""


@dataclass(frozen=True)
class Cutter:
    extraction: Extraction
    margin_s: float
    whole_run: bool

    def cut(
        self, file: MobilityFile, path: Path, windows: list[Window], evidence: Evidence
    ) -> tuple[list[dict[str, Trace]], dict[str, str]]:
        """The traces of each window, and what to note beside them."""
        parts = [_Part(StepSum(self.extraction, path)) for _ in windows]
        ends_s = [window.ended_s for window in windows]
        dropped, previous = 0, None
        for frame in file.frames():
            if previous is None:
                self.extraction.from_frame(frame, path)  # refuses 1/K0, even if this frame is dropped
            index = self._window_of(frame, previous, windows, ends_s, path)
            previous = frame
            if index is None:
                dropped += 1
            else:
                part = parts[index]
                part.edges = [*part.edges[:1], part.total.add(frame)]
        traces = []
        for window, part in zip(windows, parts, strict=True):
            if (total := part.total.total) is None:
                raise InputError(
                    f"{path} has no whole frame within step {window.record.step}. If it was stopped early or is of "
                    "another run, it cannot be used. Otherwise check --delay, and keep frames under half a step long."
                )
            if pulsed_gate(window.record.program) and any(_has_other_peaks(edge, total) for edge in part.edges):
                raise InputError(
                    f"The peaks of {path} move within step {window.record.step}, so its clock is out of step with the "
                    'run. Say how long after the start signal it began, as in --delay "3 s".'
                )
            evidence.add(total.warnings)
            traces.append(part.total.traces(window.record.program.period_s, window.plan.shots))
        used = sum(len(part.total.total.frames) for part in parts if part.total.total)
        return traces, {"frames_used": str(used), "frames_dropped": str(dropped)}

    def _window_of(
        self, frame: Frame, previous: Frame | None, windows: list[Window], ends_s: list[float], path: Path
    ) -> int | None:
        start_s, duration_s = frame.start_s, frame.duration_s
        if not self.whole_run:  # the gates moved on at the end of the step, whether or not the file had
            return 0 if start_s is None or start_s + (duration_s or 0.0) <= ends_s[0] else None
        if start_s is None or (previous and previous.start_s is not None and start_s <= previous.start_s):
            raise InputError(f"{path} does not say when each frame began, so it cannot be cut into steps.")
        if duration_s is None:
            duration_s = start_s - previous.start_s if previous and previous.start_s is not None else math.inf
        index = bisect_left(ends_s, start_s + duration_s + self.margin_s)
        if index == len(windows) or start_s < ends_s[index] - self.margin_s - windows[index].plan.duration_s:
            return None
        return index


def _has_other_peaks(edge: Traces, total: Traces) -> bool:
    """Whether clearly less of one frame lies under the step's peaks than of all its frames."""
    if edge.intensity.shape != total.intensity.shape:
        return False
    under = np.zeros(total.intensity.shape, bool)
    for row, values in zip(under, total.intensity, strict=True):
        if (top := peak_bins(values)) is not None:
            row[:] = top > 0

    if not under.any() or not edge.intensity.any():
        return False
    usual, own = (float(each.intensity[under].sum() / each.intensity.sum()) for each in (total, edge))
    # Intensities need not be counts, but the smallest is at least one ion's.
    ions = float(edge.intensity.sum() / edge.intensity[edge.intensity > 0].min())
    return usual - own > max(_EDGE_SHARE_LOST, _EDGE_DEVIATIONS * math.sqrt(usual * (1 - usual) / ions))
