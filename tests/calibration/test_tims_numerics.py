from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.tims.empirical import Hernandez, Michelmann
from imsdaq_calibration.tims.fitting import fit
from imsdaq_calibration.tims.model import Points
from imsdaq_calibration.tims.teip import Teip
from imsdaq_calibration.tims.uncertainty import Propagation, predict
from imsdaq_calibration.tims.validation import choose_orders, leave_group_out, leave_k_out, summary

K0 = np.array([1.37, 1.02, 0.84, 0.72, 0.64, 0.53])
VOLTS = np.array([96.2, 130.9, 160.4, 187.3, 212.0, 256.1])


def chai(k0, p, beta, g=(9.0, 1.2), l1=0.004, l2=0.0, t0=(2e-3, 2e-4, 0.0)):
    """Eq. 7, written out."""
    delay = t0[0] + t0[1] * p / k0 + t0[2] * (p / k0) ** 2
    return (g[0] * p + g[1] * p * p) / k0 - np.sqrt(beta * (l1 * p + l2 * p * p) / k0) - beta * delay


def teip_points(settings, noise=0.0, **properties):
    k0, p, beta = np.array([(k0, *setting) for k0 in K0 for setting in settings]).T
    field = chai(k0, p, beta, **properties) + np.random.default_rng(1).normal(0, noise, len(k0))
    return Points.of(field, beta, p), k0


GRID = list(product((2.0, 2.4, 2.8), (50, 200, 500, 900)))


def test_michelmann_without_intercept_is_the_textbook_slope():
    [b] = fit(Michelmann(intercept=False), Points.of(-VOLTS), K0)
    assert b == pytest.approx(np.sum(K0 / VOLTS) / np.sum(VOLTS**-2), rel=1e-12)


def test_leave_one_out_agrees_with_refitting_by_hand():
    model, points = Hernandez(), Points.of(VOLTS)
    errors = leave_group_out(model, fit(model, points, K0), points, K0, np.arange(6))
    for index in range(6):
        line = stats.linregress(1 / np.delete(K0, index), np.delete(VOLTS, index))
        assert errors[index] == pytest.approx(100 * (line.slope / (VOLTS[index] - line.intercept) / K0[index] - 1))


def test_teip_recovers_its_properties_and_inverts_beyond_the_quadratic():
    points, k0 = teip_points(GRID, l2=5e-4, t0=(2e-3, 2e-4, 3e-5))
    values = fit(Teip(2, 2, 2), points, k0)
    assert values == pytest.approx([9.0, 1.2, 0.004, 5e-4, 2e-3, 2e-4, 3e-5], rel=1e-5)
    assert Teip(2, 2, 2).k0(values, points) == pytest.approx(k0, rel=1e-8)


def test_teip_left_out_errors_agree_with_scipy():
    model, (points, k0) = Teip(2, 2, 1), teip_points(GRID, noise=0.05)
    errors = leave_k_out(model, fit(model, points, k0), points, k0, 1, 1000)

    def field(x, g1, g2, l1, l2, t0, t1):
        return chai(*x, (g1, g2), l1, l2, (t0, t1, 0))

    x = np.array([k0, points.pressure_mbar, points.rate])
    start = [9, 1.2, 0.004, 1e-5, 2e-3, 2e-4]
    values, _ = optimize.curve_fit(field, x[:, 1:], points.measured[1:], start, xtol=1e-13, ftol=1e-13)
    found = optimize.brentq(lambda each: field((each, *x[1:, 0]), *values) - points.measured[0], 0.5, 3)
    assert errors.shape == (72, 1)
    assert errors[0, 0] == pytest.approx(100 * (found / k0[0] - 1), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (Teip(4, 2, 1), GRID, r"4 pressures, not 3 .*1 more, such as 2\.[26]0 mbar"),
        (Teip(2, 1, 1), list(product((2.5, 2.501, 2.503), (50, 200, 500))), "2 pressures, not 1"),
        (Teip(2, 1, 1), list(product((2.0, 2.8), (300,))), r"3 ramp rates, not 1 .*such as 100 V/\(cm s\)"),
        (Teip(3, 1, 1), [(2.0, 50), (2.4, 200), (2.8, 500)], r"cannot determine .* Measure the calibrants at 2\.\d"),
    ],
)
def test_teip_names_the_measurement_that_it_lacks(model, settings, message):
    with pytest.raises(DataError, match=message):
        fit(model, *teip_points(settings))


def test_teip_notices_inverse_mobilities():
    points, k0 = teip_points(GRID)
    with pytest.raises(DataError, match="not monotonic"):
        fit(Teip(2, 1, 1), points, 1 / k0)


def test_cross_validation_finds_the_orders_that_made_the_data():
    settings = list(product((2.0, 2.2, 2.4, 2.6, 2.8), (50, 200, 500, 900)))
    assert choose_orders(*teip_points(settings, noise=0.002))[0] == Teip(2, 1, 1)


def test_summary_is_of_sizes_and_counts_failures():
    figures = summary(np.array([*range(-100, 1), np.nan]))
    assert [figures[key] for key in ("mean_percent", "p67_percent", "p95_percent", "failed")] == [50, 67, 95, 1]


@pytest.mark.parametrize("model", [Hernandez(), Michelmann(), Teip(2, 1, 1)])
def test_propagation_agrees_with_monte_carlo(model):
    points, k0 = teip_points(GRID) if isinstance(model, Teip) else (Points.of(135 / K0), K0)
    ions = np.repeat(np.arange(6), len(k0) // 6)
    budgets = [Budget({"length": 0.002}, 0.003)] * 6
    values = fit(model, points, k0)
    covariance = Propagation(model, values, points, k0, ions, budgets).covariance(budgets)
    _, [stated] = predict(model, values, points, [covariance], 0.0)
    generator = np.random.default_rng(2)
    shifts = generator.normal(0, 0.002, (400, 1)) + generator.normal(0, 0.003, (400, 6))
    drawn = [model.k0(fit(model, points, k0 * (1 + shift[ions])), points) / k0 for shift in shifts]
    assert stated == pytest.approx(np.std(drawn, axis=0), rel=0.11)  # three standard errors of 400 draws


def test_an_ions_offset_does_not_average_down_over_settings():
    model, (points, k0) = Teip(2, 1, 1), teip_points(GRID)
    ions = np.repeat(np.arange(6), len(GRID))
    wrong = k0 * (1 + 0.005 * np.array([1, -1, 1, -1, 1, -1]))[ions]
    values = fit(model, points, wrong)
    scatter = Propagation(model, values, points, wrong, ions, [Budget()] * 6).scatter
    assert scatter.degrees_of_freedom < 6
    assert predict(model, values, points, [scatter.covariance], 0.0)[1].min() > 0.005 / np.sqrt(6)
