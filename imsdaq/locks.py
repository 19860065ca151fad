"""Locks between programs on one PC. The operating system holds them, so a dead program's never block."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from imsdaq.errors import ImsdaqError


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
