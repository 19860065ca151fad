"""Errors that a user can act on. Each message is a sentence or two with the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from imsdaq_calibration.errors import DataError


class ImsdaqError(Exception):
    """The run or check failed."""

    exit_code = 1
    summary: Any = None
    """What was stored all the same, if anything: a result with a `document` method."""


class InputError(ImsdaqError):
    """A file, setting or argument cannot be used."""

    exit_code = 2


class Interrupted(ImsdaqError):
    """The user or the system asked for a stop."""

    exit_code = 130


class UnsafeBench(ImsdaqError):
    """It could not be confirmed that the high voltage is off."""


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Name the file or option that the numerics are about to find fault with."""
    try:
        yield
    except DataError as error:
        raise InputError(f"{source}: {str(error).rstrip('.')}.") from error
