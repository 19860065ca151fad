"""Measured values as lines for the bench file.

The readings tie the divider to the probes' ratios, so they can give one from the other but never both. The one
that the bench file knows less well is offered.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import fsolve

from imsdaq.settings.bench import Bench
from imsdaq.validation.circuit_causes import SECTION_KEYS
from imsdaq.validation.tolerances import Tolerances
from imsdaq_calibration.divider_faults import Circuit, Part
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.quantities import Measured

_WORTH_PASTING = 0.1


def bench_lines(bench: Bench, tolerances: Tolerances, deviations: Array, probes_ohm: Mapping[int, Measured]) -> str:
    gates = list(tolerances.circuit.probe_on)
    ratios: list[Part] = [part for part in tolerances.stated if part[0] == "probe ratio"]
    sections: list[Part] = [("section", number) for number in (1, 3)[: len(gates)]]
    spreads = [
        np.trace(
            tolerances.circuit.covariance({part: u for part, u in tolerances.assumed.items() if part[0] == kind})[
                :-1, :-1
            ]
        )
        for kind in ("probe ratio", "section")
    ]
    solved = _solve(tolerances, deviations, ratios if spreads[0] > spreads[1] else sections)
    lines = []
    if sections[0] in solved:
        lines += ["[divider]", f"# From the supply and the probes' ratios, taking {SECTION_KEYS[1]} as stated."]
        lines += [f"{SECTION_KEYS[part[1] - 1]} = {_quoted(each, 1e6, ' Mohm')}" for part, each in solved.items()]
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
