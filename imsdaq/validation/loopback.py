"""The gate pulses as they reach the pulsers, seen on the scope's spare input with the high voltage off.

The operator clips that input to one pulser and then to the other. Both are timed from the same trigger.
"""

from dataclasses import dataclass

import numpy as np

from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.stopping import Stop
from imsdaq.validation.sheet import Item, Sheet
from imsdaq_calibration.logic_pulses import LogicTrace, logic_pulses
from imsdaq_drivers.diagnostics import SpareInput
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.roles import GateProgram, Pulse

_PROGRAM = GateProgram(((Pulse(0.5e-3, 479e-6),), (Pulse(2.1e-3, 250e-6),)), 4e-3)
_WINDOW_S = 8e-3
_SHOTS = 20
_LEAST_SWING_V = 1.0
# 5 µs is 0.025 % of a drift time of 20 ms.
_TIMING_US = 5.0
_JITTER_US = 2.0
_PERIOD_SHARE = 5e-4
_DELAY = ("gate 2", "delay after gate 1")
LOOPBACK_ITEMS: list[Item] = [
    *((f"gate {gate}", check) for gate in (1, 2) for check in ("lead", "polarity", "width", "period", "jitter")),
    _DELAY,
]


@dataclass(frozen=True)
class _Seen:
    trace: LogicTrace
    start_s: float
    width_s: float
    period_s: float
    jitter_s: float


