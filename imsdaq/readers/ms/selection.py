"""Which files and frames are summed into which field."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.readers.ms.extraction import Traces, added, traces_of
from imsdaq.readers.ms.frames import Frame

MOST_FIELDS = 200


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
            return [replace(total, warnings=(*total.warnings, note))]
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
