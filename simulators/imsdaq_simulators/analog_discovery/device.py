"""Enumeration, opening and closing, and the dispatch of every other call to its instrument."""

import math
import re
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from imsdaq_simulators.analog_discovery.library import DwfFailure, standing_in_for_libdwf
from imsdaq_simulators.analog_discovery.pattern import PatternGenerator
from imsdaq_simulators.analog_discovery.registers import BAD_PARAMETER, NOT_SUPPORTED, Registers
from imsdaq_simulators.analog_discovery.scope import Oscilloscope
from imsdaq_simulators.analog_discovery.static_io import StaticIO
from imsdaq_simulators.analog_discovery.waveform import WaveformGenerator
from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement
from imsdaq_simulators.operator import HandOperated

ANALOG_DISCOVERY_2, ANALOG_DISCOVERY_3 = 3, 10
# Scope samples, waveform samples and pattern bits, in configuration 0.
_BUFFERS = {ANALOG_DISCOVERY_2: (8192, 4096, 1024), ANALOG_DISCOVERY_3: (16384, 16384, 2048)}
_CLOCK_ERROR_LIMIT = 5e-5
_TRIGGER_FROM_PATTERN, _TRIGGER_FROM_W1, _TRIGGER_FROM_T1 = 6, 7, 11
_ON_CLOSE = 4
_UNKNOWN_ERROR, _ALREADY_OPEN = 1, 3


class AnalogDiscoverySimulator(HandOperated):
    """The operator's part is to clip the spare scope input to a pulser."""

    fault_kinds = ("stale_buffer", "lost_signal", "surge", "no_trigger_cable", "stale_connection", "unplug")

    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self.model = ANALOG_DISCOVERY_2
        self.other_units: list[tuple[int, str]] = []
        """The type and serial number of what else is plugged in. They are listed first, and are busy."""
        second_s = 1 + self.error_within("clock", _CLOCK_ERROR_LIMIT)
        settings = placement.settings
        wired = [settings.get(f"gate_{gate}") or {"pin": gate - 1} for gate in (1, 2) if "gates" in placement.roles]
        pins = tuple(line["pin"] for line in wired if not line.get("output"))
        outputs = tuple(int(line["output"][1]) - 1 for line in wired if line.get("output"))
        self.static_io = StaticIO(bench, settings.get("start_signal"))
        self.pattern = PatternGenerator(bench, pins, second_s, self.static_io)
        self.waveform = WaveformGenerator(bench, outputs, second_s)
        triggers: dict[int, Callable[[float], float]] = {
            _TRIGGER_FROM_PATTERN: self.pattern.next_run_s,
            _TRIGGER_FROM_W1: self.waveform.next_run_s,
            _TRIGGER_FROM_T1 + settings.get("trigger_input", 1) - 1: self._next_sync_s,
        }
        self.scope = Oscilloscope(self, triggers, second_s)
        self._instruments: dict[str, Registers] = {
            "FDwfAnalogIn": self.scope,  # first, since it is asked for every shot
            "FDwfDigitalOut": self.pattern,
            "FDwfAnalogOut": self.waveform,
            "FDwfDigitalIO": self.static_io,
        }
        self._handle = 0
        self._is_open = False
        self._parameters = {_ON_CLOSE: 0}
        self._installed = ExitStack()

    def start(self) -> dict[str, Any]:
        self._installed.enter_context(standing_in_for_libdwf(self.call))
        return {"serial_number": None}

    def stop(self) -> None:
        self._installed.close()

    def follow(self, instruction: str) -> str:
        clipped = re.search(r"connect .* to the input of gate (\d)", instruction)
        self.scope.looped_back_gate = int(clipped[1]) if clipped else None
        return ""

    def program_died(self) -> None:
        """The operating system frees the device. The pattern is taken to keep running."""
        self._is_open = False

    def call(self, name: str, inputs: list[Any]) -> Any:
        for prefix, instrument in self._instruments.items():
            if name.startswith(prefix):
                self._require_open(inputs[0])
                return instrument.call(name.removeprefix(prefix), inputs[1:])
        units = [*self.other_units, (self.model, "SIMULATED000")]
        match name.removeprefix("FDwf"):
            case "Enum":
                return len(units)
            case "EnumDeviceType":
                return units[inputs[0]][0], 3
            case "EnumSN":
                return f"SN:{units[inputs[0]][1]}"
            case "ParamSet":
                self._parameters[inputs[0]] = inputs[1]
            case "DeviceConfigOpen":
                return self._open(inputs[0])
            case "DeviceAutoConfigureSet":
                self._require_open(inputs[0])
            case "DeviceClose":
                self._is_open = False
                if self._parameters[_ON_CLOSE]:
                    self._lose_power()
            case _:
                raise DwfFailure(NOT_SUPPORTED, f"{name} is not simulated")
        return None

    def _next_sync_s(self, after_s: float) -> float:
        """The trigger pin, wired to the instrument that makes the gates."""
        bench = self.bench
        running = bench.sync_running or any(line and line.pulses_s for line in bench.gate_lines)
        if not running or bench.faults.stands("no_trigger_cable", self.name):
            return math.inf
        return math.ceil(after_s / bench.period_s) * bench.period_s

    def _open(self, index: int) -> int:
        if self._is_open or index != len(self.other_units) or self.strikes("stale_connection"):
            raise DwfFailure(_ALREADY_OPEN, "Device is used by another application")
        self._lose_power()
        self.scope.buffer_samples, self.waveform.buffer_samples, self.pattern.buffer_bits = _BUFFERS[self.model]
        self._is_open = True
        self._handle += 1
        return self._handle

    def _require_open(self, handle: int) -> None:
        if not self._is_open or handle != self._handle:
            raise DwfFailure(BAD_PARAMETER, "Invalid device handle")
        if self.strikes("unplug"):
            self._is_open = False
            self._lose_power()
            raise DwfFailure(_UNKNOWN_ERROR, "Communication with the device failed")

    def _lose_power(self) -> None:
        for instrument in self._instruments.values():
            instrument.Reset()
        self.scope.Configure(False, False)
        self.static_io.Configure()
        self.pattern.Configure(False)
        self.waveform.Configure(0, False)
