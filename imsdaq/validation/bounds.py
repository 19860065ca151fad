"""What the guided checks found, from their three runs each, and the lines that it gives for the bench file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq.analysis.measurement import Measurement
from imsdaq.core.rounding import with_uncertainty
from imsdaq.settings.bench import Bench, Bounds
from imsdaq_calibration.changed_runs import ComparedTimes, Found
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import Peak

GAS_SPEED, CLUSTERING, GATE_DEPLETION, SPACE_CHARGE, GATE_DELAY = (
    "gas_speed",
    "clustering",
    "gate_depletion",
    "space_charge",
    "gate_delay",
)
_SAME_FIELD = 0.05


@dataclass(frozen=True)
class Key:
    """A key of the bench file that a guided check measures."""

    unit: str
    scale: float
    """From the unit of its `Found`."""
    caveat: str

    def measured(self, found: Found) -> str:
        return f"{with_uncertainty(self.scale * found.value, self.scale * found.uncertainty)} {self.unit}"

    def limit(self, found: Found) -> float:
        """Rounded up to two digits."""
        step = 10.0 ** (math.floor(math.log10(max(self.scale * found.limit, 1e-6))) - 1)
        return float(f"{math.ceil(self.scale * found.limit / step) * step:.2g}")


KEYS = {
    GAS_SPEED: Key("cm/s", 1.0, "At today's usual flow. Measure it again if you change the flow."),
    CLUSTERING: Key(
        "%", 100.0, "Only of vapours that the flow flushes out. Add what the gas's own water does, then remove the #."
    ),
    GATE_DEPLETION: Key("%", 100.0, "For today's gate voltages, if both gates lose their ions at the same edge."),
    SPACE_CHARGE: Key("%", 100.0, "For this calibrant, with no more current and no wider pulses than today's."),
    GATE_DELAY: Key("us", 1e6, "Of the pulsers and their leads, and not of the grids themselves."),
}
_BY_HAND = {
    "temperature_gradient": ("temperature_gradient_K", "move a thermometer along the warm tube"),
    "uneven_field": ("uneven_field", "measure each ring's resistor and spacing"),
    "voltage_offset": ("voltage_offset_V", "read each meter with its probe grounded, and allow for contact potentials"),
}


def compared(runs: Sequence[Measurement]) -> tuple[ComparedTimes, Array]:
    """The times of the ions that are named in every run, and their peaks' areas by run, ion, field and gate."""
    by_name = [{each.ion.name: each for each in run.ions if each.ion.name and not each.flags} for run in runs]
    if not (names := [name for name in by_name[0] if all(name in each for each in by_name)]):
        raise DataError("no ion of the calibrant was found in all three runs")
    voltages_V = np.sort(np.concatenate([each[name].points.voltage_V for each in by_name for name in names]))
    fields_V = voltages_V[np.diff(np.log(voltages_V), prepend=-np.inf) > _SAME_FIELD]
    times = np.full((3, len(runs), len(names), len(fields_V)), np.nan)
    areas = np.full((*times.shape[1:], 2 if runs[0].subtracted else 1), np.nan)
    for run, (measurement, ions) in enumerate(zip(runs, by_name, strict=True)):
        for ion, name in enumerate(names):
            points = ions[name].points
            fields = np.searchsorted(fields_V, points.voltage_V, "right") - 1
            u_time_s = np.zeros(len(fields)) if points.u_time_s is None else points.u_time_s
            times[:, run, ion, fields] = points.time_s, u_time_s, points.density_per_V
            if len(whole := _areas(measurement, ions[name].peaks, areas.shape[-1])) == len(fields):
                areas[run, ion, fields] = whole
    return ComparedTimes(by_name[0][names[0]].points.length_cm, times[0], times[1], times[2]), areas


def _areas(measurement: Measurement, peaks: Sequence[Peak], gates: int) -> list[list[float]]:
    """One ion's, by visit and gate. As with its times, a visit counts only if each of its traces has the peak."""
    visits: dict[str, list[list[float]]] = {}
    for trace in measurement.traces:
        peak = next((each for each in trace.peaks if each in peaks), None)
        area = float(peak.shape(trace.time_s).sum() * np.diff(trace.time_s).mean()) if peak else math.nan
        visits.setdefault(trace.field, [[] for _ in range(gates)])[trace.gate - 1].append(area)
    means = ([float(np.mean(each)) for each in by_gate] for by_gate in visits.values())
    return [each for each in means if np.isfinite(each).all()]


def bound_lines(bench: Bench, findings: Mapping[str, Found]) -> str:
    """As TOML. No table may be named twice in a file, so each says whether the bench file has it already."""
    lines = []
    if speed := findings.get(GAS_SPEED):
        lines += [_heading("tube", is_there=True), f"# {KEYS[GAS_SPEED].caveat}"]
        lines += [f'{GAS_SPEED} = "{KEYS[GAS_SPEED].measured(speed).replace("±", "+/-")}"', ""]
    if limits := {name: findings[name] for name in KEYS if name in findings and name != GAS_SPEED}:
        lines.append(_heading("tube.bounds", is_there="bounds" in bench.tube.model_fields_set))
        for name, found in limits.items():
            line = f'{name} = "{KEYS[name].limit(found):g} {KEYS[name].unit}"'
            lines += [f"# {KEYS[name].caveat}", f"# {line}" if name == CLUSTERING else line]
        lines += _still_by_hand(bench.tube.bounds)
    return "\n".join(lines).strip()


def _heading(table: str, *, is_there: bool) -> str:
    where = "is there already: put the lines under it, in place of any of the same name"
    return f"[{table}]  # {where if is_there else 'is new: put it, with its lines, at the end of the file'}"


def _still_by_hand(stated: Bounds) -> list[str]:
    return [f"# By hand, {key}: {how}." for key, (field, how) in _BY_HAND.items() if getattr(stated, field) is None]
