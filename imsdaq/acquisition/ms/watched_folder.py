"""The folder in which another program's files appear, and whether one of them has stopped changing."""

from fnmatch import fnmatchcase
from pathlib import Path

from imsdaq_drivers.errors import InstrumentError

Signature = tuple[tuple[str, int, int], ...]
_SIGNS_OF_WRITING = ("-journal", "-wal")  # SQLite's companions of a database


def files_in(folder: Path, pattern: str) -> list[Path]:
    """Letter case does not count, as on Windows."""
    return sorted(path for path in folder.iterdir() if fnmatchcase(path.name.casefold(), pattern.casefold()))


def signature_of(path: Path) -> Signature | None:
    """Changes whenever a file, or anything in a .d folder, is written. None while it cannot be looked at."""
    try:
        parts = sorted(path.rglob("*")) if path.is_dir() else [path]
        parts += [each for sign in _SIGNS_OF_WRITING if (each := path.with_name(path.name + sign)).exists()]
        return tuple((part.name, (status := part.stat()).st_size, status.st_mtime_ns) for part in parts)
    except OSError:
        return None


class WatchedFolder:
    """What is in it at first is never taken."""

    def __init__(self, folder: Path, pattern: str) -> None:
        self.folder = folder
        self.pattern = pattern
        self._known: set[Path] = set()
        self.dismiss(self.newcomers())

    def newcomers(self) -> list[Path]:
        try:
            return [path for path in files_in(self.folder, self.pattern) if path not in self._known]
        except OSError as error:
            raise InstrumentError(
                f"The mass spectrometer's folder {self.folder} cannot be read ({error.strerror}). Check "
                "mass_spectrometer.folder, and the network if it is on another computer."
            ) from error

    def dismiss(self, paths: list[Path]) -> None:
        self._known.update(paths)
