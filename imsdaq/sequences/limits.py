"""Whether a plan fits its bench, decided without touching hardware."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from imsdaq.sequences.expectation import expected_gate_V, expected_reading_V
from imsdaq.sequences.plan import pulsed_gate
from imsdaq.settings.bench import Bench
from imsdaq.settings.method import Method
from imsdaq_calibration.assignment import SCALE_TOLERANCE
from imsdaq_calibration.mobility import diffusion_limited_resolving_power, drift_time_s, reduced_field_Td
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_drivers.roles import HighVoltageSupply, Voltmeter
from imsdaq_drivers.supply import sign_of

_TAIL_FWHM = 2.5


@dataclass(frozen=True)
class Gas:
    pressure_Torr: float
    temperature_K: float


@dataclass(frozen=True)
class FieldOutlook:
    supply_V: float
    gate_1_V: float
    gate_2_V: float
    field_V_per_cm: float
    reduced_field_Td: float
    latest_arrival_ms: float
    """When the tail of the slowest ion has passed."""


def slowest_k0(method: Method) -> float:
    """Literature values are lowered, since the real ones may be."""
    listed = [ion.k0 * (1 - SCALE_TOLERANCE) for ion in mixture_of(method.mixture)] if method.mixture else []
    return min([*listed, method.slowest_k0 or math.inf])


def outlook(bench: Bench, method: Method, supply_V: float, gas: Gas) -> FieldOutlook:
    gate_1_V, gate_2_V = (expected_gate_V(bench, gate, supply_V, while_reading=False) for gate in (1, 2))
    between_cm = bench.tube.gate_1_to_gate_2_cm.value
    beyond_cm = bench.tube.gate_1_to_detector_cm.value - between_cm
    conditions = (gas.pressure_Torr, gas.temperature_K)
    time_s = sum(
        drift_time_s(slowest_k0(method), length_cm, abs(drop_V), *conditions)
        for length_cm, drop_V in ((between_cm, gate_1_V - gate_2_V), (beyond_cm, gate_2_V))
    )
    tail_s = _TAIL_FWHM * time_s / diffusion_limited_resolving_power(gate_1_V, 1, gas.temperature_K)
    field_V_per_cm = abs(gate_1_V - gate_2_V) / between_cm
    latest_ms = 1e3 * (time_s + method.pulse_width_s + tail_s)
    return FieldOutlook(
        supply_V, gate_1_V, gate_2_V, field_V_per_cm, reduced_field_Td(field_V_per_cm, *conditions), latest_ms
    )


def timing_problems(bench: Bench, method: Method, gas: Gas) -> Iterator[str]:
    lowest_V = min(abs(voltage_V) for voltage_V in method.supply_voltages_V)
    latest_ms = outlook(bench, method, lowest_V, gas).latest_arrival_ms
    if latest_ms > 1e3 * method.recorded_s:
        wraps = latest_ms > 1e3 * method.period_s
        outcome = "wrap into the next period" if wraps else "arrive after the recorded window"
        needed_ms = math.ceil(latest_ms * method.period_s / method.recorded_s)
        remedy = "window and period" if method.window_s else f"period to {needed_ms} ms"
        yield (
            f"At {lowest_V:g} V and {gas.pressure_Torr:.0f} Torr the slowest ion needs {latest_ms:.1f} ms and would "
            f"{outcome}. Lengthen {remedy}, or raise the lowest voltage."
        )


def bench_problems(
    bench: Bench, method: Method, supply: HighVoltageSupply, meters: Mapping[int, Voltmeter]
) -> Iterator[str]:
    highest_V = max(abs(voltage_V) for voltage_V in method.supply_voltages_V)
    limits_V = {"the tube's max_voltage": bench.tube.max_voltage_V, f"{supply.name}'s limit": supply.limit_V}
    for what, limit_V in limits_V.items():
        if highest_V > limit_V:
            yield f"{highest_V:g} V exceeds {what} of {limit_V:g} V. Lower supply_voltages."
    if supply.polarity == "positive" and min(method.supply_voltages_V) < 0:
        yield f"{supply.name} is positive, but supply_voltages holds a negative value."
    if method.mixture and any(ion.charge * sign_of(supply.polarity) < 0 for ion in mixture_of(method.mixture)):
        yield f"The mixture {method.mixture} has ions that a {supply.polarity} supply does not drive."
    for gate, meter in meters.items():
        gate_V = expected_gate_V(bench, gate, highest_V, while_reading=True)
        if gate_V > (limit_V := bench.probes[gate].max_voltage_V):
            yield f"Gate {gate} reaches {gate_V:.0f} V, above the {limit_V:g} V limit of {meter.name}'s probe."
        if (reading_V := expected_reading_V(bench, gate, highest_V)) > meter.full_scale_V:
            yield f"{meter.name} would see {reading_V:.3g} V, beyond its {meter.full_scale_V:g} V range. Raise it."
    current_A = highest_V / sum(section.value for section in bench.divider.sections)
    if current_A > (limit_A := supply.current_limit_A or math.inf):
        yield f"The divider draws {current_A * 1e6:.0f} uA, above {supply.name}'s limit of {limit_A * 1e6:.0f} uA."
    if 2 not in meters and any(pulsed_gate(program) == 2 for program, _ in method.visit()):
        yield "Subtraction needs gate 2's voltage. Give a meter the role 'gate_2_voltage'."
    if bench.instrument_for("digitizer") is None:
        yield "No instrument has the role 'digitizer', so nothing would record the ions."
