"""Makes a wire log replayable, by noting in it each driver's settings and each call with its outcome."""

import json
from collections.abc import Callable
from typing import Any

from pydantic_core import to_jsonable_python

from imsdaq.acquisition.instruments import PROTOCOLS
from imsdaq.settings.bench import InstrumentEntry
from imsdaq_drivers.context import WireLog
from imsdaq_drivers.diagnostics import ErrorQueue
from imsdaq_drivers.roles import Instrument, LimitedSupply
from imsdaq_drivers.transport.instrument import WiredInstrument

REPLAY_FORMAT = 2
DISCARDED = b"discarded"
"""Marks where a driver stopped dropping stale input, which the bytes alone do not show."""
_NOT_CALLS = ("accuracy",)


def replayable_calls() -> set[str]:
    protocols = {base for protocol in (*PROTOCOLS.values(), ErrorQueue, LimitedSupply) for base in protocol.__mro__}
    methods = {name for each in protocols for name, value in vars(each).items() if callable(value)}
    return {name for name in methods if not name.startswith("_") and name not in _NOT_CALLS}


def outcome_of(call: Callable[[], Any]) -> tuple[dict[str, Any], Any]:
    """As it goes into the log, and the result or the exception itself."""
    try:
        result = call()
    except Exception as error:
        return {"raised": type(error).__name__}, error
    return {"returned": to_jsonable_python(result, inf_nan_mode="strings")}, result


def record_calls(driver: Instrument, entry: InstrumentEntry, wire_log: WireLog) -> None:
    if isinstance(driver, WiredInstrument):
        _Recorder(driver, wire_log).start(entry.driver, entry.driver_values)


class _Recorder:
    def __init__(self, driver: WiredInstrument[Any], wire_log: WireLog) -> None:
        self._driver = driver
        self._wire_log = wire_log
        self._within_call = False

    def start(self, driver_name: str, values: dict[str, Any]) -> None:
        driver = self._driver
        settings = values | {"address": driver.settings.address, "serial_number": driver.settings.serial_number}
        self._note({"replay_format": REPLAY_FORMAT, "driver": driver_name, "settings": settings})
        for method in replayable_calls():
            if hasattr(driver, method):
                setattr(driver, method, self._recorded(method, getattr(driver, method)))
        discard = driver.link.discard_input

        def discard_and_mark(quiet_s: float = 0.0) -> None:
            discard(quiet_s)
            self._wire_log(driver.name, "!", DISCARDED)

        driver.link.discard_input = discard_and_mark  # type: ignore[method-assign]

    def _recorded(self, method: str, call: Callable[..., Any]) -> Callable[..., Any]:
        def recorded(*arguments: Any, **named: Any) -> Any:
            if self._within_call:
                return call(*arguments, **named)
            self._note({"call": method, "arguments": arguments, "named": named})
            self._within_call = True
            try:
                outcome, result = outcome_of(lambda: call(*arguments, **named))
            finally:
                self._within_call = False
            self._note(outcome)
            if "raised" in outcome:
                raise result
            return result

        return recorded

    def _note(self, remark: dict[str, Any]) -> None:
        self._wire_log(self._driver.name, "!", json.dumps(to_jsonable_python(remark)).encode())
