"""What a real tube does that its times cannot show. Each effect is a line of the budget, or is named as missing."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from imsdaq.analysis.measurement import IonTimes, Measurement
from imsdaq.core.errors import InputError
from imsdaq.core.options import one_of
from imsdaq.settings.bench import Bounds
from imsdaq_calibration.influences import GATE_DELAY, VOLTAGE_OFFSET, Influence
from imsdaq_calibration.mobility import Array

GRADIENT, UNEVEN_FIELD, DEPLETION, SPACE_CHARGE, CLUSTERING = UNSEEN = (
    "temperature gradient",
    "uneven field",
    "gate depletion",
    "space charge",
    "clustering",
)
_ALIKE_FOR_ALL_IONS = (GRADIENT, UNEVEN_FIELD, DEPLETION)


def with_bounds(bounds: Bounds, texts: Iterable[str]) -> Bounds:
    """From `--bound`, such as "clustering=0.5 %". What it names replaces the bench file's."""
    keys = [field.alias or name for name, field in Bounds.model_fields.items()]
    named: set[str] = set()
    for text in [texts] if isinstance(texts, str) else texts:
        name, equals, size = text.partition("=")
        if not equals:
            raise InputError(f'--bound: write the effect and its limit, such as "clustering=0.5 %", not "{text}".')
        key = one_of("--bound", "_".join(name.split()), keys)
        if key in named:
            raise InputError(f"--bound {key} is given twice. Keep one.")
        named.add(key)
        try:
            given = Bounds.model_validate({key: size.strip().strip("\"'")})
        except ValidationError as error:
            problem = error.errors()[0].get("ctx", {}).get("error", "it must be zero or more, and no share above 100 %")
            raise InputError(f"--bound {key}: {problem}.") from None
        bounds = bounds.model_copy(update=given.model_dump(exclude_none=True))
    return bounds


def limits_of(bounds: Bounds) -> dict[str, float]:
    """Those that are stated, by the effect's name in the budget."""
    stated = bounds.model_dump(by_alias=True, exclude_none=True)
    return {key.replace("_", " "): limit for key, limit in stated.items()}


def unbounded(measurement: Measurement, effects: Iterable[str]) -> list[str]:
    """A length that is scaled to known ions absorbs what moves all ions alike."""
    absorbed = _ALIKE_FOR_ALL_IONS if measurement.scaling else ()
    return [name for name in effects if name not in limits_of(measurement.bounds) and name not in absorbed]


def bounded(measurement: Measurement, effects: Iterable[str]) -> Measurement:
    """With a common error for each of these effects that has a bound."""
    limits = {name: limit for name, limit in limits_of(measurement.bounds).items() if name in effects}

    def extended(times: IonTimes) -> IonTimes:
        points = times.points
        had = {each.name for each in points.influences}  # as it has when a result is analysed again
        added = (each for each in _influences(limits, points.time_s) if each.name not in had)
        return replace(times, points=replace(points, influences=(*points.influences, *added)))

    return replace(measurement, ions=list(map(extended, measurement.ions))) if limits else measurement


def foreseen_shares(bounds: Bounds, temperature_K: float) -> dict[str, float]:
    """The standard uncertainty that each bounded effect will give K0, relative to it."""
    limits = {name: limit for name, limit in limits_of(bounds).items() if name in UNSEEN}
    influences = _influences(limits, np.ones(1))
    return {each.name: float(np.mean(each.time_s + each.temperature_K / temperature_K)) for each in influences}


def _influences(limits: dict[str, float], time_s: Array) -> Iterator[Influence]:
    # A field that swings smoothly by ± a lengthens the time by a² / 2.
    slowing = {name: limits[name] for name in (UNEVEN_FIELD, CLUSTERING) if name in limits}
    slowing |= {UNEVEN_FIELD: limits[UNEVEN_FIELD] ** 2 / 2} if UNEVEN_FIELD in limits else {}
    for name, limit in limits.items():
        size = limit / math.sqrt(3)
        if name in slowing:
            # Each lies between zero and its limit and is not corrected for, so their means add up (GUM F.2.4.5).
            size = math.sqrt(slowing[name] ** 2 / 12 + slowing[name] * sum(slowing.values()) / 4)
        if name == GRADIENT:
            yield Influence(name, "uniform", temperature_K=size)
        elif name == VOLTAGE_OFFSET:
            yield Influence(name, "uniform", voltage_V=size)
        else:
            yield Influence(name, "uniform", time_s=size if name == GATE_DELAY else size * time_s)
