"""A file that is looked at, and what is said of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from imsdaq.core.notices import SIMULATED_NOTICE, Notice, in_order, told
from imsdaq.readers.text import opening_of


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
    warnings: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, kind: str, facts: dict[str, Any], warnings: Iterable[str] = (), simulated: bool = False) -> Self:
        return cls(kind, facts, in_order([SIMULATED_NOTICE, *warnings] if simulated else warnings))

    def document(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.facts, **told(self.warnings)}
