"""Does for file names what a POSIX shell does, and Windows leaves to each program."""

import glob
import sys
from pathlib import Path
from typing import Any

from imsdaq.core.errors import InputError
from imsdaq.storage.atomic import require_storable

_ON_WINDOWS = sys.platform == "win32"
# A pattern given to one of these parameters must never pick a file to overwrite.
_OUTPUTS = ("out", "folder", "figures", "export_list", "agilent_xml")


def expanded(name: str, value: Any) -> Any:
    """On Windows, the paths of the argument `name` get ~, * and ? filled in. Any other value stays as typed."""
    if not _ON_WINDOWS:
        return value
    if isinstance(value, list) and all(isinstance(each, Path) for each in value):
        return [path for each in value for path in _matches(each)]
    if not isinstance(value, Path):
        return value
    if name in _OUTPUTS:
        require_storable(value)
        return _from_home(value)
    first, *others = _matches(value)
    if others:
        raise InputError(f"{value} matches {len(others) + 1} files, such as {first} and {others[0]}. Name one of them.")
    return first


def _from_home(path: Path) -> Path:
    """Only a lone ~ counts, since many a file's name begins with one."""
    return path.expanduser() if path.parts[:1] == ("~",) else path


def _matches(typed: Path) -> list[Path]:
    """Brackets stand for themselves, as in [M+H]+.uimf. No name on Windows can hold * or ?."""
    path = _from_home(typed)
    pattern = str(path).removeprefix(path.anchor)  # a long path's anchor has a ? of its own
    if "*" not in pattern and "?" not in pattern:
        return [path]
    found = glob.glob(pattern.replace("[", "[[]"), root_dir=path.anchor or None)  # noqa: PTH207 (pathlib refuses a**)
    if not found:
        raise InputError(f"No file matches {typed}. Check the folder and the spelling.")
    from imsdaq.readers.ms.extraction import as_people_count

    return sorted((Path(path.anchor, each) for each in found), key=as_people_count)
