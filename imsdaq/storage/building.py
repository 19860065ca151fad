"""From journal to run.h5 and back. The same routine serves a normal end, an abort and a recovery."""

import itertools
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.core.locks import holding
from imsdaq.core.naming import typed_path
from imsdaq.storage.atomic import patiently, sync_folder, written_whole
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.journal import Journal, JournalLost, JournalReader, files_of, journal_path, name_for_earlier
from imsdaq.storage.records import Attachment, Ending, Header, Incident, Record, StepRecord
from imsdaq.storage.run import Run, read_run
from imsdaq.storage.trips import TRIP, TRIP_CLEARED, forget_noted_trip, note_trip, noted_trip, trip_path
from imsdaq.storage.wire_log import wire_log_path, wire_records
from imsdaq_drivers.errors import InstrumentError

_BYTES_PER_STEP = 1_000_000  # journal and HDF5 together, for the longest trace of any shipped digitizer
_BYTES_PER_SHORT_STEP = 50_000
_SPARE_BYTES = 20_000_000
_BUILD_TRIES = 3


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


def set_aside(run_path: Path) -> Path | None:
    """Renames a run with its journal, wire log and trip, so that `recover` and `resume` take it as it is.

    Returns its new name. If there is neither a run nor a journal, what is left of the others is deleted.
    """
    aside = name_for_earlier(run_path) if run_path.exists() or journal_path(run_path).exists() else None
    try:
        with ExitStack() as undo:
            for old, new in zip(files_of(run_path), files_of(aside or run_path), strict=True):
                if aside is None:
                    patiently(partial(old.unlink, missing_ok=True))
                elif old.exists():
                    patiently(partial(old.replace, new))
                    undo.callback(new.replace, old)
            undo.pop_all()
    except OSError as error:
        raise ImsdaqError(f"{error.filename} is in the way ({error.strerror}). Close what has it open.") from error
    sync_folder(run_path.parent)
    return aside


def set_aside_warning(aside: Path) -> str:
    if journal_path(aside).exists():
        return (
            f"An unfinished run had this name, and is now {journal_path(aside).name}: `imsdaq recover` and "
            "`imsdaq resume` take that name."
        )
    return f"An earlier run had this name, and is now {aside.name}."


@contextmanager
def making_way(run_path: Path) -> Iterator[Path | None]:
    """Frees the name for a new run, and yields where the earlier one went. Any error in the block tells of it too.

    A run.h5 that stands alone stays until the new run is built.
    """
    aside = None
    if journal_path(run_path).exists() or trip_path(run_path).exists():
        aside = set_aside(run_path)
    with suppress(OSError):  # another run's exchanges must not pass for this one's
        wire_log_path(run_path).unlink(missing_ok=True)
    try:
        yield aside
    except (ImsdaqError, InstrumentError) as error:
        if aside:
            error.args = (f"{error} {set_aside_warning(aside)}",)
        raise


def begin_journal(run_path: Path, aside: Path | None, now_s: Callable[[], float]) -> Journal:
    """The journal of a new run. A trip that was noted since `making_way` belongs to the run before."""
    if trip := noted_trip(run_path):
        if aside:
            note_trip(aside, trip.message, trip.time_s)
        else:
            with suppress(InputError):  # there is no run before
                write_run_file(run_path, itertools.chain(read_run_file(run_path), [trip]))
        forget_noted_trip(run_path)
    return Journal(journal_path(run_path), now_s=now_s)


def build_from_journal(run_path: Path, *, replace: bool = False, writer: Journal | None = None) -> Run:
    """The journal is deleted only after run.h5 has been read back with all of its steps.

    Only the program that wrote the journal can know that it is meant to `replace` whatever run.h5 holds, and only a
    complete run does. Its `writer` is kept open until then, in case the journal loses its name, and is then closed.
    The run is built wherever the writer had to save it.
    """
    if writer is None:
        return _build(run_path, replace, None)
    with closing(writer):
        for tries_left in reversed(range(_BUILD_TRIES)):
            with suppress(JournalLost):
                writer.keep_name()
            if writer.lost and not writer.has_name():
                raise writer.lost
            try:
                return _build(writer.run_path, replace, writer)
            except (ImsdaqError, OSError):
                if writer.has_name() or not tries_left:
                    raise
    raise AssertionError


