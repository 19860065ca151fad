import numpy as np
import pytest

from imsdaq_simulators.bench import Bench, BenchDesign
from imsdaq_simulators.chance import Chance
from imsdaq_simulators.clock import VirtualClock
from imsdaq_simulators.drift import GateLine
from imsdaq_simulators.sample import KNOWN_IONS


@pytest.fixture
def bench():
    """At the standard state, with 3625 V on gate 1, which is pulsed for 0.5 ms."""
    design = BenchDesign(pressure_Pa=101325, temperature_K=273.15, weather_liveliness=0)
    bench = Bench(design, VirtualClock(0), Chance(0))
    bench.high_voltage.drive(6225, enabled=True)
    bench.clock.sleep(60)
    bench.gate_lines = (GateLine(False, ((0.0, 5e-4),)), GateLine(True))
    return bench


def moments(bench):
    flux = bench.ion_flux(KNOWN_IONS["T8A"])
    time_s = np.arange(len(flux)) * bench.period_s / len(flux)
    mean_s = np.average(time_s, weights=flux)
    return flux.mean() * bench.period_s, mean_s, np.average((time_s - mean_s) ** 2, weights=flux)


def test_a_peak_has_the_textbook_area_time_and_width(bench):
    drift_s = 14.5**2 / (0.782 * 3625)
    diffusion_s2 = drift_s**2 * 2 * 0.023538 / 3625  # kT/e at 0 °C
    assert moments(bench) == pytest.approx((0.85 * 5e-4, drift_s + 2.5e-4, diffusion_s2 + 5e-4**2 / 12), rel=2e-4)


def test_a_slow_ion_wraps_into_the_next_period(bench):
    bench.period_s = 0.05
    assert moments(bench)[1] == pytest.approx(14.5**2 / (0.782 * 3625) + 2.5e-4 - 0.05, rel=1e-4)


def test_no_ions_without_voltage_or_with_the_wrong_sign(bench):
    for volts in (0, -6225):
        bench.high_voltage.drive(volts, enabled=True)
        bench.clock.sleep(60)
        assert not bench.ion_flux(KNOWN_IONS["T8A"]).any()


def test_a_meter_on_high_impedance_makes_the_probe_read_eleven_percent_high(bench):
    bench.add_probe("meter", (1000, 0), (1e9, 0), gate=1)
    right_V = bench.meter_terminal_V("meter")
    bench.chain.probes["meter"].meter_input_ohm = 1e10
    assert bench.meter_terminal_V("meter") / right_V == pytest.approx(1.11, abs=0.002)


def test_off_is_not_discharged(bench):
    bench.high_voltage.drive(0, enabled=False)
    bench.clock.sleep(1)
    assert 1000 < bench.high_voltage.volts() < 3000
