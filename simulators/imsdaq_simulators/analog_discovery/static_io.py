"""The static outputs, one of which may be the start line to the mass spectrometer."""

from collections.abc import Mapping
from typing import Any, ClassVar

from imsdaq_simulators.analog_discovery.registers import Registers
from imsdaq_simulators.bench import Bench


class StaticIO(Registers):
    shared: ClassVar = {"OutputEnable": 0, "Output": 0}

    def __init__(self, bench: Bench, start_line: Mapping[str, Any] | None) -> None:
        super().__init__()
        self._bench = bench
        self._start_line = start_line
        self._enabled = self._high = 0

    def level(self, pin: int) -> bool | None:
        """None if the pin is left to the pattern generator."""
        return bool(self._high >> pin & 1) if (self._enabled | self._high) >> pin & 1 else None

    def Configure(self) -> None:
        was_starting = self._starting()
        self._enabled, self._high = self.get("OutputEnable"), self.get("Output")
        if self._starting() and not was_starting:
            for listener in self._bench.on_start_signal:
                listener()

    def _starting(self) -> bool:
        line = self._start_line
        return line is not None and self.level(line["pin"]) == (line["active"] == "high")