def _build(run_path: Path, replace: bool, writer: Journal | None) -> Run:
    journal, wire_log = journal_path(run_path), wire_log_path(run_path)
    reader = JournalReader(journal)
    if not isinstance(header := next(iter(reader), None), Header):
        raise InputError(f"{journal} ends before its first record, so nothing had been measured. Delete it.")
    aside = _make_way(run_path, header, reader, replace) if run_path.exists() else None
    trip = noted_trip(run_path)
    steps = 0

    def records() -> Iterator[Record]:
        nonlocal steps
        time_s, tripped, ending = 0.0, False, None
        for record in reader:
            if isinstance(record, StepRecord):
                steps, time_s, tripped = steps + 1, record.ended_s, False
            elif isinstance(record, Incident) and record.problem in (TRIP, TRIP_CLEARED):
                tripped = record.problem == TRIP
            elif isinstance(record, Ending):
                ending = record
                continue
            yield record
        if trip and not tripped:
            yield trip
        if aside:
            message = f"{run_path.name} held something else, which is now {aside.name}."
            yield Incident(time_s=header.started_s, problem="journal", response="note", message=message)
        if reader.damaged_inside:
            message = f"The journal is damaged; its last {reader.unread_bytes} bytes could not be read and are kept."
            yield Incident(time_s=time_s, problem="journal", response="note", message=message)
        if ending:
            yield ending.model_copy(update={"tripped": tripped or trip is not None})

    try:
        write_run_file(run_path, itertools.chain(records(), wire_records(wire_log)))
    except ImsdaqError as error:
        raise ImsdaqError(
            f"{error} The steps are safe in {journal}: then run `imsdaq recover {typed_path(run_path)}`."
        ) from error
    run = read_run(run_path, with_data=False)
    if len(run.steps) != steps:
        raise ImsdaqError(f"{run_path} does not read back as it was written. Keep {journal} and check the disk.")
    if writer:
        if not writer.has_name():  # what was read may have been another file
            raise ImsdaqError(f"Another program keeps moving or replacing {journal}. Check what {run_path} holds.")
        writer.close()
    with suppress(OSError):  # the run is whole, and its summary tells of a journal that is left
        if reader.damaged_inside:
            patiently(lambda: journal.replace(_unused(journal.with_name(f"{journal.name}.damaged"))))
        patiently(lambda: journal.unlink(missing_ok=True))
        if trip:  # only now, because a journal that stays would be built again without it
            forget_noted_trip(run_path)
        patiently(lambda: wire_log.unlink(missing_ok=True))
    return run


def _make_way(run_path: Path, header: Header, journal: JournalReader, replace: bool) -> Path | None:
    """Sees to it that nothing in run.h5 is lost to a journal that has less. Returns where it went, if anywhere."""
    if replace and any(isinstance(each, Ending) and each.status == "complete" for each in journal):
        return None
    try:
        present = read_run(run_path, with_data=False)
    except InputError:
        present = None
    if present is not None and present.header == header:
        if {*map(_identity, (*present.steps, *present.attachments))} <= {*map(_identity, journal)}:
            return None
        if not replace:
            raise InputError(
                f"{run_path} holds more of this run than {journal_path(run_path)} does, so that journal is old or "
                "damaged. Move it away to go on with the run as it is."
            )
    aside = name_for_earlier(run_path)
    try:
        patiently(lambda: run_path.replace(aside))
    except OSError as error:
        raise ImsdaqError(
            f"{run_path} is in the way ({error.strerror}). Close what has it open, and run "
            f"`imsdaq recover {typed_path(run_path)}`."
        ) from error
    return aside


def _identity(record: object) -> object:
    if isinstance(record, StepRecord):
        return record.step, record.attempt, record.started_s
    return record.sha256 if isinstance(record, Attachment) else None


def _unused(path: Path) -> Path:
    names = itertools.chain([path], (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2)))
    return next(name for name in names if not name.exists())


def reopen_journal(run_path: Path, now_s: Callable[[], float] = time.time) -> Journal:
    """A journal that holds all of run.h5 except its ending, ready for more steps."""
    path = journal_path(run_path)
    with written_whole(path) as temporary:
        temporary.unlink(missing_ok=True)  # a resume that was killed here left one
        with closing(Journal(temporary)) as journal:
            for record in read_run_file(run_path):
                if not isinstance(record, Ending):
                    journal.append(record, sync=False)
    return Journal(path, carry_on=True, now_s=now_s)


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
            raise InputError(f"{run_path} has a newer journal. Run `imsdaq recover {typed_path(run_path)}` first.")
        records = read_run_file(run_path)
        kept = (each for each in records if not (isinstance(each, Attachment | Incident) and replacing(each)))
        write_run_file(run_path, itertools.chain(kept, attachments))
    return read_run(run_path, with_data=False)
