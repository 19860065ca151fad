"""Makes one instrument's recorded calls again, on a driver whose port is the recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import validate_call

from imsdaq.acquisition.call_log import REPLAY_FORMAT, outcome_of, replayable_calls
from imsdaq.core import plugins
from imsdaq.core.errors import InputError
from imsdaq.settings.files import SettingsFile
from imsdaq.validation.playback import FirstFormatPlayback, Line, Mismatch, Playback
from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.transport.instrument import WiredInstrument

_SILENCE_S = 0.5  # in place of the driver's timeout, since recorded replies are there at once


@dataclass(frozen=True)
class Replayed:
    instrument: str
    driver: str
    calls: int
    """Those that went as recorded."""
    difference: str | None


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
