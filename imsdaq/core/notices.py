"""What a user is told beside a result, and the evidence that travels with the result from file to file."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, get_args

from imsdaq.core.naming import listed

Gravity = Literal["danger", "simulated", "doubt", "gap", "remark"]
"""Gravest first: somebody may get hurt; nothing was measured; a number may be wrong; an uncertainty or a check is
missing; the numbers stand, but something is worth knowing."""
_UNCODED = "uncoded"


class Notice(str):
    """A warning that code can tell from others without reading it. It is still the sentence itself.

    `code` names its kind, such as "charge-assumed", and never changes. `subject` is the label of the one ion that it
    is about, or empty.
    """

    code: str
    subject: str
    gravity: Gravity

    def __new__(cls, code: str, message: str, subject: str = "", gravity: Gravity = "doubt") -> Self:
        notice = super().__new__(cls, message)
        notice.code, notice.subject, notice.gravity = code, subject, gravity
        return notice

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self), self.subject, self.gravity

    @classmethod
    def of(cls, warning: str | Mapping[str, Any]) -> "Notice":
        """From a notice, its `document`, or a bare sentence such as a file of the first release holds."""
        if isinstance(warning, Notice):
            return warning
        if isinstance(warning, str):
            return SIMULATED_NOTICE if warning == SIMULATED_NOTICE else cls(_UNCODED, warning)
        gravity: Gravity = warning["gravity"] if warning.get("gravity") in get_args(Gravity) else "doubt"
        return cls(str(warning["code"]), str(warning["message"]), str(warning.get("subject", "")), gravity)

    def prefixed(self, words: str) -> "Notice":
        """The same notice, repeated in a later result with words that say where it comes from."""
        return self if self.gravity == "simulated" else Notice(self.code, words + self, self.subject, self.gravity)

    def document(self) -> dict[str, str]:
        return {"code": self.code, "message": str(self), "subject": self.subject, "gravity": self.gravity}


SIMULATED_NOTICE = Notice(
    "simulated", "SIMULATED: these numbers come from a simulated bench and are not a measurement.", gravity="simulated"
)


def in_order(warnings: Iterable[str]) -> tuple[Notice, ...]:
    """Each once, the gravest first."""
    notices = dict.fromkeys(map(Notice.of, warnings))
    return tuple(sorted(notices, key=lambda notice: get_args(Gravity).index(notice.gravity)))


def folded(warnings: Iterable[str]) -> tuple[Notice, ...]:
    """As `in_order`, but where three or more ions draw notices of one kind, the first speaks for the others."""
    kinds: dict[str | tuple[str, Gravity], list[Notice]] = {}
    for notice in in_order(warnings):
        kinds.setdefault((notice.code, notice.gravity) if notice.subject else notice, []).append(notice)
    kept = []
    for first, *rest in kinds.values():
        others = dict.fromkeys(each.subject for each in rest if each.subject != first.subject)
        if len(others) < 2:
            kept += [first, *rest]
        else:
            kept.append(Notice(first.code, f"{first} The like holds for {listed(others, 7)}.", "", first.gravity))
    return tuple(kept)


def told(warnings: Iterable[str]) -> dict[str, Any]:
    """The keys `warnings` and `notices` that every JSON document has."""
    notices = list(map(Notice.of, warnings))
    return {"warnings": list(map(str, notices)), "notices": [notice.document() for notice in notices]}


@dataclass(frozen=True)
class Source:
    """Names an input in a result."""

    name: str
    sha256: str


def source_of(path: Path) -> Source:
    with path.open("rb") as file:
        return Source(path.name, hashlib.file_digest(file, "sha256").hexdigest())


@dataclass
class Evidence:
    """What a result rests on. One is passed along the whole of a job, and each stage adds to it."""

    inputs: list[Source] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        return any(notice.code == SIMULATED_NOTICE.code for notice in self.notices)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return in_order(self.notices)

    def note(self, code: str, message: str, subject: str = "", gravity: Gravity = "doubt") -> None:
        self.notices.append(Notice(code, message, subject, gravity))

    def add(self, warnings: Iterable[str], prefix: str = "") -> None:
        """Takes over the warnings of an input or of an earlier result."""
        self.notices += [Notice.of(warning).prefixed(prefix) for warning in warnings]

    def read(self, *inputs: Path | Source) -> None:
        for source in (source_of(each) if isinstance(each, Path) else each for each in inputs):
            if source not in self.inputs:
                self.inputs.append(source)
