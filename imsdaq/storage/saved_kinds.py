"""Tells a saved calibration, campaign and validation apart, by content."""

import re
from pathlib import Path

from imsdaq.readers.opening import opening_of
from imsdaq.storage.campaign_file import CAMPAIGN_FILE
from imsdaq.storage.validation_file import VALIDATION_FILE

IN_A_FOLDER = {CAMPAIGN_FILE: "campaign", VALIDATION_FILE: "validation"}


def saved_in(folder: Path) -> Path | None:
    """The file that stands for a campaign's or a validation's folder."""
    return next((folder / name for name in IN_A_FOLDER if (folder / name).is_file()), None)


def saved_kind(path: Path) -> str | None:
    """The word after "imsdaq" in its format, such as "calibration"."""
    opening = opening_of(path)
    named = re.search(r'"format"\s*:\s*"imsdaq (\w+)"', opening)
    return named[1] if named and opening.lstrip().startswith("{") else None
