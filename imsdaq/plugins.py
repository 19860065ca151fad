"""Drivers, simulators and sequences are found through entry points, ours exactly like a third party's."""

import difflib
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from imsdaq.errors import InputError

Kind = Literal["driver", "simulator", "sequence"]


@cache
def installed(kind: Kind) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"imsdaq.{kind}s")}


def load(kind: Kind, name: str) -> Any:
    """Loads only this one, so that a broken plugin stops nobody who does not use it."""
    points = installed(kind)
    if name not in points:
        guess = "".join(f" Did you mean '{close}'?" for close in difflib.get_close_matches(name, points, 1))
        raise InputError(f"There is no {kind} '{name}'.{guess} Installed: {', '.join(sorted(points))}.")
    try:
        return points[name].load()
    except Exception as error:
        package = distribution.name if (distribution := points[name].dist) else points[name].module
        raise InputError(
            f"The {kind} '{name}' from the package {package} is broken ({type(error).__name__}: {error}). "
            "Repair or reinstall that package."
        ) from error
