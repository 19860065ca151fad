"""Gate pulses from the pattern generator.

All pins share one sequence. It runs from the start of a shot to the last closing edge and then waits out
the period. That keeps the steps fine, and gives the scope one rising edge per shot. A single pulse comes
from a pin's counter, several from its buffer of bits.
"""

import math
from typing import Any

from pydwf import DwfDigitalOutIdle, DwfDigitalOutOutput, DwfDigitalOutType, DwfTriggerSource

from imsdaq_drivers.analog_discovery.patterns import best_tick_s, end_s, lay_out, pulses_of, require_playable
from imsdaq_drivers.analog_discovery.settings import AnalogDiscoverySettings, GateLine
from imsdaq_drivers.analog_discovery.triggers import AT_ONCE, Edge, external_edge
from imsdaq_drivers.roles import GateAction, GateProgram, Pulse


class DigitalGates:
    shot_start = Edge(DwfTriggerSource.DigitalOut)

    def __init__(self, name: str, device: Any, settings: AnalogDiscoverySettings) -> None:
        self._name = name
        self._out = device.digitalOut
        self._settings = settings
        self._clock_Hz = float(self._out.internalClockInfo())

    def start(self, program: GateProgram) -> GateProgram:
        require_playable(self._name, program.gates, program.period_s)
        first, second = (
            self._program_line(line, action, program)
            for line, action in zip(self._settings.gate_lines, program.gates, strict=True)
        )
        require_playable(self._name, (first, second), program.period_s)
        self._out.runSet(end_s((first, second), program.period_s / 2))
        external = program.trigger == "external"
        self._out.waitSet(0.0 if external else program.period_s - self._out.runGet())
        self._out.repeatSet(0)
        self._out.repeatTriggerSet(external)
        edge = external_edge(self._settings) if external else AT_ONCE
        self._out.triggerSourceSet(edge.source)
        self._out.triggerSlopeSet(edge.slope)
        self._out.configure(True)
        period_s = program.period_s if external else float(self._out.runGet() + self._out.waitGet())
        return GateProgram((first, second), period_s, program.trigger)

    def _program_line(self, line: GateLine, action: GateAction, program: GateProgram) -> GateAction:
        pin, open_high = line.channel, line.open_when == "high"
        rests_high = open_high == (action == "open")
        self._out.enableSet(pin, True)
        self._out.outputSet(pin, DwfDigitalOutOutput.PushPull)
        self._out.idleSet(pin, DwfDigitalOutIdle.High if rests_high else DwfDigitalOutIdle.Low)
        if isinstance(action, tuple) and len(action) > 1:
            return self._program_bits(pin, open_high, action, program)
        self._out.typeSet(pin, DwfDigitalOutType.Pulse)
        if isinstance(action, tuple):
            return (self._program_pulse(pin, open_high, action[0], end_s(program.gates, 0.0)),)
        self._out.counterInitSet(pin, rests_high, 0)
        self._out.counterSet(pin, 0, 0)  # a zero count never toggles
        return action

    def _program_pulse(self, pin: int, open_high: bool, pulse: Pulse, span_s: float) -> Pulse:
        longest = int(self._out.counterInfo(pin)[1])
        tick_s = self._set_tick(pin, math.ceil(span_s * self._clock_Hz / longest))
        start, width = round(pulse.start_s / tick_s), max(1, round(pulse.width_s / tick_s))
        # The closed count outlasts the run, so the gate opens only once.
        self._out.counterSet(pin, *((longest, width) if open_high else (width, longest)))
        self._out.counterInitSet(pin, open_high != (start > 0), start or width)
        low, high = self._out.counterGet(pin)
        starts_high, first_count = self._out.counterInitGet(pin)
        if starts_high == open_high:
            return Pulse(0.0, first_count * tick_s)
        return Pulse(first_count * tick_s, (high if open_high else low) * tick_s)

    def _program_bits(self, pin: int, open_high: bool, pulses: tuple[Pulse, ...], program: GateProgram) -> GateAction:
        bits = int(self._out.dataInfo(pin))
        trains = [action for action in program.gates if isinstance(action, tuple) and len(action) > 1]
        # The buffer repeats, so its last bit stays closed in case the other pin's rounding prolongs the run.
        wanted_s = best_tick_s(pulses_of(trains), end_s(program.gates, 0.0), bits - 1, self._clock_Hz)
        is_open, real = lay_out(self._name, pulses, self._set_tick(pin, round(wanted_s * self._clock_Hz)), bits)
        self._out.typeSet(pin, DwfDigitalOutType.Custom)
        self._out.dataSet(pin, "".join("1" if each == open_high else "0" for each in is_open))
        return real

    def _set_tick(self, pin: int, cycles: int) -> float:
        self._out.dividerSet(pin, max(1, cycles))
        divider = int(self._out.dividerGet(pin))
        self._out.dividerInitSet(pin, divider)
        return divider / self._clock_Hz
