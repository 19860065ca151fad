"""Enumeration, opening and closing, and the dispatch of every other call to its instrument."""

from contextlib import ExitStack
from typing import Any, ClassVar

from imsdaq_simulators.analog_discovery.library import DwfFailure, standing_in_for_libdwf
from imsdaq_simulators.analog_discovery.pattern import PatternGenerator
from imsdaq_simulators.analog_discovery.registers import BAD_PARAMETER, NOT_SUPPORTED, Registers
from imsdaq_simulators.analog_discovery.scope import Oscilloscope
from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement, Simulator

_ANALOG_DISCOVERY_2 = 3
_CLOCK_ERROR_LIMIT = 5e-5
_TRIGGER_FROM_PATTERN = 6
_ON_CLOSE = 4
_UNKNOWN_ERROR, _ALREADY_OPEN = 1, 3


class _StaticIO(Registers):
    shared: ClassVar = {"OutputEnable": 0, "Output": 0}

    def Configure(self) -> None:
        """Nothing is wired to the static outputs."""


class AnalogDiscoverySimulator(Simulator):
    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        second_s = 1 + self.error_within("clock", _CLOCK_ERROR_LIMIT)
        first, second = (placement.settings.get(f"gate_{gate}", {}).get("pin", gate - 1) for gate in (1, 2))
        self.pattern = PatternGenerator(bench, (first, second), second_s)
        self.scope = Oscilloscope(self, {_TRIGGER_FROM_PATTERN: self.pattern.next_run_s}, second_s)
        self._instruments: dict[str, Registers] = {
            "FDwfDigitalOut": self.pattern,
            "FDwfAnalogIn": self.scope,
            "FDwfDigitalIO": _StaticIO(),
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

    def program_died(self) -> None:
        """The operating system frees the device. The pattern is taken to keep running."""
        self._is_open = False

    def call(self, name: str, inputs: list[Any]) -> Any:
        for prefix, instrument in self._instruments.items():
            if name.startswith(prefix):
                self._require_open(inputs[0])
                return instrument.call(name.removeprefix(prefix), inputs[1:])
        match name.removeprefix("FDwf"):
            case "Enum":
                return 1
            case "EnumDeviceType":
                return _ANALOG_DISCOVERY_2, 3
            case "EnumSN":
                return "SN:SIMULATED000"
            case "ParamSet":
                self._parameters[inputs[0]] = inputs[1]
            case "DeviceConfigOpen":
                return self._open()
            case "DeviceAutoConfigureSet":
                self._require_open(inputs[0])
            case "DeviceClose":
                self._is_open = False
                if self._parameters[_ON_CLOSE]:
                    self._lose_power()
            case _:
                raise DwfFailure(NOT_SUPPORTED, f"{name} is not simulated")
        return None

    def _open(self) -> int:
        if self._is_open or self.strikes("stale_connection"):
            raise DwfFailure(_ALREADY_OPEN, "Device is used by another application")
        self._lose_power()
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
        if "gates" in self.placement.roles:
            self.pattern.Configure(False)
