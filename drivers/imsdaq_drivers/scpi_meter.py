"""Bench multimeters that speak SCPI, reading a high-voltage probe on a fixed DC range."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from typing import ClassVar, Literal

from pydantic import Field, field_validator

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import InstrumentError, SetupError
from imsdaq_drivers.meter import BEYOND_ANY_RANGE, OVERLOAD_V
from imsdaq_drivers.quantities import Accuracy, Volts
from imsdaq_drivers.transport.instrument import LinkSettings, WiredInstrument, reply_number

RANGES_V = (0.1, 1.0, 10.0, 100.0, 1000.0)
_ONE_CYCLE_PERCENT_OF_RANGE = 0.001
_LONGEST_CYCLE_S = 1 / 50
_DEEPEST_ERROR_QUEUE = 20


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
    auto_zero_command: ClassVar[str] = "ZERO:AUTO"

    def __init__(self, name: str, settings: ScpiMeterSettings, context: DriverContext) -> None:
        reading_s = 2 * settings.power_line_cycles * _LONGEST_CYCLE_S  # autozero doubles it
        patient = settings.model_copy(update={"timeout_s": max(settings.timeout_s, 1.5 * reading_s)})
        super().__init__(name, patient, context)

    @abstractmethod
    def needs_remote_command(self) -> bool:
        """Whether this link needs SYST:REM before the meter obeys."""

    @property
    def full_scale_V(self) -> float:
        return self.settings.range_V

    def specified_accuracy(self, percent_by_range: Sequence[tuple[float, float]], source: str) -> dict[str, Accuracy]:
        """From a manual's table of (% of reading, % of range), in the order of RANGES_V."""
        range_V = self.settings.range_V
        of_reading, of_range = percent_by_range[RANGES_V.index(range_V)]
        if self.settings.power_line_cycles == 1:
            of_range += _ONE_CYCLE_PERCENT_OF_RANGE
        return {"voltage": Accuracy(of_reading / 100, of_range / 100 * range_V, "V", source)}

    def configure(self) -> None:
        if self.needs_remote_command():
            self.link.write("SYST:REM")
        self.link.write("*CLS")
        # CONF comes first because it resets the others.
        self._set("CONF:VOLT:DC")
        self._set(f"SENS:VOLT:DC:RANG {self.settings.range_V:g}")
        self._set(f"SENS:VOLT:DC:NPLC {self.settings.power_line_cycles}")
        self._set(f"{self.auto_zero_command} ON")
        self._set(f"{self.impedance_command} OFF")
        self._require_settings()

    def disconnect(self) -> None:
        if self.identity is not None and self.needs_remote_command():
            with suppress(InstrumentError):
                self.link.write_blind("SYST:LOC")
        super().disconnect()

    def read_voltage_V(self, expected_V: float | None = None) -> float:
        reading_V = self.link.ask("READ?", reply_number)
        if abs(reading_V) > BEYOND_ANY_RANGE * self.settings.range_V:
            raise InstrumentError(
                f"{self.name} is overloaded on its {self.settings.range_V:g} V range. "
                "Check the probe, or choose a higher range in the bench file.",
                certain=abs(reading_V) == OVERLOAD_V,
            )
        self._require_settings()
        return reading_V

    def pending_errors(self) -> tuple[str, ...]:
        entries = (self.link.ask("SYST:ERR?", _error_entry) for _ in range(_DEEPEST_ERROR_QUEUE))
        return tuple(f"{code}, {message}" for code, message in takewhile(lambda entry: entry[0], entries))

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
