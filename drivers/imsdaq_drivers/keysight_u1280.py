"""Keysight U1281A and U1282A handheld meters over their infrared cable, after sigrok's protocol notes.

The dial and the keys cannot be locked, so the meter's mode is checked with every reading.
"""

import re
from collections.abc import Callable
from typing import TypeVar

from pydantic import Field, field_validator

from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError
from imsdaq_drivers.meter import BEYOND_ANY_RANGE, OVERLOAD_V, MeterAccuracy
from imsdaq_drivers.quantities import Accuracy, Volts
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.transport.instrument import LinkSettings, WiredInstrument, reply_number

T = TypeVar("T")
_RANGES_V = (0.6, 6.0, 60.0, 600.0)
_COUNTS = 60000
# Places in the status text, from 1. Each of these modes gives believable wrong values.
_FORBIDDEN_MODES = {1: "max/min", 2: "null", 3: "dB", 5: "peak hold", 8: "hold", 12: "hold"}
_BATTERY_LOW = 18
# Passes over what comes unasked: *0 to *9 when the dial turns, and entries of the meter's own log.
_REPLY = re.compile(rb'(?:^|[\r\n])(?!\*\d+[\r\n]|"\d{14}"[\r\n])([^\r\n]+)[\r\n]')
_ALARMS = {"*B": "an empty battery. Change it.", "*I": "a lead in a current socket. Move it to the V socket."}


class KeysightU1280Settings(LinkSettings, MeterAccuracy):
    range_V: Volts = Field(description="Fixed with the Range key: the input resistance differs between ranges.")

    @field_validator("range_V")
    @classmethod
    def _is_a_range(cls, range_V: float) -> float:
        if range_V not in _RANGES_V:
            raise ValueError("the ranges for a probe are 0.6, 6, 60 and 600 V")
        return range_V


class KeysightU1280(WiredInstrument[KeysightU1280Settings]):
    Settings = KeysightU1280Settings

    @property
    def full_scale_V(self) -> float:
        return self.settings.range_V

    @property
    def resolution_V(self) -> float:
        return self.settings.range_V / _COUNTS

    def accuracy(self) -> dict[str, Accuracy]:
        return self.settings.stated_accuracy()

    def identify(self) -> Identity:
        return self.identify_by_idn("(?:Agilent|Keysight)[^,]*", "U128[12]A", "a Keysight U1281A or U1282A")

    def configure(self) -> None:
        """Nothing is set from here; what the dial and the keys have set is checked."""
        function, range_V = self._ask("CONF?", _configuration)
        if function not in ("VOLT", "VOLT:DC"):
            raise SetupError(f"{self.name} measures {function}, not DC volts. Turn its dial to DC V.")
        if range_V != self.settings.range_V:
            raise SetupError(
                f"{self.name} is on its {range_V:g} V range. Press Range until it stays on "
                f"{self.settings.range_V:g} V: the probe's ratio differs between ranges."
            )
        status = self._ask("STAT?", _status)
        for place, mode in _FORBIDDEN_MODES.items():
            if status[place - 1] != "0":
                raise SetupError(f"{self.name} is in {mode} mode, which falsifies readings. Switch that off.")
        if status[_BATTERY_LOW - 1] != "0":
            raise InstrumentError(f"{self.name} has a low battery, so its readings are in doubt. Change it.")

    def read_voltage_V(self, expected_V: float | None = None) -> float:
        reading_V = self._ask("FETC?", reply_number)
        self.configure()
        if abs(reading_V) > BEYOND_ANY_RANGE * self.settings.range_V:
            raise InstrumentError(
                f"{self.name} is overloaded on its {self.settings.range_V:g} V range. "
                "Check the probe, or choose a higher range on the meter and in the bench file.",
                certain=abs(reading_V) == OVERLOAD_V,
            )
        return reading_V

    def _ask(self, command: str, parse: Callable[[str], T]) -> T:
        self.link.write(command)
        reply = self.link.read(_REPLY).decode("latin-1").strip()
        try:
            return parse(reply)
        except ValueError:
            self.link.close()  # the real answer may still come
        if reply in _ALARMS:
            raise InstrumentError(f"{self.name} reports {_ALARMS[reply]}", certain=True)
        raise LinkError(f"{self.name} answered {command} with {reply!r}. Check that the infrared cable is seated.")


def _configuration(reply: str) -> tuple[str, float]:
    """The function, and its range or zero."""
    if not (match := re.fullmatch(r'"([A-Z][A-Z0-9:-]*)(?: ([+-][^,]+),[^,]+| [A-Z][^"]*)?"', reply)):
        raise ValueError(reply)
    return match[1], reply_number(match[2] or "0")


def _status(reply: str) -> str:
    if not re.fullmatch(r'"\w{21}"', reply):
        raise ValueError(reply)
    return reply.strip('"')
