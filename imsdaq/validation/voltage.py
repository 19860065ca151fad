"""The supply against the meters over the range, and the divider between them."""

import math
from collections.abc import Sequence

import numpy as np

from imsdaq.acquisition.session import Session
from imsdaq.acquisition.stopping import Stop
from imsdaq.settings.bench import Bench
from imsdaq.storage.validation_file import VoltageStep
from imsdaq.validation.circuit import COVERAGE, Tolerances, bench_lines, circuit_cause
from imsdaq.validation.probe_loading import ProbeLoading
from imsdaq.validation.sheet import Item, Sheet
from imsdaq.validation.staircase import STEADY_SHARE, Staircase
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.roles import flicker_V

_SHARES_OF_TOP = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0)
_SHARES_BY_HAND = (0.1, 0.4, 0.7, 1.0)
_GROSS = 0.25
_OFF_THE_LINE = 0.001
_READBACK_SHARE = 0.005
_LONGEST_SETTLING_S = 15.0
_RAMP, _READBACK, _SETTLING = (("high voltage", check) for check in ("ramp", "readback", "settling"))
_RATIO, _CURRENT = ("divider", "ratio"), ("divider", "current")


def voltage_items(bench: Bench) -> list[Item]:
    per_gate = ("gain", "offset", "linearity", "probe loading")
    gates = [(f"gate {gate}", check) for gate in bench.meters for check in per_gate]
    return [_RAMP, _READBACK, _SETTLING, *gates, _RATIO, _CURRENT]


