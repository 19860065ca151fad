"""`init`."""

from importlib.metadata import distribution
from pathlib import Path

from imsdaq.errors import InputError
from imsdaq.storage.atomic import require_free, write_text


def shipped_configs() -> Path:
    """A checkout's own folder, so that edits count at once; else the one that the wheel installed."""
    root = Path(__file__).resolve().parents[2]
    if (root / "pyproject.toml").is_file() and (root / "configs").is_dir():
        return root / "configs"
    return Path(str(distribution("imsdaq").locate_file("imsdaq_configs")))


def init(folder: str | Path, *, force: bool = False) -> list[Path]:
    """Write the commented example settings into `folder`, and return their paths."""
    if Path(folder).is_file():
        raise InputError(f"{folder} is a file; give a folder.")
    shipped = shipped_configs()
    targets = {source: Path(folder) / source.relative_to(shipped) for source in sorted(shipped.rglob("*.toml"))}
    for target in targets.values():
        require_free(target, force=force)
    for source, target in targets.items():
        write_text(target, source.read_text(encoding="utf-8"))
    return list(targets.values())
