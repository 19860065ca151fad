"""`extract`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import SIMULATED_NOTICE, Source
from imsdaq.core.options import paths_of
from imsdaq.readers.grids import MOST_CELLS, MOST_ROWS
from imsdaq.readers.ms.extraction import DEFAULT_PPM, LARGEST_PPM, Traces, trace_name
from imsdaq.readers.ms.frames import Axis, MobilityFile
from imsdaq.readers.ms.opening import is_simulated_recording, mobility_source, open_mobility_file
from imsdaq.readers.ms.selection import FrameRange, as_people_count, frame_by_frame, range_by_range
from imsdaq.readers.ms.text_traces import AxisUnknown, TextTraces
from imsdaq.readers.ms.uimf import STILL_MULTIPLEXED
from imsdaq.storage.atomic import require_free
from imsdaq.storage.table_files import Cell, write_table

_MOST_IONS = 1000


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
    warnings: tuple[str, ...]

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
            "warnings": list(self.warnings),
        }


def extract(
    files: str | Path | Sequence[str | Path],
    *,
    mz: Sequence[float] = (),
    ppm: float | None = None,
    frames: Sequence[str | int] = (),
    axis: str | None = None,
    transmission: bool = False,
    hadamard: str | None = None,
    fourier: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Extracted:
    """Take ions' arrival-time traces from a mass spectrometer file.

    Each frame of one file is a field, and so is each of several files, unless `frames` says what to sum.

    Args:
        files (FILE): UIMF, mzML, a Bruker .d folder or a text trace; if several, one for each field.
        mz (X...): One m/z or several: 622.03 922.01.
        ppm (N): The window to either side of each m/z, by default 150.
        frames (RANGE...): The frames to sum into each field, such as "1-5" "6-10", or "all".
        axis (UNIT): The axis of a text trace without headings: ms, s, 1/K0, or a bin's length such as "0.12 ms".
        hadamard (BITS): Decode a multiplexed trace with this gate sequence, such as 0010111.
        fourier (SWEEP): Decode a Fourier trace with this sweep of the gates, such as "5 to 8005 Hz".
        out (TABLE): Write the traces table here, for `imsdaq analyze`.
    """
    paths = paths_of(files)
    ppm = DEFAULT_PPM if ppm is None else ppm
    if not paths or len(mz) > _MOST_IONS or not all(0 < each < math.inf for each in mz):
        raise InputError(f"Give a file, and with --mz at most {_MOST_IONS} values, each greater than zero.")
    if not 0 < ppm <= LARGEST_PPM:
        raise InputError(f"--ppm must be greater than zero and at most {LARGEST_PPM:g}.")
    ranges = FrameRange.parse_all([frames] if isinstance(frames, str) else frames)
    ranges = ranges or [FrameRange()] * (len(paths) > 1)
    if out:
        require_free(Path(out), force=force, inputs=tuple(paths))
    wanted = list({trace_name(each): float(each) for each in mz}.values())
    fields: list[ExtractedField] = []
    simulated = False
    for path in paths:
        file = _opened(path, transmission, axis, fourier)
        simulated |= is_simulated_recording(file)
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
            decoded = _decoded(part, path, hadamard, fourier) if hadamard or fourier else part
            fields.append(ExtractedField(number, f"{path.name}, {span}", decoded))
    sources = tuple(map(mobility_source, paths))
    warnings = (*[SIMULATED_NOTICE] * simulated, *dict.fromkeys(_warnings(fields, paths, sources, ppm)))
    if table := Path(out) if out else None:
        write_table(table, _TableRows(fields, {"simulated": "yes"} if simulated else {}))
    return Extracted(fields[0].traces.axis, ppm, tuple(fields), sources, table, simulated, warnings)


def _opened(path: Path, transmission: bool, axis: str | None, fourier: str | None) -> MobilityFile:
    try:
        return open_mobility_file(path, transmission=transmission, axis=axis)
    except AxisUnknown:
        if not fourier:
            raise
        return open_mobility_file(path, axis="ms")  # only the share of the sweep matters, so any unit will do


def _decoded(traces: Traces, path: Path, hadamard: str | None, fourier: str | None) -> Traces:
    from imsdaq.analysis.multiplexed import demultiplexed

    traces.require("arrival_ms", path)
    each = [demultiplexed(path, traces.grid, row, hadamard=hadamard, fourier=fourier) for row in traces.intensity]
    warnings = tuple(text for text in traces.warnings if STILL_MULTIPLEXED not in text)
    return replace(traces, grid=each[0][0], intensity=np.array([signal for _, signal in each]), warnings=warnings)


def _warnings(
    fields: list[ExtractedField], paths: list[Path], sources: tuple[Source, ...], ppm: float
) -> Iterator[str]:
    for before, after in pairwise(paths):
        if as_people_count(before) > as_people_count(after) and str(before).casefold() < str(after).casefold():
            yield (
                f"Fields are numbered in the order given, and {before.name} comes before {after.name}, as a wildcard "
                "may sort them. If the conditions are in another order, name the files one by one."
            )
            break
    yield from (text for each in fields for text in each.traces.warnings)
    first = fields[0].traces
    if first.axis == "inv_k0":
        yield "These traces are against 1/K0 on the instrument's own calibration, not against arrival time."
    if len({each.sha256 for each in sources}) < len(sources):
        yield "The same recording was given more than once, as different fields."
    for row, mz in enumerate(first.mz):
        if not math.isnan(mz) and not any(each.traces.intensity[row].any() for each in fields):
            yield f"There is no signal within {ppm:g} ppm of m/z {mz:.4f}. Check the value, or widen --ppm."


class _TableRows(Sequence[dict[str, Cell]]):
    """Each row is made when it is asked for; a million dictionaries at once would fill the memory."""

    def __init__(self, fields: list[ExtractedField], in_every_row: dict[str, Cell]) -> None:
        first, self._in_every_row = fields[0].traces, in_every_row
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
