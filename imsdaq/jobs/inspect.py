"""`inspect`."""

from dataclasses import replace
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.inspection import KINDS
from imsdaq.inspection.summary import FileSummary, Subject
from imsdaq.readers.bruker import is_bruker
from imsdaq.readers.ms.opening import mobility_source


def inspect(file: str | Path, *, transmission: bool = False) -> FileSummary:
    """Summarise any file that imsdaq reads.

    Args:
        file (FILE): One of our files, a table or a vendor's file; also a folder.
    """
    path = Path(file)
    subject = Subject(path, transmission)
    if (summary := next(filter(None, (kind(subject) for kind in KINDS)), None)) is None:
        raise InputError(
            f"{path} is a folder, but not a campaign's, a validation's, Bruker's or Waters'. Name a file in it."
        )
    if path.is_dir() and not is_bruker(path):
        return summary
    return replace(summary, facts=summary.facts | {"sha256": mobility_source(path).sha256})
