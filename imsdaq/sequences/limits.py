"""Whether a plan fits its bench, decided without touching hardware."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from imsdaq.sequences.flight import Flight, Gas, expected_gate_V, expected_reading_V
from imsdaq.sequences.method import Method
from imsdaq.sequences.plan import Visit
from imsdaq.settings.bench import Bench
from imsdaq_calibration.baseline import MAINS_HZ
from imsdaq_calibration.mobility import reduced_field_Td
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_drivers.roles import GateGenerator, HighVoltageSupply, LimitedGates, Voltmeter
from imsdaq_drivers.supply import sign_of

_HUM_HARMONICS = (1, 2, 3)
_LOCKED_CYCLES = 0.02  # a slip of less than this for each shot takes over fifty shots to average hum away


@dataclass(frozen=True)
class FieldOutlook:
    supply_V: float
    gate_1_V: float
    gate_2_V: float
    field_V_per_cm: float
    reduced_field_Td: float
    latest_arrival_ms: float
    """When the tail of the slowest ion has passed."""


def outlook(bench: Bench, method: Method, supply_V: float) -> FieldOutlook:
    flight = Flight.on(bench, supply_V)
    field_V_per_cm = abs(flight.gate_1_V - flight.gate_2_V) / flight.between_gates_cm
    reduced_Td = reduced_field_Td(field_V_per_cm, flight.gas.pressure_Torr, flight.gas.temperature_K)
    latest_ms = 1e3 * (flight.past_detector_s(method.lowest_k0) + method.pulse_width_s)
    return FieldOutlook(supply_V, flight.gate_1_V, flight.gate_2_V, field_V_per_cm, reduced_Td, latest_ms)


def timing_problems(bench: Bench, method: Method, gas: Gas) -> Iterator[str]:
    """That of the lowest field that has one."""
    for supply_V in sorted({abs(voltage_V) for voltage_V in method.supply_voltages_V}):
        if problem := method.timing_problem(Flight.on(bench, supply_V), Flight.on(bench, supply_V, gas)):
            yield f"At {supply_V:g} V and {gas.pressure_Torr:.0f} Torr {problem}"
            return


def locked_hum_Hz(period_s: float) -> list[float]:
    """The lowest harmonic of either mains that is the same in every shot, so that averaging does not remove it."""
    locked = (
        [each * mains_Hz for each in _HUM_HARMONICS if _slip(period_s, each * mains_Hz) < _LOCKED_CYCLES]
        for mains_Hz in MAINS_HZ
    )
    return [harmonics[0] for harmonics in locked if harmonics]


def unlocked_period_s(period_s: float) -> float:
    """A slightly longer one, in whole tenths of a millisecond, with which either mains' hum averages away fastest."""
    longer_s = [(math.ceil(period_s * 1e4) + tenths) / 1e4 for tenths in range(1, 25)]
    hums_Hz = [each * mains_Hz for mains_Hz in MAINS_HZ for each in range(1, 7)]
    return max(longer_s, key=lambda each_s: min(_slip(each_s, hum_Hz) for hum_Hz in hums_Hz))


def _slip(period_s: float, frequency_Hz: float) -> float:
    return abs(math.remainder(period_s * frequency_Hz, 1.0))


def gate_problems(gates: GateGenerator, visits: Iterable[Visit]) -> Iterator[str]:
    """The first program that the gate generator knows it cannot play."""
    if isinstance(gates, LimitedGates):
        programs = dict.fromkeys(step.program for visit in visits for step in visit.steps)
        yield from islice(filter(None, map(gates.gate_problem, programs)), 1)


def uses_gate_2(bench: Bench, method: Method) -> bool:
    """Whether the drift region ends at gate 2, and not at the detector."""
    programs = method.visit(Flight.on(bench, method.supply_voltages_V[0]))
    return any(isinstance(program.gates[1], tuple) for program, _ in programs)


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
    if 2 not in meters and uses_gate_2(bench, method):
        yield f"{method.sequence} needs gate 2's voltage. Give a meter the role 'gate_2_voltage'."
    if bench.detector is None:
        yield "Nothing would record the ions. Give an instrument the role 'digitizer', or add [mass_spectrometer]."
    if bench.mass_spectrometer and method.target:
        yield "A mass spectrometer's data comes too late to stop a step on. Remove [target] from the method."
