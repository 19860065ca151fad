"""The wait-run-repeat sequence that the pattern and the waveform generator both have."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from imsdaq_simulators.analog_discovery.registers import Registers
from imsdaq_simulators.bench import Bench
from imsdaq_simulators.drift import GateLine

CLOCK_HZ = 100e6
SEQUENCE_DEFAULTS = dict.fromkeys(("Run", "Wait", "Repeat", "RepeatTrigger", "TriggerSource", "TriggerSlope"), 0)
_EXTERNAL_TRIGGERS = (11, 12)

Level = tuple[float, float, bool]
"""Start, end and level, in ticks."""


def levels_of_buffer(high: Sequence[bool], run_ticks: float) -> list[Level]:
    """The buffer is played round and round for as long as the run lasts."""
    levels: list[Level] = []
    start = 0
    for level, ticks in groupby(high[tick % len(high)] for tick in range(math.ceil(run_ticks - 1e-6))):
        end = start + sum(1 for _ in ticks)
        levels.append((start, min(end, run_ticks), level))
        start = end
    return levels


class Sequencer(Registers, ABC):
    def __init__(self, bench: Bench, gate_channels: tuple[int, ...], second_s: float) -> None:
        """`gate_channels` is empty if the pulsers are wired to something else."""
        super().__init__()
        self._bench = bench
        self._gate_channels = gate_channels
        self._second_s = second_s
        self._first_run_s: float | None = None
        self._period_s = math.inf

    @abstractmethod
    def line(self, channel: int, run_s: float) -> GateLine | None: ...

    def quantise(self, setting: str, value: Any) -> Any:
        return round(value * CLOCK_HZ) / CLOCK_HZ if setting in ("Run", "Wait") else value

    def next_run_s(self, after_s: float) -> float:
        if self._first_run_s is None:
            return math.inf
        periods = max(0, math.ceil((after_s - self._first_run_s) / self._period_s))
        return self._first_run_s + periods * self._period_s

    def restart(self, start: bool, channel: int | None = None) -> None:
        run_s, wait_s = self.get("Run", channel), self.get("Wait", channel)
        period_s: float | None = (wait_s + run_s) * self._second_s
        if self.get("TriggerSource", channel) in _EXTERNAL_TRIGGERS:
            period_s = self._bench.design.external_trigger_period_s
        running = bool(start and period_s)
        self._first_run_s = self._bench.clock.now_s() + wait_s if running else None
        self._period_s = period_s or self._period_s
        if self._gate_channels:
            self._bench.period_s = period_s or self._bench.period_s
            first, second = (self.line(each, run_s * running) for each in self._gate_channels)
            self._bench.gate_lines = (first, second)

    def pulses_s(self, levels: list[Level], rests_high: bool, tick_s: float) -> tuple[tuple[float, float], ...]:
        tick_s *= self._second_s
        return tuple((start * tick_s, (end - start) * tick_s) for start, end, high in levels if high != rests_high)
