"""Against the numbers of Stow et al. 2017 and Naylor et al. 2019."""

import math

import numpy as np
import pytest

from imsdaq_calibration.effective_length import Anchor, fit_length
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Budget, Influence
from imsdaq_calibration.mobility import ccs_from_k0, drift_time_s, gas_named, k0_from_ccs, reduced_field_Td
from imsdaq_calibration.monte_carlo import propagate
from imsdaq_calibration.stepped_field import DriftTimes, fit_mobility

STOW_MZ = np.array([322.048121, 622.028960, 922.009798, 1521.971475])
STOW_CCS = np.array([153.73, 202.96, 243.64, 316.96])
STOW_TABLE_1 = (
    Influence("length", "uniform", length_cm=0.0132),
    Influence("temperature", temperature_K=1.1),
    Influence("pressure", pressure_Torr=0.00789),
    Influence("voltage", "uniform", voltage_V=0.3),
)
VOLTAGES_V = np.array([850.0, 950.0, 1050.0, 1150.0, 1250.0, 1350.0, 1450.0])


def stow_point(influences=STOW_TABLE_1):
    return DriftTimes(78.302, *np.array([[16.841e-3], [1250.0], [3.945], [299.4]]), None, influences)


def times_s(k0, t0_s=0.0, length_cm=78.0, pressure_Torr=4.0, temperature_K=300.0):
    """Stow's eq. 2."""
    return length_cm**2 / k0 * 273.15 / (760 * temperature_K) * pressure_Torr / VOLTAGES_V + t0_s


def points_of(time_s, influences=()):
    return DriftTimes(78.0, time_s, VOLTAGES_V, np.full(7, 4.0), np.full(7, 300.0), None, influences)


def test_stows_ccs_give_naylors_literature_column_and_brukers_list():
    assert k0_from_ccs(STOW_CCS, STOW_MZ, 1, "N2", 299.4) == pytest.approx([1.3707, 1.0180, 0.8421, 0.6435], abs=6e-5)
    inverse = 1 / k0_from_ccs(STOW_CCS, STOW_MZ, 1, "N2", 305.0)
    assert inverse == pytest.approx([0.73634, 0.99146, 1.19861, 1.56846], abs=2e-5)


def test_ion_mass_is_charge_times_mz():
    reduced = [mass * 28.0134 / (mass + 28.0134) for mass in (500, 1500)]
    ratio = ccs_from_k0(1.0, 500, -3, "N2", 300) / ccs_from_k0(1.0, 500, 1, "N2", 300)
    assert ratio == pytest.approx(3 * math.sqrt(reduced[0] / reduced[1]))


def test_stows_drift_time_and_field():
    k0 = k0_from_ccs(152.78, 322.048, 1, "N2", 299.4)
    assert 1e3 * drift_time_s(k0, 78.302, 1250.0, 3.945, 299.4) == pytest.approx(16.841, abs=5e-4)
    assert reduced_field_Td(1250.0 / 78.302, 3.945, 299.4) == pytest.approx(12.55, abs=5e-3)


def test_stows_budget_by_both_methods():
    fit = fit_mobility(stow_point(), 322.048, 1, "N2")
    ccs = fit.ccs["direct"]
    assert ccs.value == pytest.approx(152.78, abs=0.005)
    assert round(100 * ccs.budget.total, 2) == 0.27
    ranking = sorted(ccs.budget.common, key=lambda name: -abs(ccs.budget.common[name]))
    assert ranking == ["pressure", "temperature", "length", "voltage"]
    _, drawn = propagate(stow_point(), "direct", fit.k0["direct"], 322.048, 1, "N2")
    assert 100 * drawn.uncertainty / drawn.mean == pytest.approx(0.2748, rel=0.01)


def test_a_uniform_input_gives_a_narrower_interval_than_a_normal_one():
    points = stow_point((Influence("voltage", "uniform", voltage_V=1.0),))
    k0 = fit_mobility(points, None, 1, "N2").k0["direct"]
    drawn, no_ccs = propagate(points, "direct", k0, None, 1, "N2")
    assert np.ptp(drawn.interval_95) / 2 / k0.uncertainty == pytest.approx(0.95 * math.sqrt(3), rel=0.005)
    assert no_ccs is None


def test_only_the_free_slope_is_blind_to_time_outside_the_tube():
    exact, delayed = (fit_mobility(points_of(times_s(1.2, t0_s)), None, 1, "N2") for t0_s in (0.0, 0.004))
    assert [each.value for each in exact.k0.values()] == pytest.approx([1.2] * 3)
    assert (delayed.k0["slope"].value, delayed.intercept.time_s) == pytest.approx((1.2, 0.004))
    assert delayed.k0["direct"].value < 1.05


def test_a_common_error_does_not_average_down():
    fit = fit_mobility(points_of(times_s(1.2), (Influence("length", length_cm=0.078),)), None, 1, "N2")
    assert fit.k0["slope"].budget.common == pytest.approx({"length": 0.002})


@pytest.mark.parametrize(("estimator", "t0_s"), [("slope", 0.004), ("slope_through_zero", 0.0), ("direct", 0.0)])
@pytest.mark.parametrize("common", [0.0, 1.0])
def test_95_percent_intervals_cover(estimator, t0_s, common):
    generator, trials, covered = np.random.default_rng(8), 250, 0
    influences = (Influence("length", length_cm=0.05 * common), Influence("pressure", pressure_Torr=0.004 * common))
    for _ in range(trials):
        length_cm, pressure_Torr = generator.normal((78.0, 4.0), (0.05 * common, 0.004 * common))
        time_s = times_s(1.2, t0_s, length_cm, pressure_Torr) + generator.normal(0, 3e-5, 7)
        k0 = fit_mobility(points_of(time_s, influences), None, 1, "N2").k0[estimator]
        covered += abs(k0.value - 1.2) < k0.coverage_factor * k0.uncertainty
    assert covered / trials == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / trials))


def test_scaling_trades_the_instruments_errors_for_the_references():
    influences = (Influence("length", length_cm=0.5), Influence("pressure", pressure_Torr=0.04))
    points = points_of(times_s(1.2), influences)
    measured = fit_mobility(points, None, 1, "N2").k0["slope"]
    scale = fit_length([Anchor(1.2, measured.budget, 1.25, Budget({"reference": 0.003}), is_ccs=False)])
    scaled = fit_mobility(scale.applied_to(points), None, 1, "N2").k0["slope"]
    assert (scale.factor, scaled.value) == pytest.approx((math.sqrt(1.25 / 1.2), 1.25))
    assert scaled.budget.total == pytest.approx(0.003)


def test_what_cannot_be_a_measurement():
    with pytest.raises(DataError, match="does not fall"):
        fit_mobility(points_of(times_s(1.2)[::-1]), None, 1, "N2")
    with pytest.raises(DataError, match="not a known gas"):
        gas_named("xenon")
