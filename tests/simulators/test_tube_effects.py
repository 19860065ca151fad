"""Each effect against a calculation by hand, or against ions that are moved step by step."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import kstest

from imsdaq_simulators.bench import Bench, BenchDesign
from imsdaq_simulators.chance import Chance, quick_normal
from imsdaq_simulators.clock import VirtualClock
from imsdaq_simulators.drift import GateLine
from imsdaq_simulators.gas import GasDesign
from imsdaq_simulators.sample import KNOWN_IONS, Ion

T8A = KNOWN_IONS["T8A"]
WIDTH_S = 5e-4
PULSE, OPEN = GateLine(False, ((0.0, WIDTH_S),)), GateLine(True)
SPEED = 0.782 * 250  # of T8A, in cm/s
ONE_L_PER_MIN = GasDesign(flow_L_per_min=(1.0, 0.0))


def bench_with(gas=None, sample=(T8A,), volts=6225, pressure_Pa=101325, **exactly):
    """At the standard state and 250 V/cm, with gate 1 pulsed."""
    design = BenchDesign(
        pressure_Pa=pressure_Pa,
        temperature_K=273.15,
        weather_liveliness=0,
        sample=sample,
        gas=gas or GasDesign(),
        sizes={name: (value, True) for name, value in exactly.items()},
    )
    bench = Bench(design, VirtualClock(0), Chance(0, error_free=True))
    bench.high_voltage.drive(volts, enabled=True)
    bench.clock.sleep(60)
    bench.gate_lines = (PULSE, OPEN)
    return bench


def moments(signal, period_s=0.1):
    """Area, mean, variance and third central moment."""
    time_s = np.arange(len(signal)) * period_s / len(signal)
    mean_s = np.average(time_s, weights=signal)
    return signal.mean() * period_s, mean_s, *(np.average((time_s - mean_s) ** n, weights=signal) for n in (2, 3))


def flight_s(bench, gate=1, ion=T8A):
    bench.gate_lines = (PULSE, OPEN) if gate == 1 else (OPEN, PULSE)
    return moments(bench.ion_flux(ion), bench.period_s)[1] - WIDTH_S / 2


def between_gates_s(bench, ion=T8A):
    return flight_s(bench, 1, ion) - flight_s(bench, 2, ion)


def about(seconds):
    return pytest.approx(seconds, abs=2e-8)


def test_the_gas_holds_ions_back_by_its_speed_on_the_axis():
    bench = bench_with(ONE_L_PER_MIN)
    mean_cm_per_s = 1000 / 60 / (math.pi * 1.3**2)
    assert flight_s(bench) == about(14.5 / (SPEED - 1.5 * mean_cm_per_s))
    bench.set_gas_flow(0.5)
    assert flight_s(bench) == about(14.5 / (SPEED - 0.75 * mean_cm_per_s))


def test_ions_that_are_slower_than_the_gas_never_arrive():
    bench = bench_with(ONE_L_PER_MIN, volts=100, space_charge_A=1e-9, gate_depletion_cm=0.03)
    assert not bench.ion_flux(T8A).any()


def test_a_delay_goes_with_its_pulser():
    bench = bench_with(gate_delay_s=2e-4)
    assert between_gates_s(bench) == about(10.4 / SPEED + 2e-4)
    bench.swap_pulsers()
    assert between_gates_s(bench) == about(10.4 / SPEED - 2e-4)
    assert between_gates_s(bench_with(gate_delay_s=-2e-4)) == about(10.4 / SPEED - 2e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_voltage_offset_adds_to_the_drop(sign):
    ion = replace(T8A, charge=sign)
    bench = bench_with(sample=(ion,), volts=sign * 6225, voltage_offset_V=26)
    assert between_gates_s(bench, ion) == about(10.4**2 / (0.782 * 2626))


def test_a_temperature_gradient_gives_the_logarithmic_mean():
    mean_K = 20 / math.log(293.15 / 273.15)
    assert flight_s(bench_with(temperature_gradient_K=20)) == about(14.5 / SPEED * 273.15 / mean_K)


def test_an_uneven_field_gives_the_harmonic_mean():
    assert between_gates_s(bench_with(uneven_field=0.1)) == about(10.4 / SPEED / math.sqrt(1 - 0.1**2))


def test_field_heating_in_helium_follows_two_temperature_theory():
    ion = Ion("fast", 100, 8.0)
    bench = bench_with(GasDesign("He"), (ion,), pressure_Pa=101325 / 20, field_heating=1.0)
    bench.period_s, bench.gate_lines = 1e-3, (GateLine(False, ((0.0, 2e-5),)), OPEN)
    speed = 14.5 / (moments(bench.ion_flux(ion), 1e-3)[1] - 1e-5)
    heated = 1 + 4.0026e-3 * (speed / 100) ** 2 / (3 * 8.314463 * 273.15)
    assert heated > 1.08
    assert speed == pytest.approx(8.0 * 20 * 250 / math.sqrt(heated), rel=1e-6)


def test_effects_together_agree_with_an_ion_that_is_followed_in_time():
    bench = bench_with(ONE_L_PER_MIN, temperature_gradient_K=-15, uneven_field=0.2, voltage_offset_V=-50)

    def speed(_, place):
        warmer = 1 - 15 / 273.15 * (1 - place[0] / 14.5)
        field = 2550 / 10.4 * (1 + 0.2 * math.sin(math.tau * place[0] / 10.4))
        return [(0.782 * field - 4.708726) * warmer]

    followed = solve_ivp(speed, (0, 0.1), [0.0], events=lambda _, place: place[0] - 10.4, rtol=1e-10, atol=1e-12)
    assert between_gates_s(bench) == about(followed.t_events[0][0])


@pytest.mark.parametrize("k0", [2.0, 0.62])
def test_a_gate_loses_the_ions_that_have_not_crossed_its_depth(k0):
    ion, crossing_s = Ion("any", 300, k0), 0.03 / (k0 * 250)
    bench = bench_with(sample=(ion,), gate_depletion_cm=0.03)
    area_s, mean_s, *_ = moments(bench.ion_flux(ion))
    assert area_s == pytest.approx(WIDTH_S - crossing_s)
    assert mean_s == about(14.5 / (k0 * 250) + (WIDTH_S + crossing_s) / 2)


@pytest.mark.parametrize(
    ("line", "open_s"),
    [
        (GateLine(False, ((0.0, 5e-5),)), 0.0),
        (GateLine(False, ((0.0, 1e-3), (1e-3, 1e-3), (0.099, 1e-3))), 3e-3 - 1e-4),
        (GateLine(True, ((0.0, 0.01), (0.01005, 0.05))), 0.1 - 0.06005 - 1e-4),
        (OPEN, 0.1),
    ],
)
def test_depletion_costs_each_opening_once(line, open_s):
    bench = bench_with(gate_depletion_cm=1e-4 * SPEED)
    bench.gate_lines = (line, OPEN)
    assert bench.ion_flux(T8A).mean() * 0.1 == pytest.approx(0.85 * open_s, abs=1e-10)


def test_space_charge_agrees_with_sheets_of_charge_that_are_moved_step_by_step():
    ions = (Ion("fast", 200, 1.0, abundance=2.0), Ion("slow", 300, 0.85))
    sheets, step_s = 30, 2e-5
    mobility = np.repeat([ion.k0 for ion in ions], sheets)
    charge_C = np.repeat([ion.abundance for ion in ions], sheets) * 1e-9 * WIDTH_S / sheets
    field_V_per_cm = charge_C / (2 * 8.854e-14 * math.pi * 1.3**2)
    left_s = np.tile((np.arange(sheets) + 0.5) / sheets * WIDTH_S, 2)
    place_cm, arrived_s = -left_s * mobility * 250, np.full(2 * sheets, np.nan)
    for step in range(3600):
        apart_cm = place_cm[:, None] - place_cm
        push = (np.sign(apart_cm) * np.exp(-2.405 * abs(apart_cm) / 1.3)) @ (field_V_per_cm * (place_cm < 14.5))
        speed = mobility * (250 + push * (place_cm > 0))
        lands = np.isnan(arrived_s) & (place_cm + speed * step_s >= 14.5)
        arrived_s[lands] = (step * step_s + (14.5 - place_cm) / speed)[lands]
        place_cm = place_cm + speed * step_s
    charged, ideal = bench_with(sample=ions, space_charge_A=1e-9), bench_with(sample=ions)
    for ion, times_s in zip(ions, arrived_s.reshape(2, sheets), strict=True):
        _, late_s, wider_s2, _ = np.subtract(moments(charged.ion_flux(ion)), moments(ideal.ion_flux(ion)))
        assert late_s == pytest.approx(times_s.mean() - WIDTH_S / 2 - 14.5 / (ion.k0 * 250), rel=0.05)
        assert wider_s2 == pytest.approx(times_s.var() - WIDTH_S**2 / 12, rel=0.25)


def test_space_charge_grows_with_current_and_pulse_width():
    ions = (KNOWN_IONS["T6A"], T8A)

    def late_s(current, width_s):
        bench = bench_with(sample=ions, space_charge_A=5e-10)
        bench.scale_ion_current(current)
        bench.gate_lines = (GateLine(False, ((0.0, width_s),)), OPEN)
        area_s, mean_s, *_ = moments(bench.ion_flux(T8A))
        assert area_s == pytest.approx(0.85 * current * width_s)
        return mean_s - width_s / 2 - 14.5 / SPEED

    assert late_s(2, 2e-4) / late_s(1, 2e-4) == pytest.approx(2, rel=0.01)
    assert late_s(1, 4e-4) / late_s(1, 2e-4) == pytest.approx(2, rel=0.05)


def test_a_higher_flow_flushes_out_what_ions_cluster_with():
    no_wind = GasDesign(flow_L_per_min=(1.0, 0.0), speed_cm_per_s=(0.0, 0.0))
    bench, t5a = bench_with(no_wind, clustering=0.01), KNOWN_IONS["T5A"]
    assert flight_s(bench) == about(14.5 / SPEED * 1.00782)
    assert flight_s(bench, ion=t5a) == about(14.5 / (1.073 * 250) * 1.01)
    bench.set_gas_flow(2.0)
    assert flight_s(bench, ion=t5a) == about(14.5 / (1.073 * 250) * 1.006)


def test_a_chemical_tail_has_the_moments_of_random_captures():
    lag_s = 0.002 * 14.5 / SPEED
    added = np.subtract(moments(bench_with(chemical_tail=0.002).ion_flux(T8A)), moments(bench_with().ion_flux(T8A)))
    assert added[1:] == pytest.approx([lag_s, 2 * lag_s * 5e-4, 6 * lag_s * 5e-4**2], rel=2e-3)


def test_an_amplifier_tail_has_the_moments_of_an_exponential():
    slow, quick = (moments(bench_with(amplifier_tail_s=tail_s).amplifier_output_V() - 0.02) for tail_s in (3e-4, 0))
    assert np.subtract(slow, quick)[1:] == pytest.approx([3e-4, 3e-4**2, 2 * 3e-4**3], rel=2e-3)


@pytest.mark.parametrize(("gate", "height_V"), [(1, 0.1), (2, 0.2)])
def test_every_edge_rings(gate, height_V):
    bench = bench_with(volts=0, gate_spike_V=0.2)
    pulses = GateLine(False, ((1e-3, 1e-4), (0.05, 2e-3)))
    bench.gate_lines = (pulses, OPEN) if gate == 1 else (OPEN, pulses)
    time_s = np.arange(16384) * 0.1 / 16384
    edges_s = np.array([[1e-3], [1.1e-3], [0.05], [0.052]])
    since_s = np.maximum(time_s - edges_s, 0)
    swings = [1, -1, 1, -1] @ (np.exp(-since_s / 70e-6) * np.sin(math.tau * 6000 * since_s))
    first_crest = 0.5915
    smooth = (abs(time_s - edges_s) > 1e-5).all(axis=0)  # a cell's mean rounds off each corner
    assert abs((bench.amplifier_output_V() - 0.02) / height_V - swings / first_crest)[smooth].max() < 0.025


@pytest.mark.parametrize(("sign", "k0"), [(1, 2.05), (-1, 2.1)])
def test_the_solvent_shows_in_either_polarity(sign, k0):
    area_Vs, mean_s, *_ = moments(bench_with(sample=(), volts=sign * 6225, solvent=3).amplifier_output_V() - 0.02)
    assert area_Vs == pytest.approx(3 * 0.25 * WIDTH_S)
    assert mean_s == about(14.5 / (k0 * 250) + WIDTH_S / 2 + 30e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda bench: bench.set_gas_flow(0.5),
        lambda bench: bench.scale_ion_current(0.5),
        lambda bench: bench.swap_pulsers(),
        lambda bench: setattr(bench, "effects", replace(bench.effects, clustering=0.01)),
    ],
)
def test_the_signal_is_worked_out_anew_only_after_a_change(change):
    bench = bench_with(ONE_L_PER_MIN, gate_delay_s=1e-4)
    before_V = bench.amplifier_output_V()
    assert bench.amplifier_output_V() is before_V
    change(bench)
    assert abs(bench.amplifier_output_V() - before_V).max() > 0.01


def test_quick_noise_is_normal_and_white():
    noise = quick_normal(np.random.default_rng(0), 100_001)
    assert len(noise) == 100_001
    assert kstest(noise, "norm").pvalue > 0.01
    assert noise.std() == pytest.approx(1, abs=0.01)
    assert all(abs(np.mean(noise[lag:] * noise[:-lag])) < 0.01 for lag in range(1, 9))