class Loopback:
    def __init__(self, instruments: Instruments, scope: SpareInput, sheet: Sheet, stop: Stop) -> None:
        self._instruments = instruments
        self._scope = scope
        self._hands = instruments.operator_at(scope.name)
        self._sheet = sheet
        self._stop = stop
        self.high_V: float | None = None
        self.lead_delay_s = 0.0
        """How much later gate 1's pulses reach their pulser than gate 2's, if that was measured."""
        self.lead_may_be_on = False
        """The high voltage must then stay off."""

    def run(self) -> None:
        late_s: dict[int, float] = {}
        try:
            for gate in (1, 2):
                if not self._clip_to(gate):
                    break
                self.lead_may_be_on = True
                with self._sheet.failing_on_error((f"gate {gate}", "lead")):
                    late_s |= self._judge(gate, *self._look())
            if self.lead_may_be_on:
                self._hands.ask(f"{self._scope.name}: take {self._scope.spare_input} off the pulser, then press Enter.")
                self.lead_may_be_on = False
            else:
                self._sheet.skip_rest("The operator skipped it.")
        except InstrumentError:
            self._sheet.skip_rest("Nobody was there to connect the scope.")
        if len(late_s) == 2:
            asked_us = 1e6 * (_pulse(_PROGRAM, 2).start_s - _pulse(_PROGRAM, 1).start_s)
            self.lead_delay_s = late_s[1] - late_s[2]
            extra_us = -1e6 * self.lead_delay_s
            cause = (
                f"Gate {2 if extra_us > 0 else 1}'s lead delays its pulses {abs(extra_us):.0f} µs more than the "
                "other's does, and subtraction counts that as drift time. Give both the same buffers and links."
            )
            self._sheet.within(_DELAY, asked_us + extra_us, _around(asked_us, _TIMING_US), "µs", cause)
        self._sheet.skip_rest("It needs each gate's own pulses.")

    def _clip_to(self, gate: int) -> bool:
        answer = self._hands.ask(
            f"Make sure that the tube is discharged. {self._scope.name}: connect {self._scope.spare_input} to the "
            f"input of gate {gate}'s pulser, on its logic side, then press Enter (or type skip)."
        )
        return not answer.strip().lower().startswith(("s", "n"))

    def _look(self) -> tuple[GateProgram, _Seen | None]:
        real = self._instruments.gates.program_gates(_PROGRAM)
        try:
            sampling = self._scope.start_spare_shots(_WINDOW_S)
            time_s = sampling.first_s + sampling.interval_s * np.arange(sampling.samples)
            traces = []
            for _ in range(_SHOTS):
                self._stop.check()
                traces.append(logic_pulses(time_s, self._scope.read_shot(timeout_s=2.0).signal_V, _LEAST_SWING_V))
            self._scope.stop_shots()
        finally:
            self._instruments.gates.close_gates()
        whole = [trace for trace in traces if trace and len(trace.starts_s) == 2]
        if len(whole) < _SHOTS:
            return real, None
        starts_s = np.array([trace.starts_s for trace in whole])
        width_s = float(np.mean([trace.widths_s for trace in whole]))
        jitter_s = float(starts_s.std(axis=0, ddof=1).max())
        return real, _Seen(whole[0], float(starts_s[:, 0].mean()), width_s, float(np.diff(starts_s).mean()), jitter_s)

    def _judge(self, gate: int, real: GateProgram, seen: _Seen | None) -> dict[int, float]:
        """Returns how late this gate's pulses are, if they are its own."""
        sheet, subject, wanted = self._sheet, f"gate {gate}", f"gate {gate}'s pulses"
        if seen is None:
            cause = (
                f"No clean pulses reach gate {gate}'s pulser: its lead is broken, noisy or on another pin, or the "
                "scope is not on it. Check the pin in the bench file, and the ground."
            )
            sheet.judge((subject, "lead"), False, "not one pulse per period", wanted, cause)
            return {}
        source = min((1, 2), key=lambda each: abs(_pulse(real, each).start_s - seen.start_s))
        measured = f"gate {source}'s pulses, {seen.trace.resting_V:z.1f} V to {seen.trace.pulsed_V:z.1f} V"
        cause = "The gate leads are swapped. Exchange them, or exchange gate_1 and gate_2 in the bench file."
        if not sheet.judge((subject, "lead"), source == gate, measured, wanted, cause):
            return {}
        self.high_V = max(seen.trace.resting_V, seen.trace.pulsed_V)
        self._judge_polarity(gate, seen.trace)
        pulse = _pulse(real, gate)
        cause = "Something in the lead, such as a slow optocoupler or a long cable, changes the pulses' width."
        sheet.within((subject, "width"), 1e6 * seen.width_s, _around(1e6 * pulse.width_s, _TIMING_US), "µs", cause)
        cause = "The gate generator and the scope disagree about time. Check the clock setting of each."
        limits_us = _around(1e6 * real.period_s, 1e6 * real.period_s * _PERIOD_SHARE)
        sheet.within((subject, "period"), 1e6 * seen.period_s, limits_us, "µs", cause)
        cause = (
            "The pulses jitter against the trigger. Look for slow edges, a poor ground or a noisy supply in the lead."
        )
        sheet.within((subject, "jitter"), 1e6 * seen.jitter_s, (None, _JITTER_US), "µs", cause, "rms")
        return {gate: seen.start_s - pulse.start_s}

    def _judge_polarity(self, gate: int, trace: LogicTrace) -> None:
        item, level = (f"gate {gate}", "polarity"), "low" if trace.rests_high else "high"
        if (open_when := opening_level(getattr(self._instruments.gates, "settings", None), gate)) is None:
            self._sheet.skip(
                item, "The gate generator's settings have no open_when to compare with.", f"pulses {level}"
            )
            return
        cause = (
            f"The polarity is inverted on the way to gate {gate}'s pulser. If that buffer or link is meant to invert, "
            "connect the scope ahead of it, since open_when is the level at the generator."
        )
        self._sheet.judge(item, level == open_when, f"pulses {level}", f"pulses {open_when}", cause)


def opening_level(gate_settings: object, gate: int) -> str | None:
    """The gate generator's `open_when`, which a plugin's settings need not have."""
    return getattr(getattr(gate_settings, f"gate_{gate}", None), "open_when", None)


def _pulse(program: GateProgram, gate: int) -> Pulse:
    action = program.gates[gate - 1]
    assert isinstance(action, tuple)
    return action[0]


def _around(middle: float, margin: float) -> tuple[float, float]:
    return middle - margin, middle + margin
