"""XP Glassman EJ, ET, EY, FJ and FR supplies, after their manual (102002-177).

The supply drops its output after 1.5 s without a packet. That watchdog is switched on, and fed in the
background from `switch_on` to `switch_off`.
"""

import math
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError, SupplyFault
from imsdaq_drivers.nameless import NamelessSettings
from imsdaq_drivers.quantities import Accuracy, Amperes, Fraction, Seconds, Volts, VoltsPerSecond
from imsdaq_drivers.roles import Identity, SupplyState
from imsdaq_drivers.supply import LoweredLimit, SupplySettings, require_within_limits, sign_of
from imsdaq_drivers.transport.instrument import WiredInstrument

_SET_COUNTS, _MONITOR_COUNTS = 0xFFF, 0x3FF
_UNCHANGED, _OFF, _ON, _RESET = 0, 1, 2, 4
_CURRENT_MODE_BIT, _FAULT_BIT, _ON_BIT = 1, 2, 4
_FEED_INTERVAL_S = 0.25  # two of these and one timeout fit into the watchdog's 1.5 s
_STATUS_LAG_S = 0.4
_WAIT_FOR_THE_WIRE_S = 0.2
_REPLIES = {"S": "A()", "C": "A()", "Q": "R([0-9A-F]{12})([0-9A-F]{2})"}
_VERSION = re.compile(rb"(?:^|[\r\n])B(\d\d)[0-9A-F]{2}[\r\n]")
_GARBLED = {"1": "an unknown command", "2": "a wrong checksum", "3": "too many bytes"}


class GlassmanSettings(NamelessSettings, SupplySettings):
    full_scale_V: Volts = Field(description="From the rating plate. It cannot be asked, and scales every voltage.")
    full_scale_current_A: Amperes = Field(description="From the rating plate.")
    current_limit_A: Amperes = Field(description="The run stops if the supply has to limit its current to this.")
    ramp_V_per_s: VoltsPerSecond = Field(500.0, description="Rate of the software ramp.")
    readback_accuracy: Fraction = Field(0.005, description="Limit of the readback's error, of `full_scale`.")
    timeout_s: Seconds = Field(0.8, description="Short, so that a lost reply does not starve the watchdog.")

    @model_validator(mode="after")
    def _within_rating(self) -> Self:
        if self.limit_V > self.full_scale_V:
            raise ValueError("limit cannot exceed full_scale")
        if not self.full_scale_current_A / _SET_COUNTS <= self.current_limit_A <= self.full_scale_current_A:
            raise ValueError("current_limit must lie between 1/4095 of full_scale_current and all of it")
        return self


