"""The one physical bench that every simulated instrument acts on and looks at."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from imsdaq_simulators.chance import Chance, Stated
from imsdaq_simulators.circuit import Chain, HighVoltage, Probe
from imsdaq_simulators.clock import Time
from imsdaq_simulators.defects import BenchFaults
from imsdaq_simulators.drift import CELLS, Array, GateLine, Lead, Spectrum
from imsdaq_simulators.effects import Effects, Size
from imsdaq_simulators.flight import Flight, Tube
from imsdaq_simulators.gas import DriftGas, GasDesign
from imsdaq_simulators.pickup import ringing
from imsdaq_simulators.sample import DEFAULT_SAMPLE, SOLVENT_IONS, Ion
from imsdaq_simulators.weather import Weather

Result = TypeVar("Result")
_LEAST_DROP_V = 1.0
_TTL_THRESHOLD_V = 2.0
_RECOMPUTE_AFTER_CHANGE = 1e-5
_SPIKE_BY_GATE = {1: 0.5, 2: 1.0}  # assumed: gate 1 is further from the detector


@dataclass(frozen=True)
class Amplifier:
    full_current_V: float = 0.25
    """Output for an ion of abundance 1 with both gates open."""
    baseline_V: float = 0.02
    noise_V: float = 0.03
    delay_s: float = 20e-6
    response_s: float = 10e-6
    quick_noise: bool = False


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
    gas: GasDesign = field(default_factory=GasDesign)
    sizes: Mapping[str, Size] = field(default_factory=dict)
    """Of the tube's effects, by their names in `Effects`."""
    mains_Hz: float | None = None


