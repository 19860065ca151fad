"""Every exchange with the instruments, as timestamped lines of text."""

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from imsdaq.storage.records import WireLines

_LINES_PER_RECORD = 2000


def wire_log_path(run_path: Path) -> Path:
    return run_path.with_name(f"{run_path.name}.wire.log")


def utc_text(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="microseconds")


class WireLogFile:
    """Each line is: UTC time, instrument, direction, bytes with Python's escapes; tabs between."""

    def __init__(self, path: Path, now_s: Callable[[], float]) -> None:
        self._file = path.open("ab", buffering=0)
        self._now_s = now_s
        self._lock = threading.Lock()

    def __call__(self, name: str, direction: str, data: bytes) -> None:
        start = f"{utc_text(self._now_s())}\t{name}\t{direction}\t".encode()
        # A full disk must not keep a switch-off command from going out.
        with self._lock, suppress(OSError, ValueError):
            self._file.write(start + data.decode("latin-1").encode("unicode_escape") + b"\n")

    def close(self) -> None:
        self._file.close()


def wire_records(path: Path) -> Iterator[WireLines]:
    if path.exists():
        with path.open(encoding="utf-8", errors="replace") as file:
            while lines := list(itertools.islice(file, _LINES_PER_RECORD)):
                yield WireLines(lines=[line.rstrip("\n").replace("\0", "") for line in lines])
