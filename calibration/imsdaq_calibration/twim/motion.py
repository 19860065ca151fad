"""Solves the paper's eq. 1, α z'' = -z' - 1 + γ F(z), for the ion's mean velocity.

While waves overtake the ion, its slip u = -z' is a periodic function of the phase φ = -z, and obeys
α u du/dφ = 1 - u - γ F(-φ). One period of that is found by shooting.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array

Force = Callable[[Array], Array]
"""Along one wavelength (0 to 2π), scaled so that its strongest forward push is 1."""

# The L-stable SDIRK method of order 4 (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.6).
# It must be implicit because the equation is stiff for light ions.
_DIAGONAL = 1 / 4
_STAGES = (
    (),
    (1 / 2,),
    (17 / 50, -1 / 25),
    (371 / 1360, -137 / 2720, 15 / 544),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12),
)
_MOST_SHOTS = 12
_LEAST_SAMPLES, _MOST_SAMPLES = 4, 64


def mean_velocity(alpha: Array, gamma: Array, force: Force = np.sin, steps: int = 512) -> Array:
    """As a share of the wave's velocity, for α > 0 and 0 < γ < 1."""
    alpha, gamma = np.broadcast_arrays(alpha, gamma)
    step = math.tau / steps
    offsets = np.array([sum(stage) + _DIAGONAL for stage in _STAGES])
    forces = force(-step * (np.arange(steps)[:, None] + offsets))
    start = np.full(alpha.shape, 0.5)
    slope = np.expm1(-math.tau / alpha)  # of the gap against the start, exact for a weak wave
    gap, lag = _one_period(start, alpha, gamma, forces, step)
    for _ in range(_MOST_SHOTS):
        move = np.maximum(-gap / slope, -0.999 * start)
        start, last_gap = start + move, gap
        gap, lag = _one_period(start, alpha, gamma, forces, step)
        moved = np.abs(move) > 1e-9
        slope = np.where(moved, np.minimum((gap - last_gap) / np.where(moved, move, 1.0), -1e-9), slope)
        if np.all(np.abs(gap / slope) < 1e-6 * np.sqrt(lag) + 1e-11):
            return np.asarray(lag / (1 + lag))
    raise DataError("the ion's motion in this waveform does not settle; give a smoother waveform")


def _one_period(start: Array, alpha: Array, gamma: Array, forces: Array, step: float) -> tuple[Array, Array]:
    """How far u²/2 ends from its start, and the mean of (1 - u)²/u.

    The mean of u is 1, so the latter is the mean of 1/u less 1, but free of cancellation for slow ions.
    """
    energy, lag = start, np.zeros_like(start)
    rate = _DIAGONAL * step / alpha
    for at_stages in forces:
        gains: list[Array] = []
        for weights, push in zip(_STAGES, at_stages, strict=True):
            known = sum((weight * gain for weight, gain in zip(weights, gains, strict=True)), energy)
            twice = 2 * np.maximum(known + rate * (1 - gamma * push), 1e-12)
            slip = twice / (rate + np.sqrt(rate**2 + twice))
            gains.append((slip**2 / 2 - known) / _DIAGONAL)
        energy = slip**2 / 2
        lag += (1 - slip) ** 2 / slip
    return energy - start, lag / len(forces)


def force_of(potentials: Sequence[float]) -> tuple[Force, float]:
    """From the potential on the axis at equal steps along one wavelength, towards the exit.

    Also gives the strongest push relative to that of a sine wave of the same height.
    """
    if not _LEAST_SAMPLES <= len(potentials) <= _MOST_SAMPLES or np.ptp(potentials) == 0:
        raise DataError(f"a waveform needs {_LEAST_SAMPLES} to {_MOST_SAMPLES} potentials that are not all equal")
    spectrum = np.fft.rfft(potentials)
    if len(potentials) % 2 == 0:
        spectrum[-1] /= 2
    orders = np.arange(len(spectrum))

    def series(coefficients: np.typing.NDArray[np.complex128], z: Array) -> Array:
        return np.asarray((np.exp(1j * z[..., None] * orders) @ coefficients).real)

    dense = np.linspace(0, math.tau, 8192, endpoint=False)
    strongest = float(series(-1j * orders * spectrum, dense).max())
    amplitude = float(np.ptp(series(spectrum, dense))) / 2
    return lambda z: series(-1j * orders * spectrum, z) / strongest, strongest / amplitude
