"""The drift voltage of each visit from the meters' raw readings, with what it is uncertain by."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from GTC import reporting, ureal

from imsdaq.settings.bench import VOLTAGE_ROLES, Bench
from imsdaq.storage.records import Header, StepRecord
from imsdaq_calibration.divider import unloaded_voltage_V
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array, Number

_SECTIONS = ("supply to gate 1", "gate 1 to gate 2", "gate 2 to ground")


class DriftVoltages:
    def __init__(self, header: Header, bench: Bench, *, correct_loading: bool) -> None:
        self._header = header
        self._bench = bench
        self._correct = correct_loading and bench.divider.probes == "removed"
        self._inputs: dict[str, tuple[Number, Literal["normal", "uniform"]]] = {}
        self.missing: list[str] = []

    def of(self, visits: Sequence[Sequence[StepRecord]], subtracted: bool) -> tuple[Array, list[Influence]]:
        drops = [self._gate_V(1, steps) - (self._gate_V(2, steps) if subtracted else 0.0) for steps in visits]
        signs = np.sign([drop.x for drop in drops])
        influences = [
            Influence(name, shape, voltage_V=signs * [reporting.u_component(drop, number) for drop in drops])
            for name, (number, shape) in self._inputs.items()
            if name not in self.missing
        ]
        return np.abs([drop.x for drop in drops]), influences

    def _gate_V(self, gate: int, steps: Sequence[StepRecord]) -> Number:
        meter, probe = self._bench.meters[gate], self._bench.probes[gate]
        reading_V: Number = float(np.mean([step.readbacks[VOLTAGE_ROLES[gate]].values.mean() for step in steps]))
        if accuracy := self._header.instruments[meter].accuracy.get("voltage"):
            reading_V *= self._input(f"{meter} gain", 1.0, accuracy.u_relative, "uniform")
            reading_V += self._input(f"{meter} offset", 0.0, accuracy.u_absolute, "uniform")
        else:
            reading_V *= self._input(f"{meter} accuracy", 1.0, None)
        loaded_V = reading_V * self._input(f"{meter} probe ratio", probe.ratio.value, probe.ratio.uncertainty)
        if not self._correct:
            return loaded_V
        probe_ohm = self._input(
            f"{meter} probe resistance", probe.resistance_ohm.value, probe.resistance_ohm.uncertainty
        )
        sections_ohm = [
            self._input(f"resistance {name}", section.value, section.uncertainty)
            for name, section in zip(_SECTIONS, self._bench.divider.sections, strict=True)
        ]
        return unloaded_voltage_V(gate, {gate: loaded_V}, {gate: probe_ohm}, sections_ohm)

    def _input(
        self,
        name: str,
        value: float,
        uncertainty: float | None,
        shape: Literal["normal", "uniform"] = "normal",
    ) -> Number:
        """The same number wherever the name recurs, which is what makes one moved probe cancel in part."""
        if name not in self._inputs:
            self._inputs[name] = (ureal(value, uncertainty or 0.0, label=name), shape)
            if uncertainty is None:
                self.missing.append(name)
        return self._inputs[name][0]
