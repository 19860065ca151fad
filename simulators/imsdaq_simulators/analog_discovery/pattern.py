"""The pattern generator: for each pin a counter or a buffer of bits, on a divided clock."""

from typing import Any, ClassVar

from imsdaq_simulators.analog_discovery.library import DwfFailure
from imsdaq_simulators.analog_discovery.registers import BAD_PARAMETER
from imsdaq_simulators.analog_discovery.sequencer import CLOCK_HZ, SEQUENCE_DEFAULTS, Level, Sequencer, levels_of_buffer
from imsdaq_simulators.analog_discovery.static_io import StaticIO
from imsdaq_simulators.bench import Bench
from imsdaq_simulators.drift import GateLine

_LONGEST_COUNT = 32768
_IDLE_INITIAL, _IDLE_HIGH, _IDLE_FLOATING = 0, 2, 3
_TYPE_CUSTOM = 1


class PatternGenerator(Sequencer):
    shared: ClassVar = SEQUENCE_DEFAULTS
    per_channel: ClassVar = {
        **dict.fromkeys(("Enable", "Output", "Type", "Idle", "DividerInit"), 0),
        "Divider": 1,
        "Counter": (0, 0),
        "CounterInit": (0, 0),
        "Data": (False,),
    }

    def __init__(self, bench: Bench, gate_pins: tuple[int, ...], second_s: float, static_io: StaticIO) -> None:
        super().__init__(bench, gate_pins, second_s)
        self.buffer_bits = 1024
        self._static_io = static_io

    def InternalClockInfo(self) -> float:
        return CLOCK_HZ

    def CounterInfo(self, pin: int) -> tuple[int, int]:
        return 0, _LONGEST_COUNT

    def DataInfo(self, pin: int) -> int:
        return self.buffer_bits

    def DataSet(self, pin: int, octets: list[int], count: int) -> None:
        if count > self.buffer_bits:
            raise DwfFailure(BAD_PARAMETER + 3, "Too many bits")
        self.values["Data", pin] = bits = [bool(octets[bit // 8] >> bit % 8 & 1) for bit in range(count)]
        self.values["Counter", pin], self.values["CounterInit", pin] = (count, count), (bits[0], count)

    def quantise(self, setting: str, value: Any) -> Any:
        if setting in ("Counter", "CounterInit") and max(value) > _LONGEST_COUNT:
            raise DwfFailure(BAD_PARAMETER + 2, "Count out of range")
        return super().quantise(setting, value)

    def Configure(self, start: bool) -> None:
        self.restart(start)

    def line(self, channel: int, run_s: float) -> GateLine | None:
        if (static_high := self._static_io.level(channel)) is not None:
            return GateLine(static_high)
        idle = self.get("Idle", channel)
        if not self.get("Enable", channel) or idle == _IDLE_FLOATING:
            return None
        rests_high = bool(self.get("CounterInit", channel)[0]) if idle == _IDLE_INITIAL else idle == _IDLE_HIGH
        tick_s = self.get("Divider", channel) / CLOCK_HZ
        if self.get("Type", channel) == _TYPE_CUSTOM:
            levels = levels_of_buffer(self.get("Data", channel), run_s / tick_s)
        else:
            levels = self._counted_levels(channel, run_s / tick_s)
        return GateLine(rests_high, self.pulses_s(levels, rests_high, tick_s))

    def _counted_levels(self, pin: int, run_ticks: float) -> list[Level]:
        high, count = self.get("CounterInit", pin)
        counts = self.get("Counter", pin)
        if not all(counts):
            return [(0, run_ticks, bool(high))] if run_ticks else []
        levels: list[Level] = []
        tick, count = 0, count or counts[high]
        while tick < run_ticks - 1e-6:
            levels.append((tick, min(tick + count, run_ticks), bool(high)))
            tick, high = tick + count, not high
            count = counts[high]
        return levels
