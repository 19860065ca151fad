"""The paper's analytical approximation to eq. 1."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from imsdaq_calibration.mobility import Array


def blend(alpha: Array, gamma: Array) -> Array:
    """Mean velocity over wave velocity (eq. 2), for γ < 1."""
    weight = 1 / (1 + (alpha**2 / gamma**3) ** 4)  # γ¹² / (γ¹² + α⁸)
    return np.asarray(weight * _for_light_ions(alpha, gamma) + (1 - weight) * _for_weak_waves(alpha, gamma))


def _for_light_ions(alpha: Array, gamma: Array) -> Array:
    omega, a2 = np.sqrt(1 - gamma**2), alpha**2
    series = 1 + a2 * (polyval(omega, (2, 3, -6)) + a2 / 8 * polyval(omega, (49, 81, -205, -341, 424)))
    return np.asarray(gamma**2 / (1 + omega) * (1 - a2 * omega**2 * series))


def _for_weak_waves(alpha: Array, gamma: Array) -> Array:
    """The printed γ⁶ term has a further 4 in its denominator. At α = 0 the term must be γ⁶/16, so that is left out."""
    a2, g2 = alpha**2, gamma**2
    common = (1 + a2) ** 2 * (1 + 4 * a2)
    fourth = polyval(a2, (1, 10, 15)) / common
    sixth = polyval(a2, (1, 23, 234, 1171, 2291, 1620)) / (common**2 * (1 + 9 * a2))
    return np.asarray(g2 / (1 + a2) * (1 / 2 + g2 * (fourth / 8 + g2 * sixth / 16)))
