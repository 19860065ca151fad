"""The bench's circuit against the voltages that were read: its tolerances, likely fault and measured values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import fsolve

from imsdaq.acquisition.instruments import Instruments
from imsdaq.settings.bench import Bench
from imsdaq_calibration.divider_faults import Circuit, Kind, Part, Suspect, misfit_of, suspects
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.quantities import Measured
from imsdaq_drivers.roles import flicker_V

COVERAGE = 4.0
"""Limits are this many standard uncertainties, so that a sound bench next to never fails one of them."""
_CURRENT_UNCERTAINTY = 0.01
_CURRENT_OF_FULL_SCALE = 0.001
_FINEST_CURRENT_A = 1e-6
# For limits only, where the bench file states none. Nothing that is offered for pasting rests on these.
_ASSUMED: dict[Kind, float] = {"section": 0.01, "probe ratio": 0.01, "probe resistance": 0.1, "supply": 0.005}
_DISPLAY_STEP_V = 10.0
_SECTION_KEYS = ("supply_to_gate_1", "gate_1_to_gate_2", "gate_2_to_ground")
_RATED_METER_INPUT_OHM = 10e6
_AS_GOOD_AS_OPEN = 30.0
_SAME_MISFIT = 9.0
_REVERSED = -1.5
_WORTH_PASTING = 0.1


@dataclass(frozen=True)
class Tolerances:
    circuit: Circuit
    stated: dict[Part, float | None]
    """Relative standard uncertainties."""
    readings: Array
    """Those of the meters and of the current, in the order of an observation."""
    supply_error_V: float
    """The limit of the supply's error."""

    @classmethod
    def of(cls, instruments: Instruments, gates: Sequence[int], top_V: float) -> "Tolerances":
        """With the probes of these gates, and readings up to `top_V`."""
        bench, supply = instruments.bench, instruments.supply
        probe_on = {gate: min(each for each in gates if bench.meters[each] == bench.meters[gate]) for gate in gates}
        parts: dict[Part, Measured] = {("section", n): each for n, each in enumerate(bench.divider.sections, start=1)}
        for gate in dict.fromkeys(probe_on.values()):
            probe = bench.probes[gate]
            parts["probe ratio", gate] = Measured(1.0, _relative(probe.ratio))
            parts["probe resistance", gate] = probe.resistance_ohm
        accuracy = supply.accuracy().get("voltage")
        error_V = accuracy.absolute + accuracy.relative * top_V if accuracy else _DISPLAY_STEP_V
        parts["supply", 1] = Measured(1.0, error_V / top_V / math.sqrt(3) if accuracy else None)
        circuit = Circuit({part: each.value for part, each in parts.items()}, probe_on, bench.divider.probes == "stay")
        *gates_V, current_A = circuit.observation() * top_V
        readings = []
        for gate, gate_V in zip(gates, gates_V, strict=True):
            meter, reading_V = instruments.meters[gate], gate_V / bench.probes[gate].ratio.value
            own = meter.accuracy().get("voltage")
            error = own.u_relative + own.u_absolute / reading_V if own else 0.0
            readings.append(math.hypot(error, flicker_V(meter) / reading_V / 3, 1e-5))
        full_scale_A = getattr(getattr(supply, "settings", None), "full_scale_current_A", 0.0)
        step_A = max(_CURRENT_OF_FULL_SCALE * full_scale_A, _FINEST_CURRENT_A)
        readings.append(math.hypot(_CURRENT_UNCERTAINTY, step_A / current_A))
        return cls(circuit, {part: _relative(each) for part, each in parts.items()}, np.array(readings), error_V)

    @property
    def assumed(self) -> dict[Part, float]:
        return {part: _ASSUMED[part[0]] if each is None else each for part, each in self.stated.items()}

    @property
    def covariance(self) -> Array:
        return self.circuit.covariance(self.assumed) + np.diag(self.readings**2)


def _relative(measured: Measured) -> float | None:
    return None if measured.uncertainty is None else measured.uncertainty / measured.value


def circuit_cause(bench: Bench, tolerances: Tolerances, deviations: Array) -> str:
    """Says in the bench's own terms what would explain the voltages that were read."""
    gates = tolerances.circuit.probe_on
    if reversed_on := {bench.meters[gate] for gate, each in zip(gates, deviations, strict=False) if each < _REVERSED}:
        return (
            f"The sign is wrong on {' and '.join(sorted(reversed_on))}: the probe's plug is reversed, or the supply's "
            "polarity is not the bench file's."
        )
    found = [
        _in_words(bench, tolerances, deviations, each)
        for each in suspects(tolerances.circuit, deviations, tolerances.covariance)
    ]
    if not found:
        return "No single fault explains the readings. With the supply off, measure the divider, and check each probe."
    return f"The readings fit this: {'; or '.join(dict.fromkeys(found))}."


