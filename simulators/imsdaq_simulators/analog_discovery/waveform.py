"""The waveform generator: two outputs that each play a buffer of samples, as logic levels."""

from typing import Any, ClassVar

from imsdaq_simulators.analog_discovery.library import DwfFailure
from imsdaq_simulators.analog_discovery.registers import BAD_PARAMETER, NOT_SUPPORTED
from imsdaq_simulators.analog_discovery.sequencer import SEQUENCE_DEFAULTS, Sequencer, levels_of_buffer
from imsdaq_simulators.drift import GateLine

_CARRIER = 0
_FUNCTION_CUSTOM = 30
_IDLE_OFF, _IDLE_OFFSET = 0, 1
_LARGEST_V = 5.0
_LOGIC_LOW_V = 0.8


class WaveformGenerator(Sequencer):
    per_channel: ClassVar = {
        **SEQUENCE_DEFAULTS,
        **dict.fromkeys(("NodeEnable", "NodeFunction", "NodeOffset", "Idle"), 0),
        "Master": None,
        "NodeAmplitude": 1.0,
        "NodeFrequency": 1000.0,
        "NodeData": (0.0,),
    }
    buffer_samples = 4096

    def call(self, name: str, inputs: list[Any]) -> Any:
        if name.startswith("Node") and inputs.pop(1) != _CARRIER:
            raise DwfFailure(NOT_SUPPORTED, "Modulation is not simulated")
        return super().call(name, inputs)

    def NodeDataInfo(self, channel: int) -> tuple[int, int]:
        return 1, self.buffer_samples

    def NodeDataSet(self, channel: int, samples: list[float], count: int) -> None:
        if count > self.buffer_samples or max(map(abs, samples)) > 1:
            raise DwfFailure(BAD_PARAMETER + 3, "Too many samples, or not normalised")
        self.values["NodeData", channel] = samples

    def Configure(self, channel: int, start: bool) -> None:
        if channel == 0:  # W2 runs only as W1's follower
            self.restart(start, channel)

    def line(self, channel: int, run_s: float) -> GateLine | None:
        idle = self.get("Idle", channel)
        playing = self.get("NodeEnable", channel) and self.get("NodeFunction", channel) == _FUNCTION_CUSTOM
        if not playing or idle == _IDLE_OFF:
            return None
        offset_V, amplitude_V = self.get("NodeOffset", channel), self.get("NodeAmplitude", channel)
        volts = [min(offset_V + amplitude_V * sample, _LARGEST_V) for sample in self.get("NodeData", channel)]
        resting_V = offset_V if idle == _IDLE_OFFSET else volts[0]
        tick_s = 1 / (self.get("NodeFrequency", channel) * len(volts))
        follows = channel == 0 or self.get("Master", channel) == 0
        levels = levels_of_buffer([each > _LOGIC_LOW_V for each in volts], run_s / tick_s * follows)
        rests_high = resting_V > _LOGIC_LOW_V
        return GateLine(rests_high, self.pulses_s(levels, rests_high, tick_s), max(resting_V, *volts))
