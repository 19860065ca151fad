"""A TWIM unknown's uncertainty, against Bayes for the model's tangent with the priors of docs/twim.md.

Only the measurement function, `Model.log_k0`, is the product's. Its derivatives are taken here, by differences.
"""

import math

import numpy as np
import pytest

from imsdaq_calibration.twim.cell import Cell, Ramp
from imsdaq_calibration.twim.curve import Curve
from imsdaq_calibration.twim.fitting import as_stated, fit
from imsdaq_calibration.twim.models import Model
from imsdaq_calibration.twim.posterior import Calibrants
from tests.by_hand import LinearPosterior

CELL = Cell(Ramp(600.0, 600.0), Ramp(30.0, 30.0), 3.0)
CALIBRANTS = CELL.timed(
    np.array([2.5, 3.4, 4.6, 6.0, 8.0, 3.0, 5.0, 9.0]),
    np.array([250.0, 400.0, 550.0, 800.0, 1100.0, 700.0, 2000.0, 4000.0]),
    np.array([2, 2, 2, 2, 3, 4, 9, 16]),
)
UNKNOWNS = CELL.timed(np.array([4.0, 5.0, 13.0]), np.array([600.0, 400.0, 7000.0]), np.array([3, 1, 36]))
NOISE = np.array([0.002, -0.003, 0.0005, 0.003, -0.0025, 0.001, -0.002, 0.0015])
SHARED = np.column_stack([np.full(8, 0.003), 0.002 * np.array([1, -1, 1, 1, -1, 0, 1, -1])])
# Of ln g, ln a, d and t0 in ms; for the power law, of ln b and c in place of the first two.
PRIOR_MEANS, PRIOR_WIDTHS = np.array([0.0, 0.0, 0.1, 0.6]), np.array([0.2, 0.1, 0.2, 0.5])
A, D = 1, 2


def derivatives(model, coordinates, ions):
    return np.column_stack(
        [
            (model.log_k0(coordinates + step, ions) - model.log_k0(coordinates - step, ions)) / 2e-4
            for step in 1e-4 * np.eye(4)
        ]
    )


def calibrants_on(model, truth, own, noise=NOISE):
    return Calibrants(CALIBRANTS, model.log_k0(np.array(truth), CALIBRANTS) + noise, np.full(8, own), SHARED)


def tangent_posterior(curve, calibrants, free, own, widths=PRIOR_WIDTHS):
    """Of the `free` coordinates, counted from their priors' means."""
    design = derivatives(curve.model, curve.coordinates, calibrants.ions)[:, free]
    y = calibrants.log_k0 - curve.model.log_k0(curve.coordinates, calibrants.ions)
    return LinearPosterior(design, y + design @ (curve.coordinates - PRIOR_MEANS)[free], own, widths[free])


def u_by_hand(curve, calibrants, free, u_log_a=0.0, a_follows=0.0, widths=PRIOR_WIDTHS):
    """The fit at a given a, then a's doubt, and the shared errors through both."""
    posterior = tangent_posterior(curve, calibrants, free, calibrants.own, widths)
    assert curve.coordinates[free] == pytest.approx(PRIOR_MEANS[free] + posterior.mode, abs=0.005)

    def responses(ions):
        """How these ions follow ln a, and how they follow each calibrant."""
        slopes, known = (derivatives(curve.model, curve.coordinates, each) for each in (ions, calibrants.ions))
        along_a = slopes[:, A] - slopes[:, free] @ posterior.response @ known[:, A]
        return along_a, slopes[:, free] @ posterior.response + along_a[:, None] * a_follows

    slopes = derivatives(curve.model, curve.coordinates, UNKNOWNS)
    along_a, follows = responses(UNKNOWNS)
    lines = {
        "parameters": np.diag(slopes[:, free] @ posterior.covariance @ slopes[:, free].T),
        "a": (along_a * u_log_a) ** 2,
        "shared": np.sum((follows @ SHARED) ** 2, axis=1),
        "shared, which the curve cannot follow": np.sum((SHARED - responses(calibrants.ions)[1] @ SHARED) ** 2) / 8,
        "misfit": posterior.misfit**2,
    }
    if D not in free:
        # The velocity goes with exp(d / √z), and the fit has taken that up as far as the nearest calibrant's charge.
        beyond = 1 - np.sqrt(UNKNOWNS.charge / np.array([3, 2, 16]))
        lines["d"] = (slopes[:, D] * beyond) ** 2 * (0.1**2 + 0.2**2)
    return np.sqrt(sum(lines.values()))


@pytest.mark.parametrize(("name", "free"), [("power", [0, 1, 3]), ("power-radial", [0, 1, 2, 3])])
def test_the_power_law(name, free):
    model = Model.named(name, CELL)
    calibrants = calibrants_on(model, [math.log(45), 2.0, 0.4 * model.radial, 1.4], 0.001)
    result = fit(model, calibrants)
    expected = u_by_hand(result.curve, calibrants, free, widths=np.array([1e3, 1e3, 0.2, 0.5]))
    assert result.curve.mobilities(UNKNOWNS).relative_uncertainty == pytest.approx(expected, rel=0.005)


