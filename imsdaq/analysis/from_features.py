"""Reduces AutoCCS's stepped-field inputs, a peak list for each field, to drift times."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imsdaq.analysis.chance_matches import Match, flags_of
from imsdaq.analysis.measurement import IonTimes, Measurement
from imsdaq.analysis.options import AnalysisOptions
from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion
from imsdaq.core.naming import listed
from imsdaq.core.notices import Evidence, Source, source_of
from imsdaq.readers.autoccs.project import Project
from imsdaq.readers.autoccs.settings import FIELD_NUMBER, AutoCcsSettings
from imsdaq.readers.autoccs.tables import ListedTarget, read_fields, read_runs, read_targets
from imsdaq.readers.features import read_features
from imsdaq.readers.ions import ions_in, polarity_in
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array, ccs_from_k0, relative_density
from imsdaq_calibration.stepped_field import DriftTimes
from imsdaq_calibration.tracking import LEAST_FIELDS, follow

TEMPERATURE_STEPS = "temperature between fields"


@dataclass(frozen=True)
class _Run:
    """The features of all its fields, in order of m/z."""

    name: str
    sources: tuple[Source, ...]
    field: NDArray[np.intp]
    """An index into the conditions."""
    mz: Array
    time_s: Array
    intensity: Array
    stated_charge: NDArray[np.int64]
    voltage_V: Array
    pressure_Torr: Array
    temperature_K: Array


def measure_project(project: Project, options: AnalysisOptions) -> Measurement:
    settings, evidence = project.settings, Evidence()
    if (targets_path := project.only("targets")) is None:
        raise InputError(f"{project.folder} has no list of targets, with the columns CompoundID and ExactMass.")
    targets = read_targets(targets_path, evidence)
    entries = read_runs(path, evidence) if (path := project.only("runs")) else {}
    shared = tuple(source_of(each) for each in (project.settings_path, targets_path) if each)
    evidence.inputs += shared
    measurement = Measurement([], False, settings.gas, evidence, options.missing, method="stepped field")
    measurement.detector = "mass spectrometer"
    frames = project.by_name("frames", settings.frames_suffix)
    for name, paths in _feature_files(project).items():
        wanted = [target for target in targets if target.run_word.lower() in name.lower()]
        if not wanted or name not in frames or len(paths) < LEAST_FIELDS:
            lack = "no target" if not wanted else "no frame metadata" if name not in frames else "too few fields"
            evidence.note("run-left-out", f"The run {name} has {lack} and is left out.", gravity="remark")
            continue
        if len(paths) < settings.fields:
            message = f"The run {name} has peak lists for only {len(paths)} of {settings.fields} fields."
            evidence.note("fields-missing", message, gravity="remark")
        polarity = (entries[name].polarity if name in entries else None) or _polarity_of(name, paths, evidence)
        run = _read_run(name, paths, frames[name], settings, evidence)
        evidence.inputs += run.sources
        wanted = [target for target in wanted if target.polarity in (0, polarity)]
        measurement.ions += _ions_in(replace(run, sources=shared + run.sources), wanted, polarity, settings, options)
    if not measurement.ions:
        reasons = " ".join(evidence.notices[:3])
        raise InputError(f"{project.folder}: no target can be followed across the fields. {reasons}")
    _summarise(measurement, targets)
    return measurement


def _feature_files(project: Project) -> dict[str, dict[int, Path]]:
    runs: dict[str, dict[int, Path]] = {}
    for number in range(1, project.settings.fields + 1):
        suffix = project.settings.feature_suffix.replace(FIELD_NUMBER, str(number))
        for name, path in project.by_name("features", suffix).items():
            runs.setdefault(name, {})[number] = path
    if not runs:
        raise InputError(f"{project.settings_path}: no feature list's name ends in the suffix_raw given there.")
    return runs


def _polarity_of(name: str, paths: dict[int, Path], evidence: Evidence) -> int:
    folder = next(iter(paths.values())).parent.name
    if polarity := polarity_in(name) or polarity_in(folder) or int(any(f"pos{end}" in name.lower() for end in "_-")):
        return polarity
    message = f"The name {name} says neither POS nor NEG. It is taken as negative, as AutoCCS takes it."
    evidence.note("polarity-assumed", message)
    return -1


def _read_run(name: str, paths: dict[int, Path], frames: Path, settings: AutoCcsSettings, evidence: Evidence) -> _Run:
    conditions = read_fields(frames, settings.frame)
    if lacking := [number for number in paths if number not in conditions]:
        raise InputError(f"{frames} has no frame of field {lacking[0]}. Is it this run's metadata?")
    columns = []
    for index, path in enumerate(paths.values()):
        features = read_features(path)
        evidence.add(features.table.warnings)
        ions, ones, intensity = ions_in(features.table, evidence), np.ones(len(features.table)), features.intensity
        strength = ones if intensity is None else intensity
        columns.append(
            [index * ones, ions.mz, features.arrival_ms / 1e3, strength, abs(ions.charge) * ~ions.charge_assumed]
        )
    values = np.hstack(columns)
    values = values[:, values[2] > 0]
    field, mz, time_s, intensity, charge = values[:, np.argsort(values[1], kind="stable")]
    field_V_per_cm, pressure_Torr, temperature_K = np.array([list(vars(conditions[each]).values()) for each in paths]).T
    return _Run(
        name,
        tuple(map(source_of, (frames, *paths.values()))),
        field.astype(np.intp),
        mz,
        time_s,
        intensity,
        charge.astype(np.int64),
        field_V_per_cm * settings.nominal_length_cm,
        pressure_Torr,
        temperature_K,
    )


def _ions_in(
    run: _Run, targets: list[ListedTarget], polarity: int, settings: AutoCcsSettings, options: AnalysisOptions
) -> Iterator[IonTimes]:
    found = list(_matches(run, targets, polarity, settings, options))
    flags = flags_of([match for match, _ in found], len(run.voltage_V), settings.tolerance_ppm, settings.gas)
    counts: Counter[str] = Counter()
    # Sound ones are numbered first, so that conformer 1 is never a chance match beside the real ion.
    numbers = {}
    for index in sorted(range(len(found)), key=lambda index: bool(flags[index])):
        counts[name := f"{found[index][0].target.compound_id} {found[index][0].adduct.label}"] += 1
        numbers[index] = name, counts[name]
    for index, (match, points) in enumerate(found):
        name, conformer = numbers[index]
        details: dict[str, str | int | float] = {"run": run.name, "compound_id": match.target.compound_id}
        details |= {"adduct": match.adduct.label, "conformer": conformer, "mz_error_ppm": match.mz_error_ppm}
        ion = Ion(name if conformer == 1 else f"{name} #{conformer}", match.mz, match.adduct.charge, match.adduct.label)
        yield IonTimes(ion, points, None, flags[index], details, run.sources)


def _matches(
    run: _Run, targets: list[ListedTarget], polarity: int, settings: AutoCcsSettings, options: AnalysisOptions
) -> Iterator[tuple[Match, DriftTimes]]:
    x = relative_density(run.pressure_Torr, run.temperature_K.mean()) / run.voltage_V
    window = 1 + np.array([-1e-6, 1e-6]) * settings.tolerance_ppm
    for target in targets:
        for adduct in (each for each in settings.adducts if each.charge * polarity > 0):
            mz = adduct.mz_of(target.neutral_Da)
            near = np.arange(*np.searchsorted(run.mz, mz * window))
            lines = follow(run.field[near], x[run.field[near]], run.time_s[near], run.intensity[near])
            # Among the leftovers, three will nearly always line up.
            for line in lines[:1] + [each for each in lines[1:] if len(each.members) >= min(len(x), LEAST_FIELDS + 1)]:
                rows = near[line.members]
                points = _points(run, rows, options)
                k0 = options.length_cm**2 / line.slope
                ccs = ccs_from_k0(k0, mz, adduct.charge, settings.gas, float(run.temperature_K.mean()))
                error_ppm = 1e6 * float(run.mz[rows].mean() / mz - 1)
                charges = tuple(filter(None, run.stated_charge[rows].tolist()))
                strength = float(run.intensity[rows].sum())
                yield Match(target, adduct, line, ccs, error_ppm, strength, charges), points


def _points(run: _Run, rows: NDArray[np.intp], options: AnalysisOptions) -> DriftTimes:
    """One frame's thermocouple reading jumps by more than the gas can, so all fields get the mean, as in AutoCCS.

    That the differences might be real after all goes into the budget.
    """
    field = run.field[rows]
    own_K = run.temperature_K[field]
    values = run.voltage_V[field], run.pressure_Torr[field], np.full(len(field), own_K.mean())
    steps = Influence(TEMPERATURE_STEPS, "uniform", temperature_K=(own_K - own_K.mean()) / math.sqrt(3))
    return DriftTimes(options.length_cm, run.time_s[rows], *values, None, (*options.influences(*values), steps))


def _summarise(measurement: Measurement, targets: list[ListedTarget]) -> None:
    if flagged := sum(bool(ion.flags) for ion in measurement.ions):
        message = (
            f"{flagged} of {len(measurement.ions)} matches are flagged, and are probably not the ion that they are "
            "named as. Calibrations and comparisons leave them out."
        )
        measurement.evidence.note("rows-flagged", message, gravity="remark")
    found = {ion.details["compound_id"] for ion in measurement.ions if not ion.flags}
    if absent := list(dict.fromkeys(each.compound_id for each in targets if each.compound_id not in found)):
        measurement.evidence.note("ion-left-out", f"No sound match was found for {listed(absent)}.", gravity="remark")
