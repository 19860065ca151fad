"""The high-voltage side: the supply's output, the resistor chain and the probes that load it."""

import math
from dataclasses import dataclass

from imsdaq_simulators.clock import Time

RATED_METER_INPUT_OHM = 10e6
_SLEW_V_PER_S = 14000.0
_CORONA_OHM = 200e6
_CHARGE_TIME_S = 0.4
_BLEED_TIME_S = 0.8  # a supply cannot sink current, so it falls more slowly than it rises


class HighVoltage:
    """The supply's terminal: slews, then settles exponentially on what it is driven to."""

    def __init__(self, clock: Time) -> None:
        self._clock = clock
        self._since_s = clock.now_s()
        self._from_V = 0.0
        self.target_V = 0.0
        self.enabled = False
        self.charge_time_s = _CHARGE_TIME_S

    def drive(self, target_V: float, *, enabled: bool) -> None:
        self._from_V, self._since_s = self.volts(), self._clock.now_s()
        self.target_V = target_V if enabled else 0.0
        self.enabled = enabled

    def volts(self) -> float:
        elapsed_s = max(0.0, self._clock.now_s() - self._since_s)
        gap_V = self._from_V - self.target_V
        settling_s = _BLEED_TIME_S if abs(self.target_V) < abs(self._from_V) else self.charge_time_s
        slewing_s = min(elapsed_s, max(0.0, abs(gap_V) / _SLEW_V_PER_S - settling_s))
        gap_V -= math.copysign(_SLEW_V_PER_S * slewing_s, gap_V)
        return self.target_V + gap_V * math.exp(-(elapsed_s - slewing_s) / settling_s)


@dataclass
class Probe:
    """A series resistor into a shunt, with the meter's input across the shunt. `gate` is where it touches."""

    series_ohm: float
    shunt_ohm: float
    gate: int | None = None
    meter_input_ohm: float = RATED_METER_INPUT_OHM
    meter_input_open: bool = False
    """Whatever the meter is told, and whatever it says."""
    leak_ohm: float = math.inf
    """From the tip to ground, over the insulation."""
    plug_reversed: bool = False
    thermal_V: float = 0.0
    """A stray voltage in series with the meter."""

    @classmethod
    def built_for(cls, ratio: float, total_ohm: float) -> "Probe":
        """The probe that has this ratio and resistance when it feeds a 10 MΩ meter."""
        low_ohm = min(total_ohm / ratio, 0.999999 * RATED_METER_INPUT_OHM)
        return cls(low_ohm * (ratio - 1), 1 / (1 / low_ohm - 1 / RATED_METER_INPUT_OHM))

    @property
    def low_ohm(self) -> float:
        return 1 / (1 / self.shunt_ohm + (not self.meter_input_open) / self.meter_input_ohm)

    @property
    def total_ohm(self) -> float:
        return self.series_ohm + self.low_ohm


class Chain:
    """Supply, gate 1, gate 2, ground, with a resistance between each."""

    def __init__(self, sections_ohm: tuple[float, float, float]) -> None:
        self.sections_ohm = sections_ohm
        self.probes: dict[str, Probe] = {}
        self.corona_onset_V = math.inf
        """Above this, gate 1 loses current to the air."""

    def solve(self, supply_V: float) -> tuple[float, float, float]:
        """Gate 1's voltage, gate 2's, and the supply's current, by reducing the ladder from the ground up."""
        upper_ohm, middle_ohm, lower_ohm = self.sections_ohm
        below_2_ohm = self._with_probes(2, lower_ohm)
        below_1_ohm = self._with_probes(1, middle_ohm + below_2_ohm)
        current_A = supply_V / (upper_ohm + below_1_ohm)
        gate_1_V = current_A * below_1_ohm
        if (excess_V := abs(gate_1_V) - self.corona_onset_V) > 0:
            source_ohm = 1 / (1 / upper_ohm + 1 / below_1_ohm)
            gate_1_V -= math.copysign(excess_V * source_ohm / (source_ohm + _CORONA_OHM), gate_1_V)
            current_A = (supply_V - gate_1_V) / upper_ohm
        return gate_1_V, gate_1_V * below_2_ohm / (middle_ohm + below_2_ohm), abs(current_A)

    def _with_probes(self, gate: int, ohm: float) -> float:
        siemens = 0.0
        for probe in self.probes.values():
            if probe.gate == gate:
                siemens += 1 / probe.total_ohm + 1 / probe.leak_ohm
        return 1 / (1 / ohm + siemens)
