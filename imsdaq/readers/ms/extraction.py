"""From frames to a trace for each m/z, and which frames are summed into which field."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.readers.ms.frames import SAME_BIN, Axis, Frame, bin_width, common_grid, nearest_bins
from imsdaq_calibration.mobility import Array

DEFAULT_PPM = 150.0
"""Half the window's width. It takes in a whole profile peak of a time-of-flight analyser, and no isotope."""
LARGEST_PPM = 100_000.0
MOST_FIELDS = 200


@dataclass(frozen=True)
class Traces:
    """The intensity within each m/z window, summed over some frames."""

    axis: Axis
    grid: Array
    mz: tuple[float, ...]
    intensity: Array
    """A row for each m/z, a column for each bin of the grid."""
    frames: tuple[int, ...]
    warnings: tuple[str, ...] = ()

    def require(self, axis: Axis, source: object) -> None:
        if self.axis != axis:
            names = {"arrival_ms": "arrival times", "inv_k0": "1/K0"}
            raise InputError(f"{source} holds {names[self.axis]}, but {names[axis]} are needed; neither is the other.")


def trace_name(mz: float) -> str:
    """The heading of an ion's column in a traces table."""
    return f"mz_{mz:.4f}"


def traces_of(frame: Frame, mz: Sequence[float], ppm: float = DEFAULT_PPM) -> Traces:
    """Each window reaches `ppm` to either side. A trace that names no ion is taken to be of the only m/z asked for."""
    unnamed = np.isnan(frame.mz)
    if len(mz) > 1 and unnamed.any():
        raise InputError("An exported trace that names no m/z is of one ion. Give one m/z, or name it in the heading.")
    intensity = np.zeros((len(mz), len(frame.grid)))
    for row, centre in enumerate(mz):
        half_width = centre * ppm * 1e-6
        inside = np.flatnonzero(((frame.mz >= centre - half_width) & (frame.mz <= centre + half_width)) | unnamed)
        bins = nearest_bins(frame.grid, frame.mobility[inside])
        intensity[row] = np.bincount(bins, frame.intensity[inside], len(frame.grid))
    return Traces(frame.axis, frame.grid, tuple(mz), intensity, (frame.number,), frame.warnings)


def added(first: Traces, second: Traces) -> Traces:
    """Bin by bin. Frames whose bins do not coincide are refused, since their sum would have false peaks."""
    numbers = f"Frames {first.frames[-1]} and {second.frames[0]}"
    if first.axis != second.axis:
        raise InputError(f"{numbers} cannot be summed: one holds arrival times and the other 1/K0.")
    if len(first.grid) == len(second.grid) and _coincide(first.grid, second.grid):
        # The recorded length of a scan wavers a little from frame to frame.
        share = len(second.frames) / (len(first.frames) + len(second.frames))
        grid, intensity = first.grid + share * (second.grid - first.grid), first.intensity + second.intensity
    else:
        if (common := common_grid(first.grid, second.grid)) is None:
            raise InputError(f"{numbers} cannot be summed, because their mobility bins differ. Take them separately.")
        grid, intensity = common, np.zeros((len(first.mz), len(common)))
        for part in (first, second):
            np.add.at(intensity.T, nearest_bins(grid, part.grid), part.intensity.T)
    warnings = tuple(dict.fromkeys(first.warnings + second.warnings))
    return Traces(first.axis, grid, first.mz, intensity, first.frames + second.frames, warnings)


def _coincide(first: Array, second: Array) -> bool:
    tolerance = SAME_BIN * bin_width(first) if len(first) > 1 else 0.0
    return bool(np.all(np.abs(first - second) <= tolerance))


@dataclass(frozen=True)
class FrameRange:
    first: int = 0
    last: float = math.inf

    @classmethod
    def parse_all(cls, texts: Sequence[str | int]) -> list["FrameRange"]:
        """Each of "3", "1-5" or "all"."""
        ranges = []
        for word in re.split(r"[\s,;]+", " ".join(map(str, texts)).replace("–", "-").strip(" ,;")) if texts else ():
            match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word)
            if word.casefold() == "all":
                ranges.append(cls())
            elif match and int(match[1]) <= int(match[2] or match[1]):
                ranges.append(cls(int(match[1]), int(match[2] or match[1])))
            else:
                raise InputError(f"--frames: '{word[:40]}' is not a frame's number, a range such as 1-5, or all.")
        return ranges


def as_people_count(path: Path) -> list[tuple[int, str]]:
    """A sort key under which 2 comes before 10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", str(path).casefold())]


def frame_by_frame(frames: Iterable[Frame], mz: Sequence[float], ppm: float, source: object) -> list[Traces]:
    """More frames than a series has fields are taken for repeats, and summed."""
    parts: list[Traces] = []
    remaining = (traces_of(frame, mz, ppm) for frame in frames)
    for part in remaining:
        parts.append(part)
        if len(parts) > MOST_FIELDS:
            total = reduce(added, remaining, reduce(added, parts))
            note = (
                f"All {len(total.frames)} frames of {source} are summed into one field. If the field changed, say "
                "which frames belong together: --frames 1-100 101-200 and so on."
            )
            return [replace(total, warnings=(*total.warnings, Notice("frames-summed", note)))]
    if not parts:
        raise _no_frames(source)
    return parts


def range_by_range(
    frames: Iterable[Frame], ranges: Sequence[FrameRange], mz: Sequence[float], ppm: float, source: object
) -> list[Traces]:
    sums: dict[FrameRange, Traces] = {}
    numbers = []
    for frame in frames:
        numbers.append(frame.number)
        if within := {each for each in ranges if each.first <= frame.number <= each.last}:
            part = traces_of(frame, mz, ppm)
            sums |= {each: added(sums[each], part) if each in sums else part for each in within}
    if not numbers:
        raise _no_frames(source)
    for each in ranges:
        if each not in sums or max(numbers) < each.last < math.inf:
            raise InputError(
                f"--frames: {source} has no MS1 frame {each.last:.0f}. Its {len(numbers)} are numbered from "
                f"{min(numbers)} to {max(numbers)}."
            )
    return [sums[each] for each in ranges]


def _no_frames(source: object) -> InputError:
    return InputError(f"{source} has no MS1 frame with ion mobility. `imsdaq inspect` shows what it holds.")
