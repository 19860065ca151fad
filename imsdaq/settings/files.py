"""Reads a TOML settings file, and turns every complaint about it into one plain message."""

import copy
import difflib
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from importlib.metadata import distribution
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from imsdaq.core.errors import InputError
from imsdaq.readers.text import read_text

M = TypeVar("M", bound=BaseModel)
LARGEST_SETTINGS_BYTES = 1_000_000
SETTINGS_FORMAT = 1
# What word processors and web pages put in place of quotation marks and spaces.
_TYPOGRAPHY = str.maketrans("“”„‘’−\xa0\u202f\u3000", '"""\'\'-   ', "\u200b")


@dataclass(frozen=True)
class SettingsFile:
    name: str
    text: str

    @classmethod
    def read(cls, path: Path) -> "SettingsFile":
        return cls(str(path), read_text(path, LARGEST_SETTINGS_BYTES))

    def values(self) -> dict[str, Any]:
        values = self.parsed()
        if (found := str(values.pop("format", SETTINGS_FORMAT))) != str(SETTINGS_FORMAT):
            raise InputError(
                f"{self.name} has format {found}, and this imsdaq reads format {SETTINGS_FORMAT}. Update imsdaq."
            )
        return values

    @property
    def plainly_typed(self) -> str:
        return self.text.translate(_TYPOGRAPHY)

    def parsed(self) -> dict[str, Any]:
        with suppress(ValueError, RecursionError):
            return tomllib.loads(self.text)
        try:
            return tomllib.loads(self.plainly_typed)
        except RecursionError as error:
            raise InputError(f"{self.name} is nested too deeply to be a settings file.") from error
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            line = self.text.split("\n")[int(place[1]) - 1] if place else ""
            raise InputError(f"{self.name} is not valid TOML: {error}. {_remedy(line, str(error))}") from error

    def validate(self, model: type[M], values: Mapping[str, Any], *within: str) -> M:
        try:
            return model.model_validate(values)
        except ValidationError as error:
            problems = error.errors()
            if respelt := _with_lower_case_choices(values, problems):
                return self.validate(model, respelt, *within)
            # A misspelt key also shows up as a missing one; the spelling is the cause.
            problem = next((each for each in problems if each["type"] == "extra_forbidden"), problems[0])
            key = ".".join(part for part in (*within, *problem["loc"]) if isinstance(part, str))
            raise InputError(f"{self.name}: {_describe(key, problem, model)}") from None


def _with_lower_case_choices(values: Mapping[str, Any], problems: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """None unless a choice such as "stay" was typed as "Stay"."""
    respelt, changed = copy.deepcopy(dict(values)), False
    for problem in (each for each in problems if each["type"] == "literal_error"):
        *parents, last = problem["loc"]
        with suppress(LookupError, TypeError, AttributeError):
            holder = reduce(getitem, parents, respelt)
            if (word := holder[last].lower()) != holder[last] and repr(word) in problem["ctx"]["expected"]:
                holder[last], changed = word, True
    return respelt if changed else None


def _remedy(line: str, complaint: str) -> str:
    if line.startswith("{\\rtf"):
        return "Save it as plain text."
    if "overwrite" in complaint or "twice" in complaint:
        return "Give each key and each [section] once."
    if "\\" in line:
        return r"Put a Windows path in single quotes, as in 'C:\data\log.csv'."
    if re.search(r"=\s*[+-]?\d+,\d+\s*(#|$)", line):
        return "Write a bare number with a decimal point."
    return 'Text and values with units need quotes, as in "479 us".'


def complaint_in(problem: Mapping[str, Any]) -> str:
    """Of one of pydantic's errors: our own validator's words, or else pydantic's."""
    return str(problem["ctx"]["error"] if problem["type"] == "value_error" else problem["msg"])


def _describe(key: str, problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(problem["loc"][-1]).lower(), _keys_of(model), 1)
        return f"unknown key '{key}'. " + (f"Did you mean '{close[0]}'?" if close else "Remove it.")
    if problem["type"] == "missing":
        return f"'{key}' is missing. `imsdaq init` writes examples to copy it from."
    message = complaint_in(problem).replace("Input should", "should").rstrip(".")
    shown = "" if isinstance(problem["input"], dict) else f" = {problem['input']!r}"
    return f"{key}{shown}: {message}." if key else f"{message}."


def _keys_of(annotation: Any) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [
            key
            for name, field in annotation.model_fields.items()
            for key in (field.alias or name, *_keys_of(field.annotation))
        ]
    return [key for argument in typing.get_args(annotation) for key in _keys_of(argument)]


def shipped_configs() -> Path:
    """The example settings: a checkout's own, so that edits count at once, or else those that the wheel installed."""
    root = Path(__file__).resolve().parents[2]
    if (root / "pyproject.toml").is_file() and (root / "configs").is_dir():
        return root / "configs"
    return Path(str(distribution("imsdaq").locate_file("imsdaq_configs")))
