"""The shape of a peak: a gate pulse, spread by a Gaussian."""

import math

import numpy as np
from scipy.special import erf

from imsdaq_calibration.mobility import Array


def pulse_profile(offset: Array, sigma: float, gate_width: float) -> Array:
    """Of unit area."""
    if gate_width < 1e-3 * sigma:
        return np.asarray(np.exp(-0.5 * (offset / sigma) ** 2) / (sigma * math.sqrt(math.tau)))
    scale = math.sqrt(2) * sigma
    rise, fall = erf((offset + gate_width / 2) / scale), erf((offset - gate_width / 2) / scale)
    return np.asarray((rise - fall) / (2 * gate_width))


def fwhm_of(sigma: float, gate_width: float) -> float:
    offset = np.linspace(0, gate_width / 2 + 2 * sigma, 200)
    profile = pulse_profile(offset, sigma, gate_width)
    return 2 * float(np.interp(-profile[0] / 2, -profile, offset))
