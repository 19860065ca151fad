"""Pools the accepted runs into one analysis.

The points are pooled, not the results. An error that has the same name in two runs is the same error, so the length,
the probes and the gauges stay correlated and do not average down.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from imsdaq.analysis.from_run import measure_run_file
from imsdaq.analysis.ion_result import IonResult
from imsdaq.analysis.measurement import IonTimes
from imsdaq.analysis.result import Analysis, derive
from imsdaq.analysis.runs.circumstances import Circumstances, pooled_circumstances
from imsdaq.core.ions import Ion, likeness
from imsdaq.core.notices import Evidence, source_of
from imsdaq.storage.campaign_file import CampaignIon
from imsdaq_calibration.influences import SHARED_SCATTER, Influence
from imsdaq_calibration.stepped_field import DriftTimes

Result = TypeVar("Result", IonResult, CampaignIon)
_SHIFTS = ("time_s", "voltage_V", "pressure_Torr", "temperature_K")


def analysis_of(path: Path) -> Analysis:
    """Without its traces. It is remembered, since a run is analysed once to judge it and again to merge it."""
    return _analysed(path, source_of(path).sha256)


@lru_cache(maxsize=256)
def _analysed(path: Path, sha256: str) -> Analysis:
    return derive(replace(measure_run_file(path), traces=[]))


def ion_of(result: IonResult | CampaignIon) -> Ion:
    return Ion(result.ion, result.mz, result.charge)


def replicates_among(results: Iterable[Result]) -> list[list[Result]]:
    """Grouped by ion. Those that differ in their names alone stay apart, since they may be isomers."""
    groups: list[list[Result]] = []
    for result in results:
        if group := next((each for each in groups if likeness(ion_of(each[0]), ion_of(result)) == "same"), None):
            group.append(result)
        else:
            groups.append([result])
    return groups


def standard_error(replicates: Sequence[IonResult | CampaignIon]) -> float | None:
    """Of the mean K0 of replicate runs, relative to it. What the joint fit adds is found from all runs together."""
    k0 = [each.k0_alone or each.k0 for each in replicates]
    return float(np.std(k0, ddof=1) / np.mean(k0) / math.sqrt(len(k0))) if len(k0) > 1 else None


def merged(runs: Mapping[Path, str]) -> tuple[Analysis, list[float | None]]:
    """From the sample that each run is of. Also gives each ion's `standard_error`."""
    analyses = {path: analysis_of(path) for path in runs}
    sample_of = {id(result): runs[path] for path, analysis in analyses.items() for result in analysis.ions}
    recorded = {id(result): each.measurement.circumstances for each in analyses.values() for result in each.ions}
    replicates = replicates_among(result for analysis in analyses.values() for result in analysis.ions)
    measurements = [each.measurement for each in analyses.values()]
    evidence = Evidence()
    for path, analysis in analyses.items():
        evidence.add(analysis.measurement.evidence.notices, f"{path.name}: ")
        evidence.read(*analysis.measurement.evidence.inputs)
    pooled = derive(
        replace(
            measurements[0],
            ions=[_pooled(each, sample_of[id(each[0])], [recorded[id(one)] for one in each]) for each in replicates],
            circumstances={},
            evidence=evidence,
            missing=list(dict.fromkeys(name for each in measurements for name in each.missing)),
        )
    )
    # Pooling can hide what the fit of one run showed, but that run's points are still in the result.
    said = {(doubt.code, doubt.subject) for ion in pooled.ions for doubt in ion.doubts}
    for path, analysis in analyses.items():
        doubts = (doubt for ion in analysis.ions for doubt in ion.doubts)
        evidence.add((doubt for doubt in doubts if (doubt.code, doubt.subject) not in said), f"{path.name}: ")
    return derive(pooled.measurement), list(map(standard_error, replicates))


def _pooled(results: list[IonResult], sample: str, circumstances: list[Circumstances]) -> IonTimes:
    parts = [each.times.points for each in results]
    values = {column.name: [getattr(part, column.name) for part in parts] for column in fields(DriftTimes)}
    columns: dict[str, Any] = {
        name: np.concatenate(each) for name, each in values.items() if isinstance(each[0], np.ndarray)
    }
    names = dict.fromkeys(influence.name for part in parts for influence in part.influences)
    influences = [_joined(name, parts) for name in names]
    # Whatever moves a whole run does not average down with its points, only with the number of runs.
    within = sum((each.estimate.budget.scatter(SHARED_SCATTER) or 0.0) ** 2 for each in results) / len(results) ** 2
    if (excess := (standard_error(results) or 0.0) ** 2 - within) > 0:
        name = f"{SHARED_SCATTER} between runs of {sample}"  # so named, it does not cancel against another campaign's
        influences.append(Influence(name, time_s=math.sqrt(excess) * columns["time_s"]))
    powers = [each.times.resolving_power for each in results if each.times.resolving_power]
    points = replace(parts[0], **columns, influences=tuple(influences))
    flags = tuple(dict.fromkeys(flag for each in results for flag in each.times.flags))
    power = float(np.mean(powers)) if powers else None
    details = pooled_circumstances(circumstances) | results[0].times.details
    return replace(results[0].times, points=points, resolving_power=power, flags=flags, details=details)


def _joined(name: str, parts: list[DriftTimes]) -> Influence:
    found = [next((each for each in part.influences if each.name == name), None) for part in parts]
    shifts: dict[str, Any] = {
        quantity: np.concatenate(
            [
                np.broadcast_to(getattr(influence, quantity) if influence else 0.0, len(part.time_s))
                for influence, part in zip(found, parts, strict=True)
            ]
        )
        for quantity in _SHIFTS
    }
    return replace(next(each for each in found if each), **shifts)
