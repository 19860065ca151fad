"""From frames to a trace for each m/z."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.readers.ms.frames import Axis, Frame
from imsdaq.readers.ms.grids import SAME_BIN, bin_width, common_grid, nearest_bins
from imsdaq_calibration.mobility import Array

DEFAULT_PPM = 150.0
LARGEST_PPM = 100_000.0
"""Half the window's width. It takes in a whole profile peak of a time-of-flight analyser, and no isotope."""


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
