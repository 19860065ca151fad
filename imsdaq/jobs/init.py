"""`init`."""

from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.settings.files import shipped_configs
from imsdaq.storage.atomic import require_free, write_text


def init(folder: str | Path, *, force: bool = False) -> list[Path]:
    """Write commented example settings into a folder.

    Args:
        folder (DIR): The folder to write into.

    Returns the paths of the files.
    """
    if Path(folder).is_file():
        raise InputError(f"{folder} is a file; give a folder.")
    shipped = shipped_configs()
    targets = {source: Path(folder) / source.relative_to(shipped) for source in sorted(shipped.rglob("*.toml"))}
    for target in targets.values():
        require_free(target, force=force)
    for source, target in targets.items():
        write_text(target, source.read_text(encoding="utf-8"))
    return list(targets.values())
