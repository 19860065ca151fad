"""Pools the accepted runs into one analysis.

The points are pooled, not the results. An error that has the same name in two runs is the same error, so the length,
the probes and the gauges stay correlated and do not average down.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.analysis.from_run import measure_run_file
from imsdaq.analysis.measurement import IonTimes
from imsdaq.analysis.result import Analysis, IonResult, derive
from imsdaq.analysis.runs.provenance import note_provenance
from imsdaq.core.notices import SIMULATED_NOTICE, source_of
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.shared_scatter import SHARED_SCATTER
from imsdaq_calibration.stepped_field import DriftTimes

_SHIFTS = ("time_s", "voltage_V", "pressure_Torr", "temperature_K")


def analysis_of(path: Path) -> Analysis:
    """Without its traces. It is remembered, since a run is analysed once to judge it and again to merge it."""
    return _analysed(path, source_of(path).sha256)


@lru_cache(maxsize=256)
def _analysed(path: Path, sha256: str) -> Analysis:
    measurement = replace(measure_run_file(path), traces=[])
    note_provenance(measurement, path)
    return derive(measurement)


def standard_error(k0: Sequence[float]) -> float | None:
    """Of the mean of replicate runs, relative to it."""
    return float(np.std(k0, ddof=1) / np.mean(k0) / math.sqrt(len(k0))) if len(k0) > 1 else None


def merged(runs: Mapping[Path, str]) -> tuple[Analysis, dict[str, float | None]]:
    """From the sample that each run is of. Also gives each ion's `standard_error`, by its label."""
    analyses = {path: analysis_of(path) for path in runs}
    replicates: dict[str, list[IonResult]] = defaultdict(list)
    sample_of: dict[str, str] = {}
    for path, analysis in analyses.items():
        for result in analysis.ions:
            replicates[result.times.label].append(result)
            sample_of.setdefault(result.times.label, runs[path])
    measurements = {path: each.measurement for path, each in analyses.items()}
    warnings = (
        text if text == SIMULATED_NOTICE else f"{path.name}: {text}"
        for path, each in measurements.items()
        for text in each.warnings
    )
    measurement = replace(
        next(iter(measurements.values())),
        ions=[_pooled(results, sample_of[label]) for label, results in replicates.items()],
        sources=[source for each in measurements.values() for source in each.sources],
        missing=list(dict.fromkeys(name for each in measurements.values() for name in each.missing)),
        warnings=list(dict.fromkeys(warnings)),
    )
    errors = {label: standard_error([each.k0 for each in results]) for label, results in replicates.items()}
    return derive(measurement), errors


def _pooled(results: list[IonResult], sample: str) -> IonTimes:
    parts = [each.times.points for each in results]
    values = {column.name: [getattr(part, column.name) for part in parts] for column in fields(DriftTimes)}
    columns: dict[str, Any] = {
        name: np.concatenate(each) for name, each in values.items() if isinstance(each[0], np.ndarray)
    }
    names = dict.fromkeys(influence.name for part in parts for influence in part.influences)
    influences = [_joined(name, parts) for name in names]
    # Whatever moves a whole run does not average down with its points, only with the number of runs.
    within = sum((each.fit.k0[each.estimator].budget.independent or 0.0) ** 2 for each in results) / len(results) ** 2
    if (excess := (standard_error([each.k0 for each in results]) or 0.0) ** 2 - within) > 0:
        name = f"{SHARED_SCATTER} between runs of {sample}"  # so named, it does not cancel against another campaign's
        influences.append(Influence(name, time_s=math.sqrt(excess) * columns["time_s"]))
    powers = [each.times.resolving_power for each in results if each.times.resolving_power]
    points = replace(parts[0], **columns, influences=tuple(influences))
    return replace(results[0].times, points=points, resolving_power=float(np.mean(powers)) if powers else None)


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
