"""Locks between programs on one PC. The operating system holds them, so a dead program's never block."""

import hashlib
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from imsdaq.errors import ImsdaqError

_LISTEN_EVERY_S = 0.2


class InUse(ImsdaqError):
    """Another program holds the lock."""


def _lock_path(resource: str) -> Path:
    digest = hashlib.sha256(resource.casefold().encode("utf-8", "replace")).hexdigest()[:24]
    return Path(tempfile.gettempdir()) / f"imsdaq-{digest}.lock"


@contextmanager
def holding(resource: str, refusal: str, wait_s: float = 0.0) -> Iterator[None]:
    lock = FileLock(_lock_path(resource))
    try:
        lock.acquire(timeout=wait_s)
    except Timeout:
        raise InUse(refusal) from None
    try:
        yield
    finally:
        lock.release()


def ask_to_let_go(resource: str, wait_s: float) -> None:
    """Tells whoever is `listening`, and waits at most that long for the lock to be free."""
    with suppress(InUse, OSError):
        _request_path(resource).write_bytes(uuid.uuid4().bytes)
        with holding(resource, "", wait_s):
            return


@contextmanager
def listening(resource: str, on_request: Callable[[], None]) -> Iterator[None]:
    """`on_request` is called on another thread, for a request that is made from now on."""
    path, finished = _request_path(resource), threading.Event()

    def latest() -> bytes:
        with suppress(OSError):
            return path.read_bytes()
        return b""

    def listen(earlier: bytes) -> None:
        while not finished.wait(_LISTEN_EVERY_S):
            if latest() not in (earlier, b""):
                on_request()

    threading.Thread(target=listen, args=(latest(),), daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _request_path(resource: str) -> Path:
    return _lock_path(resource).with_suffix(".let-go")
