"""Makes each instrument's recorded calls again, on a driver whose port answers from the wire log."""

import json
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pydantic import validate_call

from imsdaq.acquisition.call_log import DISCARDED, REPLAY_FORMAT, outcome_of, replayable_calls
from imsdaq.core import plugins
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice, told
from imsdaq.readers.text import read_text
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.transport.instrument import WiredInstrument

T = TypeVar("T")
_LARGEST_BYTES = 20_000_000
# A stored wire log marks a lost port by these words of its link alone, so they are part of its format.
_LOST_PORT = b"cannot be reached"
_SILENCE_S = 0.5  # in place of the driver's timeout, since recorded replies are there at once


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
    """Both the port and the clock of a replayed driver. It objects to anything that was not sent then."""

    def __init__(self) -> None:
        self._lines: deque[Line] = deque()
        self._now_s = 0.0

    def load(self, call: Line, lines: list[Line]) -> None:
        self._now_s = call.time_s
        self._lines = deque(
            each for each in lines if each.direction != "!" or each.data == DISCARDED or _LOST_PORT in each.data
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


@dataclass(frozen=True)
class Replayed:
    instrument: str
    driver: str
    calls: int
    """Those that went as recorded."""
    difference: str | None


@dataclass(frozen=True)
class Replay:
    instruments: tuple[Replayed, ...]
    warnings: tuple[Notice, ...]

    @property
    def passed(self) -> bool:
        return not any(each.difference for each in self.instruments)

    def document(self) -> dict[str, Any]:
        return {"passed": self.passed, **asdict(self), **told(self.warnings)}


def replay_instrument(path: Path, name: str, lines: list[Line]) -> Replayed:
    head, count = lines[0].remark, 0
    if (version := head.get("replay_format")) not in (1, REPLAY_FORMAT):
        raise InputError(f"{path} has replay format {version}, from a newer imsdaq. Update imsdaq.")
    playback = FirstFormatPlayback() if version == 1 else Playback()
    driver = _driver(path, name, head, playback)
    if version == 1:
        driver.link.tries = 1  # such a log holds no second looks
    methods = {each: validate_call(getattr(driver, each)) for each in replayable_calls() if hasattr(driver, each)}
    for call, exchanges, ending in _calls(lines):
        remark = call.remark
        method, arguments, named = remark["call"], remark.get("arguments"), remark.get("named")
        if not (isinstance(method, str) and isinstance(arguments, list) and isinstance(named, dict)):
            raise InputError(f"{path}, line {call.number}, is damaged. Give a wire.log as saved.")
        playback.load(call, exchanges)
        try:
            if method not in methods:
                raise Mismatch("the driver has no such call")
            outcome, result = outcome_of(partial(methods[method], *arguments, **named))
            if outcome != ending.remark:
                now = f"raised {result!r}" if "raised" in outcome else f"returned {outcome['returned']}"
                then = " ".join(map(str, next(iter(ending.remark.items()))))
                raise Mismatch(f"it has now {now}, but then it {then}")
            playback.require_all_sent()
        except Mismatch as mismatch:
            return Replayed(name, head["driver"], count, f"In {method} from line {call.number}, {mismatch}.")
        count += 1
    return Replayed(name, head["driver"], count, None)


def _driver(path: Path, name: str, head: dict[str, Any], playback: Playback) -> Any:
    kind = plugins.load("driver", str(head["driver"]))
    if not issubclass(kind, WiredInstrument) or not isinstance(head.get("settings"), dict):
        raise InputError(f"{path}: {name} has no recorded settings of a driver with a wire. Give a wire.log as saved.")
    settings = SettingsFile(str(path), "").validate(kind.Settings, head["settings"], name)
    without_a_port = type(kind.__name__, (kind,), {"open_port": lambda self: playback.open()})
    return without_a_port(name, settings.model_copy(update={"timeout_s": _SILENCE_S}), DriverContext(playback))


def _calls(lines: list[Line]) -> Iterator[tuple[Line, list[Line], Line]]:
    """Each call that came to an end, what went over the wire meanwhile, and its outcome."""
    begun = None
    for index, line in enumerate(lines):
        if "call" in (remark := line.remark):
            begun = index
        elif begun is not None and remark.keys() & {"returned", "raised"}:
            yield lines[begun], lines[begun + 1 : index], line
            begun = None
