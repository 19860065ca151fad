"""Joins a mass spectrometer's files to the steps of a stored run. Each start signal stands for one file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imsdaq.acquisition.ms.cutting import Cutter, Window
from imsdaq.acquisition.ms.detector import FILE_PROBLEMS, START_SIGNAL
from imsdaq.acquisition.ms.traces import Extraction
from imsdaq.acquisition.ms.watched_folder import files_in
from imsdaq.analysis.runs.ms_order import RoughTimes, misplaced_message, misplaced_steps, rough_times_s
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence, Source
from imsdaq.core.options import option_named
from imsdaq.readers.ms.extraction import LARGEST_PPM, as_people_count
from imsdaq.readers.ms.frames import MobilityFile
from imsdaq.readers.ms.opening import format_of, is_simulated_recording, mobility_source, open_mobility_file
from imsdaq.sequences.method import parse_method
from imsdaq.sequences.plan import plan_visits
from imsdaq.storage.records import Attachment, StepRecord, step_key
from imsdaq.storage.run import Run
from imsdaq_drivers.units import parse_quantity

_STAMP_RESOLUTION_S = 1.0


@dataclass(frozen=True)
class _Start:
    """One start signal, and the steps that were finished before the next."""

    time_s: float
    steps: list[StepRecord]


@dataclass(frozen=True)
class _File:
    path: Path
    source: Source
    content: MobilityFile


def ms_attachments(
    run: Run,
    files: list[Path],
    *,
    mz: Sequence[float] = (),
    ppm: float | None = None,
    delay: str | None = None,
    without_steps: Sequence[int] = (),
    transmission: bool = False,
    evidence: Evidence | None = None,
) -> list[Attachment]:
    """One attachment for each file, or an error: unless every file has its place, none is given one.

    `run` must have been read with its data. `delay` is how long after the start signal the recording began, and
    `without_steps` are steps whose file is lost.
    """
    bench, evidence = run.bench, evidence or Evidence()
    if (settings := bench.mass_spectrometer) is None:
        raise InputError(f"{run.path} was not recorded with a mass spectrometer: its bench has no [mass_spectrometer].")
    if not all(0 < each < np.inf for each in mz) or not (ppm is None or 0 < ppm <= LARGEST_PPM):
        raise InputError(f"--mz must be greater than zero, and --ppm between zero and {LARGEST_PPM:g}.")
    with option_named("--delay"):
        delay_s = parse_quantity(delay, "s") if delay else 0.0
    method = parse_method(run.method_file)
    extraction = Extraction.of(method, ppm or 1e6 * settings.mz_tolerance, mz)
    if not extraction.ions:
        raise InputError(f"The method of {run.path} names no ions. Give them with --mz.")
    opened = _in_order(files, settings.pattern, transmission or settings.transmission, not run.clock_set_back)
    if not run.header.simulated and (made_up := [file.path for file in opened if is_simulated_recording(file.content)]):
        raise InputError(f"{made_up[0]} is simulated, and {run.path} is a measurement. Give the real files.")
    starts = _starts_for(run, opened, without_steps, settings.margin_s)
    planned = {step.number: step for visit in plan_visits(method, 1, bench) for step in visit.steps}
    cutter = Cutter(extraction, settings.margin_s, whole_run=settings.records == "one_file")
    attachments, arrivals = [], []
    for file, start in zip(opened, starts, strict=True):
        origin_s = start.time_s + delay_s
        windows = [Window(step, planned[step.step], step.ended_s - origin_s) for step in start.steps]
        traces, details = cutter.cut(file.content, file.path, windows, evidence) if windows else ([], {})
        arrivals += [RoughTimes.of(step, rough_times_s(each)) for step, each in zip(start.steps, traces, strict=True)]
        if traces:
            details |= {"mz_tolerance_ppm": f"{extraction.ppm:g}", "delay_s": f"{delay_s:g}"}
            keyed = {step_key(step.step, step.attempt): each for step, each in zip(start.steps, traces, strict=True)}
            attachments.append(
                Attachment(source=file.source.name, sha256=file.source.sha256, details=details, traces=keyed)
            )
    paths = {step.step: file.path for file, start in zip(opened, starts, strict=True) for step in start.steps}
    _require_in_place(arrivals, paths, cutter.whole_run)
    if not any(each.times_s for each in arrivals) and any(each.gate for each in arrivals):
        evidence.note(
            "no-peaks", "No ion has a peak in these files. Unless this is a blank, check the files, --mz and --ppm."
        )
    return attachments


def latest_attachments(run: Run, file: Path) -> list[Attachment]:
    """For the file of the last start signal alone."""
    return ms_attachments(replace(run, steps=_starts_of(run)[-1].steps), [file])


def _starts_of(run: Run) -> list[_Start]:
    """Each signal was given during the first of its steps. A clock that was set back passes the same times twice, so
    both are taken in the journal's order, from the end.
    """
    steps, starts = list(run.steps), []
    for time_s in run.logged[START_SIGNAL].time_s[::-1] if START_SIGNAL in run.logged else ():
        places = (n for n in reversed(range(len(steps))) if steps[n].started_s <= time_s < steps[n].ended_s)
        first = next(places, len(steps))
        recorded = [step for step in steps[first:] if step.traces or FILE_PROBLEMS.isdisjoint(step.flags)]
        starts.append(_Start(float(time_s), recorded))
        del steps[first:]
    return starts[::-1]


def _in_order(given: list[Path], pattern: str, transmission: bool, by_stamp: bool) -> list[_File]:
    """By their own time stamps if these can be trusted and all have one, or else by name with 2 before 10."""
    paths = [
        each
        for path in given
        for each in (files_in(path, pattern) if path.is_dir() and not format_of(path) else [path])
    ]
    if not paths:
        raise InputError(f"There is no {pattern} in {', '.join(map(str, given))}. Give the files themselves.")
    by_hash: dict[str, _File] = {}
    for path in sorted(paths, key=as_people_count):
        content = open_mobility_file(path, transmission=transmission)
        file = _File(path, mobility_source(path), content)
        if (first := by_hash.setdefault(file.source.sha256, file)) is not file:
            raise InputError(f"{path} repeats {first.path}, byte for byte. Give each recording once.")
    files = list(by_hash.values())
    stamped = by_stamp and all(file.content.started_s for file in files)
    return sorted(files, key=lambda file: file.content.started_s or 0.0) if stamped else files


def _starts_for(run: Run, files: list[_File], without_steps: Sequence[int], margin_s: float) -> list[_Start]:
    """The start signal of each file. Those that no finished step followed may or may not have left one."""
    if unknown := set(without_steps) - {step.step for step in run.steps}:
        raise InputError(f"--without-step: {run.path} has no step {min(unknown)}.")
    lost = {step.step: step.attempt for step in run.steps if step.step in without_steps}  # their last attempts
    starts = [
        start for start in _starts_of(run) if not any(lost.get(step.step) == step.attempt for step in start.steps)
    ]
    fruitful = [start for start in starts if start.steps]
    if not fruitful:
        raise InputError(f"{run.path} has no finished step, so there is nothing to attach a file to.")
    lacking = [start for start in fruitful if not all(map(run.traces_of, start.steps))]
    fitting = [choice for choice in (fruitful, starts, lacking) if len(choice) == len(files)]
    if fitting:
        _require_same_rhythm(files, fitting[0], 2 * margin_s + _STAMP_RESOLUTION_S)
        return fitting[0]
    remedy = "Leave out those of other runs."
    if len(files) < len(fruitful):
        remedy = "Find the missing ones, or name their steps with --without-step."
    raise InputError(f"{run.path} needs {len(fruitful)} of the mass spectrometer's files, not {len(files)}. {remedy}")


def _require_same_rhythm(files: list[_File], starts: list[_Start], allowed_s: float) -> None:
    """The two computers' clocks may differ, but by the same amount for every file until ours is set back."""
    offsets_s = np.subtract([file.content.started_s or np.nan for file in files], [start.time_s for start in starts])
    ends_s = [start.steps[-1].ended_s if start.steps else start.time_s for start in starts]
    set_back = [n for n in range(1, len(starts)) if starts[n].time_s < ends_s[n - 1]]
    if np.isfinite(offsets_s).all():
        misses_s = np.concatenate([np.abs(part - np.median(part)) for part in np.split(offsets_s, set_back)])
        if misses_s.max() > allowed_s:
            raise InputError(
                f"{files[int(misses_s.argmax())].path} was begun {misses_s.max():.0f} s out of step with the start "
                "signals. Is it from another run, and one of this run missing?"
            )


def _require_in_place(arrivals: list[RoughTimes], paths: Mapping[int, Path], whole_run: bool) -> None:
    if wrong := misplaced_steps(arrivals):
        names = ", ".join(dict.fromkeys(paths[step].name for step in wrong[:12]))
        remedy = "Is it this run's file, and is --delay right?" if whole_run else "Name them in the order of recording."
        raise InputError(f"{misplaced_message(wrong)} Nothing was attached from {names}. {remedy}")
