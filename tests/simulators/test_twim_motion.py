import math
from dataclasses import replace

import pytest

from imsdaq_simulators.sample import Ion
from imsdaq_simulators.twim import Console, Twim

ON_AXIS = Twim(cloud_radius_m=0.0, temperature_K=273.15, amplitude_share=0.5, timing_scatter=0.0)
CONSOLE = Console(velocity_m_per_s=(600.0, 600.0), height_V=(30.0, 30.0), pressure_mbar=1013.25 / 400)


def ion_with(alpha, gamma):
    mobility = gamma * 600 * 0.012 / (math.tau * 15)
    return Ion("test", alpha * 0.012 / (math.tau * 600 * mobility) * 96485332, mobility * 1e4 / 400)


# Mean velocity over wave velocity, from an independent integration at a tolerance of 1e-11.
@pytest.mark.parametrize(
    ("alpha", "gamma", "share"),
    [(0.1, 0.3, 0.04564418), (0.5, 0.7, 0.24409834), (1, 0.9, 0.30392704), (2, 0.55, 0.03189559)],
)
def test_ions_move_as_the_equation_of_motion_says(alpha, gamma, share):
    assert 0.254 / ON_AXIS.transit_s(ion_with(alpha, gamma), CONSOLE) == pytest.approx(600 * share, rel=1e-3)


def test_a_very_mobile_ion_surfs():
    assert ON_AXIS.transit_s(ion_with(0.05, 1.3), CONSOLE) == pytest.approx(0.254 / 600, rel=1e-3)


def test_of_two_equally_mobile_ions_the_lower_charge_is_faster():
    single, triple = (Twim().transit_s(Ion("test", 500, 1.0, charge), CONSOLE) for charge in (1, 3))
    assert 1.02 < triple / single < 1.15


def test_the_reported_time_adds_injection_passes_transfer_and_flight():
    ion = ion_with(0.5, 0.7)
    (arrival_ms,) = ON_AXIS.arrivals_ms([ion], replace(CONSOLE, passes=3, injection_s=0.01), seed=0)
    assert arrival_ms == pytest.approx(10 + 3 * 254 / (600 * 0.24409834) + 0.6 + 1.41e-3 * ion.mz**0.5, abs=0.003)