class Bench:
    def __init__(self, design: BenchDesign, clock: Time, chance: Chance, start_s: float | None = None) -> None:
        self.design = design
        self.clock = clock
        self.chance = chance
        self.faults = BenchFaults(self)
        self.effects = Effects.drawn(design.sizes, design.mains_Hz, chance)
        self.gas = DriftGas.drawn(design.gas, chance)
        self.sample = design.sample
        self.ion_current = 1.0
        """Of the source, where 1 is what it usually gives."""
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
        self._mains_lead_s = chance.error_up_to("mains phase", 1 / self.effects.mains_Hz)
        self.gate_lines: tuple[GateLine | None, GateLine | None] = (None, None)
        """None where nothing drives the pulser; its input resistor then holds the gate closed."""
        self.leads = {1: Lead(1), 2: Lead(2)}
        self.pulsers_open_high = dict(enumerate(design.pulsers_open_high, start=1))
        self.pulser_delays_s = {1: max(self.effects.gate_delay_s, 0.0), 2: max(-self.effects.gate_delay_s, 0.0)}
        self.pulser_threshold_V = _TTL_THRESHOLD_V
        self.period_s = 0.1
        self.sync_running = False
        """Whether a gate generator marks the start of each shot on the digitizer's trigger input."""
        self.on_start_signal: list[Callable[[], None]] = []
        """Called when the start line to the mass spectrometer becomes active."""
        self._output_V = Remembered(self, self._work_out_output_V)

    def true_value(self, purpose: str, stated: Stated) -> float:
        return self.chance.true_value(purpose, stated)

    def set_gas_flow(self, reading_L_per_min: float) -> None:
        """Turn the valve until the flow meter, with its error, shows this."""
        self.gas = replace(self.gas, flow_L_per_min=reading_L_per_min * self.gas.flow_per_reading)

    def scale_ion_current(self, factor: float) -> None:
        """Make the source give this many times its usual current, so that 1 restores it."""
        self.ion_current = factor

    def swap_pulsers(self) -> None:
        """Each takes its delay, and the level at which it opens, to the other gate. The leads stay."""
        self.pulser_delays_s = {gate: self.pulser_delays_s[3 - gate] for gate in (1, 2)}
        self.pulsers_open_high = {gate: self.pulsers_open_high[3 - gate] for gate in (1, 2)}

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
        """How much of each moment of the period a gate (1 or 2) is open, leaving out its pulser's delay."""
        return self._opening(gate).high_share(self.period_s)

    def gates_closed(self) -> bool:
        return all(self.open_share(gate).max() < 1e-9 for gate in (1, 2))

    def ions(self) -> tuple[Ion, ...]:
        """All that the source makes: the sample's ions, and the solvent's."""
        if not self.effects.solvent:
            return self.sample
        return (*self.sample, replace(SOLVENT_IONS[self._polarity()], abundance=self.effects.solvent))

    def ion_flux(self, ion: Ion) -> Array:
        """At the end of the tube, on an even grid over one period; 1 is the ungated beam of abundance 1."""
        ions = self.ions() if ion in self.ions() else (*self.ions(), ion)
        return np.fft.irfft(self.arriving(ions)[ions.index(ion)], CELLS)

    def arriving(self, ions: Sequence[Ion]) -> list[Spectrum]:
        """The `ion_flux` of each of these ions, when they fly together."""
        arriving: list[Spectrum] = [np.zeros(1, dtype=complex) for _ in ions]
        tube, period_s, polarity = self.tube(), self.period_s, self._polarity()
        flying = {index: ion for index, ion in enumerate(ions) if math.copysign(1, ion.charge) == polarity}
        if not flying or min(tube.drops_V) < _LEAST_DROP_V:
            return arriving
        flight = Flight(tube, list(flying.values()))
        beams = self.ion_current * np.array([ion.abundance for ion in flying.values()])
        passing = {}
        for gate in (1, 2):
            opening = self._late_opening(gate)
            passing[gate] = [opening.slow_to_rise(lag_s, period_s) for lag_s in flight.crossing_s(gate)]
        pulsed = [gate for gate, lines in passing.items() if lines[0].pulses_s]
        if pulsed and self.effects.space_charge_A:
            widths_s = np.array([line.mean_pulse_s for line in passing[pulsed[0]]])
            flight.repel(pulsed[0], self.effects.space_charge_A * beams, widths_s)
        for index, beam, first, second, passages in zip(
            flying, beams, passing[1], passing[2], flight.passages(), strict=True
        ):
            if passages:
                at_gate_2 = passages[0].carry(first.spectrum(period_s), period_s)
                arriving[index] = beam * passages[1].carry(second.chop(at_gate_2, period_s), period_s)
        return arriving

    def tube(self) -> Tube:
        """What the ions meet at this moment."""
        gate_1_V, gate_2_V = map(abs, self.gate_voltages_V())
        return Tube(
            lengths_cm=(self.between_gates_cm, self.to_detector_cm - self.between_gates_cm),
            drops_V=(gate_1_V - gate_2_V, gate_2_V),
            pressure_Pa=self.room_pressure_Pa() + self._gas_denser_Pa,
            temperature_K=self.room_temperature_K() + self._gas_warmer_K,
            gas=self.gas,
            effects=self.effects,
        )

    def amplifier_output_V(self) -> Array:
        """Without noise and hum, on the grid of `ion_flux`. The same array is returned while nothing has changed."""
        return self._output_V()

    def setting(self) -> object:
        """All that the ions' signal depends on, apart from the supply's voltage and the weather."""
        pulsers = (*self.pulsers_open_high.values(), *self.pulser_delays_s.values(), self.pulser_threshold_V)
        gates = (self.gate_lines, *self.leads.values(), pulsers, self.period_s)
        tube = (self.between_gates_cm, self.to_detector_cm, self.chain.solve(1.0), self.gas, self.effects)
        return gates, tube, self.sample, self.ion_current, self.amplifier

    def mains_time_s(self, moment_s: float) -> float:
        """How long after a rise of the mains through zero a moment of the clock is."""
        return moment_s - self.weather.start_s + self._mains_lead_s

    def _polarity(self) -> int:
        return -1 if self.high_voltage.volts() < 0 else 1

    def _opening(self, gate: int) -> GateLine:
        """High while the gate is told to be open."""
        line = self.pulser_input(gate)
        if line is None:
            return GateLine(rests_high=False)
        if line.high_V < self.pulser_threshold_V:
            line = GateLine(rests_high=False)
        return line.changed(0.0, inverted=not self.pulsers_open_high[gate])

    def _late_opening(self, gate: int) -> GateLine:
        """High while it really is."""
        return self._opening(gate).changed(self.pulser_delays_s[gate])

    def _work_out_output_V(self) -> Array:
        amplifier, arriving = self.amplifier, self.arriving(self.ions())
        output = np.zeros(CELLS // 2 + 1, dtype=complex)
        for flux in arriving:
            output[: len(flux)] += flux
        kept = max(map(len, arriving), default=0)
        turning = (1j * math.tau / self.period_s) * np.arange(kept)
        poles = (1 + turning * amplifier.response_s) * (1 + turning * self.effects.amplifier_tail_s)
        output[:kept] *= amplifier.full_current_V * np.exp(-turning * amplifier.delay_s) / poles
        for gate, share in _SPIKE_BY_GATE.items():
            if self.effects.gate_spike_V and (opening := self._late_opening(gate)).pulses_s:
                output += share * self.effects.gate_spike_V * ringing(opening, self.period_s)
        return amplifier.baseline_V + np.fft.irfft(output)


class Remembered(Generic[Result]):
    """Something that follows from the ions' flight, worked out anew only once the bench has changed."""

    def __init__(self, bench: Bench, work_out: Callable[..., Result]) -> None:
        self._bench = bench
        self._work_out = work_out
        self._last: tuple[object, float, Result] | None = None

    def __call__(self, *arguments: object) -> Result:
        bench = self._bench
        setting = (bench.setting(), arguments)
        pace = bench.high_voltage.volts() * bench.room_temperature_K() / bench.room_pressure_Pa()
        last = self._last
        if last is None or last[0] != setting or not math.isclose(pace, last[1], rel_tol=_RECOMPUTE_AFTER_CHANGE):
            self._last = last = (setting, pace, self._work_out(*arguments))
        return last[2]
