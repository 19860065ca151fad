"""A port that answers from a recorded wire log, and objects to anything that was not sent then."""

import json
import re
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from imsdaq.acquisition.call_log import DISCARDED
from imsdaq.core.errors import InputError
from imsdaq.readers.text import read_text

T = TypeVar("T")
_LARGEST_BYTES = 20_000_000
_LOST = b"cannot be reached"


@dataclass(frozen=True)
class Line:
    number: int
    time_s: float
    direction: str
    data: bytes

    @property
    def remark(self) -> dict[str, Any]:
        """Empty for any line but those of `record_calls`."""
        if self.direction == "!" and self.data.startswith(b"{"):
            with suppress(ValueError, RecursionError):
                return dict(json.loads(self.data))
        return {}


def read_wire_log(path: Path) -> dict[str, list[Line]]:
    """By instrument."""
    lines: dict[str, list[Line]] = {}
    for number, text in enumerate(read_text(path, _LARGEST_BYTES).splitlines(), start=1):
        if not text.strip():
            continue
        try:
            stamp, name, direction, escaped = text.split("\t")
            data = escaped.encode("ascii").decode("unicode_escape").encode("latin-1")
            line = Line(number, datetime.fromisoformat(stamp).timestamp(), direction, data)
        except ValueError:
            raise InputError(f"{path}, line {number}, is no line of a wire log. Give a wire.log as saved.") from None
        lines.setdefault(name, []).append(line)
    return lines


class Mismatch(BaseException):
    """No Exception, so that no driver can catch it and carry on."""


class Playback:
    """Both the port and the clock of a replayed driver."""

    def __init__(self) -> None:
        self._lines: deque[Line] = deque()
        self._now_s = 0.0

    def load(self, call: Line, lines: list[Line]) -> None:
        self._now_s = call.time_s
        self._lines = deque(
            each for each in lines if each.direction != "!" or each.data == DISCARDED or _LOST in each.data
        )

    def require_all_sent(self) -> None:
        if unsent := next((line for line in self._lines if line.direction == ">"), None):
            raise Mismatch(f"line {unsent.number}: the driver no longer sends {unsent.data!r}")

    def open(self) -> "Playback":
        self._fail_as_recorded()
        return self

    def write(self, data: bytes) -> None:
        self._fail_as_recorded()
        if not self._lines or self._lines[0].direction != ">":
            raise Mismatch(f"the driver now sends {data!r}, where it sent nothing")
        if (line := self._take()).data != data:
            raise Mismatch(f"line {line.number}: the driver now sends {data!r}, not {line.data!r}")

    def read_some(self, timeout_s: float) -> bytes:
        self._fail_as_recorded()
        if self._lines and self._lines[0].direction != ">":
            line = self._take()
            return line.data if line.direction == "<" else b""
        time.sleep(timeout_s)
        return b""

    def close(self) -> None:
        """The recording stays."""

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        self._now_s += max(seconds, 0.0)

    def alongside(self, task: Callable[[], T]) -> Future[T]:
        done: Future[T] = Future()
        done.set_result(task())
        return done

    def every(self, interval_s: float, task: Callable[[], None]) -> Callable[[], None]:
        """What a driver does in the background is not recorded."""
        return lambda: None

    def _take(self) -> Line:
        line = self._lines.popleft()
        self._now_s = max(self._now_s, line.time_s)
        return line

    def _fail_as_recorded(self) -> None:
        if self._lines and self._lines[0].direction == "!" and self._lines[0].data != DISCARDED:
            raise OSError(self._take().data.decode("latin-1"))


class FirstFormatPlayback(Playback):
    """For replay format 1, whose drivers believed every reply at first sight and read less back.

    All that was sent then must still be sent, in order. What the supplies' drivers have added since is let through,
    and answered as by a supply that did as it was told.
    """

    _GLASSMAN_RESET = b"\x01S0000000000004C7"
    _ADDED = re.compile(rb"HVOF|VSET 0|(VSET|VLIM|ILIM|ITRP|TMOD|\*STB)\?|\x01S0000000000001C4")

    def __init__(self) -> None:
        super().__init__()
        self._told: dict[bytes, bytes] = {}
        self._answer = b""

    def require_all_sent(self) -> None:
        if self._lines and self._lines[-1].data.strip() == self._GLASSMAN_RESET:
            self._lines.pop()  # it was sent blind, which could erase a fault unread
        super().require_all_sent()

    def write(self, data: bytes) -> None:
        word, _, value = data.strip().partition(b" ")
        if value:
            self._told[word] = value
        elif word in (b"HVON", b"HVOF"):
            self._told[b"*STB"] = b"128" if word == b"HVON" else b"0"
        recorded = bool(self._lines) and (self._lines[0].direction, self._lines[0].data) == (">", data)
        if recorded or not (added := self._ADDED.fullmatch(data.strip())):
            super().write(data)
        elif added[1]:
            self._answer = self._told.get(added[1], b"0") + b"\n"

    def read_some(self, timeout_s: float) -> bytes:
        answer, self._answer = self._answer, b""
        return answer or super().read_some(timeout_s)
