"""`analyze` on a single-field project: every run through the calibrant run that is nearest in time."""

import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.analysis.reference_table import read_reference
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import ion_label, notation
from imsdaq.core.notices import Source, source_of
from imsdaq.readers.autoccs.frames import Conditions, read_single_field
from imsdaq.readers.autoccs.lists import ListedRun, read_runs
from imsdaq.readers.autoccs.project import Project, read_project
from imsdaq.readers.columns import Column
from imsdaq.readers.features import read_features
from imsdaq.readers.polarity import polarity_in
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration
from imsdaq.storage.table_files import write_table
from imsdaq.techniques.single_field.applying import SAME_FIELD, convert_under
from imsdaq.techniques.single_field.conditions import RowConditions
from imsdaq.techniques.single_field.fitting import fit_calibration
from imsdaq.version import __version__
from imsdaq_calibration.mobility import reduced_field_Td
from imsdaq_calibration.reference_ions import STOW_TEMPERATURE_K

_ROW_ID = Column(("row id",))
_LONG_GAP_H = 24.0


@dataclass(frozen=True)
class SingleFieldAnalysis:
    ions: list[dict[str, Any]] = field(repr=False)
    """Every feature of every run, with None where there is no value."""
    runs: list[dict[str, Any]]
    calibrations: dict[str, Calibration] = field(repr=False)
    """By the name of the calibrant run."""
    gas: str
    inputs: tuple[Source, ...]
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return {
            "simulated": any(each.simulated for each in self.calibrations.values()),
            "method": "single field",
            "notation": notation("single_field", self.gas),
            "primary": False,
            "gas": self.gas,
            "ions": self.ions,
            "runs": self.runs,
            "calibrations": {name: each.document() for name, each in self.calibrations.items()},
            "inputs": [asdict(source) for source in self.inputs],
            "software_version": __version__,
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class _Run:
    name: str
    path: Path
    listed: ListedRun
    conditions: Conditions
    sources: list[Source]


def analyze_single_field(
    source: str | Path, *, reference: str | Path | None = None, out: str | Path | None = None, force: bool = False
) -> SingleFieldAnalysis:
    """K0 and CCS of every feature in a single-field AutoCCS project, given as its folder or its configuration.

    The calibrants' CCS come from `reference`, else from the project's own list, else from the literature.
    """
    project, warnings = read_project(Path(source)), list[str]()
    if project.settings.is_stepped_field:
        raise InputError(f"{source} is a stepped-field project, which analyze takes.")
    reference_path = Path(reference) if reference else project.only("calibrants")
    if out:
        require_free(Path(out), force=force, inputs=(reference_path, *project.inputs))
    runs = _runs_of(project, warnings)
    calibrations = _calibrations(project, runs, reference_path, warnings)
    ions, summaries = [], []
    for run in runs:
        if (nearest := _nearest(run, [each for each in runs if each.name in calibrations])) is None:
            warnings.append(f"{run.name} has no calibrant run of its polarity and field, and is left out.")
            continue
        rows = _converted(run, nearest.name, calibrations[nearest.name], warnings)
        gap_h = _hours_between(run, nearest)
        if gap_h is not None and gap_h > _LONG_GAP_H:
            warnings.append(f"{run.name} is {gap_h:.0f} h from its calibrant run.")
        ions += rows
        summaries.append(
            {"run": run.name, "calibrant_run": nearest.name, "hours_apart": gap_h, **asdict(run.conditions)}
            | {"features": len(rows), "extrapolated": sum(row["extrapolated"] for row in rows)}
        )
    shared = (project.settings_path, project.only("runs"), reference_path)
    inputs = [source_of(each) for each in shared if each and each.is_file()]
    inputs += [each for run in runs for each in run.sources]
    gas = project.settings.gas
    if out:
        write_table(Path(out), _reported(ions, calibrations))
    return SingleFieldAnalysis(ions, summaries, calibrations, gas, tuple(inputs), tuple(dict.fromkeys(warnings)))


def _runs_of(project: Project, warnings: list[str]) -> list[_Run]:
    settings = project.settings
    listed = read_runs(path, warnings) if (path := project.only("runs")) else {}
    frames = project.by_name("frames", settings.frames_suffix)
    runs = []
    for stem, path in project.by_name("features", settings.feature_suffix).items():
        # Without a configuration, what follows the run's name is not known.
        name = max((each for each in (*listed, *frames) if f"{stem}.".startswith(f"{each}.")), key=len, default=stem)
        entry = listed.get(name, ListedRun(None, None, ""))
        if not (polarity := entry.polarity or polarity_in(name)):
            raise InputError(f"The polarity of {name} is not known. Give it in the run list, in a column IonPolarity.")
        conditions = read_single_field(frames[name], settings.frame) if name in frames else Conditions()
        if name not in frames:
            warnings.append(f"{name} has no frame metadata, so its pressure and temperature are not corrected for.")
        sources = [source_of(each) for each in (path, frames.get(name)) if each]
        runs.append(_Run(name, path, replace(entry, polarity=polarity), conditions, sources))
    return runs


def _calibrations(
    project: Project, runs: list[_Run], reference_path: Path | None, warnings: list[str]
) -> dict[str, Calibration]:
    settings, calibrations = project.settings, {}
    words = (settings.calibrant_word.lower(), "tune", "calibrant")
    reference = read_reference(reference_path, (settings.gas, STOW_TEMPERATURE_K)) if reference_path else None
    if reference and project.settings_path:  # which names the gas
        reference = replace(reference, warnings=tuple(each for each in reference.warnings if "its gas" not in each))
    for run in runs:
        if words[0] in run.name.lower() or any(word in run.listed.sample_type.lower() for word in words):
            features, inputs = read_features(run.path), run.sources + ([reference.source] if reference else [])
            conditions = RowConditions.throughout(run.conditions, len(features.mz))
            try:
                calibrations[run.name] = fit_calibration(
                    features, conditions, settings.gas, reference, inputs, settings.tolerance_ppm, run.listed.polarity
                )
            except InputError as error:
                warnings.append(f"{error} The run is not used to calibrate.")
            else:
                warnings += [f"{run.name}: {each}" for each in calibrations[run.name].warnings]
    if not calibrations:
        remedy = warnings[-1] if warnings else "Mark it in the run list, with the SampleType AgTune."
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


def _converted(run: _Run, calibrant_run: str, calibration: Calibration, warnings: list[str]) -> list[dict[str, Any]]:
    features = read_features(run.path)
    table, charge = features.table, abs(features.charge) * (run.listed.polarity or 1)
    with blaming(run.path):
        conditions = RowConditions.throughout(run.conditions, len(table))
        converted = convert_under(calibration, features.arrival_ms, features.mz, charge, conditions)
    warnings += [*table.warnings, *(f"{run.name}: {each}" for each in converted.warnings)]
    columns = {"mz": features.mz, "charge": charge, "arrival_ms": features.arrival_ms}
    columns |= {name: getattr(converted, name) for name in ("k0", "u_k0", "ccs", "u_ccs", "extrapolated")}
    columns["intensity"] = np.full(len(table), np.nan) if features.intensity is None else features.intensity
    labels = table.texts(_ROW_ID) if table.has(_ROW_ID) else map(str, table.row_numbers)
    state = {"temperature_K": run.conditions.temperature_K or calibration.temperature_K}
    state_and_route = state | {"pressure_Torr": run.conditions.pressure_Torr, "calibrant_run": calibrant_run}
    return [
        {"run": run.name, "row_id": label}
        | {name: None if math.isnan(value) else value for name, value in zip(columns, values, strict=True)}
        | state_and_route
        for label, *values in zip(labels, *(each.tolist() for each in columns.values()), strict=True)
    ]


def _reported(ions: list[dict[str, Any]], calibrations: dict[str, Calibration]) -> list[dict[str, Any]]:
    described = {}
    for name, each in calibrations.items():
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
    return [row | described[row["calibrant_run"]] for row in ions]
