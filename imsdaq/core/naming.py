"""Ions, lists of them and files, as messages and tables name them."""

import os
import re
import shlex
import sys
from collections.abc import Collection
from itertools import islice


def ion_label(ion: str | None, mz: float | None, otherwise: str = "unnamed") -> str:
    return ion or (f"m/z {mz:.4f}" if mz else otherwise)


def listed(names: Collection[str], most: int = 5) -> str:
    """Such as "T5A, T6A and 4 more"."""
    return ", ".join(islice(names, most)) + f" and {len(names) - most} more" * (len(names) > most)


def typed_path(path: str | os.PathLike[str]) -> str:
    """The path as it is typed in a command, in quotes if a shell would split or change it.

    Double quotes suit cmd, PowerShell and a POSIX shell alike. On Windows no quotes protect both %NAME% from cmd and
    $name from PowerShell.
    """
    text = os.fspath(path)
    if text.startswith("-"):  # it would be taken for an option
        text = f"./{text}"
    if re.fullmatch(r"[\w./:+-]+", text):
        return text
    if sys.platform != "win32" and re.search(r'[$`"!\\]', text):
        return shlex.quote(text)
    if text.endswith("\\"):  # it would escape the closing quote
        text += "\\"
    return f'"{text}"'


def notation(technique: str, gas: str) -> str:
    """A CCS's usual name, such as DTCCS_N2. Any other technique is a drift tube's."""
    return f"{ {'tims': 'TIMS', 'twim': 'TW'}.get(technique, 'DT') }CCS_{gas}"
