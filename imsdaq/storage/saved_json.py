"""Results that are saved as versioned JSON: reading them, and telling their kinds apart by content."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, WrapValidator, model_validator

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice, told
from imsdaq.readers.text import decode, opening_of, read_unpacked
from imsdaq.settings.files import complaint_in

M = TypeVar("M", bound=BaseModel)
_LARGEST_BYTES = 50_000_000
_BEFORE_JSON = b" \t\r\n\0\xef\xbb\xbf\xff\xfe"  # blanks, and the bytes of byte-order marks
CAMPAIGN_FILE, VALIDATION_FILE = "campaign.json", "validation.json"
IN_A_FOLDER = {CAMPAIGN_FILE: "campaign", VALIDATION_FILE: "validation"}


class SavedModel(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class SavedResult(SavedModel):
    """Its warnings are saved as sentences, and once more with their codes under `notices`."""

    warnings: tuple[Annotated[str, WrapValidator(lambda text, as_text: as_text(text) and Notice.of(text))], ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _with_their_codes(cls, values: Any) -> Any:
        with suppress(TypeError, KeyError, AttributeError):  # the first release saved no codes
            coded = {notice: notice for notice in map(Notice.of, values["notices"])}
            return values | {"warnings": [coded.get(text, text) for text in values["warnings"]]}
        return values

    def saved_as(self, format_name: str, version: int) -> dict[str, Any]:
        return {"format": format_name, "format_version": version, **self.model_dump(mode="json"), **told(self.warnings)}


def read_saved(path: Path, model: type[M], format_name: str, version: int, remedy: str) -> M:
    """`format_name` is such as "imsdaq campaign", and `remedy` says what to do about a file that cannot be used."""
    data, foreign = read_unpacked(path, _LARGEST_BYTES), InputError(f"{path} is not an {format_name}. {remedy}")
    if data.lstrip(_BEFORE_JSON)[:1] not in (b"{", b""):
        raise foreign
    try:
        values = json.loads(decode(data, path))
    except (ValueError, RecursionError, InputError) as error:
        reason = f" ({error})" if isinstance(error, ValueError) else ""
        raise InputError(f"{path} is damaged or cut short{reason}. {remedy}") from error
    if values.get("format") != format_name:
        raise foreign
    found = values.get("format_version")
    if type(found) is not int or found < 1:
        raise InputError(f"{path} is damaged (it has no valid format_version). {remedy}")
    if found > version:
        raise InputError(f"{path} has format version {found}, from a newer imsdaq. Update imsdaq.")
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{path} is damaged ({first_problem(error)}). {remedy}") from error


def first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    return ": ".join(filter(None, [".".join(map(str, problem["loc"])), complaint_in(problem)]))


def saved_in(folder: Path) -> Path | None:
    """The file that stands for a campaign's or a validation's folder."""
    return next((folder / name for name in IN_A_FOLDER if (folder / name).is_file()), None)


def saved_kind(path: Path) -> str | None:
    """The word after "imsdaq" in its format, such as "calibration"."""
    opening = opening_of(path)
    named = re.search(r'"format"\s*:\s*"imsdaq (\w+)"', opening)
    return named[1] if named and opening.lstrip().startswith("{") else None
