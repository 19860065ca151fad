"""Gate pulses from the pattern generator.

All pins share one sequence. It runs from the start of a shot to the last closing edge and then waits out
the period. That keeps the counters' steps fine, and gives the scope one rising edge per shot.
"""

import math
from typing import Any

from pydwf import (
    DwfDigitalOutIdle,
    DwfDigitalOutOutput,
    DwfDigitalOutType,
    DwfTriggerSlope,
    DwfTriggerSource,
)

from imsdaq_drivers.analog_discovery.settings import AnalogDiscoverySettings, GateLine
from imsdaq_drivers.errors import SetupError
from imsdaq_drivers.roles import GateAction, GateProgram, Pulse


class DigitalGates:
    trigger_source = DwfTriggerSource.DigitalOut

    def __init__(self, name: str, device: Any, settings: AnalogDiscoverySettings) -> None:
        self._name = name
        self._out = device.digitalOut
        self._settings = settings
        self._lines = (settings.gate_1, settings.gate_2)
        self._clock_Hz = float(self._out.internalClockInfo())
        # Static I/O wins over the generator unless both its enable and output bits are 0.
        device.digitalIO.outputEnableSet(0)
        device.digitalIO.outputSet(0)
        device.digitalIO.configure()

    def start(self, program: GateProgram) -> GateProgram:
        pulses = [pulse for action in program.gates if isinstance(action, tuple) for pulse in action]
        span_s = max((pulse.start_s + pulse.width_s for pulse in pulses), default=program.period_s / 2)
        if span_s >= program.period_s:
            raise SetupError(f"{self._name}: the gate pulses do not fit into the period. Lengthen the period.")
        first, second = (
            self._program_line(line, action, span_s) for line, action in zip(self._lines, program.gates, strict=True)
        )
        real = [pulse for action in (first, second) if isinstance(action, tuple) for pulse in action]
        self._out.runSet(max((pulse.start_s + pulse.width_s for pulse in real), default=span_s))
        external = program.trigger == "external"
        self._out.waitSet(0.0 if external else program.period_s - self._out.runGet())
        self._out.repeatSet(0)
        self._out.repeatTriggerSet(external)
        self._set_trigger(external)
        self._out.configure(True)
        period_s = program.period_s if external else float(self._out.runGet() + self._out.waitGet())
        return GateProgram((first, second), period_s, program.trigger)

    def _set_trigger(self, external: bool) -> None:
        pin = (DwfTriggerSource.External1, DwfTriggerSource.External2)[self._settings.trigger_input - 1]
        self._out.triggerSourceSet(pin if external else DwfTriggerSource.None_)
        rising = self._settings.trigger_edge == "rising"
        self._out.triggerSlopeSet(DwfTriggerSlope.Rise if rising else DwfTriggerSlope.Fall)

    def _program_line(self, line: GateLine, action: GateAction, span_s: float) -> GateAction:
        open_high = line.open_when == "high"
        rests_high = open_high == (action == "open")
        self._out.enableSet(line.pin, True)
        self._out.outputSet(line.pin, DwfDigitalOutOutput.PushPull)
        self._out.idleSet(line.pin, DwfDigitalOutIdle.High if rests_high else DwfDigitalOutIdle.Low)
        self._out.typeSet(line.pin, DwfDigitalOutType.Pulse)
        if isinstance(action, str):
            self._out.counterInitSet(line.pin, rests_high, 0)
            self._out.counterSet(line.pin, 0, 0)  # a zero count never toggles
            return action
        if len(action) != 1:
            raise SetupError(f"{self._name} gives each gate one pulse per shot, not {len(action)}.")
        return (self._program_pulse(line.pin, open_high, action[0], span_s),)

    def _program_pulse(self, pin: int, open_high: bool, pulse: Pulse, span_s: float) -> Pulse:
        longest = int(self._out.counterInfo(pin)[1])
        self._out.dividerSet(pin, max(1, math.ceil(span_s * self._clock_Hz / longest)))
        divider = int(self._out.dividerGet(pin))
        self._out.dividerInitSet(pin, divider)
        tick_s = divider / self._clock_Hz
        start, width = round(pulse.start_s / tick_s), max(1, round(pulse.width_s / tick_s))
        # The closed count outlasts the run, so the gate opens only once.
        self._out.counterSet(pin, *((longest, width) if open_high else (width, longest)))
        self._out.counterInitSet(pin, open_high != (start > 0), start or width)
        low, high = self._out.counterGet(pin)
        starts_high, first_count = self._out.counterInitGet(pin)
        if starts_high == open_high:
            return Pulse(0.0, first_count * tick_s)
        return Pulse(first_count * tick_s, (high if open_high else low) * tick_s)
