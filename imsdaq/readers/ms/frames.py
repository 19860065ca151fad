"""What every reader of a mass spectrometer's file gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Protocol

from imsdaq_calibration.mobility import Array

Axis = Literal["arrival_ms", "inv_k0"]
"""A time is never a mobility: whoever uses a frame must look at this."""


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
