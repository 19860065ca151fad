"""What the detector picks up besides ions: the gates' edges, and the mains."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from imsdaq_simulators.drift import CELLS, GateLine, Spectrum

# Read off the first 0.3 ms of small.mea.gz in github.com/sipss/GCIMS, a real Faraday trace.
_RINGING_HZ = 6000.0
_RINGING_DECAY_S = 70e-6
_HARMONICS = ((1, 1.0), (3, 0.2))  # assumed: transformers and rectifiers add the third


@lru_cache(maxsize=8)
def ringing(opening: GateLine, period_s: float) -> Spectrum:
    """A gate's edges. The first swing is 1 as it opens, and -1 as it closes."""
    pole = complex(-1 / _RINGING_DECAY_S, math.tau * _RINGING_HZ)
    crest_s = math.atan2(pole.imag, -pole.real) / pole.imag
    cell_s = period_s / CELLS
    borders_s = cell_s * np.arange(min(CELLS, math.ceil(20 * _RINGING_DECAY_S / cell_s)) + 1)
    swing = np.diff((np.exp(pole * borders_s) / pole).imag) / (cell_s * np.exp(pole * crest_s).imag)
    return opening.spectrum(period_s) * np.fft.rfft(np.diff(swing, prepend=0, append=0), CELLS)


class Hum:
    """At fixed times after a trigger, whenever that comes."""

    def __init__(self, amplitude_V: float, mains_Hz: float, times_s: NDArray[np.float64]) -> None:
        self._angular = [math.tau * mains_Hz * order for order, _ in _HARMONICS]
        waves = [
            amplitude_V * share * wave(angular * times_s)
            for angular, (_, share) in zip(self._angular, _HARMONICS, strict=True)
            for wave in (np.sin, np.cos)
        ]
        self._waves_V = np.array(waves, dtype=np.float32)

    def after(self, trigger_s: float) -> NDArray[np.float32]:
        """`trigger_s` counts from a moment at which the mains rose through zero."""
        weights = [wave(angular * trigger_s) for angular in self._angular for wave in (math.cos, math.sin)]
        return np.array(weights, dtype=np.float32) @ self._waves_V