def test_a_held_a_keeps_its_prior_doubt():
    model = Model.named("blend-radial", CELL)
    calibrants = calibrants_on(model, [0.1, 0.0, 0.15, 0.4], 0.001)
    curve = fit(model, calibrants, fixed={"a": 1.0}).curve
    expected = u_by_hand(curve, calibrants, [0, 2, 3], u_log_a=0.1)
    assert curve.mobilities(UNKNOWNS).relative_uncertainty == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("own", [0.0, 0.003])
def test_a_is_found_first_with_no_calibrant_trusted_beyond_two_in_a_thousand(own):
    model = Model.named("blend-radial", CELL)
    calibrants = calibrants_on(model, [0.1, 0.08, 0.15, 0.4], own, NOISE / 2)
    curve = fit(model, calibrants).curve
    first = tangent_posterior(curve, calibrants, [0, 1, 2, 3], np.maximum(calibrants.own, 0.002))
    assert curve.coordinates[A] == pytest.approx(first.mode[A], abs=0.002)
    expected = u_by_hand(curve, calibrants, [0, 2, 3], math.sqrt(first.covariance[A, A]), first.response[A])
    assert curve.mobilities(UNKNOWNS).relative_uncertainty == pytest.approx(expected, rel=0.005)


def test_a_left_out_calibrant_is_scored_in_the_uncertainty_of_its_prediction():
    model = Model.named("power", CELL)
    calibrants = calibrants_on(model, [math.log(45), 2.0, 0.0, 0.6], 0.002)
    result = fit(model, calibrants, range(8), {"t0_ms": 0.6})
    design, y = np.vander(np.log(CALIBRANTS.time_ms - 0.6), 2), calibrants.log_k0
    for ion in range(8):
        others = LinearPosterior(np.delete(design, ion, 0), np.delete(y, ion), np.full(7, 0.002), [1e3, 1e3])
        u = math.sqrt(design[ion] @ others.covariance @ design[ion] + others.misfit**2 + 0.002**2)
        error = y[ion] - design[ion] @ others.mode  # of CCS, which is too large where K0 is too small
        assert result.left_out_errors[ion] == pytest.approx(error, abs=1e-4)
        assert result.left_out_scores[ion] == pytest.approx(error / u, abs=0.04)


def test_two_calibrants_are_enough_to_predict_a_third_with_two_parameters():
    model = Model.named("power", CELL)
    whole = calibrants_on(model, [math.log(45), 2.0, 0.0, 0.6], 0.002)
    three = Calibrants(whole.ions[:3], whole.log_k0[:3], whole.own[:3], whole.shared[:3])
    x, y = np.log(three.ions.time_ms - 0.6), three.log_k0
    error = y[1] - np.interp(x[1], x[::2], y[::2])
    assert fit(model, three, range(3), {"t0_ms": 0.6}).left_out_errors[1] == pytest.approx(error, abs=1e-4)


@pytest.mark.parametrize("bias", [0.0, 0.02])
def test_a_vendors_curve_has_our_fits_uncertainty_or_its_own_larger_error(bias):
    model, stated = Model.named("power", CELL), np.array([math.log(45), 2.0, 0.0, 0.4])
    calibrants = calibrants_on(model, stated, 0.0, NOISE + bias)
    curve, free = as_stated(model, calibrants, stated).curve, [0, 1, 3]
    slopes = derivatives(model, stated, CALIBRANTS)[:, free]
    posterior = LinearPosterior(slopes, NOISE + bias, np.zeros(8), [1e3, 1e3, 0.5])
    misfit = max(posterior.misfit, math.sqrt(np.mean(np.expm1(NOISE + bias) ** 2)))
    expected = np.sqrt(np.diag(slopes @ posterior.covariance @ slopes.T) + misfit**2)
    assert curve.mobilities(CALIBRANTS).relative_uncertainty == pytest.approx(expected, rel=0.005)


def test_saved_parameters_carry_their_covariance_in_their_own_units():
    """u(g) is g × u(ln g), and the same for a."""
    model, parameters = Model.named("blend", CELL), {"g": 2.0, "a": 3.0, "t0_ms": 0.5}
    covariance = np.array([[4.0, 6.0, 2.0], [6.0, 18.0, 3.0], [2.0, 3.0, 7.0]])
    curve = Curve.from_parameters(model, parameters, covariance, 0.01, (1, 2))
    assert curve.coordinates == pytest.approx([math.log(2), math.log(3), 0, 0.5])
    assert curve.covariance == pytest.approx(np.array([[1, 1, 0, 1], [1, 2, 0, 1], [0, 0, 0, 0], [1, 1, 0, 7]]))
    assert curve.parameters()[0] == pytest.approx(parameters)
    assert curve.parameters()[1] == pytest.approx(covariance)


@pytest.mark.parametrize(("misfit", "has_value"), [(0.9, True), (1.1, False)])
def test_a_mobility_that_is_uncertain_by_more_than_its_size_has_no_value(misfit, has_value):
    model, coordinates = Model.named("power-radial", CELL), np.array([math.log(45), 2.0, 0.0, 0.4])
    found = Curve(model, coordinates, np.zeros((4, 4)), misfit, (1, 2)).mobilities(UNKNOWNS)
    assert np.all(np.isfinite([found.k0, found.relative_uncertainty]) == has_value)