class VoltageChecks:
    def __init__(self, session: Session, gates: Sequence[int], top_V: float, sheet: Sheet, stop: Stop) -> None:
        """`gates` are those whose meters can see this supply's voltage."""
        self._session = session
        self._instruments = session.instruments
        self._bench = session.instruments.bench
        self._gates = gates
        self._top_V = top_V
        self._sheet = sheet
        self._staircase = Staircase(session.instruments, gates, stop)
        self.loading = ProbeLoading(session, self._staircase, gates, top_V, sheet)
        self.steps: list[VoltageStep] = []
        self.bench_lines = ""

    def run(self) -> None:
        try:
            with self._session.high_voltage():
                whole = self._climb()
        except InstrumentError as error:
            self._sheet.fail(_RAMP, str(error))
            self._sheet.skip_rest("The ramp failed.")
            return
        tolerances = Tolerances.of(self._instruments, self._gates, self.steps[-1].set_V)
        self._judge_supply(tolerances)
        if not whole:
            self._judge_circuit(tolerances, self._deviations(tolerances, self.steps[-1:]), None)
            self._sheet.skip_rest(f"The ramp was ended at {self.steps[-1].set_V:g} V, where a gate was far off.")
            return
        self._sheet.judge(_RAMP, True, f"held {self._top_V:g} V", "no trip and no error", "")
        bent = [cause for gate in self._gates if (cause := self._judge_line(gate, tolerances))]
        deviations = self._deviations(tolerances, self.steps)
        self._judge_circuit(tolerances, deviations, bent[0] if bent else None)
        if not self._sheet.failed():
            self.loading.run(tolerances)
        if not self._sheet.failed():
            self.bench_lines = bench_lines(self._bench, tolerances, deviations, self.loading.probes_ohm)
        self._sheet.skip_rest("It needs the other voltage checks to pass.")

    def _climb(self) -> bool:
        """Stops at a gate that is far off: an open resistor puts the whole voltage across one section."""
        instruments = self._instruments
        paces = {each.pace for each in (instruments.supply, *instruments.meters.values())}
        unattended = paces == {"polled"} and self._bench.divider.probes == "stay"
        self._staircase.switch_on()
        for share in _SHARES_OF_TOP if unattended else _SHARES_BY_HAND:
            self.steps.append(step := self._staircase.step_to(round(share * self._top_V)))
            slack_V = Tolerances.of(instruments, self._gates, step.set_V).supply_error_V
            if any(abs(step.gates_V[gate] - V) > _GROSS * V + slack_V for gate, V in step.expected_V.items()):
                return False
        self.loading.read_current_under_probes()
        return True

    def _judge_supply(self, tolerances: Tolerances) -> None:
        worst_V = max((step.supply_V - step.set_V for step in self.steps), key=abs)
        limit_V = _READBACK_SHARE * self.steps[-1].set_V + 2 * tolerances.supply_error_V
        cause = "The supply does not give what it is set to. Look for a leak or a current limit, or have it serviced."
        self._sheet.within(_READBACK, worst_V, (-limit_V, limit_V), "V", cause, "from the set point")
        if times_s := [step.settling_s for step in self.steps if step.settling_s is not None]:
            cause = (
                "The voltage is slow to settle, or never does. Look for a large filter capacitor, ripple or a loose "
                "probe; if it is merely slow, raise settling.wait in your methods."
            )
            what = f"to {100 * STEADY_SHARE:g} %"
            self._sheet.within(_SETTLING, max(times_s), (None, _LONGEST_SETTLING_S), "s", cause, what)
        else:
            self._sheet.skip(_SETTLING, "Neither the supply nor a meter can be watched unattended.")

    def _supplied_V(self, steps: Sequence[VoltageStep]) -> Array:
        """A set point is finer than a readback, but a knob is only set roughly."""
        return np.array([step.set_V if self._instruments.supply.pace == "polled" else step.supply_V for step in steps])

    def _judge_line(self, gate: int, tolerances: Tolerances) -> str | None:
        """Offset and linearity. Returns the cause if it is no straight line, which then spoils the gain too."""
        subject, meter = f"gate {gate}", self._instruments.meters[gate]
        supplied_V, read_V = self._supplied_V(self.steps), np.array([step.gates_V[gate] for step in self.steps])
        slope, offset_V = np.polyfit(supplied_V, read_V, 1)
        residuals_V = read_V - slope * supplied_V - offset_V
        limit_V = (
            (_OFF_THE_LINE * self._top_V + tolerances.supply_error_V) * self.steps[-1].expected_V[gate] / self._top_V
        )
        limit_V += flicker_V(meter) * self._bench.probes[gate].ratio.value
        sags = np.polyfit(supplied_V, read_V, 2)[0] < 0
        bent = (
            "The voltage falls behind towards the top, as with a corona discharge or a leak. Look for sharp points, "
            "dirt or damp on the tube."
            if sags
            else "The voltage is not proportional to the supply's. Look for a discharge across a resistor, or a meter "
            "that changes range."
        )
        worst_V = float(max(residuals_V, key=abs))
        if not self._sheet.within((subject, "linearity"), worst_V, (-limit_V, limit_V), "V", bent, "off the line"):
            self._sheet.skip((subject, "offset"), "It needs a straight line.")
            return bent
        cause = (
            f"If every gate shows it, the supply has an offset. Otherwise {meter.name} has: look for a null setting, "
            "a ground loop or a thermal voltage at its terminals."
        )
        self._sheet.within((subject, "offset"), float(offset_V), (-limit_V, limit_V), "V", cause)
        return None

    def _deviations(self, tolerances: Tolerances, steps: Sequence[VoltageStep]) -> Array:
        """Of an observation from the expected one. With several steps it is a slope, so no offset enters it."""
        supplied_V = self._supplied_V(steps)
        lever_V = supplied_V - supplied_V.mean() if len(steps) > 1 else np.ones(1)
        read = np.array([[*step.gates_V.values(), step.current_A] for step in steps], dtype=float)
        per_volt = lever_V @ read / max(lever_V @ supplied_V, 1e-9)
        return np.asarray(per_volt / tolerances.circuit.observation() - 1)

    def _judge_circuit(self, tolerances: Tolerances, deviations: Array, known_cause: str | None) -> None:
        count = len(deviations)
        contrasts = {(f"gate {gate}", "gain"): np.eye(count)[index] for index, gate in enumerate(self._gates)}
        if len(self._gates) == 2:
            contrasts[_RATIO] = np.array([-1.0, 1.0, 0.0])
        else:
            self._sheet.skip(_RATIO, "It needs the voltages of both gates.")
        if math.isnan(deviations[-1]):
            self._sheet.skip(_CURRENT, "The supply does not report its current.")
        else:
            contrasts[_CURRENT] = np.eye(count)[-1]
        covariance = tolerances.covariance
        results = {
            item: (100 * float(each @ np.nan_to_num(deviations)), 100 * COVERAGE * math.sqrt(each @ covariance @ each))
            for item, each in contrasts.items()
        }
        wrong = any(abs(percent) > limit for percent, limit in results.values())
        cause = (known_cause or circuit_cause(self._bench, tolerances, deviations)) if wrong else ""
        for item, (percent, limit) in results.items():
            self._sheet.within(item, percent, (-limit, limit), "%", cause, "from the bench file")
