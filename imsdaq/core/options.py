"""Arguments that are read alike on the command line and in Python."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from imsdaq.core.errors import InputError
from imsdaq_drivers.quantities import Measured, parse_measured

T = TypeVar("T", bound=str)
D = TypeVar("D")


@contextmanager
def option_named(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{name}: {str(error).rstrip('.')}.") from error


def positive_option(name: str, text: str, unit: str) -> Measured:
    """Such as "10.4 cm" or "10.4 +/- 0.01 cm"."""
    with option_named(name):
        measured = parse_measured(text, unit)
        if measured.value <= 0:
            raise ValueError("must be greater than zero")
        return measured


def options_from(kind: type[D], arguments: Mapping[str, Any]) -> D:
    """The frozen dataclass in which a job's options travel, from the job's `locals()`."""
    return kind(**{field.name: arguments[field.name] for field in fields(kind)})  # type: ignore[arg-type]


def paths_of(files: str | Path | Iterable[str | Path]) -> list[Path]:
    """One file or several."""
    return [Path(files)] if isinstance(files, str | Path) else [Path(each) for each in files]


def one_of(name: str, text: str, choices: Sequence[T]) -> T:
    """Letter case, hyphens and underscores do not matter."""
    for choice in choices:
        if choice.lower().replace("-", "_") == text.strip().lower().replace("-", "_"):
            return choice
    raise InputError(f"{name}: '{text}' is not one of {', '.join(choices)}.")
