"""Faults in how the bench is built. Planting one changes the bench itself, for good."""

from dataclasses import replace
from typing import TYPE_CHECKING

from imsdaq_simulators.faults import Fault, Faults

if TYPE_CHECKING:
    from imsdaq_simulators.bench import Bench

_OPEN_OHM = 1e13


class BenchFaults(Faults):
    def __init__(self, bench: "Bench") -> None:
        super().__init__()
        self._bench = bench

    def plant(self, kind: str, instrument: str, after: int = 0, times: int = 1) -> Fault:
        fault = super().plant(kind, instrument, after, times)
        stem, _, number = kind.rpartition("_")
        if number in ("1", "2", "3"):
            fault.struck += _spoil_part(self._bench, stem, int(number))
        else:
            fault.struck += _spoil_tube(self._bench, kind) or _spoil_probe(self._bench, kind, instrument)
        return fault

    def stands(self, kind: str, instrument: str) -> bool:
        """For a simulator's own defects, which show at every chance."""
        found = [fault for fault in self.planted if (fault.kind, fault.instrument) == (kind, instrument)]
        for fault in found:
            fault.struck += 1
        return bool(found)


def _spoil_part(bench: "Bench", kind: str, number: int) -> bool:
    """Of a gate, or of the divider's sections counted from the supply."""
    upper, middle, lower = bench.chain.sections_ohm
    sections_ohm = [upper, middle, lower]
    match kind, number:
        case "open_resistor", _:
            sections_ohm[number - 1] = _OPEN_OHM
        case "drifted_resistor", _:
            sections_ohm[number - 1] *= 1.1
        case "broken_lead", 1 | 2:
            bench.leads[number] = replace(bench.leads[number], connected=False)
        case "inverting_lead", 1 | 2:
            bench.leads[number] = replace(bench.leads[number], inverting=True)
        case "stretching_lead", 1 | 2:
            bench.leads[number] = replace(bench.leads[number], stretch_s=40e-6)
        case "delaying_lead", 1 | 2:
            bench.leads[number] = replace(bench.leads[number], delay_s=30e-6)
        case "jittering_lead", 1 | 2:
            bench.leads[number] = replace(bench.leads[number], jitter_s=10e-6)
        case "inverted_pulser", 1 | 2:
            bench.pulsers_open_high[number] = not bench.pulsers_open_high[number]
        case "late_pulser", 1 | 2:
            bench.pulser_delays_s[number] = 400e-6
        case _:
            return False
    bench.chain.sections_ohm = (sections_ohm[0], sections_ohm[1], sections_ohm[2])
    return True


def _spoil_tube(bench: "Bench", kind: str) -> bool:
    match kind:
        case "swapped_leads":
            bench.leads = {1: bench.leads[2], 2: bench.leads[1]}
        case "swapped_probes":
            for probe in bench.chain.probes.values():
                probe.gate = probe.gate and 3 - probe.gate
        case "pulsers_need_5_volts":
            bench.pulser_threshold_V = 3.5
        case "corona":
            bench.chain.corona_onset_V = 4000.0
        case "slow_settling":
            bench.high_voltage.charge_time_s = 5.0
        case "slow_amplifier":
            bench.amplifier = replace(bench.amplifier, response_s=600e-6)
        case "saturated_amplifier":
            bench.amplifier = replace(bench.amplifier, baseline_V=10.0)
        case "no_spray":
            bench.amplifier = replace(bench.amplifier, full_current_V=0.0)
        case "longer_tube":
            bench.between_gates_cm *= 1.015
            bench.to_detector_cm *= 1.015
        case _:
            return False
    return True


def _spoil_probe(bench: "Bench", kind: str, meter: str) -> bool:
    if (probe := bench.chain.probes.get(meter)) is None:
        return False
    match kind:
        case "high_impedance_input":
            probe.meter_input_open = True
        case "wrong_probe_ratio":
            probe.shunt_ohm *= 0.95
        case "leaky_probe":
            probe.leak_ohm = 4 * probe.total_ohm
        case "heavy_probe":
            probe.leak_ohm = probe.total_ohm / 5
        case "reversed_probe":
            probe.plug_reversed = True
        case "meter_offset":
            probe.thermal_V = 0.03
        case _:
            return False
    return True
