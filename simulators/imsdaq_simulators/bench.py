"""The one physical bench that every simulated instrument acts on and looks at."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imsdaq_simulators.chance import Chance
from imsdaq_simulators.circuit import Chain, HighVoltage, Probe
from imsdaq_simulators.clock import Time
from imsdaq_simulators.defects import BenchFaults
from imsdaq_simulators.drift import Array, GateLine, Lead, Passage
from imsdaq_simulators.sample import DEFAULT_SAMPLE, Ion
from imsdaq_simulators.weather import Weather

Stated = tuple[float, float]
"""A value and its standard uncertainty, from which the bench draws the true one."""

_CELLS = 16384
_LEAST_DROP_V = 1.0
_TTL_THRESHOLD_V = 2.0
_RECOMPUTE_AFTER_CHANGE = 1e-5


@dataclass(frozen=True)
class Amplifier:
    full_current_V: float = 0.25
    """Output for an ion of abundance 1 with both gates open."""
    baseline_V: float = 0.02
    noise_V: float = 0.03
    delay_s: float = 20e-6
    response_s: float = 10e-6


@dataclass(frozen=True)
class BenchDesign:
    """The defaults are the geometry of Naylor et al. 2019. The resistors and the room are our choice."""

    gate_1_to_gate_2_cm: Stated = (10.4, 0.0)
    gate_1_to_detector_cm: Stated = (14.5, 0.0)
    sections_ohm: tuple[Stated, Stated, Stated] = ((26e6, 0.0), (26e6, 0.0), (10.25e6, 0.0))
    pulsers_open_high: tuple[bool, bool] = (True, True)
    sample: tuple[Ion, ...] = DEFAULT_SAMPLE
    amplifier: Amplifier = Amplifier()
    pressure_Pa: float = 93300.0
    temperature_K: float = 297.0
    weather_liveliness: float = 1.0
    gas_temperature_deviation_K: float = 0.0
    gas_pressure_deviation_Pa: float = 0.0
    external_trigger_period_s: float | None = None


class Bench:
    def __init__(self, design: BenchDesign, clock: Time, chance: Chance, start_s: float | None = None) -> None:
        self.design = design
        self.clock = clock
        self.chance = chance
        self.faults = BenchFaults(self)
        self.sample = design.sample
        self.amplifier = design.amplifier
        self.between_gates_cm = self.true_value("gate distance", design.gate_1_to_gate_2_cm)
        self.to_detector_cm = self.true_value("detector distance", design.gate_1_to_detector_cm)
        upper, middle, lower = (
            self.true_value(f"resistor {index}", stated) for index, stated in enumerate(design.sections_ohm)
        )
        self.chain = Chain((upper, middle, lower))
        self.high_voltage = HighVoltage(clock)
        self.weather = Weather(
            chance,
            clock.now_s() if start_s is None else start_s,
            design.pressure_Pa,
            design.temperature_K,
            design.weather_liveliness,
        )
        self._gas_warmer_K = chance.error_around("gas temperature", design.gas_temperature_deviation_K)
        self._gas_denser_Pa = chance.error_around("gas pressure", design.gas_pressure_deviation_Pa)
        self.gate_lines: tuple[GateLine | None, GateLine | None] = (None, None)
        """None where nothing drives the pulser; its input resistor then holds the gate closed."""
        self.leads = {1: Lead(1), 2: Lead(2)}
        self.pulsers_open_high = dict(enumerate(design.pulsers_open_high, start=1))
        self.pulser_delays_s = {1: 0.0, 2: 0.0}
        self.pulser_threshold_V = _TTL_THRESHOLD_V
        self.period_s = 0.1
        self.sync_running = False
        """Whether a gate generator marks the start of each shot on the digitizer's trigger input."""
        self.on_start_signal: list[Callable[[], None]] = []
        """Called when the start line to the mass spectrometer becomes active."""
        self._cached: tuple[object, float, Array] | None = None

    def true_value(self, purpose: str, stated: Stated) -> float:
        return stated[0] + self.chance.error_around(purpose, stated[1])

    def add_probe(self, meter: str, ratio: Stated, total_ohm: Stated, gate: int | None) -> None:
        probe = Probe.built_for(
            self.true_value(f"{meter} probe ratio", ratio), self.true_value(f"{meter} probe ohm", total_ohm)
        )
        probe.gate = gate
        self.chain.probes[meter] = probe

    def room_pressure_Pa(self) -> float:
        return self.weather.pressure_at(self.clock.now_s())

    def room_temperature_K(self) -> float:
        return self.weather.temperature_at(self.clock.now_s())

    def gate_voltages_V(self) -> tuple[float, float]:
        return self.chain.solve(self.high_voltage.volts())[:2]

    def supply_current_A(self) -> float:
        return self.chain.solve(self.high_voltage.volts())[2]

    def meter_terminal_V(self, meter: str) -> float:
        probe = self.chain.probes[meter]
        if probe.gate is None:
            return 0.0
        output_V = self.gate_voltages_V()[probe.gate - 1] * probe.low_ohm / probe.total_ohm
        return (-output_V if probe.plug_reversed else output_V) + probe.thermal_V

    def pulser_input(self, gate: int) -> GateLine | None:
        return self.leads[gate].carry(self.gate_lines)

    def open_share(self, gate: int) -> Array:
        """How much of each moment of the period a gate (1 or 2) lets ions pass."""
        line = self.pulser_input(gate)
        if line is None:
            return np.zeros(_CELLS)
        late = line.changed(delay_s=self.pulser_delays_s[gate])
        high = late.high_share(self.period_s, _CELLS) * (line.high_V >= self.pulser_threshold_V)
        return high if self.pulsers_open_high[gate] else 1 - high

    def gates_closed(self) -> bool:
        return all(self.open_share(gate).max() < 1e-9 for gate in (1, 2))

    def ion_flux(self, ion: Ion) -> Array:
        """At the end of the tube, on an even grid over one period; 1 is the ungated beam of abundance 1."""
        gate_1_V, gate_2_V = (math.copysign(1, ion.charge) * volts for volts in self.gate_voltages_V())
        if min(gate_1_V - gate_2_V, gate_2_V) < _LEAST_DROP_V:
            return np.zeros(_CELLS)
        gas = (self.room_pressure_Pa() + self._gas_denser_Pa, self.room_temperature_K() + self._gas_warmer_K)
        stretches = (
            (self.between_gates_cm, gate_1_V - gate_2_V),
            (self.to_detector_cm - self.between_gates_cm, gate_2_V),
        )
        flux = np.full(_CELLS, ion.abundance)
        for gate, (length_cm, drop_V) in enumerate(stretches, start=1):
            flux *= self.open_share(gate)
            if np.ptp(flux) > 0:
                flux = Passage.through(length_cm, drop_V, ion.k0, ion.charge, *gas).carry(flux, self.period_s)
        return flux

    def amplifier_output_V(self) -> Array:
        """Without noise, on the grid of `ion_flux`. The same array is returned while nothing has changed."""
        pulsers = (*self.pulsers_open_high.values(), *self.pulser_delays_s.values(), self.pulser_threshold_V)
        gates = (self.gate_lines, *self.leads.values(), pulsers)
        setting = (gates, self.period_s, self.sample, self.amplifier, self.chain.solve(1.0))
        pace = self.high_voltage.volts() * self.room_temperature_K() / self.room_pressure_Pa()
        if self._cached is not None:
            cached_setting, cached_pace, output_V = self._cached
            if cached_setting == setting and math.isclose(pace, cached_pace, rel_tol=_RECOMPUTE_AFTER_CHANGE):
                return output_V
        flux = sum((self.ion_flux(ion) for ion in self.sample), np.zeros(_CELLS))
        angular = math.tau * np.fft.rfftfreq(_CELLS, self.period_s / _CELLS)
        amplifier = self.amplifier
        response = np.exp(-1j * angular * amplifier.delay_s) / (1 + 1j * angular * amplifier.response_s)
        output_V = amplifier.baseline_V + amplifier.full_current_V * np.fft.irfft(np.fft.rfft(flux) * response)
        self._cached = (setting, pace, output_V)
        return output_V
