"""The voltages and the ions that are expected at one field. For planning and decoding; never for a result."""

from dataclasses import dataclass

from imsdaq.settings.bench import Bench
from imsdaq_calibration.divider import expected_voltage_V
from imsdaq_calibration.mobility import diffusion_limited_resolving_power, drift_time_s, relative_density

_TAIL_FWHM = 2.5
_NEVER_ARRIVES = 1e-3  # of its own speed: what is left to an ion that the gas blows back


def expected_gate_V(bench: Bench, gate: int, supply_V: float, *, while_reading: bool) -> float:
    """While its meter is being read, or while ions are measured."""
    on_tube = while_reading or bench.divider.probes == "stay"
    probed = bench.probed_while_reading(gate) if on_tube else []
    probes_ohm = {each: bench.probes[each].resistance_ohm.value for each in probed}
    return expected_voltage_V(gate, supply_V, probes_ohm, [each.value for each in bench.divider.sections])


def expected_reading_V(bench: Bench, gate: int, supply_V: float) -> float:
    """At the meter's terminals."""
    return expected_gate_V(bench, gate, supply_V, while_reading=True) / bench.probes[gate].ratio.value


@dataclass(frozen=True)
class Gas:
    pressure_Torr: float
    temperature_K: float

    @property
    def relative_density(self) -> float:
        return float(relative_density(self.pressure_Torr, self.temperature_K))


def usual_gas(bench: Bench) -> Gas:
    return Gas(bench.tube.usual_pressure_Torr.value, bench.tube.usual_temperature_K.value)


@dataclass(frozen=True)
class Flight:
    """K0 is in cm²/(V s), and ions are taken as singly charged, which spread the most."""

    supply_V: float
    gate_1_V: float
    gate_2_V: float
    between_gates_cm: float
    beyond_gate_2_cm: float
    gas: Gas
    gas_speed_cm_per_s: float = 0.0
    """Against the ions, as far as the bench file states it."""

    @classmethod
    def on(cls, bench: Bench, supply_V: float, gas: Gas | None = None) -> "Flight":
        """In the bench's usual gas, unless another is given."""
        gate_1_V, gate_2_V = (expected_gate_V(bench, gate, supply_V, while_reading=False) for gate in (1, 2))
        between_cm = bench.tube.gate_1_to_gate_2_cm.value
        beyond_cm = bench.tube.gate_1_to_detector_cm.value - between_cm
        speed = bench.tube.axial_gas_speed_cm_per_s
        gas_cm_per_s = speed.value if speed else 0.0
        return cls(supply_V, gate_1_V, gate_2_V, between_cm, beyond_cm, gas or usual_gas(bench), gas_cm_per_s)

    def between_gates_s(self, k0: float) -> float:
        return self._time_s(k0, self.between_gates_cm, self.gate_1_V - self.gate_2_V)

    def to_detector_s(self, k0: float) -> float:
        """From gate 1."""
        return self.between_gates_s(k0) * (1 + self.beyond_share)

    @property
    def beyond_share(self) -> float:
        """Any ion's time from gate 2 to the detector, over its time between the gates."""
        return self._time_s(1.0, self.beyond_gate_2_cm, self.gate_2_V) / self.between_gates_s(1.0)

    def spread_at_gate_2_s(self, k0: float) -> float:
        """The full width at half maximum that diffusion gives."""
        return self._spread_s(self.between_gates_s(k0), self.gate_1_V - self.gate_2_V)

    def past_gate_2_s(self, k0: float) -> float:
        """When the last of the ions that left gate 1 at time zero has reached gate 2."""
        return self.between_gates_s(k0) + _TAIL_FWHM * self.spread_at_gate_2_s(k0)

    def past_detector_s(self, k0: float) -> float:
        """When the last of them has reached the detector."""
        return self.to_detector_s(k0) + _TAIL_FWHM * self._spread_s(self.to_detector_s(k0), self.gate_1_V)

    def _time_s(self, k0: float, length_cm: float, drop_V: float) -> float:
        still_s = float(drift_time_s(k0, length_cm, abs(drop_V), self.gas.pressure_Torr, self.gas.temperature_K))
        return still_s / max(1 - self.gas_speed_cm_per_s * still_s / length_cm, _NEVER_ARRIVES)

    def _spread_s(self, time_s: float, drop_V: float) -> float:
        return float(time_s / diffusion_limited_resolving_power(drop_V, 1, self.gas.temperature_K))
