"""How the field heats an ion, and the K0 that it would have without that.

In two-temperature theory an ion of speed v collides as if at T + M v² / 3k, with M the mass of a gas molecule. If its
cross section stays the same, K0 falls with the root of that temperature.
"""

from dataclasses import dataclass, replace

import numpy as np

from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import BOLTZMANN_J_PER_K, DALTON_KG, GAS_MASSES_DA
from imsdaq_calibration.stepped_field import DriftTimes, LineEstimator, estimate_k0

HEATING = "field heating"
_ROUNDS = 4


@dataclass(frozen=True)
class Heating:
    highest_K: float
    to_zero_field: float
    """The factor on the estimator's K0. A free slope turns the curve that heating gives into too high a K0."""
    at_fields: float
    """The mean of K0 over the fields, as a share of K0 at zero field."""
    cooled: DriftTimes
    """The times without heating. Half of how that changes from field to field is an error of theirs."""


def field_heating(points: DriftTimes, estimator: LineEstimator, gas: str) -> Heating:
    x, cooled_s = points.density_per_V, points.time_s
    plain_k0 = k0 = estimate_k0(estimator, points.length_cm, cooled_s, x)
    for _ in range(_ROUNDS):
        outside_s = np.mean(cooled_s - points.length_cm**2 * x / k0) if estimator == "slope" else 0.0
        drift_s = points.time_s - min(outside_s, 0.9 * points.time_s.min())
        speed_m_per_s = points.length_cm / 100 / drift_s
        heating_K = GAS_MASSES_DA[gas] * DALTON_KG * speed_m_per_s**2 / (3 * BOLTZMANN_J_PER_K)
        cooled_s = points.time_s - drift_s * (1 - (1 + heating_K / points.temperature_K) ** -0.5)
        k0 = estimate_k0(estimator, points.length_cm, cooled_s, x)
    at_fields = float(np.mean(1 - (points.time_s - cooled_s) / drift_s))
    doubt = Influence(HEATING, time_s=(points.time_s - cooled_s - (1 - at_fields) * drift_s) / 2)
    cooled = replace(points, time_s=cooled_s, influences=(*points.influences, doubt))
    return Heating(float(heating_K.max()), float(k0 / plain_k0), at_fields, cooled)
