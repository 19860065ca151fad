"""Every exchange with the instruments, as timestamped lines of text."""

import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path

from imsdaq.storage.records import WireLines

_LINES_PER_RECORD = 2000
_APPEND_DATA = 0x120084  # FILE_APPEND_DATA, FILE_READ_ATTRIBUTES, READ_CONTROL and SYNCHRONIZE
_SHARE_READ_AND_WRITE = 3


def wire_log_path(run_path: Path) -> Path:
    return run_path.with_name(f"{run_path.name}.wire.log")


def utc_text(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="microseconds")


def wire_line(time_s: float, name: str, direction: str, data: bytes) -> bytes:
    """UTC time, instrument, direction, and the bytes with Python's escapes, with tabs between."""
    start = f"{utc_text(time_s)}\t{name}\t{direction}\t".encode()
    return start + data.decode("latin-1").encode("unicode_escape") + b"\n"


def append_to_wire_log(path: Path, line: bytes) -> None:
    with suppress(OSError), _opened_to_append(path) as file:
        file.write(line)


class WireLogFile:
    def __init__(self, path: Path, now_s: Callable[[], float]) -> None:
        self._file = _opened_to_append(path)
        self._now_s = now_s
        self._lock = threading.Lock()

    def __call__(self, name: str, direction: str, data: bytes) -> None:
        line = wire_line(self._now_s(), name, direction, data)
        # A full disk must not keep a switch-off command from going out.
        with self._lock, suppress(OSError, ValueError):
            self._file.write(line)

    def close(self) -> None:
        self._file.close()


def _opened_to_append(path: Path) -> FileIO:
    """The runner and the guardian both write. Python's own appending on Windows lets one overwrite the other."""
    if sys.platform != "win32":
        return FileIO(path, "ab")
    import _winapi
    import msvcrt

    path.touch()
    handle = _winapi.CreateFile(str(path), _APPEND_DATA, _SHARE_READ_AND_WRITE, 0, _winapi.OPEN_EXISTING, 0, 0)
    return FileIO(msvcrt.open_osfhandle(handle, os.O_NOINHERIT), "wb")


def wire_records(path: Path) -> Iterator[WireLines]:
    if path.exists():
        with path.open(encoding="utf-8", errors="replace") as file:
            while lines := list(itertools.islice(file, _LINES_PER_RECORD)):
                yield WireLines(lines=[line.rstrip("\n").replace("\0", "") for line in lines])
