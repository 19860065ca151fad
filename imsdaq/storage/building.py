"""From journal to run.h5 and back. The same routine serves a normal end, an abort and a recovery."""

import itertools
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, suppress
from pathlib import Path

from imsdaq.errors import ImsdaqError, InputError
from imsdaq.locks import holding
from imsdaq.storage.atomic import patiently, written_whole
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.journal import Journal, JournalReader, journal_path
from imsdaq.storage.records import Attachment, Ending, Header, Incident, Record, StepRecord
from imsdaq.storage.run import Run, read_run
from imsdaq.storage.wire_log import wire_log_path, wire_records

_BYTES_PER_STEP = 1_000_000  # journal and HDF5 together, for the longest trace of any shipped digitizer
_BYTES_PER_SHORT_STEP = 50_000
_SPARE_BYTES = 20_000_000


def sole_writer(run_path: Path) -> AbstractContextManager[None]:
    refusal = f"Another imsdaq is writing {run_path}. Wait for it, or choose another name."
    return holding(str(run_path.resolve()), refusal)


def require_space(run_path: Path, steps: int, *, short_traces: bool = False) -> None:
    try:
        run_path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder of {run_path} cannot be made ({error.strerror}).") from error
    needed = steps * (_BYTES_PER_SHORT_STEP if short_traces else _BYTES_PER_STEP) + _SPARE_BYTES
    free = shutil.disk_usage(run_path.parent).free
    if free < needed:
        raise ImsdaqError(
            f"{run_path} needs about {needed / 1e6:.0f} MB, and its disk has {free / 1e6:.0f} MB free. "
            "Make room, or choose another disk."
        )


def build_from_journal(run_path: Path, *, replace: bool = False) -> Run:
    """The journal is deleted only after run.h5 has been read back with all of its steps.

    Only the program that wrote the journal can know that it is meant to `replace` whatever run.h5 holds.
    """
    journal, wire_log = journal_path(run_path), wire_log_path(run_path)
    reader = JournalReader(journal)
    if not isinstance(header := next(iter(reader), None), Header):
        raise InputError(f"{journal} ends before its first record, so nothing had been measured. Delete it.")
    set_aside = None if replace or not run_path.exists() else _make_way(run_path, header, reader)
    steps = 0

    def records() -> Iterator[Record]:
        nonlocal steps
        time_s = 0.0
        for record in reader:
            if isinstance(record, StepRecord):
                steps, time_s = steps + 1, record.ended_s
            yield record
        if set_aside:
            message = f"{run_path.name} held something else, which is now {set_aside.name}."
            yield Incident(time_s=header.started_s, problem="journal", response="note", message=message)
        if reader.damaged_inside:
            message = f"The journal is damaged; its last {reader.unread_bytes} bytes could not be read and are kept."
            yield Incident(time_s=time_s, problem="journal", response="note", message=message)

    try:
        write_run_file(run_path, itertools.chain(records(), wire_records(wire_log)))
    except ImsdaqError as error:
        raise ImsdaqError(f"{error} The steps are safe in {journal}: then run `imsdaq recover {run_path}`.") from error
    run = read_run(run_path, with_data=False)
    if len(run.steps) != steps:
        raise ImsdaqError(f"{run_path} does not read back as it was written. Keep {journal} and check the disk.")
    with suppress(OSError):  # the run is whole, and its summary tells of a journal that is left
        if reader.damaged_inside:
            patiently(lambda: journal.replace(_unused(journal.with_name(f"{journal.name}.damaged"))))
        patiently(lambda: journal.unlink(missing_ok=True))
        patiently(lambda: wire_log.unlink(missing_ok=True))
    return run


def _make_way(run_path: Path, header: Header, journal: JournalReader) -> Path | None:
    """Sees to it that nothing in run.h5 is lost to a copied or damaged journal. Returns where it went, if anywhere."""
    try:
        present = read_run(run_path, with_data=False)
    except InputError:
        present = None
    if present is None or present.header != header:
        aside = _unused(run_path.with_stem(f"{run_path.stem}_earlier"))
        try:
            patiently(lambda: run_path.replace(aside))
        except OSError as error:
            raise ImsdaqError(f"{run_path} is in the way ({error.strerror}). Close what has it open.") from error
        return aside
    if {*map(_identity, (*present.steps, *present.attachments))} - {*map(_identity, journal)}:
        raise InputError(
            f"{run_path} holds more of this run than {journal_path(run_path)} does, so that journal is old or damaged. "
            "Move it away to go on with the run as it is."
        )
    return None


def _identity(record: object) -> object:
    if isinstance(record, StepRecord):
        return record.step, record.attempt, record.started_s
    return record.sha256 if isinstance(record, Attachment) else None


def _unused(path: Path) -> Path:
    names = itertools.chain([path], (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2)))
    return next(name for name in names if not name.exists())


def reopen_journal(run_path: Path) -> Journal:
    """A journal that holds all of run.h5 except its ending, ready for more steps."""
    path = journal_path(run_path)
    with written_whole(path) as temporary, closing(Journal(temporary)) as journal:
        for record in read_run_file(run_path):
            if not isinstance(record, Ending):
                journal.append(record, sync=False)
    return Journal(path, carry_on=True)


def add_attachments(
    run_path: Path,
    attachments: Sequence[Attachment | Incident],
    replacing: Callable[[Attachment | Incident], bool] = lambda _: False,
) -> Run:
    """Rewrites run.h5 with its raw data as they were. Where attachments overlap, the last one counts.

    Incidents are what was found in the attached data. `replacing` picks out what an earlier attaching left.
    """
    with sole_writer(run_path):
        if journal_path(run_path).exists():
            raise InputError(f"{run_path} has a newer journal. Run `imsdaq recover {run_path}` first.")
        records = read_run_file(run_path)
        kept = (each for each in records if not (isinstance(each, Attachment | Incident) and replacing(each)))
        write_run_file(run_path, itertools.chain(kept, attachments))
    return read_run(run_path, with_data=False)
