"""How much each probe pulls the tube down, against what its stated resistance should do."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from imsdaq.acquisition.session import Session
from imsdaq.validation.circuit import COVERAGE, Tolerances
from imsdaq.validation.sheet import Sheet
from imsdaq.validation.staircase import Staircase
from imsdaq_calibration.divider_faults import Circuit, Part
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.quantities import Measured
from imsdaq_drivers.roles import flicker_V

_SUPPLY_REPEATS_TO = 1e-4
_TOO_COARSE = 0.5
_CURRENT_REPEATS_TO = 0.5  # of its uncertainty, most of which is the same in both readings


class ProbeLoading:
    """How much a probe pulls the tube down, from what something else reads with that probe on and off.

    The witness is the other gate's meter where both probes stay on; they are then moved with the supply off.
    Where a probe is touched to the live tube anyway, it is the supply's current, which is far coarser.
    """

    def __init__(
        self, session: Session, staircase: Staircase, gates: Sequence[int], top_V: float, sheet: Sheet
    ) -> None:
        self._session = session
        self._instruments = session.instruments
        self._staircase = staircase
        self._gates = gates
        self._top_V = top_V
        self._sheet = sheet
        self._current_rises: dict[int, float] = {}
        self.probes_ohm: dict[int, Measured] = {}
        self.lifted: str | None = None
        """The meter whose probe has not been put back."""

    def read_current_under_probes(self) -> None:
        """While the high voltage is at its top."""
        if self._instruments.bench.divider.probes == "stay" or self._instruments.supply.pace != "polled":
            return
        if alone_A := self._staircase.read_supply()[1]:
            for gate in self._gates:
                with self._staircase.probe_on(gate):
                    self._current_rises[gate] = (self._staircase.read_supply()[1] or 0.0) / alone_A - 1

    def run(self, tolerances: Tolerances) -> None:
        for gate, rise in self._current_rises.items():
            uncertainty = _CURRENT_REPEATS_TO * float(tolerances.readings[-1])
            self._judge(gate, tolerances, partial(_current_rise, gate), Measured(rise, uncertainty))
        if self._current_rises:
            return
        if tolerances.circuit.probes_stay and len(self._gates) == 2 and self._instruments.supply.pace == "polled":
            self._lift_each_probe(tolerances)
            return
        for gate in self._gates:
            why = "It needs a supply that reports its current, or one that is programmed and two probes that stay on."
            self._sheet.skip((f"gate {gate}", "probe loading"), why)

    def _lift_each_probe(self, tolerances: Tolerances) -> None:
        for gate, other in ((1, 2), (2, 1)):
            item, meter = (f"gate {gate}", "probe loading"), self._instruments.meters[gate].name
            try:
                if self._ask(meter, "take its probe off the tube and stand clear, then press Enter (or type skip)."):
                    self._sheet.skip(item, "The operator skipped it.")
                    continue
            except InstrumentError:
                self._sheet.skip(item, "Nobody was there to move the probe.")
                continue
            self.lifted = meter
            with self._sheet.failing_on_error(item):
                free_V = self._read_at_top(other)
                self._ask(meter, f"touch its probe to gate {gate}, fix it there and stand clear, then press Enter.")
                self.lifted = None
                loaded_V = self._read_at_top(other)
                step_V = flicker_V(self._instruments.meters[other]) * self._instruments.bench.probes[other].ratio.value
                rise = Measured(free_V / loaded_V - 1, math.hypot(_SUPPLY_REPEATS_TO, step_V / loaded_V / 3))
                self._judge(gate, tolerances, partial(_other_gate_rise, other), rise)
            if self._sheet.failed():
                return

    def _ask(self, meter: str, task: str) -> str:
        question = f"The high voltage is off, and COMES ON AGAIN when you answer. {meter}: {task}"
        return self._instruments.operator_at(meter).ask(question).strip()

    def _read_at_top(self, gate: int) -> float:
        with self._session.high_voltage():
            self._staircase.switch_on()
            self._staircase.settle_at(self._top_V, watched_gate=gate)
            return self._staircase.read_gate(gate)

    def _judge(self, gate: int, tolerances: Tolerances, effect: Callable[[Circuit], float], seen: Measured) -> None:
        """The effect, like the loading itself, is proportional to the current that the probe draws."""
        circuit = tolerances.circuit
        part: Part = ("probe resistance", circuit.probe_on[gate])
        expected = effect(circuit)
        share, u_share = seen.value / expected, (seen.uncertainty or 0.0) / expected
        if u_share > _TOO_COARSE:
            self._sheet.skip((f"gate {gate}", "probe loading"), "Its effect is too small for this bench to resolve.")
            return
        u_parts = {each: effect(circuit.scaled(each, 1 + u)) / expected - 1 for each, u in tolerances.assumed.items()}
        others = [each for each in circuit.probe_on if each != gate and circuit.probes_stay]
        loading = circuit.gate_share(gate, others) / circuit.gate_share(gate, [*others, gate]) - 1
        margin = COVERAGE * math.hypot(u_share, *u_parts.values())
        stated_ohm, meter = circuit.values[part], self._instruments.meters[gate].name
        ohm = stated_ohm * ((1 + loading) / share - loading) if share > 0 else math.inf
        cause = (
            f"{meter}'s probe loads the tube like {ohm / 1e6:.3g} MΩ, not the bench file's {stated_ohm / 1e6:g} MΩ. "
            "Clean and dry its insulation, check its model, and check that it was really moved."
        )
        limits = (100 * loading * (1 - margin), 100 * loading * (1 + margin))
        self._sheet.within((f"gate {gate}", "probe loading"), 100 * loading * share, limits, "%", cause)
        if share > 0 and part[1] == gate:
            u_divider = math.hypot(*(u for each, u in u_parts.items() if each != part))
            self.probes_ohm[gate] = Measured(ohm, ohm * math.hypot(u_share / share, u_divider))


def _current_rise(gate: int, circuit: Circuit) -> float:
    return circuit.conductance_S([gate]) / circuit.conductance_S([]) - 1


def _other_gate_rise(other: int, circuit: Circuit) -> float:
    return circuit.gate_share(other, [other]) / circuit.gate_share(other, [1, 2]) - 1
