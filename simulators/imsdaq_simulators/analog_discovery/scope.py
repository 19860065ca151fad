"""The oscilloscope in single mode: 14 bits, a divided clock, re-armed when its data is fetched."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from imsdaq_simulators.analog_discovery.registers import Registers
from imsdaq_simulators.analog_discovery.sequencer import CLOCK_HZ
from imsdaq_simulators.chance import quick_normal
from imsdaq_simulators.drift import Array
from imsdaq_simulators.instrument import Simulator
from imsdaq_simulators.pickup import Hum

_STEPS = 2**14
_RANGES_V = (5.24, 59.0)
_READY, _ARMED, _DONE = 0, 1, 2
_FETCH_S = 0.002
_INPUT_NOISE_V = 0.004


class Oscilloscope(Registers):
    shared: ClassVar = {
        "Frequency": CLOCK_HZ,
        "BufferSize": 8192,
        "AcquisitionMode": 0,
        "TriggerSource": 0,
        "TriggerPosition": 0.0,
        "TriggerAutoTimeout": 1.0,
        "TriggerCondition": 0,
    }
    per_channel: ClassVar = {
        "ChannelEnable": 1,
        "ChannelFilter": 0,
        "ChannelRange": _RANGES_V[0],
        "ChannelOffset": 0.0,
    }

    def __init__(self, owner: Simulator, triggers: dict[int, Callable[[float], float]], second_s: float) -> None:
        """`triggers` gives, for each source, the time of its first edge after a given moment."""
        super().__init__()
        self.buffer_samples = 8192
        self.looped_back_gate: int | None = None
        """The pulser whose input the spare channel is clipped to."""
        self._owner = owner
        self._bench = owner.bench
        self._triggers = triggers
        self._second_s = second_s
        self._noise = self._bench.chance.stream(f"{owner.name} noise")
        self._gain = 1 + owner.error_within("gain", 0.005)
        self._zero_V = owner.error_within("zero", 0.01)
        settings = owner.placement.settings
        self._amplifier_channel = settings.get("channel", 1) - 1
        self._amplifier_sign = -1 if settings.get("peaks_point") == "down" else 1
        self._armed_at_s: float | None = None
        self._sampled: tuple[Array, Array] | None = None
        self._hum: tuple[object, Hum] | None = None
        self._triggered_s = 0.0
        self._last_shot_V: Array = np.zeros(0)

    def BufferSizeInfo(self) -> tuple[int, int]:
        return 16, self.buffer_samples

    def quantise(self, setting: str, value: Any) -> Any:
        if setting == "Frequency":
            return CLOCK_HZ / max(1, round(CLOCK_HZ / value))
        if setting == "BufferSize":
            return min(max(value, 16), self.buffer_samples)
        if setting == "ChannelRange":
            return _RANGES_V[value > _RANGES_V[0]]
        if setting == "TriggerPosition":
            return round(value * self.get("Frequency")) / self.get("Frequency")
        return value

    def Configure(self, reconfigure: bool, start: bool) -> None:
        self._armed_at_s = self._bench.clock.now_s() if start else None
        self._sampled = self._hum = None

    def Status(self, fetch: bool) -> int:
        if self._armed_at_s is None:
            return _READY
        next_edge_s = self._triggers.get(self.get("TriggerSource"), lambda after_s: math.inf)
        triggered_s = next_edge_s(self._armed_at_s)
        if self.get("TriggerAutoTimeout"):
            triggered_s = min(triggered_s, self._armed_at_s + self.get("TriggerAutoTimeout"))
        last_sample_s = self.get("TriggerPosition") + self.get("BufferSize") / self.get("Frequency") / 2
        if self._bench.clock.now_s() < triggered_s + last_sample_s:
            return _ARMED
        if fetch:
            self._triggered_s = triggered_s
            self._bench.clock.sleep(_FETCH_S)
            self._armed_at_s = self._bench.clock.now_s()
        return _DONE

    def StatusData(self, channel: int, count: int) -> Array:
        if len(self._last_shot_V) == count and self._owner.strikes("stale_buffer"):
            return self._last_shot_V
        range_V, offset_V = self.get("ChannelRange", channel), self.get("ChannelOffset", channel)
        step_V = range_V / _STEPS
        shot = self.input_V(channel)[:count]  # turned into codes and back in place, which is most of a run's work
        shot *= self._gain / step_V
        shot += (self._zero_V - offset_V) / step_V
        np.rint(shot, out=shot).clip(-_STEPS // 2, _STEPS // 2 - 1, out=shot)
        shot *= step_V
        if offset_V:
            shot += offset_V
        self._last_shot_V = shot
        return shot

    def sample_times_s(self) -> Array:
        """After the trigger, in the bench's own seconds."""
        samples = self.get("BufferSize")
        nominal_s = self.get("TriggerPosition") + (np.arange(samples) - samples / 2) / self.get("Frequency")
        return np.asarray(nominal_s * self._second_s)

    def input_V(self, channel: int) -> Array:
        """What is at a channel's terminals during one shot, as a new array."""
        if channel != self._amplifier_channel:
            return self._looped_back_V()
        output_V = self._bench.amplifier_output_V()
        if self._sampled is None or self._sampled[0] is not output_V:
            cells = self.sample_times_s() % self._bench.period_s * len(output_V) / self._bench.period_s
            sampled_V = np.interp(cells, np.arange(len(output_V) + 1), np.append(output_V, output_V[0]))
            self._sampled = (output_V, self._amplifier_sign * sampled_V)
        signal_V = self._sampled[1]
        if self._owner.strikes("lost_signal"):
            signal_V = np.zeros_like(signal_V)
        if self._owner.strikes("surge"):
            signal_V = signal_V * 100
        if self._bench.amplifier.quick_noise:
            noise_V = quick_normal(self._noise, len(signal_V))
        else:
            noise_V = self._noise.standard_normal(len(signal_V), dtype=np.float32)
        noise_V *= self._bench.amplifier.noise_V
        if (effects := self._bench.effects).hum_V:
            if self._hum is None or self._hum[0] is not effects:
                self._hum = (effects, Hum(effects.hum_V, effects.mains_Hz, self.sample_times_s()))
            noise_V += self._hum[1].after(self._bench.mains_time_s(self._triggered_s))
        volts = noise_V.astype(np.float64)
        volts += signal_V
        return volts

    def _looped_back_V(self) -> Array:
        times_s = self.sample_times_s()
        noise_V = self._noise.normal(0, _INPUT_NOISE_V, len(times_s))
        gate = self.looped_back_gate
        if gate is None or (line := self._bench.pulser_input(gate)) is None:
            return noise_V
        half_s = (times_s[1] - times_s[0]) / 2  # each sample is the average over its interval
        moments_s = np.append(times_s - half_s, times_s[-1] + half_s)
        late_s = self._noise.normal(0, self._bench.leads[gate].jitter_s)
        return line.high_V * line.high_share_between(moments_s - late_s, self._bench.period_s) + noise_V
