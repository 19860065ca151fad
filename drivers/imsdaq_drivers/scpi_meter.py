"""Bench multimeters that speak SCPI, reading a high-voltage probe on a fixed DC range."""

from abc import abstractmethod
from contextlib import suppress
from typing import ClassVar, Literal

from pydantic import Field, field_validator

from imsdaq_drivers.errors import InstrumentError, SetupError
from imsdaq_drivers.quantities import Volts
from imsdaq_drivers.transport.instrument import LinkSettings, WiredInstrument, reply_number

RANGES_V = (0.1, 1.0, 10.0, 100.0, 1000.0)
_OVERLOAD_V = 9e37


class ScpiMeterSettings(LinkSettings):
    range_V: Volts = Field(10.0, description="Fixed, so that no change of range puts a step into a scan.")
    power_line_cycles: Literal[1, 10, 100] = Field(10, description="Integration time of one reading.")

    @field_validator("range_V")
    @classmethod
    def _is_a_range(cls, range_V: float) -> float:
        if range_V not in RANGES_V:
            raise ValueError("the ranges are 0.1, 1, 10, 100 and 1000 V")
        return range_V


class ScpiMeter(WiredInstrument[ScpiMeterSettings]):
    Settings = ScpiMeterSettings
    impedance_command: ClassVar[str] = "INP:IMP:AUTO"

    @abstractmethod
    def needs_remote_command(self) -> bool:
        """Whether this link needs SYST:REM before the meter obeys."""

    @property
    def full_scale_V(self) -> float:
        return self.settings.range_V

    def configure(self) -> None:
        if self.needs_remote_command():
            self.link.write("SYST:REM")
        self.link.write("*CLS")
        # CONF comes first because it resets the others.
        self._set("CONF:VOLT:DC")
        self._set(f"SENS:VOLT:DC:RANG {self.settings.range_V:g}")
        self._set(f"SENS:VOLT:DC:NPLC {self.settings.power_line_cycles}")
        self._set("ZERO:AUTO ON")
        self._set(f"{self.impedance_command} OFF")
        self._require_settings()

    def disconnect(self) -> None:
        if self.identity is not None and self.needs_remote_command():
            with suppress(InstrumentError):
                self.link.write_blind("SYST:LOC")
        super().disconnect()

    def read_voltage_V(self, expected_V: float | None = None) -> float:
        reading_V = self.link.ask("READ?", reply_number)
        if abs(reading_V) >= _OVERLOAD_V:
            raise InstrumentError(
                f"{self.name} is overloaded on its {self.settings.range_V:g} V range. "
                "Check the probe, or choose a higher range in the bench file."
            )
        self._require_settings()
        return reading_V

    def _require_settings(self) -> None:
        # A key on the front panel can change either, and the probe's ratio holds only into 10 MΩ.
        if self.link.ask(f"{self.impedance_command}?", reply_number) != 0:
            raise SetupError(
                f"{self.name} is on high input impedance, so the probe would read high. "
                "Set the input to 10 MΩ on its front panel."
            )
        if (range_V := self.link.ask("SENS:VOLT:DC:RANG?", reply_number)) != self.settings.range_V:
            raise SetupError(
                f"{self.name} is on its {range_V:g} V range, not {self.settings.range_V:g} V. "
                "Leave its front panel alone during a run."
            )

    def _set(self, command: str) -> None:
        self.link.write(command)
        code, message = self.link.ask("SYST:ERR?", _error_entry)
        if code:
            raise SetupError(f"{self.name} refused {command} ({code}, {message}). Check its command language.")


def _error_entry(reply: str) -> tuple[int, str]:
    code, message = reply.split(",", 1)
    return int(code), message.strip(' "')
