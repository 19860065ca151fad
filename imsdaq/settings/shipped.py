"""The example settings that come with imsdaq."""

from importlib.metadata import distribution
from pathlib import Path


def shipped_configs() -> Path:
    """A checkout's own folder, so that edits count at once; else the one that the wheel installed."""
    root = Path(__file__).resolve().parents[2]
    if (root / "pyproject.toml").is_file() and (root / "configs").is_dir():
        return root / "configs"
    return Path(str(distribution("imsdaq").locate_file("imsdaq_configs")))
