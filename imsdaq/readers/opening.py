"""A look at how a file begins, to tell which program wrote it."""

from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.readers.text import decode

_OPENING_BYTES = 16384


def opening_of(path: Path) -> str:
    """In lower case. Empty for whatever is no readable text, which its reader then explains."""
    try:
        with path.open("rb") as file:
            return decode(file.read(_OPENING_BYTES), path).lower()
    except (OSError, InputError):
        return ""
