"""Files that appear whole or not at all, and never replace another by accident."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath

from imsdaq.core.errors import ImsdaqError, InputError

_RENAME_WAITS_S = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
_ON_WINDOWS = sys.platform == "win32"
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
_DRIVE = re.compile(r"\A(\\\\\?\\)?([a-z]:)?", re.IGNORECASE)  # a long path begins with \\?\ too


def require_storable(path: Path) -> None:
    """Windows would refuse some names only after the work, and send others to a device or a hidden stream."""
    if not _ON_WINDOWS:
        return
    spelt = str(PureWindowsPath(str(path)))  # given parts, Python 3.11 takes a name like a:b for a drive
    if spelt.startswith("\\\\.\\"):
        raise InputError(f"{path} cannot be written, because Windows takes it for a device. Choose another name.")
    for name in _DRIVE.sub("", spelt).split("\\"):
        if device := _DEVICE.fullmatch(name):
            reason = f"keeps the name {device[1].upper()} for a device"
        elif character := _FORBIDDEN.search(name):
            reason = f"allows no {character[0]!r} in a name"
        elif name.endswith((".", " ")) and name not in (".", ".."):
            reason = "drops a dot or a space at the end of a name"
        else:
            continue
        raise InputError(f"{path} cannot be written, because Windows {reason}. Choose another name.")


def require_free(out: str | Path | None, *, force: bool, inputs: Iterable[str | Path | None] = ()) -> None:
    """Call before the work starts. Without `out` there is nothing to check. No `force` overwrites an input."""
    if not out:
        return
    require_storable(path := Path(out))
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name.")
    if path.exists() and any(each and Path(each).exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is also an input. Choose another name for the output.")
    if path.exists() and not force:
        raise InputError(f"{path} already exists. Choose another name, or add --force to replace it.")


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yields a temporary name beside `path`, which is synced and renamed once the block ends well."""
    require_storable(path)
    temporary = path.with_name(f"{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        patiently(lambda: temporary.replace(path))
        sync_folder(path.parent)
    except OSError as error:
        raise ImsdaqError(
            f"{path} cannot be written ({error.strerror or error}). Check the disk's free space, and close any "
            "program that has the file open."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with written_whole(path) as temporary:
        temporary.write_text(text, encoding=encoding, newline="")


def sync_folder(folder: Path) -> None:
    """Makes a new name survive a power cut. Windows cannot open a folder, and needs no such step."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def patiently(rename_or_delete: Callable[[], object]) -> None:
    """Windows refuses either while a viewer or a virus scanner holds the file."""
    for wait_s in _RENAME_WAITS_S:
        with suppress(PermissionError):
            rename_or_delete()
            return
        time.sleep(wait_s)
    rename_or_delete()
