"""Says in the bench's own terms what would explain the voltages that were read."""

from imsdaq.settings.bench import Bench
from imsdaq.validation.tolerances import Tolerances
from imsdaq_calibration.divider_faults import Suspect, misfit_of, suspects
from imsdaq_calibration.mobility import Array

SECTION_KEYS = ("supply_to_gate_1", "gate_1_to_gate_2", "gate_2_to_ground")
_RATED_METER_INPUT_OHM = 10e6
_AS_GOOD_AS_OPEN = 30.0
_SAME_MISFIT = 9.0
_REVERSED = -1.5


def circuit_cause(bench: Bench, tolerances: Tolerances, deviations: Array) -> str:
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
        resistor, stated_ohm = f"the divider's resistor {SECTION_KEYS[number - 1]}", bench.divider.sections[number - 1]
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
