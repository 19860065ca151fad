"""Gate pulses from the waveform generator, for pulsers that need more than 3.3 V.

W2 follows W1's sequence, which runs to the last closing edge and then waits out the period. While it waits
an output holds its first sample, so every pulse comes one sample late, and is reported so. The offset stays
at zero because it takes long to settle.
"""

from typing import Any

import numpy as np
from pydwf import DwfAnalogOutFunction, DwfAnalogOutIdle, DwfAnalogOutNode, DwfTriggerSource

from imsdaq_drivers.analog_discovery.patterns import best_tick_s, end_s, lay_out, pulses_of, require_playable
from imsdaq_drivers.analog_discovery.settings import AnalogDiscoverySettings, GateLine
from imsdaq_drivers.analog_discovery.triggers import AT_ONCE, Edge, external_edge
from imsdaq_drivers.roles import GateAction, GateProgram

_W1, _W2 = 0, 1
_CARRIER = DwfAnalogOutNode.Carrier
_SHORTEST_SAMPLE_S = 1e-8


class AnalogGates:
    shot_start = Edge(DwfTriggerSource.AnalogOut1)

    def __init__(self, name: str, device: Any, settings: AnalogDiscoverySettings) -> None:
        self._name = name
        self._out = device.analogOut
        self._settings = settings
        # The buffer is always filled, so that the library has no reason to resample it.
        self._samples = int(self._out.nodeDataInfo(_W1, _CARRIER)[1])

    def start(self, program: GateProgram) -> GateProgram:
        require_playable(self._name, program.gates, program.period_s)
        span_s = end_s(program.gates, program.period_s / 2)
        most = max(1, min(self._samples - 2, int(span_s / _SHORTEST_SAMPLE_S)))
        tick_s = best_tick_s(pulses_of(program.gates), span_s, most)
        first, second = (
            self._program_line(line, action, tick_s)
            for line, action in zip(self._settings.gate_lines, program.gates, strict=True)
        )
        require_playable(self._name, (first, second), program.period_s)
        self._out.masterSet(_W2, _W1)
        self._out.runSet(_W1, end_s((first, second), span_s))
        external = program.trigger == "external"
        self._out.waitSet(_W1, 0.0 if external else program.period_s - self._out.runGet(_W1))
        self._out.repeatSet(_W1, 0)
        self._out.repeatTriggerSet(_W1, external)
        edge = external_edge(self._settings) if external else AT_ONCE
        self._out.triggerSourceSet(_W1, edge.source)
        self._out.triggerSlopeSet(_W1, edge.slope)
        self._out.configure(_W2, False)
        self._out.configure(_W1, True)
        period_s = program.period_s if external else float(self._out.runGet(_W1) + self._out.waitGet(_W1))
        return GateProgram((first, second), period_s, program.trigger)

    def _program_line(self, line: GateLine, action: GateAction, tick_s: float) -> GateAction:
        channel = line.channel
        self._out.nodeEnableSet(channel, _CARRIER, True)
        self._out.nodeFunctionSet(channel, _CARRIER, DwfAnalogOutFunction.Custom)
        self._out.nodeOffsetSet(channel, _CARRIER, 0.0)
        self._out.nodeAmplitudeSet(channel, _CARRIER, self._settings.high_level_V)
        self._out.idleSet(channel, DwfAnalogOutIdle.Initial)
        self._out.nodeFrequencySet(channel, _CARRIER, 1 / (self._samples * tick_s))
        real_tick_s = 1 / (self._samples * float(self._out.nodeFrequencyGet(channel, _CARRIER)))
        is_open = np.full(self._samples, action == "open")
        if isinstance(action, tuple):
            is_open, action = lay_out(self._name, action, real_tick_s, self._samples, lead_in=1)
        self._out.nodeDataSet(channel, _CARRIER, is_open == (line.open_when == "high"))
        return action
