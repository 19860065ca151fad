"""Resolving power and two-peak resolution, with the constants as Dodds, May and McLean (2017) print them."""

import numpy as np

from imsdaq_calibration.mobility import Array, Number

SEPARATIONS = {"ten_percent": 0.61, "half_height": 0.83, "baseline": 1.23}
"""The two-peak resolution at which each is reached."""

_MEASURED, _PREDICTED = 1.18, 0.00589


def resolving_power(position: Number, fwhm: Number) -> Number:
    """Eq. 1. Only on the CCS axis can different kinds of instrument be compared by it."""
    return abs(position / fwhm)


def measured_resolution(position_a: Number, fwhm_a: Number, position_b: Number, fwhm_b: Number) -> Number:
    """Eq. 2."""
    return _MEASURED * abs(position_b - position_a) / (fwhm_a + fwhm_b)


def predicted_resolution(power: Number, difference_percent: Number) -> Number:
    """Eq. 3."""
    return _PREDICTED * power * difference_percent


def percent_difference(ccs_a: Number, ccs_b: Number) -> Number:
    """Eq. 4."""
    return 200 * abs(ccs_b - ccs_a) / (ccs_a + ccs_b)


def needed_resolving_power(difference_percent: float, resolution: float) -> float | None:
    """None for equal CCS, which nothing separates."""
    return resolution / (_PREDICTED * difference_percent) if difference_percent > 0 else None


def separation_at(resolution: float) -> str:
    return next((name for name, least in reversed(SEPARATIONS.items()) if resolution >= least), "unresolved")


def nearest_neighbours(ccs: Array) -> tuple[list[int], Array]:
    """For each of two or more values, the index of the nearest other one and the difference in per cent."""
    order = np.argsort(ccs, kind="stable")
    gaps = percent_difference(ccs[order[:-1]], ccs[order[1:]])
    below, above = np.append(np.inf, gaps), np.append(gaps, np.inf)
    nearest = order[np.arange(len(ccs)) + np.where(above < below, 1, -1)]
    back = np.argsort(order)
    return nearest[back].tolist(), np.minimum(below, above)[back]
