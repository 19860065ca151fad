"""What every reader of a mass spectrometer's file gives: frames, on an axis that has its empty bins too."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.mobility import Array

Axis = Literal["arrival_ms", "inv_k0"]
"""A time is never a mobility: whoever uses a frame must look at this."""
MOST_BINS = 2_000_000
SAME_BIN = 0.25
"""Values closer than this share of a bin are the same bin."""


@dataclass(frozen=True)
class Frame:
    """One mobility separation, as its points above zero. The three arrays are equally long."""

    number: int
    start_s: float | None
    """Since the acquisition began."""
    duration_s: float | None
    axis: Axis
    grid: Array
    """Every mobility bin, empty ones too, in rising order."""
    mobility: Array
    mz: Array
    """NaN for an exported trace that does not say which ion it is of."""
    intensity: Array
    """As stored, with no scaling."""
    warnings: tuple[str, ...] = ()
    """What a user of these points should know, the same words for every frame that it concerns."""


class MobilityFile(Protocol):
    @property
    def started_s(self) -> float | None:
        """When the acquisition began, in seconds since 1970 UTC; None if the file does not say for sure."""

    def frames(self) -> Iterator[Frame]:
        """The MS1 frames, one in memory at a time."""

    def facts(self) -> dict[str, Any]:
        """For `inspect`: plain JSON values, with `total_intensity` (raw, over all frames) among them.

        Any `warnings` among them is a list of sentences.
        """


def zoned_time_s(text: str | None) -> float | None:
    """For `started_s`: None unless the text is an ISO date that states its offset from UTC."""
    try:
        moment = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo else None


def bin_width(grid: Array) -> float:
    """The usual distance between neighbouring bins, however many are left out; infinite for a single bin."""
    gaps = np.diff(grid)
    return float(gaps[gaps < 1.5 * gaps.min()].mean()) if len(gaps) else np.inf


def with_empty_bins(occupied: Array) -> Array | None:
    """Rising values with the bins between them put back, or None if they do not lie on regular bins."""
    if len(occupied) < 3:
        return occupied
    gaps = np.diff(occupied) / bin_width(occupied)
    counts = np.rint(gaps)
    # A 1/K0 axis is not quite linear, so a long gap may be off by some of its length.
    if counts.sum() > MOST_BINS or np.any(np.abs(gaps - counts) > SAME_BIN + 0.02 * (counts - 1)):
        return None
    positions = np.concatenate([[0], np.cumsum(counts)])
    return np.asarray(np.interp(np.arange(positions[-1] + 1), positions, occupied))


def from_time_zero(grid_ms: Array) -> Array:
    """With the empty bins before the first ion, which give a peak its baseline."""
    width_ms = bin_width(grid_ms)
    if len(grid_ms) < 3 or not 0 < (count := int(grid_ms[0] / width_ms + 1e-3)) < MOST_BINS:
        return grid_ms
    return np.concatenate([np.maximum(grid_ms[0] - width_ms * np.arange(count, 0, -1), 0).round(9), grid_ms])


def nearest_bins(grid: Array, values: Array) -> NDArray[np.intp]:
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


def common_grid(first: Array, second: Array) -> Array | None:
    """One axis that has the bins of both, or None if their bins do not coincide."""
    both = np.union1d(first, second)
    width = min(bin_width(first), bin_width(second))
    if np.isfinite(width):
        both = both[np.diff(both, prepend=-np.inf) > SAME_BIN * width]
    return with_empty_bins(both)
