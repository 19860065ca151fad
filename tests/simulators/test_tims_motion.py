"""The simulated TIMS against the limits that can be worked out by hand."""

import math
from dataclasses import replace

import pytest

from imsdaq_simulators.sample import Ion
from imsdaq_simulators.tims import Scan, Tunnel

BARE = Tunnel(funnel_m=0, cooling_s=0, flight_s_per_root_mz=0)


def field_V_per_cm(k0, scan):
    return (scan.exit_V - scan.electrode_V(BARE.arrival_s(Ion("ion", 500, k0), scan))) / 3.45


def test_a_slow_ramp_releases_an_ion_where_field_and_gas_balance():
    slow = Scan(ramp_s=2000)
    assert field_V_per_cm(0.6, slow) / field_V_per_cm(1.2, slow) == pytest.approx(2, rel=5e-4)
    gas_m_per_s = field_V_per_cm(1.0, slow) * 1013.25 / 2.5 * 300 / 273.15 / 100
    assert 120 < gas_m_per_s < 170


def test_the_field_falls_on_by_the_root_law_while_the_ion_crosses_the_plateau():
    # Uniform acceleration over L takes sqrt(2 L / (K beta)), in which the field falls by sqrt(2 L beta / K).
    scan = Scan(ramp_s=2)
    mobility = 1013.25 / 2.3 * 300 / 273.15  # the plateau's pressure is near 2.3 mbar
    expected = math.sqrt(2 * 2.3 * (260 / 2 / 3.45) / mobility)
    lag = field_V_per_cm(1.0, replace(scan, ramp_s=200)) - field_V_per_cm(1.0, scan)
    assert lag == pytest.approx(0.9 * expected, rel=0.02)


@pytest.mark.parametrize(("k0", "problem"), [(0.2, "not trapped at the start"), (9.0, "still trapped")])
def test_an_ion_outside_the_scan_has_no_arrival(k0, problem):
    with pytest.raises(ValueError, match=problem):
        BARE.arrival_s(Ion("ion", 500, k0), Scan())
