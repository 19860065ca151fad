"""What the divider should give at each gate."""

from imsdaq.settings.bench import Bench
from imsdaq_calibration.divider import expected_voltage_V


def expected_gate_V(bench: Bench, gate: int, supply_V: float, *, while_reading: bool) -> float:
    """While its meter is being read, or while ions are measured."""
    on_tube = while_reading or bench.divider.probes == "stay"
    probed = bench.probed_while_reading(gate) if on_tube else []
    probes_ohm = {each: bench.probes[each].resistance_ohm.value for each in probed}
    return expected_voltage_V(gate, supply_V, probes_ohm, [each.value for each in bench.divider.sections])


def expected_reading_V(bench: Bench, gate: int, supply_V: float) -> float:
    """At the meter's terminals."""
    return expected_gate_V(bench, gate, supply_V, while_reading=True) / bench.probes[gate].ratio.value
