"""Locks, notes and requests between the programs on one PC.

The operating system holds the locks, so a dead program's never block. All of it lives in one folder that is the same
for every user and every environment, and that outlasts a restart.
"""

import ctypes
import hashlib
import os
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from imsdaq.core.errors import ImsdaqError

_LISTEN_EVERY_S = 0.2
_FOR_EVERY_USER = 0o666
_CSIDL_COMMON_DOCUMENTS = 0x2E


class InUse(ImsdaqError):
    """Another program holds the lock."""


@contextmanager
def holding(resource: str, refusal: str, wait_s: float = 0.0) -> Iterator[None]:
    lock = FileLock(_path(resource, "lock"), mode=_FOR_EVERY_USER)
    try:
        lock.acquire(timeout=wait_s)
    except Timeout:
        raise InUse(refusal) from None
    try:
        leave_note(f"holder of {resource}", str(os.getpid()))
        yield
    finally:
        leave_note(f"holder of {resource}", "")
        lock.release()


def holder_after(resource: str, wait_s: float) -> int | None:
    """The id of the process that still holds the lock after this long, if any."""
    try:
        with holding(resource, "", wait_s):
            return None
    except InUse:
        noted = read_note(f"holder of {resource}")
        return int(noted) if noted.isdecimal() else None


def holder_words(resource: str) -> str:
    """Such as " (process 1234)", for a message."""
    return f" (process {holder})" if (holder := holder_after(resource, 0.0)) else ""


def leave_note(subject: str, text: str) -> None:
    """Replaces the note on this subject. An empty text removes it."""
    with suppress(OSError):
        path = _path(subject, "note")
        with suppress(OSError):  # Windows refuses while somebody reads it
            path.unlink(missing_ok=True)
        if text:
            flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_NOFOLLOW", 0)
            with os.fdopen(os.open(path, flags, _FOR_EVERY_USER), "wb") as file:
                file.write(os.fsencode(text))
            path.chmod(_FOR_EVERY_USER)


def read_note(subject: str) -> str:
    with suppress(OSError, ValueError):
        return os.fsdecode(_path(subject, "note").read_bytes())
    return ""


def ask_to_stop(resource: str) -> None:
    """Tells whoever is `listening`."""
    leave_note(f"stop {resource}", uuid.uuid4().hex)


@contextmanager
def listening(resources: Sequence[str], on_request: Callable[[], None]) -> Iterator[None]:
    """`on_request` is called on another thread, for each request that is made from now on."""
    finished = threading.Event()

    def requests() -> set[str]:
        return {read_note(f"stop {resource}") for resource in resources} - {""}

    def listen(heard: set[str]) -> None:
        while not finished.wait(_LISTEN_EVERY_S):
            if news := requests() - heard:
                heard |= news
                on_request()

    threading.Thread(target=listen, args=(requests(),), daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _path(subject: str, suffix: str) -> Path:
    digest = hashlib.sha256(subject.casefold().encode("utf-8", "replace")).hexdigest()[:24]
    return _folder() / f"{digest}.{suffix}"


@cache
def _folder() -> Path:
    for parent in _places_for_everyone():
        folder = parent / ".imsdaq-locks"
        with suppress(OSError):
            folder.mkdir()
            folder.chmod(0o777)
        if os.access(folder, os.W_OK):
            return folder
    raise ImsdaqError("imsdaq finds no folder that it may keep its locks in. Make the temporary folder writable.")


def _places_for_everyone() -> Iterator[Path]:
    """The temporary folder comes last, because it differs between users and with TMPDIR."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(260)
        if ctypes.WinDLL("shell32").SHGetFolderPathW(None, _CSIDL_COMMON_DOCUMENTS, None, 0, name) == 0:
            yield Path(name.value)
    else:
        yield from (Path("/var/tmp"), Path("/tmp"))
    yield Path(tempfile.gettempdir())
