"""A single-field AutoCCS project: every run through the calibrant run that is nearest in time."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import ion_label, notation
from imsdaq.core.notices import Evidence, Source, source_of
from imsdaq.readers.autoccs.project import Project
from imsdaq.readers.autoccs.tables import FrameConditions, ListedRun, read_runs, read_single_field
from imsdaq.readers.columns import Column
from imsdaq.readers.features import read_features
from imsdaq.readers.ions import polarity_in
from imsdaq.readers.tables import Table
from imsdaq.reference.tables import Literature, Reference
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.applying import checked
from imsdaq.techniques.calibrating import calibrants_reference, calibration_from, context_for
from imsdaq.techniques.results import SingleFieldAnalysis, rows_of
from imsdaq.techniques.single_field import TECHNIQUE
from imsdaq.techniques.single_field.conditions import RowConditions
from imsdaq.techniques.single_field.converting import SAME_FIELD, convert_under
from imsdaq.techniques.single_field.fitting import SingleFieldOptions, calibrant_run
from imsdaq.techniques.technique import Context, Unknowns
from imsdaq_calibration.mobility import reduced_field_Td

_ROW_ID = Column(("row id",))
_COLUMNS = ("mz", "charge", "arrival_ms", "k0", "u_k0", "ccs", "u_ccs", "extrapolated", "intensity")
_LONG_GAP_H = 24.0


@dataclass(frozen=True)
class _Run:
    name: str
    path: Path
    listed: ListedRun
    conditions: FrameConditions
    sources: list[Source]


def analyze_project(project: Project, reference: Table | Literature | None) -> SingleFieldAnalysis:
    evidence = Evidence()
    evidence.read(*filter(None, (project.settings_path, project.only("runs"))))
    evidence.read(*([reference.path] if isinstance(reference, Table) else []))
    runs = _runs_of(project, evidence)
    calibrations = _calibrations(project, runs, calibrants_reference(reference), evidence)
    ions, summaries = [], []
    for run in runs:
        evidence.read(*run.sources)
        if (nearest := _nearest(run, [each for each in runs if each.name in calibrations])) is None:
            message = f"{run.name} has no calibrant run of its polarity and field, and is left out."
            evidence.note("run-left-out", message, gravity="gap")
            continue
        rows = _converted(run, nearest.name, calibrations[nearest.name], evidence)
        gap_h = _hours_between(run, nearest)
        if gap_h is not None and gap_h > _LONG_GAP_H:
            evidence.note("old-calibration", f"{run.name} is {gap_h:.0f} h from its calibrant run.")
        ions += rows
        summaries.append(
            {"run": run.name, "calibrant_run": nearest.name, "hours_apart": gap_h, **asdict(run.conditions)}
            | {"features": len(rows), "extrapolated": sum(row["extrapolated"] for row in rows)}
        )
    gas = project.settings.gas
    return SingleFieldAnalysis(ions, summaries, calibrations, gas, tuple(evidence.inputs), evidence.warnings)


def _runs_of(project: Project, evidence: Evidence) -> list[_Run]:
    settings = project.settings
    listed = read_runs(path, evidence) if (path := project.only("runs")) else {}
    frames = project.by_name("frames", settings.frames_suffix)
    runs = []
    for stem, path in project.by_name("features", settings.feature_suffix).items():
        # Without a configuration, what follows the run's name is not known.
        name = max((each for each in (*listed, *frames) if f"{stem}.".startswith(f"{each}.")), key=len, default=stem)
        entry = listed.get(name, ListedRun(None, 0, ""))
        if not (polarity := entry.polarity or polarity_in(name)):
            raise InputError(f"The polarity of {name} is not known. Give it in the run list, in a column IonPolarity.")
        conditions = read_single_field(frames[name], settings.frame) if name in frames else FrameConditions()
        if name not in frames:
            message = f"{name} has no frame metadata, so its pressure and temperature are not corrected for."
            evidence.note("conditions-unchecked", message, gravity="gap")
        sources = [source_of(each) for each in (path, frames.get(name)) if each]
        runs.append(_Run(name, path, replace(entry, polarity=polarity), conditions, sources))
    return runs


def _calibrations(
    project: Project, runs: list[_Run], reference: Reference | None, evidence: Evidence
) -> dict[str, Calibration]:
    settings, calibrations = project.settings, {}
    words = (settings.calibrant_word.lower(), "tune", "calibrant")
    options = SingleFieldOptions(gas=settings.gas if project.settings_path else None, ppm=settings.tolerance_ppm)
    remedy = "Mark it in the run list, with the SampleType AgTune."
    for run in runs:
        if words[0] in run.name.lower() or any(word in run.listed.sample_type.lower() for word in words):
            features, context = read_features(run.path), context_for(reference)
            context.evidence.read(*run.sources)
            conditions = RowConditions.throughout(run.conditions, len(features.table))
            try:
                with blaming(run.path):
                    read = calibrant_run(features, conditions, options, context, run.listed.polarity)
                    calibrations[run.name] = calibration_from(TECHNIQUE, read, options, context)
            except InputError as error:
                evidence.note("run-left-out", remedy := f"{error} The run is not used to calibrate.", gravity="gap")
            else:
                evidence.add(calibrations[run.name].warnings, f"{run.name}: ")
    if not calibrations:
        raise InputError(f"{project.folder} has no usable calibrant run. {remedy}")
    return calibrations


def _hours_between(one: _Run, other: _Run) -> float | None:
    first, second = one.listed.acquired_s, other.listed.acquired_s
    return 0.0 if one is other else abs(first - second) / 3600 if first and second else None


def _nearest(run: _Run, calibrant_runs: list[_Run]) -> _Run | None:
    def fits(other: _Run) -> bool:
        own, theirs = run.conditions.field_V_per_cm, other.conditions.field_V_per_cm
        return other.listed.polarity == run.listed.polarity and not (
            own and theirs and abs(own / theirs - 1) > SAME_FIELD
        )

    candidates = [run] if run in calibrant_runs else list(filter(fits, calibrant_runs))
    if len(candidates) > 1 and any(_hours_between(run, each) is None for each in candidates):
        raise InputError(
            f"{run.name} has several calibrant runs to choose from. Give each run's AcquiredTime in the run list."
        )
    return min(candidates, key=lambda each: _hours_between(run, each) or 0.0, default=None)


def _converted(run: _Run, calibrant_run: str, calibration: Calibration, evidence: Evidence) -> list[dict[str, Any]]:
    features, context = read_features(run.path), Context(Evidence())
    table, ions = features.table, context.ions_in(features.table, sign=run.listed.polarity)
    with blaming(run.path):
        conditions = RowConditions.throughout(run.conditions, len(table))
        converted = convert_under(calibration, features.arrival_ms, ions.mz, ions.charge, conditions)
    intensity = np.full(len(table), np.nan) if features.intensity is None else features.intensity
    extra = {"arrival_ms": features.arrival_ms.tolist(), "intensity": intensity.tolist()}
    rows = rows_of(checked(calibration, Unknowns(table, ions, converted, extra), run.path, context.evidence))
    evidence.add(context.evidence.warnings, f"{run.name}: ")
    labels = table.texts(_ROW_ID) if table.has(_ROW_ID) else map(str, table.row_numbers)
    state = {"temperature_K": run.conditions.temperature_K or calibration.temperature_K}
    state_and_route = state | {"pressure_Torr": run.conditions.pressure_Torr, "calibrant_run": calibrant_run}
    return [
        {"run": run.name, "row_id": label}
        | {key: row[key] for key in _COLUMNS}
        | state_and_route
        | {"charge_assumed": row["charge_assumed"]}
        for label, row in zip(labels, rows, strict=True)
    ]


def reported_rows(analysis: SingleFieldAnalysis) -> list[dict[str, Any]]:
    described = {}
    for name, each in analysis.calibrations.items():
        state = [each.settings[key] for key in ("field_V_per_cm", "pressure_Torr", "temperature_K")]
        described[name] = {
            "notation": notation(each.technique, each.gas),
            "method": "drift tube, single field",
            "traceability": "secondary, calibrated",
            "calibrants": "; ".join(ion_label(fit.ion, fit.mz) for fit in each.calibrants),
            "gas": each.gas,
            "E_over_N_Td": reduced_field_Td(*state) if all(state) else None,
            "simulated": "yes" if each.simulated else "no",
        }
    return [row | described[row["calibrant_run"]] for row in analysis.ions]
