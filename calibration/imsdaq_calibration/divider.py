"""The resistor chain from the supply past both gates to ground, and how probes load it.

Plain circuit theory. Works on floats and on uncertain numbers.
"""

from collections.abc import Mapping, Sequence

from imsdaq_calibration.mobility import Number


def _transfer_ohm(sections_ohm: Sequence[Number], gate: int, other: int) -> Number:
    """Volts lost at one gate per ampere drawn at the other, with a stiff supply."""
    above = sum(sections_ohm[: min(gate, other)])
    below = sum(sections_ohm[max(gate, other) :])
    return above * below / sum(sections_ohm)


def unloaded_voltage_V(
    gate: int, read_V: Mapping[int, Number], probes_ohm: Mapping[int, Number], sections_ohm: Sequence[Number]
) -> Number:
    """A gate's voltage once the probes, which were all on while `read_V` was read, are taken off."""
    return read_V[gate] + sum(
        _transfer_ohm(sections_ohm, gate, probed) * read_V[probed] / ohm for probed, ohm in probes_ohm.items()
    )


def expected_voltage_V(
    gate: int, supply_V: float, probes_ohm: Mapping[int, float], sections_ohm: Sequence[float]
) -> float:
    """What a gate should be at with these probes on."""
    free_V = {tap: supply_V * sum(sections_ohm[tap:]) / sum(sections_ohm) for tap in (1, 2)}
    (a, b), (c, d) = (
        [
            (tap == probed) + _transfer_ohm(sections_ohm, tap, probed) / probes_ohm.get(probed, float("inf"))
            for probed in (1, 2)
        ]
        for tap in (1, 2)
    )
    loaded_V = (d * free_V[1] - b * free_V[2], a * free_V[2] - c * free_V[1])
    return float(loaded_V[gate - 1] / (a * d - b * c))
