"""The append-only file that holds a run while it is acquired. A kill can damage only its last record."""

import itertools
import os
import shutil
import struct
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from io import FileIO
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.storage.atomic import patiently, sync_folder, written_whole
from imsdaq.storage.records import RUN_FORMAT, Incident, Record
from imsdaq.storage.trips import trip_path
from imsdaq.storage.wire_log import wire_log_path

_SIGNATURE = b"imsdaq journal "
_FIRST_LINE = _SIGNATURE + b"%d\n" % RUN_FORMAT
JOURNAL_LOST = "journal lost"
_FRAME = struct.Struct("<II")  # length and CRC-32 of the JSON that follows


def journal_path(run_path: Path) -> Path:
    return run_path.with_name(f"{run_path.name}.journal")


def files_of(run_path: Path) -> tuple[Path, ...]:
    """All that can belong to one run."""
    return wire_log_path(run_path), run_path, journal_path(run_path), trip_path(run_path)


def name_for_earlier(run_path: Path) -> Path:
    """A name such as run_earlier.h5, which no file of any run has yet."""
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    names = (run_path.with_stem(f"{run_path.stem}_earlier{ending}") for ending in endings)
    return next(name for name in names if not any(map(os.path.lexists, files_of(name))))


@cache
def _records() -> TypeAdapter[Record]:
    return TypeAdapter(Annotated[Record, Field(discriminator="kind")])


class JournalLost(ImsdaqError, OSError):
    """The journal cannot be kept under its name, so the run must stop. The message says where the steps are."""


class Journal:
    """If its file is deleted, renamed or replaced, it is written out again from the open one."""

    def __init__(self, path: Path, *, carry_on: bool = False, now_s: Callable[[], float] = time.time) -> None:
        """Starts a new file, unless told to carry on after a journal that is known to be whole."""
        self.lost: JournalLost | None = None
        """Why the run had to stop, if it had to. Look here at the end, since a clean-up may have swallowed it."""
        self._now_s = now_s
        self._folders = path.absolute().parents  # the working folder may be the one that goes
        self._open(path, "r+b" if carry_on else "x+b")
        if not carry_on:
            self._write(_FIRST_LINE)
            sync_folder(path.parent)

    @property
    def run_path(self) -> Path:
        return self._path.with_suffix("")

    def append(self, record: Record, *, sync: bool = True) -> None:
        """Once this returns with `sync`, the record and all before it are on the disk, under the journal's name."""
        self._append(record, sync)
        self.keep_name()

    def has_name(self) -> bool:
        try:
            if self._named.st_ino:
                return os.path.samestat(self._path.stat(), self._named)
            if self._path.stat().st_size != self._bytes:  # a share that numbers no files may be late with sizes too
                os.fsync(self._file.fileno())
            return self._path.stat().st_size == self._bytes
        except OSError:
            return False

    def keep_name(self) -> None:
        """Raises JournalLost if the journal had to be saved elsewhere. Further records then go there."""
        if self.has_name():
            return
        path, message = self._path, f"{self._path.name} was deleted, moved or replaced, and was written out again."
        try:
            if os.path.lexists(path):  # it may be the only copy of another run
                aside = journal_path(name_for_earlier(self.run_path))
                patiently(lambda: path.replace(aside))
                message += f" What had taken its name is now {aside.name}."
            self._move_to(path)
        except (OSError, ImsdaqError) as error:
            self.lost = JournalLost(f"{path} has gone, and cannot be written there again. {self._save_elsewhere()}")
            with suppress(OSError):
                self._note(str(self.lost), JOURNAL_LOST)
            raise self.lost from error
        self._note(message)

    def close(self) -> None:
        self._file.close()

    def _open(self, path: Path, mode: str) -> None:
        self._file = FileIO(path, mode)
        self._path, self._bytes = path, self._file.seek(0, os.SEEK_END)
        self._named = path.stat()  # Windows may number a file differently when it is asked by descriptor

    def _save_elsewhere(self) -> str:
        for place in (self._nearest_folder, Path.home, tempfile.gettempdir):
            with suppress(OSError, ImsdaqError, RuntimeError):  # the last is for a user without a home
                self._move_to(Path(tempfile.mkdtemp(prefix="imsdaq-rescued-", dir=str(place()))) / self._path.name)
                return f"The steps are saved in {self._path.parent}."
        return "The steps could not be saved anywhere else either."

    def _nearest_folder(self) -> Path:
        return next(filter(Path.is_dir, self._folders), self._folders[0])

    def _move_to(self, path: Path) -> None:
        nameless = self._file
        try:
            with written_whole(path) as temporary, temporary.open("wb") as copy:
                nameless.seek(0)
                shutil.copyfileobj(nameless, copy)
        finally:
            nameless.seek(self._bytes)
        self._open(path, "r+b")
        nameless.close()

    def _note(self, message: str, problem: str = "journal") -> None:
        self._append(Incident(time_s=self._now_s(), problem=problem, response="note", message=message), sync=True)

    def _append(self, record: Record, sync: bool) -> None:
        if os.fstat(self._file.fileno()).st_size != self._bytes:
            self.lost = JournalLost(f"Another program has written into {self._path}, so steps may be lost.")
            raise self.lost
        payload = record.model_dump_json().encode()
        self._write(_FRAME.pack(len(payload), zlib.crc32(payload)) + payload)
        if sync:
            os.fsync(self._file.fileno())

    def _write(self, data: bytes) -> None:
        whole_bytes = self._bytes
        try:
            view = memoryview(data)
            while view:
                view = view[self._file.write(view) :]
            self._bytes += len(data)
        except BaseException:
            with suppress(OSError):  # a torn record would hide any that still fit after it
                self._file.truncate(whole_bytes)
                self._file.seek(whole_bytes)
            self._bytes = self._file.tell()
            raise


class JournalReader:
    """Iterates over the records up to the first bad one. `unread_bytes` then says how much was left."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.unread_bytes = 0
        self.damaged_inside = False
        """Whether a bad record had more after it, which no kill can cause."""

    def __iter__(self) -> Iterator[Record]:
        size = self._path.stat().st_size
        with self._path.open("rb") as file:
            self._check_first_line(file.readline(64))
            while True:
                self.unread_bytes = size - file.tell()
                frame = file.read(_FRAME.size)
                length, checksum = _FRAME.unpack(frame) if len(frame) == _FRAME.size else (0, 0)
                payload = file.read(length) if length <= self.unread_bytes else b""
                if not payload or zlib.crc32(payload) != checksum:
                    self.damaged_inside = b'{"kind":' in (payload + file.read(10_000_000))[1:]
                    return
                try:
                    yield _records().validate_json(payload)
                except ValidationError as error:
                    raise InputError(f"{self._path} holds a record from a newer imsdaq. Update imsdaq.") from error

    def _check_first_line(self, line: bytes) -> None:
        if _FIRST_LINE.startswith(line):
            return
        if line.startswith(_SIGNATURE):
            raise InputError(f"{self._path} was written by a newer imsdaq. Update imsdaq to read it.")
        raise InputError(f"{self._path} is not an imsdaq journal.")
