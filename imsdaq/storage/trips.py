"""Trips of the supply. Whoever reads one records it, and it stays open until the operator has answered for it.

The guardian imports this module, so the records and numpy are imported only where they are needed.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from imsdaq.storage.atomic import patiently, sync_folder

if TYPE_CHECKING:
    from imsdaq.storage.records import Incident
    from imsdaq.storage.run import Run

TRIP = "trip"
TRIP_CLEARED = "trip cleared"


def trip_path(run_path: Path) -> Path:
    return run_path.with_name(f"{run_path.name}.trip")


def note_trip(run_path: Path, message: str, time_s: float) -> None:
    """Records a trip beside the run, for any process that does not write its journal. It never raises."""
    with suppress(OSError, ValueError):
        with trip_path(run_path).open("ab", buffering=0) as file:
            file.write(json.dumps({"time_s": time_s, "message": message}).encode() + b"\n")
            os.fsync(file.fileno())
        sync_folder(run_path.parent)


def noted_trip(run_path: Path) -> "Incident | None":
    """The last trip that was noted beside the run. A note that cannot be read is a trip all the same."""
    from imsdaq.storage.records import Incident

    path = trip_path(run_path)
    if not os.path.lexists(path):
        return None
    time_s = 0.0
    with suppress(OSError):
        time_s = path.stat().st_mtime
        for line in reversed(path.read_bytes().splitlines()):
            with suppress(ValueError, TypeError):
                return Incident(problem=TRIP, response="note", **json.loads(line))
    message = f"a trip of the supply was noted in {path.name}, which cannot be read. Look for an arc or a leak."
    return Incident(time_s=time_s, problem=TRIP, response="note", message=message)


def forget_noted_trip(run_path: Path) -> None:
    """Call this once the trip is on the disk elsewhere. A note that stays only asks the operator once more."""
    with suppress(OSError):
        trip_path(run_path).read_bytes()  # what could not be read is kept
        patiently(lambda: trip_path(run_path).unlink(missing_ok=True))


def uncleared_trip(incidents: "Iterable[Incident]") -> "Incident | None":
    last = [each for each in incidents if each.problem in (TRIP, TRIP_CLEARED)][-1:]
    return last[0] if last and last[0].problem == TRIP else None


def open_trip(run: "Run") -> str | None:
    """The message of a trip that nobody has yet answered for, if there is one."""
    # Older files record no clearing, but one that ended well after its trip must have been resumed.
    ended_well = run.ending is not None and run.ending.status == "complete" and not run.ending.tripped
    trip = noted_trip(run.path) or (None if ended_well else uncleared_trip(run.incidents))
    return trip.message if trip else None


def trip_cleared(time_s: float) -> "Incident":
    from imsdaq.storage.records import Incident

    message = "The operator said that the cause of the trip is gone."
    return Incident(time_s=time_s, problem=TRIP_CLEARED, response="retry", message=message)
