"""Which setting of the gates lets ions through. Only ions can tell at which level a pulser opens its gate."""

from itertools import product
from typing import Literal

import numpy as np

from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.stopping import Stop, wait
from imsdaq.validation.sheet import Item, Sheet
from imsdaq_drivers.roles import GateProgram

State = Literal["open", "closed"]
_STATES: tuple[State, ...] = ("open", "closed")
_PERIOD_S = 0.05
_FLUSH_S = 0.5
_SHOTS = 10
_STANDS_OUT = 10.0


def judge_polarity(instruments: Instruments, sheet: Sheet, item: Item, stop: Stop) -> None:
    """With the high voltage on. Of the four settings, one passes a steady current and three pass none."""
    settings = list(product(_STATES, _STATES))
    levels_V = np.array([_levels_V(instruments, setting, stop) for setting in settings])
    instruments.gates.close_gates()
    offsets_V = levels_V.mean(axis=1) - np.median(levels_V.mean(axis=1))
    odd = int(np.argmax(abs(offsets_V)))
    if abs(offsets_V[odd]) <= _STANDS_OUT * np.delete(levels_V, odd, axis=0).std():
        sheet.skip(item, "No setting of the gates passed a steady current: no ions, or an AC-coupled amplifier.")
        return
    causes = [
        f"Gate {gate}'s polarity is inverted: it passes ions when told to close. Change its open_when."
        for gate, state in enumerate(settings[odd], start=1)
        if state == "closed"
    ]
    if offsets_V[odd] < 0:
        causes.append("Ions move the amplifier's output the other way. Change the digitizer's peaks_point.")
    measured = f"{1e3 * offsets_V[odd]:+.0f} mV with the gates {', '.join(settings[odd])}"
    sheet.judge(item, not causes, measured, "upward with both open", " ".join(causes))


def _levels_V(instruments: Instruments, setting: tuple[State, State], stop: Stop) -> list[float]:
    digitizer = instruments.digitizer
    assert digitizer is not None
    instruments.gates.program_gates(GateProgram(setting, _PERIOD_S))
    wait(instruments.context.clock, stop, _FLUSH_S)
    digitizer.start_shots(0.8 * _PERIOD_S)  # whole cycles of 50 Hz mains
    levels_V = [float(digitizer.read_shot(timeout_s=2.0).signal_V.mean()) for _ in range(_SHOTS)]
    digitizer.stop_shots()
    return levels_V
