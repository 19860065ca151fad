"""The append-only file that holds a run while it is acquired. A kill can damage only its last record."""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from imsdaq.errors import InputError
from imsdaq.storage.atomic import sync_folder
from imsdaq.storage.records import RUN_FORMAT, Record

_SIGNATURE = b"imsdaq journal "
_FIRST_LINE = _SIGNATURE + b"%d\n" % RUN_FORMAT
_FRAME = struct.Struct("<II")  # length and CRC-32 of the JSON that follows


def journal_path(run_path: Path) -> Path:
    return run_path.with_name(f"{run_path.name}.journal")


@cache
def _records() -> TypeAdapter[Record]:
    return TypeAdapter(Annotated[Record, Field(discriminator="kind")])


class Journal:
    def __init__(self, path: Path, *, carry_on: bool = False) -> None:
        """Starts afresh, unless told to carry on after a journal that is known to be whole."""
        self._file = path.open("ab" if carry_on else "wb", buffering=0)
        if not carry_on:
            self._write(_FIRST_LINE)
            sync_folder(path.parent)

    def append(self, record: Record, *, sync: bool = True) -> None:
        """Once this returns with `sync`, the record and all before it are on the disk."""
        payload = record.model_dump_json().encode()
        self._write(_FRAME.pack(len(payload), zlib.crc32(payload)) + payload)
        if sync:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        whole_bytes = self._file.tell()
        try:
            view = memoryview(data)
            while view:
                view = view[self._file.write(view) :]
        except BaseException:
            with suppress(OSError):  # a torn record would hide any that still fit after it
                self._file.truncate(whole_bytes)
                self._file.seek(whole_bytes)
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
