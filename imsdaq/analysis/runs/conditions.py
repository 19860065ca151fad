"""The pressure, temperature and drift voltage of each visit, from the raw readings, with what they are uncertain by."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from GTC import reporting, ureal

from imsdaq.analysis.runs.attached_log import attached_channels, covers, during
from imsdaq.core.errors import InputError
from imsdaq.settings.bench import VOLTAGE_ROLES, Bench, Role
from imsdaq.storage.records import Header, Series, StepRecord
from imsdaq.storage.run import Run
from imsdaq_calibration.divider import unloaded_voltage_V
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array, Number

_SAMPLES_PER_STEP = 16
_SECTIONS = ("supply to gate 1", "gate 1 to gate 2", "gate 2 to ground")


@dataclass(frozen=True)
class VisitGas:
    pressure_Torr: Array
    temperature_K: Array
    influences: list[Influence]
    missing: list[str]


def gas_of(run: Run, bench: Bench, visits: Sequence[Sequence[StepRecord]]) -> VisitGas:
    pressure_Torr = _sensors(run, "pressure", visits)[0]
    sensors_K = _sensors(run, "temperature", visits)
    temperature_K = sensors_K.mean(axis=0)
    influences, missing = [], []
    quantities: list[tuple[Role, str, Array, float | None]] = [
        ("pressure", "pressure_Torr", pressure_Torr, bench.tube.pressure_uncertainty_Torr),
        ("temperature", "temperature_K", temperature_K, bench.tube.temperature_uncertainty_K),
    ]
    for role, shifted, values, against_sensor in quantities:
        shift: dict[str, Any]
        accuracy = run.header.instruments[bench.instrument_for(role) or ""].accuracy.get(role)
        # The bench file says nothing of a log that stands in for a live gauge.
        if accuracy and not (role in run.logged and role in attached_channels(run)):
            shift = {shifted: accuracy.u_relative * values + accuracy.u_absolute}
            influences.append(Influence(f"{role} sensor", "uniform", **shift))
        else:
            missing.append(f"{role} sensor")
        if against_sensor is None:
            missing.append(f"gas {role}")
        else:
            shift = {shifted: against_sensor}
            influences.append(Influence(f"gas {role}", "normal", **shift))
    if len(sensors_K) > 1:  # the ions' mean temperature may lie anywhere between the sensors'
        influences.append(Influence("temperature spread", "uniform", temperature_K=np.ptp(sensors_K, axis=0) / 12**0.5))
    return VisitGas(pressure_Torr, temperature_K, influences, missing)


def _sensors(run: Run, quantity: str, visits: Sequence[Sequence[StepRecord]]) -> Array:
    """A row for each sensor, a column for each visit."""
    names = [name for name in run.conditions if name.split("_")[0] == quantity]
    if not names:
        raise InputError(f"{run.path.name} has no {quantity} yet. Add the logger's export with `imsdaq attach`.")
    if (attached := attached_channels(run).get(quantity)) and not all(covers(attached, steps) for steps in visits):
        raise InputError(
            f"{run.path.name} has steps from after its {quantity} was attached. Attach an export that covers them all."
        )
    return np.array([[_mean_during(run.conditions_at(steps, name), steps) for steps in visits] for name in names])


def _mean_during(series: Series, steps: Sequence[StepRecord]) -> float:
    start_s, end_s = steps[0].started_s, steps[-1].ended_s
    near = during(series, start_s, end_s)
    times_s = np.linspace(start_s, end_s, _SAMPLES_PER_STEP * len(steps))
    return float(np.interp(times_s, near.time_s, near.values).mean())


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