class Glassman(WiredInstrument[GlassmanSettings], LoweredLimit):
    Settings = GlassmanSettings
    settings: GlassmanSettings
    command_end = b"\r"

    def __init__(self, name: str, settings: GlassmanSettings, context: DriverContext) -> None:
        def log_unless_feeding(name: str, direction: str, data: bytes) -> None:
            if direction == "!" or not self._in_feed:
                context.wire_log(name, direction, data)

        super().__init__(name, settings, replace(context, wire_log=log_unless_feeding))
        self._wire = threading.Lock()
        self._in_feed = False
        self._cancel_feeding: Callable[[], None] | None = None
        self._had_fault = False  # kept here because switching off resets it there

    @property
    def current_limit_A(self) -> float:
        return _counts(self.settings.current_limit_A, self.settings.full_scale_current_A) * self._current_step_A

    @property
    def ramp_V_per_s(self) -> float:
        return self.settings.ramp_V_per_s

    @property
    def resolution_V(self) -> float:
        return self.settings.full_scale_V / _MONITOR_COUNTS

    @property
    def _current_step_A(self) -> float:
        return self.settings.full_scale_current_A / _SET_COUNTS

    def accuracy(self) -> dict[str, Accuracy]:
        limit_V = max(self.settings.readback_accuracy * self.settings.full_scale_V, self.resolution_V)
        return {"voltage": Accuracy(0.0, limit_V, "V", "bench file")}

    def identify(self) -> Identity:
        self.link.write_bytes(_packet("V").encode() + b"\r")
        return self.settings.identity("XP Glassman", "EJ, ET, EY, FJ or FR", self.link.read(_VERSION).decode())

    def configure(self) -> None:
        self._exchange("C0")  # the watchdog on: the supply remembers if anyone ever switched it off

    def connect(self) -> Identity:
        with self._wire:
            identity = super().connect()
        self.switch_off()
        return identity

    def disconnect(self) -> None:
        self._stop_feeding()
        with self._wire:
            super().disconnect()

    def switch_on(self) -> None:
        self.read_supply()
        if self._had_fault:
            raise SupplyFault(f"{self.name} had a fault. Find the cause before starting again.")
        with self._wire:
            self._exchange(self._setting(0.0, _ON))
            self._cancel_feeding = self._cancel_feeding or self.context.clock.every(_FEED_INTERVAL_S, self._feed)
        self.context.clock.sleep(_STATUS_LAG_S)  # the manual does not say how soon the status follows
        if not self.read_supply().on:
            raise SetupError(f"{self.name} did not switch on. Close its interlock and press HV ON on its panel.")

    def set_voltage(self, set_V: float) -> None:
        require_within_limits(self, set_V)
        with self._wire:
            # Never with "on", which would energise a supply that has dropped out.
            self._exchange(self._setting(abs(set_V), _UNCHANGED))

    def read_supply(self) -> SupplyState:
        with self._wire:
            return self._state()

    def switch_off(self) -> None:
        self._stop_feeding()  # first, so that the watchdog switches off if nothing else does
        off, reset = f"S{_OFF:013X}", f"S{_RESET:013X}"
        if not self._wire.acquire(timeout=_WAIT_FOR_THE_WIRE_S):  # the feeding waits for a reply
            self.link.write_if_open(_packet(off))
            self._wire.acquire()
            self.link.close()
        try:
            if not self.link.trusted:
                self.link.write_at_once(_packet(off))
            try:
                self._exchange(off)
            except SupplyFault:  # during a fault it takes only a reset, which also means off and zero
                self._exchange(reset)
        except InstrumentError:
            self.link.write_blind(_packet(off))
            if self._had_fault:  # otherwise a reset might erase a fault that nobody has read
                self.link.write_blind(_packet(reset))
            raise
        finally:
            self._wire.release()

    def _setting(self, size_V: float, control: int) -> str:
        voltage = _counts(size_V, self.settings.full_scale_V)
        current = _counts(self.settings.current_limit_A, self.settings.full_scale_current_A)
        return f"S{voltage:03X}{current:03X}{control:07X}"

    def _state(self) -> SupplyState:
        fields = self._exchange("Q")
        status = int(fields[9], 16)
        on = bool(status & _ON_BIT)
        self._had_fault |= bool(status & _FAULT_BIT)
        fault = None
        if self._had_fault:
            fault = "a fault"
        elif on and status & _CURRENT_MODE_BIT:
            fault = "current limit"
        elif self._cancel_feeding and not on:
            fault = "output off (switched off, or 1.5 s without a command)"
        output_V = sign_of(self.polarity) * int(fields[:3], 16) * self.resolution_V
        current_A = int(fields[3:6], 16) / _MONITOR_COUNTS * self.settings.full_scale_current_A
        return SupplyState(on, output_V, current_A, fault)

    def _feed(self) -> None:
        if not self._wire.acquire(blocking=False):
            return  # the exchange under way feeds it
        try:
            self._in_feed = True
            if self._cancel_feeding:
                with suppress(InstrumentError):  # it is in the wire log, and the next reading meets it
                    self._state()
        finally:
            self._in_feed = False
            self._wire.release()

    def _stop_feeding(self) -> None:
        cancel, self._cancel_feeding = self._cancel_feeding, None
        if cancel:
            cancel()

    def _exchange(self, body: str) -> str:
        """The reply's data, without its letter and checksum."""
        self.link.write_bytes(_packet(body).encode() + b"\r")
        reply = self.link.read_line()
        match = re.fullmatch(_REPLIES[body[0]], reply)
        if match and reply[1:] in ("", match[1] + _checksum(match[1])):
            return match[1]
        if reply == "E535":
            self._had_fault = True
            raise SupplyFault(f"{self.name} reports a fault. Find the cause before you energise it again.")
        if reply in ("E434", "E636"):
            raise InstrumentError(f"{self.name} refused {body} (error {reply[1]}). Check its front panel.")
        self.link.close()
        heard = f" It heard {_GARBLED[reply[1]]}." if re.fullmatch(r"E([123])3\1", reply) else ""
        raise LinkError(f"{self.name} answered {body} with {reply!r}.{heard} Check the cable and the baud rate.")


def _counts(value: float, full_scale: float) -> int:
    """Rounded down, so that no limit is passed."""
    return math.floor(value / full_scale * _SET_COUNTS + 1e-9)


def _checksum(text: str) -> str:
    return f"{sum(text.encode()) % 256:02X}"


def _packet(body: str) -> str:
    return f"\x01{body}{_checksum(body)}"
