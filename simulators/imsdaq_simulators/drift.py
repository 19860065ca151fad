"""Ions through two gates to the end of the tube, in the steady state of a repeating gate pattern."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Spectrum = NDArray[np.complex128]
"""The real FFT of one period of `CELLS` cells. Frequencies beyond its end are zero."""
CELLS = 16384
_LAG_OF_ONE_CAPTURE_S = 0.5e-3  # assumed: a tenth slower for 5 ms


@dataclass(frozen=True)
class GateLine:
    """The logic level at a pulser's input: `rests_high`, and the opposite during each (start, width)."""

    rests_high: bool
    pulses_s: tuple[tuple[float, float], ...] = ()
    high_V: float = 3.3

    def changed(self, delay_s: float, stretch_s: float = 0.0, *, inverted: bool = False) -> "GateLine":
        pulses_s = tuple((start_s + delay_s, width_s + stretch_s) for start_s, width_s in self.pulses_s)
        return GateLine(self.rests_high != inverted, pulses_s, self.high_V)

    def slow_to_rise(self, lag_s: float, period_s: float) -> "GateLine":
        """The line that goes high this much later each time, and low when this one does."""
        if not lag_s or not self.pulses_s:
            return self
        pulses_s = []
        earlier, later = self.pulses_s[-1:] + self.pulses_s[:-1], self.pulses_s[1:] + self.pulses_s[:1]
        for before, (start_s, width_s), (next_s, _) in zip(earlier, self.pulses_s, later, strict=True):
            if self.rests_high:
                pulses_s.append((start_s, min(width_s + lag_s, (next_s - start_s) % period_s or period_s)))
            else:
                carries_on = abs(math.remainder(start_s - sum(before), period_s)) < 1e-9
                lost_s = 0.0 if carries_on else min(lag_s, width_s)
                pulses_s.append((start_s + lost_s, width_s - lost_s))
        return GateLine(self.rests_high, tuple(pulses_s), self.high_V)

    @property
    def mean_pulse_s(self) -> float:
        return sum(width_s for _, width_s in self.pulses_s) / len(self.pulses_s)

    def high_share(self, period_s: float) -> Array:
        """For cells centred on 0, 1/CELLS, 2/CELLS... of the period: how much of each the line is high."""
        starts, widths = np.reshape(self.pulses_s, (-1, 2)).T * (CELLS / period_s)
        cells, into = np.divmod(np.concatenate((starts, starts + widths)) + 0.5, 1)
        signs = np.repeat((-1, 1) if self.rests_high else (1, -1), len(starts))
        # Each edge is a step, shared between the cell that it falls in and the next.
        share = np.zeros(CELLS)
        np.add.at(share, np.append(cells, cells + 1).astype(int) % CELLS, np.append(signs * (1 - into), signs * into))
        share.cumsum(out=share)
        share += abs(self.rests_high - widths.sum() / CELLS) - share.mean()
        return share

    def spectrum(self, period_s: float) -> Spectrum:
        """Of `high_share`. It is shared, so it must not be changed."""
        return _spectrum(self, period_s)

    def chop(self, flux: Spectrum, period_s: float) -> Spectrum:
        """What is left of a flux that passes only while the line is high."""
        if not self.pulses_s:
            return flux * self.rests_high
        if len(flux) == 1:
            return np.asarray(flux[0] / CELLS * self.spectrum(period_s))
        return np.fft.rfft(np.fft.irfft(flux, CELLS) * self.high_share(period_s))

    def high_share_between(self, moments_s: Array, period_s: float) -> Array:
        """How much of the time from each moment to the next the line is high."""
        corners_s, pulsed_s, total_s = [-2 * period_s], [0.0], 0.0
        for repeat in (-1, 0):
            for start_s, width_s in self.pulses_s:
                corners_s += [start_s + repeat * period_s, start_s + width_s + repeat * period_s]
                pulsed_s += [total_s, total_s + width_s]
                total_s += width_s
        periods = np.floor(moments_s / period_s)
        so_far_s = periods * total_s / 2 + np.interp(moments_s - periods * period_s, corners_s, pulsed_s)
        share = np.diff(so_far_s) / np.diff(moments_s)
        return 1 - share if self.rests_high else share


@lru_cache(maxsize=16)
def _spectrum(line: GateLine, period_s: float) -> Spectrum:
    return np.fft.rfft(line.high_share(period_s)) if line.pulses_s else np.array([CELLS * line.rests_high + 0j])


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
    """One ion's time through a stretch of the tube."""

    mean_s: float
    deviation_s: float
    lag_s: float = 0.0
    """The mean time lost, besides, by the few ions that pick up a molecule and carry it for a while."""

    def carry(self, flux: Spectrum, period_s: float) -> Spectrum:
        """Delay and spread a periodic flux. Slow ions wrap into the next period, as in the lab."""
        # Diffusion leaves nothing above this frequency.
        kept = min(len(flux), int(1.5 * period_s / self.deviation_s) + 2)
        turning = (1j * math.tau / period_s) * np.arange(kept)
        shape = (self.mean_s / self.deviation_s) ** 2
        # The transform of the first-passage time of drift with diffusion (the inverse Gaussian).
        exponent = shape * (1 - np.sqrt(1 + turning * (2 * self.mean_s / shape)))
        if self.lag_s:  # captures come at random, and each costs an exponentially distributed time
            exponent -= self.lag_s * turning / (1 + turning * _LAG_OF_ONE_CAPTURE_S)
        return np.asarray(flux[:kept] * np.exp(exponent))
