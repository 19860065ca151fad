"""A SCPI bench multimeter on a high-voltage probe."""

import re
from abc import abstractmethod
from collections import deque
from typing import ClassVar

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.server import WireSimulator

_RANGES_V = (0.1, 1.0, 10.0, 100.0, 1000.0)
_CYCLES = (0.02, 0.2, 1.0, 10.0, 100.0)
_ONLY_VALUES = {"FUNC": "VOLT", "TRIG:SOUR": "IMM", "SAMP:COUN": "1"}  # nothing else is simulated
_MAINS_HZ = 50.0
_NOISE_OF_RANGE = 5e-7


def short_header(header: str) -> str:
    """SCPI's short form: four letters, or three if the fourth is a vowel. Optional nodes are dropped."""
    nodes = [
        node[:3] if len(node) > 4 and node[3] in "AEIOU" else node[:4]
        for node in header.upper().strip(":").removesuffix("?").split(":")
    ]
    return ":".join(node for node in nodes if node not in ("SENS", "DC")) + "?" * header.endswith("?")


class ScpiMeterSimulator(WireSimulator):
    fault_kinds = ("high_impedance", "device_error", "frozen_reading", "overload")
    impedance_header: ClassVar[str] = "INP:IMP:AUTO"
    auto_zero_header: ClassVar[str] = "ZERO:AUTO"

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self._noise = bench.chance.stream(f"{self.name} noise")
        self.errors: deque[str] = deque(maxlen=16)
        self._last_reading = "+0.00000000E+00"
        self.power_cycle()

    @abstractmethod
    def identity(self) -> str: ...

    @abstractmethod
    def limits_percent(self, range_V: float) -> tuple[float, float]:
        """The specified error: of the reading, and of the range."""

    def power_cycle(self) -> None:
        self.range_V = 1000.0
        self.auto_range = True
        self.cycles = 10.0
        self.auto_zero = True
        self.high_impedance = False
        self._load_probe()

    def respond(self, command: str) -> str | None:
        replies = [reply for part in command.split(";") if (reply := self._execute(part.strip())) is not None]
        self._load_probe()
        return ";".join(replies) if replies else None

    def execute(self, header: str, value: str) -> str | None:
        """Raises KeyError for an unknown header and ValueError for a bad value."""
        if header == self.impedance_header:
            self.high_impedance = _switch(value)
        elif header == f"{self.impedance_header}?":
            return str(int(self.high_impedance))
        elif header in ("*RST", "CONF:VOLT", "MEAS?", "MEAS:VOLT?"):
            self.power_cycle()
            if (wanted := value.split(",")[0].upper()) not in ("", "DEF", "AUTO"):
                self._fix_range(wanted)
            return self._measure() if header.endswith("?") else None
        elif header == "*CLS":
            self.errors.clear()
        elif header == "VOLT:RANG":
            self._fix_range(value)
        elif header == "VOLT:RANG:AUTO":
            self.auto_range = _switch(value)
        elif header in _ONLY_VALUES:
            if short_header(value.strip("\"'")) != _ONLY_VALUES[header]:
                raise ValueError(value)
        elif header == "VOLT:NPLC":
            self.cycles = min(cycles for cycles in _CYCLES if cycles >= float(value))
        elif header == self.auto_zero_header:
            self.auto_zero = _switch(value)
        elif header == "READ?":
            return self._measure()
        elif header == "INIT":
            self._measure()
        elif header == "SYST:ERR?":
            return self.errors.popleft() if self.errors else '+0,"No error"'
        elif header not in ("SYST:REM", "SYST:LOC", "*TRG"):
            return {
                "*IDN?": self.identity(),
                "*OPC?": "1",
                "FUNC?": '"VOLT"',
                "CONF?": f'"VOLT {self.range_V:+.8E},{self.range_V * 1e-6:+.8E}"',
                f"{self.auto_zero_header}?": str(int(self.auto_zero)),
                "VOLT:RANG:AUTO?": str(int(self.auto_range)),
                "FETC?": self._last_reading,
                "ROUT:TERM?": "FRON",
                "VOLT:RANG?": f"{self.range_V:+.8E}",
                "VOLT:NPLC?": f"{self.cycles:+.8E}",
            }[header]
        return None

    def _execute(self, command: str) -> str | None:
        header, value = [*re.split(r"\s+", command, maxsplit=1), ""][:2]
        try:
            return self.execute(short_header(header), value)
        except KeyError:
            self.errors.append('-113,"Undefined header"')
        except ValueError:
            self.errors.append('-222,"Data out of range"')
        return None

    def _fix_range(self, value: str) -> None:
        wanted_V = abs(float({"MIN": "0", "MAX": "1000"}.get(value.upper(), value)))
        self.range_V = min(range_V for range_V in _RANGES_V if range_V >= wanted_V)
        self.auto_range = False

    def _load_probe(self) -> None:
        self.high_impedance |= self.strikes("high_impedance")
        open_input = self.high_impedance and self.range_V <= 10
        self.bench.chain.probes[self.name].meter_input_ohm = 1e10 if open_input else 1e7

    def _measure(self) -> str:
        self.bench.clock.sleep(self.cycles / _MAINS_HZ * (2 if self.auto_zero else 1))
        if self.strikes("device_error"):
            self.errors.append('-330,"Self-test failed"')
        if self.strikes("frozen_reading"):
            return self._last_reading
        if self.auto_range:
            size_V = abs(self.bench.meter_terminal_V(self.name))
            self.range_V = next((each for each in _RANGES_V if size_V <= 1.2 * each), _RANGES_V[-1])
            self._load_probe()
        of_reading, of_range = self.limits_percent(self.range_V)
        volts = self.bench.meter_terminal_V(self.name) * (1 + self.error_within("gain", of_reading / 100))
        volts += self.range_V * (self.error_within("zero", of_range / 100) + self._noise.normal(0, _NOISE_OF_RANGE))
        overloaded = abs(volts) > 1.2 * self.range_V or self.strikes("overload")
        self._last_reading = "+9.90000000E+37" if overloaded else f"{volts:+.8E}"
        return self._last_reading


def _switch(value: str) -> bool:
    if value.upper() not in ("ON", "OFF", "1", "0"):
        raise ValueError(value)
    return value.upper() in ("ON", "1")
