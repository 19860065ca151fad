"""The pattern generator: counters on a divided clock, within a wait-run-repeat sequence."""

import math
from typing import Any, ClassVar

from imsdaq_simulators.analog_discovery.library import DwfFailure
from imsdaq_simulators.analog_discovery.registers import BAD_PARAMETER, Registers
from imsdaq_simulators.bench import Bench
from imsdaq_simulators.drift import GateLine

CLOCK_HZ = 100e6
_LONGEST_COUNT = 32768
_IDLE_INITIAL, _IDLE_HIGH, _IDLE_FLOATING = 0, 2, 3
_EXTERNAL_TRIGGERS = (11, 12)


class PatternGenerator(Registers):
    shared: ClassVar = dict.fromkeys(("Run", "Wait", "Repeat", "RepeatTrigger", "TriggerSource", "TriggerSlope"), 0)
    per_channel: ClassVar = {
        **dict.fromkeys(("Enable", "Output", "Type", "Idle", "DividerInit"), 0),
        "Divider": 1,
        "Counter": (0, 0),
        "CounterInit": (0, 0),
    }

    def __init__(self, bench: Bench, gate_pins: tuple[int, int], second_s: float) -> None:
        super().__init__()
        self._bench = bench
        self._gate_pins = gate_pins
        self._second_s = second_s
        self._first_run_s: float | None = None

    def InternalClockInfo(self) -> float:
        return CLOCK_HZ

    def CounterInfo(self, pin: int) -> tuple[int, int]:
        return 0, _LONGEST_COUNT

    def quantise(self, setting: str, value: Any) -> Any:
        if setting in ("Counter", "CounterInit") and max(value) > _LONGEST_COUNT:
            raise DwfFailure(BAD_PARAMETER + 2, "Count out of range")
        return round(value * CLOCK_HZ) / CLOCK_HZ if setting in ("Run", "Wait") else value

    def Configure(self, start: bool) -> None:
        period_s: float | None = (self.get("Wait") + self.get("Run")) * self._second_s
        if self.get("TriggerSource") in _EXTERNAL_TRIGGERS:
            period_s = self._bench.design.external_trigger_period_s
        running = bool(start and period_s)
        self._first_run_s = self._bench.clock.now_s() + self.get("Wait") if running else None
        self._bench.period_s = period_s or self._bench.period_s
        first, second = (self.line(pin, running=running) for pin in self._gate_pins)
        self._bench.gate_lines = (first, second)

    def next_run_s(self, after_s: float) -> float:
        if self._first_run_s is None:
            return math.inf
        periods = max(0, math.ceil((after_s - self._first_run_s) / self._bench.period_s))
        return self._first_run_s + periods * self._bench.period_s

    def line(self, pin: int, *, running: bool) -> GateLine | None:
        idle = self.get("Idle", pin)
        if not self.get("Enable", pin) or idle == _IDLE_FLOATING:
            return None
        rests_high = bool(self.get("CounterInit", pin)[0]) if idle == _IDLE_INITIAL else idle == _IDLE_HIGH
        tick_s = self.get("Divider", pin) / CLOCK_HZ
        run_ticks = self.get("Run") / tick_s if running else 0
        pulses = tuple(
            (start * tick_s * self._second_s, (end - start) * tick_s * self._second_s)
            for start, end, high in self._levels(pin, run_ticks)
            if high != rests_high
        )
        return GateLine(rests_high, pulses)

    def _levels(self, pin: int, run_ticks: float) -> list[tuple[float, float, bool]]:
        """(start, end, level) through one run, in ticks of the divided clock."""
        high, count = self.get("CounterInit", pin)
        counts = self.get("Counter", pin)
        if not all(counts):
            return [(0, run_ticks, bool(high))] if run_ticks else []
        levels: list[tuple[float, float, bool]] = []
        tick, count = 0, count or counts[high]
        while tick < run_ticks - 1e-6:
            levels.append((tick, min(tick + count, run_ticks), bool(high)))
            tick, high = tick + count, not high
            count = counts[high]
        return levels
