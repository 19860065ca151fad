"""Finds AutoCCS's inputs in a folder by their headings, since it leaves their names to the user."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.readers.autoccs.settings import AutoCcsSettings, read_settings
from imsdaq.readers.text import read_head

MOST_FILES = 20_000
_DEEPEST = 3
_HEAD_BYTES = 4000
_TABLE_NAME = re.compile(r"(?i)\.(?:csv|tsv|txt|xlsx)(?:\.gz)?$")
# The first that fits decides. Results repeat their inputs' headings, so they come first.
_KINDS = {
    "result": r"calibratedccs|traceability|calibrationsha256|ccsavg",
    "features": r"peakm/z",
    "frames": r"imsfield",
    "runs": r"rawfilename(?!.*calibrantrun)|sampletype(?!.*calibrantrun)",
    "calibrants": r"(?s)\A(?=.*\bccs\b)(?=.*\b(?:m/z|mz)\b)(?=.*\b(?:ionization|polarity)\b)",
    "targets": r"(?s)\A(?=.*(?:exactmass|neutralmass))(?=.*compound(?:id|name))",
}


@dataclass(frozen=True)
class Project:
    folder: Path
    settings: AutoCcsSettings
    settings_path: Path | None
    files: dict[str, list[Path]]
    """By kind."""

    @property
    def inputs(self) -> tuple[Path | None, ...]:
        kinds = (kind for kind in self.files if kind not in ("result", "other"))
        return self.settings_path, *(path for kind in kinds for path in self.files[kind])

    def only(self, kind: str) -> Path | None:
        if len(found := self.files.get(kind, [])) > 1:
            raise InputError(f"{found[0]} and {found[1]} could each be the list of {kind}. Move one out of the folder.")
        return found[0] if found else None

    def by_name(self, kind: str, suffix: str) -> dict[str, Path]:
        """The files whose names end in `suffix`, by what stands before it."""
        found: dict[str, Path] = {}
        for path in self.files.get(kind, []):
            stem = _TABLE_NAME.sub("", path.name)
            if stem.lower().endswith(suffix.lower()):
                name = stem[: len(stem) - len(suffix)]
                if found.setdefault(name, path) != path:
                    raise InputError(f"{found[name]} and {path} are both {kind} of {name}. Move one out of the folder.")
        return found


def is_project(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() == ".xml"


def read_project(path: Path) -> Project:
    """From its folder, or from the configuration in that folder."""
    folder = path if path.is_dir() else path.parent
    candidates = [path] if not path.is_dir() else [each for each in _files_in(folder, 1) if _is_configuration(each)]
    if len(candidates) > 1:
        raise InputError(f"{folder} has several AutoCCS configurations. Give one, such as {candidates[0]}.")
    settings = read_settings(candidates[0]) if candidates else AutoCcsSettings()
    files: dict[str, list[Path]] = defaultdict(list)
    for each in _files_in(folder, _DEEPEST):
        if _TABLE_NAME.search(each.name):
            files[_kind_of(each)].append(each)
    if "features" not in files:
        raise InputError(
            f"{folder} is a folder without MZmine feature lists, so it is no AutoCCS project. Give a run or a table."
        )
    return Project(folder, settings, candidates[0] if candidates else None, dict(files))


def _files_in(folder: Path, deepest: int) -> list[Path]:
    found: list[Path] = []
    seen = 0
    for parent, folders, names in os.walk(folder):
        too_deep = len(Path(parent).relative_to(folder).parts) + 1 >= deepest
        folders[:] = [] if too_deep else [name for name in folders if name[0] != "." and name[-2:] != ".d"]
        found += [Path(parent, name) for name in names if not name.startswith(("~$", "."))]
        if (seen := seen + len(names) + len(folders)) > MOST_FILES:
            raise InputError(f"{folder} holds more than the limit of {MOST_FILES:,} files. Give the project's folder.")
    return sorted(path for path in found if path.is_file())


def _is_configuration(path: Path) -> bool:
    return path.suffix.lower() == ".xml" and "suffix_raw" in read_head(path, 20 * _HEAD_BYTES).lower()


def _kind_of(path: Path) -> str:
    if path.suffix.lower() == ".xlsx":
        from imsdaq.readers.grids import read_grid

        try:
            head = "\n".join(",".join(row) for row in read_grid(path).rows[:20])
        except InputError:
            return "other"
    else:
        head = read_head(path, _HEAD_BYTES)
    # A title has no separator, and may well say "CCS".
    lines = [line for line in head.lower().split("\n")[:20] if re.search(r"[,;\t|]", line)]
    headings = re.sub(r"[ _-]", "", "\n".join(lines))
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, headings)), "other")
