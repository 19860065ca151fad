"""Ions through two gates to the end of the tube, in the steady state of a repeating gate pattern."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_BOLTZMANN_J_PER_K = 1.380649e-23
_ELEMENTARY_CHARGE_C = 1.602176634e-19
_LOSCHMIDT_PER_M3 = 2.686780111e25


@dataclass(frozen=True)
class GateLine:
    """The logic level at a pulser's input: `rests_high`, and the opposite during each (start, width)."""

    rests_high: bool
    pulses_s: tuple[tuple[float, float], ...] = ()
    high_V: float = 3.3

    def changed(self, delay_s: float, stretch_s: float = 0.0, *, inverted: bool = False) -> "GateLine":
        pulses_s = tuple((start_s + delay_s, width_s + stretch_s) for start_s, width_s in self.pulses_s)
        return GateLine(self.rests_high != inverted, pulses_s, self.high_V)

    def high_share(self, period_s: float, cells: int) -> Array:
        """For cells centred on 0, 1/cells, 2/cells... of the period: how much of each the line is high."""
        return self.high_share_between((np.arange(cells + 1) - 0.5) * period_s / cells, period_s)

    def high_share_between(self, moments_s: Array, period_s: float) -> Array:
        """How much of the time from each moment to the next the line is high."""
        corners_s, pulsed_s, total_s = [-2 * period_s], [0.0], 0.0
        for repeat in (-1, 0):
            for start_s, width_s in self.pulses_s:
                corners_s += [start_s + repeat * period_s, start_s + width_s + repeat * period_s]
                pulsed_s += [total_s, total_s + width_s]
                total_s += width_s
        periods, within_s = np.divmod(moments_s, period_s)
        so_far_s = periods * total_s / 2 + np.interp(within_s, corners_s, pulsed_s)
        share = np.diff(so_far_s) / np.diff(moments_s)
        return 1 - share if self.rests_high else share


@dataclass(frozen=True)
class Lead:
    """The way from the generator's output for gate `source` to a pulser, with any buffer or optical link."""

    source: int
    connected: bool = True
    inverting: bool = False
    delay_s: float = 0.0
    stretch_s: float = 0.0
    jitter_s: float = 0.0

    def carry(self, lines: tuple[GateLine | None, GateLine | None]) -> GateLine | None:
        line = lines[self.source - 1]
        if line is None or not self.connected:
            return None
        return line.changed(self.delay_s, self.stretch_s, inverted=self.inverting)


@dataclass(frozen=True)
class Passage:
    """One ion's time through a stretch of uniform field."""

    mean_s: float
    deviation_s: float

    @classmethod
    def through(
        cls, length_cm: float, drop_V: float, k0: float, charge: int, pressure_Pa: float, temperature_K: float
    ) -> "Passage":
        density_per_m3 = pressure_Pa / (_BOLTZMANN_J_PER_K * temperature_K)
        mobility = k0 * _LOSCHMIDT_PER_M3 / density_per_m3
        speed_cm_per_s = mobility * drop_V / length_cm
        diffusion = mobility * _BOLTZMANN_J_PER_K * temperature_K / (abs(charge) * _ELEMENTARY_CHARGE_C)
        mean_s = length_cm / speed_cm_per_s
        return cls(mean_s, math.sqrt(2 * diffusion * mean_s) / speed_cm_per_s)

    def carry(self, flux: Array, period_s: float) -> Array:
        """Delay and spread a periodic flux. Slow ions wrap into the next period, as in the lab."""
        spectrum = np.fft.rfft(flux)
        # Diffusion leaves nothing above this frequency.
        kept = min(len(spectrum), int(1.5 * period_s / self.deviation_s) + 2)
        angular = math.tau * np.arange(kept) / period_s
        shape = (self.mean_s / self.deviation_s) ** 2
        # The transform of the first-passage time of drift with diffusion (the inverse Gaussian).
        spectrum[:kept] *= np.exp(shape * (1 - np.sqrt(1 + 2j * angular * self.mean_s / shape)))
        spectrum[kept:] = 0
        return np.fft.irfft(spectrum, len(flux))
