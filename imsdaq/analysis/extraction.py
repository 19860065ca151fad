"""The traces of chosen ions from a mass spectrometer's files, field by field."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import SIMULATED_NOTICE, Evidence, Notice, Source, folded, told
from imsdaq.readers.grids import MOST_CELLS, MOST_ROWS
from imsdaq.readers.ms.extraction import FrameRange, Traces, as_people_count, frame_by_frame, range_by_range, trace_name
from imsdaq.readers.ms.frames import Axis, MobilityFile
from imsdaq.readers.ms.opening import is_simulated_recording, mobility_source, open_mobility_file
from imsdaq.readers.ms.text_traces import AxisUnknown, TextTraces
from imsdaq.readers.ms.uimf import STILL_MULTIPLEXED
from imsdaq.storage.table_files import Cell


@dataclass(frozen=True)
class ExtractionOptions:
    mz: Sequence[float]
    ppm: float
    ranges: list[FrameRange]
    axis: str | None
    transmission: bool
    hadamard: str | None
    fourier: str | None
    out: Path | None


@dataclass(frozen=True)
class ExtractedField:
    field: int
    origin: str
    """The file and its frames, in words."""
    traces: Traces


@dataclass(frozen=True)
class Extracted:
    axis: Axis
    ppm: float
    fields: tuple[ExtractedField, ...]
    sources: tuple[Source, ...]
    out: Path | None
    simulated: bool
    warnings: tuple[Notice, ...]

    @property
    def apex_key(self) -> str:
        return "apex_ms" if self.axis == "arrival_ms" else "apex_inv_k0"

    def summaries(self, *, with_points: bool = False) -> list[dict[str, Any]]:
        """One for each field and ion."""
        return [
            {
                "field": each.field,
                "from": each.origin,
                "mz": None if math.isnan(mz) else mz,
                self.apex_key: float(each.traces.grid[signal.argmax()]) if signal.any() else None,
                "total_intensity": float(signal.sum()),
                **({self.axis: each.traces.grid.tolist(), "intensity": signal.tolist()} if with_points else {}),
            }
            for each in self.fields
            for mz, signal in zip(each.traces.mz, each.traces.intensity, strict=True)
        ]

    def document(self) -> dict[str, Any]:
        return {
            "axis": self.axis,
            "ppm": self.ppm,
            "traces": self.summaries(with_points=self.out is None),
            "inputs": [asdict(each) for each in self.sources],
            "out": self.out and str(self.out),
            "simulated": self.simulated,
            **told(self.warnings),
        }


def extracted_from(paths: list[Path], options: ExtractionOptions) -> Extracted:
    wanted, ppm = list({trace_name(each): float(each) for each in options.mz}.values()), options.ppm
    ranges = options.ranges or ([FrameRange()] if len(paths) > 1 else [])
    fields, evidence = list[ExtractedField](), Evidence()
    for path in paths:
        file = _opened(path, options)
        if is_simulated_recording(file):
            evidence.add([SIMULATED_NOTICE])
        if not (wanted := wanted or (file.mz if isinstance(file, TextTraces) else [])):
            raise InputError(f"Say which ions of {path} to extract, such as --mz 622.029 922.010.")
        if ranges:
            parts = range_by_range(file.frames(), ranges, wanted, ppm, path)
        else:
            parts = frame_by_frame(file.frames(), wanted, ppm, path)
        for part in parts:
            part.require(fields[0].traces.axis if fields else part.axis, path)
            number = len(fields) + 1 if ranges or len(part.frames) > 1 else part.frames[0]
            span = f"frames {part.frames[0]}-{part.frames[-1]}" if len(part.frames) > 1 else f"frame {part.frames[0]}"
            decoded = _decoded(part, path, options) if options.hadamard or options.fourier else part
            fields.append(ExtractedField(number, f"{path.name}, {span}", decoded))
    evidence.inputs += map(mobility_source, paths)
    _note_doubts(fields, paths, ppm, evidence)
    told_of = (*evidence.inputs,), options.out, evidence.simulated, folded(evidence.warnings)
    return Extracted(fields[0].traces.axis, ppm, tuple(fields), *told_of)


def _opened(path: Path, options: ExtractionOptions) -> MobilityFile:
    try:
        return open_mobility_file(path, transmission=options.transmission, axis=options.axis)
    except AxisUnknown:
        if not options.fourier:
            raise
        return open_mobility_file(path, axis="ms")  # only the share of the sweep matters, so any unit will do


def _decoded(traces: Traces, path: Path, options: ExtractionOptions) -> Traces:
    from imsdaq.analysis.multiplexed import demultiplexed

    traces.require("arrival_ms", path)
    each = [demultiplexed(path, traces.grid, row, options.hadamard, options.fourier) for row in traces.intensity]
    warnings = tuple(notice for notice in map(Notice.of, traces.warnings) if notice.code != STILL_MULTIPLEXED)
    return replace(traces, grid=each[0][0], intensity=np.array([signal for _, signal in each]), warnings=warnings)


def _note_doubts(fields: list[ExtractedField], paths: list[Path], ppm: float, evidence: Evidence) -> None:
    for before, after in pairwise(paths):
        if as_people_count(before) > as_people_count(after) and str(before).casefold() < str(after).casefold():
            message = (
                f"Fields are numbered in the order given, and {before.name} comes before {after.name}, as a wildcard "
                "may sort them. If the conditions are in another order, name the files one by one."
            )
            evidence.note("file-order", message)
            break
    evidence.add(notice for each in fields for notice in each.traces.warnings)
    first = fields[0].traces
    if first.axis == "inv_k0":
        message = "These traces are against 1/K0 on the instrument's own calibration, not against arrival time."
        evidence.note("own-axis", message, gravity="remark")
    if len({each.sha256 for each in evidence.inputs}) < len(paths):
        evidence.note("file-twice", "The same recording was given more than once, as different fields.")
    for row, mz in enumerate(first.mz):
        if not math.isnan(mz) and not any(each.traces.intensity[row].any() for each in fields):
            message = f"There is no signal within {ppm:g} ppm of m/z {mz:.4f}. Check the value, or widen --ppm."
            evidence.note("no-signal", message, f"m/z {mz:.4f}", "remark")


class TraceRows(Sequence[dict[str, Cell]]):
    """Each row is made when it is asked for; a million dictionaries at once would fill the memory."""

    def __init__(self, extracted: Extracted) -> None:
        fields, first = extracted.fields, extracted.fields[0].traces
        self._in_every_row = {"simulated": "yes"} if extracted.simulated else {}
        self._names = [first.axis, *("intensity" if math.isnan(mz) else trace_name(mz) for mz in first.mz)]
        rows = sum(len(each.traces.grid) for each in fields)
        if rows >= MOST_ROWS or rows * (len(self._names) + 1) >= MOST_CELLS:
            raise InputError(
                f"The table would pass the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells. Extract fewer ions, "
                "or sum frames with --frames."
            )
        self._fields = np.concatenate([np.full(len(each.traces.grid), each.field) for each in fields])
        self._values = np.hstack([np.vstack([each.traces.grid.round(9), each.traces.intensity]) for each in fields]).T

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, index: Any) -> Any:
        values = (int(value) if value.is_integer() else value for value in self._values[index].tolist())
        cells = dict(zip(self._names, values, strict=True))
        return {"field": int(self._fields[index]), **cells, **self._in_every_row}
