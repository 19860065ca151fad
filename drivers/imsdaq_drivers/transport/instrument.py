"""The base of every driver that talks over a serial port, a socket or a VISA bus."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple
from functools import wraps
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import Field

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import InstrumentError, SetupError
from imsdaq_drivers.quantities import Delay, Seconds, SettingsModel
from imsdaq_drivers.roles import Identity, Pace
from imsdaq_drivers.transport.link import Link
from imsdaq_drivers.transport.ports import Port, SerialFormat, open_port

_LINE_ENDS = {"CR": b"\r", "LF": b"\n", "CRLF": b"\r\n"}
# A supply's calls are not among them: its driver must decide what may be sent twice.
_HARMLESS_TO_REPEAT = (
    *("read_voltage_V", "read_pressure_Torr", "read_temperatures_K"),
    *("program_gates", "close_gates", "pending_errors"),
)


class LinkSettings(SettingsModel):
    address: str = Field(min_length=1, description='A serial port such as "COM3", or a VISA resource name.')
    serial_number: str | None = Field(None, description="If given, any other unit is refused.")
    timeout_s: Seconds = Field(3.0, description="How long to wait for a reply.")
    wake_up_s: Delay = Field(0.0, description="Wait after opening the port, for units that restart then.")
    baud: int | None = Field(None, gt=0, description="If it differs from the factory setting.")
    framing: str | None = Field(
        None, pattern="^[78][NEO][12]$", description='Such as "8N1", if it differs from the factory setting.'
    )
    command_end: str | None = Field(
        None, pattern="^(CR|LF|CRLF)$", description='"CR", "LF" or "CRLF", if the unit needs another one.'
    )


S = TypeVar("S", bound=LinkSettings)


def reply_number(reply: str) -> float:
    """Strict, so that a garbled or decimal-comma reply is refused and never misread."""
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", reply) or math.isinf(float(reply)):
        raise ValueError(reply)
    return float(reply)


def _insisting(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def insisting(self: "WiredInstrument[Any]", *arguments: Any, **named: Any) -> Any:
        return self.link.insist(lambda: method(self, *arguments, **named))

    return insisting


class WiredInstrument(ABC, Generic[S]):
    """Whenever its link is reopened, the identity is checked and the settings are applied again.

    The handshake, the readings and the gate calls of every subclass go through `Link.insist`.
    """

    Settings: ClassVar[type[SettingsModel]]
    pace: ClassVar[Pace] = "polled"
    factory_format: ClassVar[SerialFormat] = SerialFormat()
    command_end: ClassVar[bytes] = b"\n"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in vars(cls).keys() & _HARMLESS_TO_REPEAT:
            setattr(cls, name, _insisting(vars(cls)[name]))

    def __init__(self, name: str, settings: S, context: DriverContext) -> None:
        self.name = name
        self.settings = settings
        self.context = context
        self.identity: Identity | None = None
        self.link = Link(
            name,
            settings.address,
            self.open_port,
            self._handshake,
            timeout_s=settings.timeout_s,
            command_end=_LINE_ENDS[settings.command_end] if settings.command_end else self.command_end,
            wire_log=context.wire_log,
        )

    @abstractmethod
    def identify(self) -> Identity:
        """Ask who is there, through `link.find` or another way that passes over stale replies."""

    @abstractmethod
    def configure(self) -> None:
        """Apply and read back the settings. Also runs in mid-run, so it must not change an output."""

    def open_port(self) -> Port:
        serial_format = SerialFormat(
            self.settings.baud or self.factory_format.baud,
            self.settings.framing or self.factory_format.framing,
        )
        port = open_port(self.settings.address, serial_format, self.settings.timeout_s)
        self.context.clock.sleep(self.settings.wake_up_s)
        return port

    def connect(self) -> Identity:
        try:
            self.link.open()
        except BaseException:
            self.link.close()
            raise
        assert self.identity is not None
        return self.identity

    def disconnect(self) -> None:
        self.link.close()

    def identify_by_idn(self, maker: str, model: str, expected: str) -> Identity:
        """For IEEE 488.2 instruments. `maker` and `model` are patterns."""
        match = self.link.find("*IDN?", rf"^\s*({maker})\s*,\s*({model})\s*,([^,]*),(.*)$", expected)
        return Identity(*(part.strip() for part in match.groups()))

    def _handshake(self) -> None:
        found = self.identify()
        wanted_serial = self.identity.serial if self.identity else self.settings.serial_number
        other_model = self.identity is not None and found.model != self.identity.model
        if other_model or wanted_serial not in (None, found.serial):
            raise SetupError(
                f"{self.name} at {self.settings.address} is {found.model} number {found.serial}, "
                f"not number {wanted_serial}. Check the cables and the addresses in the bench file."
            )
        # A garbled identity would go on record, and the true one would be refused from then on.
        if found != self.identity and self.link.tries > 1 and (again := self.identify()) != found:
            raise InstrumentError(
                f"{self.name} at {self.settings.address} gave two identities, "
                f"{' '.join(astuple(found))!r} and {' '.join(astuple(again))!r}. Check the cable."
            )
        self.identity = found
        self.configure()