def _in_words(bench: Bench, tolerances: Tolerances, deviations: Array, suspect: Suspect) -> str:
    if suspect.part is None:
        return "the probes are swapped, each on the other's gate"
    (kind, number), factor = suspect.part, suspect.factor
    if kind == "supply":
        if factor < 1 / _AS_GOOD_AS_OPEN:
            return "the supply's cable is not connected to the tube"
        return f"the supply gives {factor:.1%} of what it should"
    if kind == "section":
        resistor, stated_ohm = f"the divider's resistor {_SECTION_KEYS[number - 1]}", bench.divider.sections[number - 1]
        if not 1 / _AS_GOOD_AS_OPEN < factor < _AS_GOOD_AS_OPEN:
            return f"{resistor} is {'open' if factor > 1 else 'shorted'}"
        return f"{resistor} has {stated_ohm.value * factor / 1e6:.3g} MΩ, not {stated_ohm.value / 1e6:.4g} MΩ"
    meter, probe = bench.meters[number], bench.probes[number]
    if kind == "probe resistance":
        stated_Mohm = probe.resistance_ohm.value / 1e6
        load = f"{stated_Mohm * factor:.3g} MΩ, not {stated_Mohm:g} MΩ"
        return f"{meter}'s probe, or a leak there, loads the tube with {load}"
    if factor > _AS_GOOD_AS_OPEN:
        return f"{meter}'s probe makes no contact, or is not plugged in"
    # The meter is part of the probe's lower arm, so without its 10 MΩ the ratio falls by a known amount.
    unloaded = 1 - probe.resistance_ohm.value / probe.ratio.value / _RATED_METER_INPUT_OHM
    if 0 < unloaded < 1:
        stated = tolerances.circuit
        misfit = misfit_of(stated.scaled(suspect.part, unloaded), stated, deviations, tolerances.covariance)
        if misfit < suspect.misfit + _SAME_MISFIT:
            return f"{meter} is on high input impedance, where its probe needs 10 MΩ"
    return f"{meter}'s probe ratio is {probe.ratio.value * factor:.4g}, not {probe.ratio.value:g}"


def bench_lines(bench: Bench, tolerances: Tolerances, deviations: Array, probes_ohm: Mapping[int, Measured]) -> str:
    """Measured values as lines for the bench file.

    The readings tie the divider to the probes' ratios, so they can give one from the other but never both. The one
    that the bench file knows less well is offered.
    """
    gates = list(tolerances.circuit.probe_on)
    ratios: list[Part] = [part for part in tolerances.stated if part[0] == "probe ratio"]
    sections: list[Part] = [("section", number) for number in (1, 3)[: len(gates)]]
    by_kind = [
        {part: u for part, u in tolerances.assumed.items() if part[0] == kind} for kind in ("probe ratio", "section")
    ]
    spreads = [np.trace(tolerances.circuit.covariance(each)[:-1, :-1]) for each in by_kind]
    solved = _solve(tolerances, deviations, ratios if spreads[0] > spreads[1] else sections)
    lines = []
    if sections[0] in solved:
        lines += ["[divider]", f"# From the supply and the probes' ratios, taking {_SECTION_KEYS[1]} as stated."]
        lines += [f"{_SECTION_KEYS[part[1] - 1]} = {_quoted(each, 1e6, ' Mohm')}" for part, each in solved.items()]
        lines.append("")
    for _, gate in ratios:
        probe = bench.probes[gate]
        ratio, resistance, notes = probe.ratio, probe.resistance_ohm, []
        if found := solved.get(("probe ratio", gate)):
            ratio = Measured(ratio.value * found.value, found.uncertainty and ratio.value * found.uncertainty)
            notes.append("# The ratio is from the supply and the divider.")
        to_beat_ohm = resistance.uncertainty or _WORTH_PASTING * resistance.value
        if (found := probes_ohm.get(gate)) and (found.uncertainty or 0.0) < to_beat_ohm:
            resistance = found
            notes.append("# The resistance is from the probe's loading.")
        if notes:
            values = f"ratio = {_quoted(ratio, 1, '')}, resistance = {_quoted(resistance, 1e6, ' Mohm')}"
            lines += [f"[instruments.{bench.meters[gate]}]", *notes]
            lines += [f'probe = {{ {values}, max_voltage = "{probe.max_voltage_V / 1e3:g} kV" }}', ""]
    if any(each.uncertainty is None for each in solved.values()):
        lines.append("# A value has no uncertainty because none is stated for something that it rests on.")
    return "\n".join(lines).strip()


def _solve(tolerances: Tolerances, deviations: Array, unknown: Sequence[Part]) -> dict[Part, Measured]:
    """The values of these parts that give the gates' readings. One probe that is moved goes by gate 1."""
    stated, count = tolerances.circuit, len(unknown)
    read = (stated.observation() * (1 + deviations))[:count]

    def factors(circuit: Circuit, observed: Array) -> Array:
        def left(trial: Array) -> Array:
            changed = circuit
            for part, factor in zip(unknown, trial, strict=True):
                changed = changed.scaled(part, factor)
            return np.asarray(changed.observation()[:count] / observed - 1)

        return np.asarray(fsolve(left, np.ones(count), xtol=1e-10, full_output=True)[0])

    best = factors(stated, read)
    known = {part: u for part, u in tolerances.stated.items() if part not in unknown}
    changes = [factors(stated.scaled(part, 1 + (u or 0.0)), read) - best for part, u in known.items()]
    changes += [factors(stated, read * (1 + each)) - best for each in np.diag(tolerances.readings[:count])]
    spreads = np.linalg.norm(changes, axis=0)
    return {
        part: Measured(stated.values[part] * factor, None if None in known.values() else stated.values[part] * spread)
        for part, factor, spread in zip(unknown, best.tolist(), spreads.tolist(), strict=True)
    }


def _quoted(measured: Measured, scale: float, unit: str) -> str:
    value = measured.value / scale
    if not measured.uncertainty:
        return f'"{value:.5g}{unit}"'
    places = max(0, 1 - math.floor(math.log10(measured.uncertainty / scale)))
    return f'"{value:.{places}f} +/- {measured.uncertainty / scale:.{places}f}{unit}"'
