"""Reads a result that was saved as versioned JSON."""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from imsdaq.errors import InputError
from imsdaq.readers.text import read_text

M = TypeVar("M", bound=BaseModel)
_LARGEST_BYTES = 50_000_000


def read_saved(path: Path, model: type[M], format_name: str, version: int, remedy: str) -> M:
    """`format_name` is such as "imsdaq campaign", and `remedy` says what to do about a file that cannot be used."""
    try:
        values = json.loads(read_text(path, _LARGEST_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, cut short or not an {format_name} ({error}). {remedy}") from error
    if not isinstance(values, dict) or values.get("format") != format_name:
        raise InputError(f"{path} is not an {format_name}. {remedy}")
    if (found := values.get("format_version")) != version:
        raise InputError(f"{path} has format version {found}, from a newer imsdaq. Update imsdaq.")
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise InputError(f"{path} is damaged ({where}: {problem['msg']}). {remedy}") from error
