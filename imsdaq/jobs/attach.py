"""`attach`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from imsdaq.acquisition.log_attaching import LogOptions, log_records
from imsdaq.acquisition.ms.attaching import ms_attachments
from imsdaq.analysis.runs.attached_log import LOGGED_DRIFT, drift_incidents, without_logged_drift
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence, in_order
from imsdaq.core.options import paths_of
from imsdaq.readers.loggers.exports import Export, NotALog, read_export
from imsdaq.readers.ms.opening import format_of
from imsdaq.storage.building import add_attachments
from imsdaq.storage.records import Attachment, Incident
from imsdaq.storage.run import Attached, Run, read_run


def attach(
    run_file: str | Path,
    files: str | Path | Sequence[str | Path],
    *,
    time_zone: str | None = None,
    date_order: str | None = None,
    clock_offset: str | None = None,
    longest_gap: str | None = None,
    columns: Sequence[str] = (),
    mz: Sequence[float] = (),
    ppm: float | None = None,
    delay: str | None = None,
    without_steps: Sequence[int] = (),
    transmission: bool = False,
    remove: bool = False,
) -> Attached:
    """Add a logger's or a mass spectrometer's files to a run.

    The run's raw data stay as they are. Unless every file fits, none is attached.

    Args:
        files (FILE): A logger's exports, the mass spectrometer's files or folder, or both.
        time_zone (ZONE): The zone of a log's times, such as Europe/Berlin or UTC-8.
        date_order (ORDER): How to read a log's dates such as 03/04/2025: dmy or mdy.
        clock_offset (QUANTITY): By how much a log's clock was ahead of this PC's, such as "90 s" or "-2 min".
        longest_gap (QUANTITY): The time allowed between a log's readings, such as "30 min".
        columns (NAME): The heading or number of each column of a log to use.
        mz (X...): Further m/z to take from the mass spectrometer's files, one or several: 622.03 922.01.
        ppm (N): The window to either side of each m/z, by default the bench's.
        delay (QUANTITY): The time from the start signal until the mass spectrometer records, such as "3 s".
        without_steps (N...): The steps whose file from the mass spectrometer is lost.
        remove: Take the logs of these names out of the run again.
    """
    paths = paths_of(files)
    if not paths:
        raise InputError("Give the logger's export or the mass spectrometer's files.")
    run = read_run(Path(run_file))
    if remove:
        return _remove_logs(run, paths)
    exports, recordings = _sorted_out(run, paths)
    options = LogOptions(time_zone, date_order, clock_offset, longest_gap, tuple(columns))
    if not exports and options != LogOptions():
        raise InputError("The options for a logger's export are given, but no export. Add it, or leave them out.")
    if not recordings and (mz or ppm is not None or delay or without_steps or transmission):
        raise InputError("The options for a mass spectrometer are given, but none of its files. Leave them out.")
    evidence = Evidence()
    added, incidents = log_records(run, exports, options, evidence) if exports else ([], [])
    quantities = {name for each in added for name in each.channels}
    stale = [each for batch in _log_batches(run) if set(batch[-1].channels) <= quantities for each in batch]
    if recordings:
        added += ms_attachments(
            run,
            recordings,
            mz=mz,
            ppm=ppm,
            delay=delay,
            without_steps=without_steps,
            transmission=transmission,
            evidence=evidence,
        )
    return _stored(run, added, incidents if exports else None, stale, evidence)


def _sorted_out(run: Run, paths: list[Path]) -> tuple[list[Export], list[Path]]:
    """A text file is a log if its rows have dates, and otherwise an exported trace."""
    exports, recordings = [], []
    for path in paths:
        if path.is_dir() or format_of(path):
            recordings.append(path)
            continue
        try:
            exports.append(read_export(path))
        except NotALog:
            if run.bench.mass_spectrometer is None:
                raise
            recordings.append(path)
    return exports, recordings


def _log_batches(run: Run) -> list[list[Attachment]]:
    """The logs that were attached together. The last of each batch holds the readings of all."""
    batches: list[list[Attachment]] = [[]]
    for each in run.attachments:
        if not each.traces:
            batches[-1].append(each)
            batches += [[]] if each.channels else []
    return batches[:-1]


def _remove_logs(run: Run, paths: list[Path]) -> Attached:
    batches, names = _log_batches(run), {path.name for path in paths}
    known = [each.source for batch in batches for each in batch]
    if unknown := sorted(names - set(known)):
        raise InputError(f"{run.path} has no log called {unknown[0]}. Its logs are: {', '.join(known) or 'none'}.")
    gone = [each for batch in batches if names & {each.source for each in batch} for each in batch]
    rest = replace(run, attachments=[each for each in run.attachments if _key(each) not in map(_key, gone)])
    return _stored(run, [], drift_incidents(without_logged_drift(rest)), gone, Evidence())


def _key(attachment: Attachment) -> str:
    return attachment.model_dump_json(exclude={"traces"})


def _stored(
    run: Run, added: list[Attachment], incidents: list[Incident] | None, gone: list[Attachment], evidence: Evidence
) -> Attached:
    """`incidents` take the place of those that earlier logs gave; None leaves these as they are."""
    keys = set(map(_key, gone))

    def replaced(record: Attachment | Incident) -> bool:
        if isinstance(record, Incident):
            return incidents is not None and record.problem == LOGGED_DRIFT
        return _key(record) in keys

    summary = add_attachments(run.path, [*added, *(incidents or ())], replaced).summary()
    warnings = in_order((*summary.warnings, *evidence.notices))
    return Attached(run.path, tuple(added), tuple(gone), summary.simulated, warnings)
