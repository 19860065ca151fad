"""Drivers, simulators and sequences are found through entry points, ours exactly like a third party's."""

import difflib
import inspect
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from imsdaq.core.errors import InputError

Kind = Literal["driver", "simulator", "sequence", "sample_changer"]
_NEEDED: dict[Kind, tuple[str, ...]] = {
    "driver": ("Settings", "pace", "connect", "disconnect", "accuracy"),
    "simulator": ("start", "stop"),
    "sequence": ("model_validate", "visit"),
}


@cache
def installed(kind: Kind) -> dict[str, list[EntryPoint]]:
    """All that claim each name. A name of ours cannot be taken over."""
    points = defaultdict(list)
    for point in entry_points(group=f"imsdaq.{kind}s"):
        points[point.name].append(point)
    return {name: [each for each in rivals if _package(each) == "imsdaq"] or rivals for name, rivals in points.items()}


def load(kind: Kind, name: str) -> Any:
    """Loads only this one, so that a broken plugin stops nobody who does not use it."""
    points, noun = installed(kind), kind.replace("_", " ")
    if name not in points:
        guess = "".join(f" Did you mean '{close}'?" for close in difflib.get_close_matches(name, points, 1))
        raise InputError(f"There is no {noun} '{name}'.{guess} Installed: {', '.join(sorted(points)) or 'none'}.")
    point, *rivals = points[name]
    if rivals:
        packages = " and ".join(sorted(map(_package, points[name])))
        raise InputError(f"The packages {packages} each bring a {noun} '{name}'. Uninstall all but one.")
    with _naming_the_broken(kind, point):
        plugin = point.load()
        lacking = [each for each in _NEEDED.get(kind, ()) if not hasattr(plugin, each)]
        if lacking := lacking or (sorted(plugin.__abstractmethods__) if inspect.isabstract(plugin) else []):
            raise TypeError(f"{point.value} lacks {', '.join(lacking)}")
    return plugin


def create(kind: Kind, name: str, *arguments: object) -> Any:
    """An instance of the plugin."""
    plugin = load(kind, name)
    with _naming_the_broken(kind, installed(kind)[name][0]):
        return plugin(*arguments)


@contextmanager
def _naming_the_broken(kind: Kind, point: EntryPoint) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:  # a vendor's library may exit when its hardware is missing
        raise InputError(
            f"The {kind.replace('_', ' ')} '{point.name}' from the package {_package(point)} is broken "
            f"({type(error).__name__}: {error}). Repair or reinstall that package."
        ) from error


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else point.value
