"""The uncertainty of K0 that no averaging reduces, foreseen from the bench file and the data sheets."""

import math
from collections import defaultdict
from collections.abc import Mapping

from imsdaq.sequences.flight import Flight
from imsdaq.settings.bench import Bench, Role
from imsdaq_drivers.roles import Instrument


def common_uncertainties(
    bench: Bench, instruments: Mapping[str, Instrument], flight: Flight, *, subtracted: bool
) -> dict[str, float]:
    """Relative to K0. Those that nobody stated are left out, as are the meters' offsets and the loading correction."""
    tube = bench.tube
    parts: dict[str, float] = defaultdict(float)
    length = tube.gate_1_to_gate_2_cm if subtracted else tube.gate_1_to_detector_cm
    parts["length"] = 2 * (length.uncertainty or 0.0) / length.value
    signed_V = {1: flight.gate_1_V, 2: -flight.gate_2_V if subtracted else 0.0}
    for gate, meter in bench.meters.items():  # one meter on both gates cancels in part
        share, ratio = signed_V[gate] / sum(signed_V.values()), bench.probes[gate].ratio
        parts[f"{meter} probe ratio"] += share * (ratio.uncertainty or 0.0) / ratio.value
        if accuracy := instruments[meter].accuracy().get("voltage"):
            parts[f"{meter} gain"] += share * accuracy.u_relative
    gauges: list[tuple[Role, float, float | None]] = [
        ("pressure", flight.gas.pressure_Torr, tube.pressure_uncertainty_Torr),
        ("temperature", flight.gas.temperature_K, tube.temperature_uncertainty_K),
    ]
    for role, value, against_sensor in gauges:
        parts[f"gas {role}"] = (against_sensor or 0.0) / value
        if accuracy := instruments[bench.instrument_for(role) or ""].accuracy().get(role):
            parts[f"{role} sensor"] = accuracy.u_relative + accuracy.u_absolute / value
    return {name: math.fabs(part) for name, part in parts.items() if part}
