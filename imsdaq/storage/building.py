"""From journal to run.h5 and back. The same routine serves a normal end, an abort and a recovery."""

import itertools
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from pathlib import Path

from imsdaq.errors import ImsdaqError, InputError
from imsdaq.locks import holding
from imsdaq.storage.atomic import written_whole
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.journal import Journal, JournalReader, journal_path
from imsdaq.storage.records import Attachment, Ending, Header, Incident, Record, StepRecord
from imsdaq.storage.run import Run, read_run
from imsdaq.storage.wire_log import wire_log_path, wire_records

_BYTES_PER_STEP = 1_000_000  # journal and HDF5 together, for the longest trace of any shipped digitizer
_SPARE_BYTES = 20_000_000


def sole_writer(run_path: Path) -> AbstractContextManager[None]:
    refusal = f"Another imsdaq is writing {run_path}. Wait for it, or choose another name."
    return holding(str(run_path.resolve()), refusal)


def require_space(run_path: Path, steps: int) -> None:
    try:
        run_path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder of {run_path} cannot be made ({error.strerror}).") from error
    needed, free = steps * _BYTES_PER_STEP + _SPARE_BYTES, shutil.disk_usage(run_path.parent).free
    if free < needed:
        raise ImsdaqError(
            f"{run_path} needs about {needed / 1e6:.0f} MB, and its disk has {free / 1e6:.0f} MB free. "
            "Make room, or choose another disk."
        )


def build_from_journal(run_path: Path) -> Run:
    """The journal is deleted only after run.h5 has been read back with all of its steps."""
    journal, wire_log = journal_path(run_path), wire_log_path(run_path)
    reader = JournalReader(journal)
    if not isinstance(next(iter(reader), None), Header):
        raise InputError(f"{journal} ends before its first record, so nothing had been measured. Delete it.")
    steps = 0

    def records() -> Iterator[Record]:
        nonlocal steps
        time_s = 0.0
        for record in reader:
            if isinstance(record, StepRecord):
                steps, time_s = steps + 1, record.ended_s
            yield record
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
    if reader.damaged_inside:
        journal.replace(journal.with_name(f"{journal.name}.damaged"))
    journal.unlink(missing_ok=True)
    wire_log.unlink(missing_ok=True)
    return run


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
