"""What is asked about a file, and the answer."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from imsdaq.readers.opening import opening_of


@dataclass(frozen=True)
class Subject:
    path: Path
    transmission: bool = False

    @cached_property
    def opening(self) -> str:
        """How its text begins, in lower case; empty for a folder or a binary file."""
        return opening_of(self.path)


@dataclass(frozen=True)
class FileSummary:
    kind: str
    facts: dict[str, Any]
    warnings: tuple[str, ...] = ()

    def document(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.facts, "warnings": list(self.warnings)}
