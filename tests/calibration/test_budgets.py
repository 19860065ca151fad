"""The parts of each budget that a table or a run cannot single out, against hand calculations."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.stats import t as student

from imsdaq_calibration.comparison import Observation, deviations_of, precision_of
from imsdaq_calibration.effective_length import Anchor, LengthScale, fit_length
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Budget, Influence
from imsdaq_calibration.monte_carlo import propagate
from imsdaq_calibration.reference import relative_covariance
from imsdaq_calibration.shared_scatter import SharedScatter, find_shared_scatter
from imsdaq_calibration.single_field import fit_single_field, gas_factor, reduction
from imsdaq_calibration.stepped_field import DriftTimes, fit_mobility
from imsdaq_calibration.tims.empirical import Michelmann
from imsdaq_calibration.tims.model import Points
from imsdaq_calibration.tims.uncertainty import Propagation, predict
from tests.by_hand import N2_DA, line_weights, mason_schamp

VOLTAGE_V = np.array([3000.0, 4000.0, 5000.0, 6000.0])


def drift_times(errors, voltage_V=VOLTAGE_V, k0=1.25, **more):
    """In 10 cm at the standard state, with these relative errors of the times."""
    state = np.full(len(voltage_V), 760.0), np.full(len(voltage_V), 273.15)
    return DriftTimes(10.0, 100 / k0 / voltage_V * (1 + np.asarray(errors)), voltage_V, *state, **more)


def k0_of(points, estimator="direct"):
    return fit_mobility(points, 500.0, 1, "N2").k0[estimator]


def test_a_budget_adds_in_quadrature_and_an_unstated_one_is_not_zero():
    assert Budget({"a": 0.03, "b": -0.04}, 0.12).total == pytest.approx(0.13)
    assert Budget({"a": -0.03}).total == pytest.approx(0.03)
    assert Budget().total is None


def test_what_raises_a_value_lowers_its_reciprocal():
    assert Budget({"a": 0.03, "b": -0.04}, 0.12).inverted() == Budget({"a": -0.03, "b": 0.04}, 0.12)


def test_only_errors_of_one_name_correlate():
    budgets = [Budget({"a": 2.0, "b": 3.0}, 5.0), Budget({"a": -7.0, "c": 1.0}), Budget()]
    assert relative_covariance(budgets).tolist() == [[38, -14, 0], [-14, 50, 0], [0, 0, 0]]


def test_an_influence_keeps_the_shifts_of_the_chosen_points():
    some = Influence("a", time_s=np.array([1.0, 2.0, 3.0]), voltage_V=4.0).at(np.array([True, False, True]))
    assert (some.time_s.tolist(), some.voltage_V) == ([1, 3], 4)


@pytest.mark.parametrize(
    ("errors", "u_each", "scatter", "freedom"),
    [
        ([1, -1, 1, -1, 1, -1, 1, -1], 0.1, math.sqrt(8 / 7 / 8), 7),
        ([1, 1, -1, -1, 1, 1, -1, -1], 0.1, math.sqrt(4 / 3 / 4), 3),
        ([1, -1, 1, -1, 1, -1, 1, -1], 3.0, 3 / math.sqrt(8), math.inf),
    ],
    ids=["the points", "the fields' means", "the peak fits"],
)
def test_the_scatter_is_the_largest_of_three_views(errors, u_each, scatter, freedom):
    """Four fields, each twice, with errors in units of 0.01 %. The supply does not quite repeat itself."""
    voltage_V = np.repeat(VOLTAGE_V, 2) * np.tile([1, 1.003], 4)
    k0 = k0_of(drift_times(1e-4 * np.array(errors), voltage_V, u_time_s=1e-4 * u_each * 80 / voltage_V))
    assert k0.budget.independent == pytest.approx(1e-4 * scatter, rel=1e-3)
    assert k0.coverage_factor == pytest.approx(student.ppf(0.975, freedom), rel=1e-4)


def test_voltages_more_than_half_a_per_cent_apart_are_two_fields():
    assert len(set(drift_times(0.0, np.array([3000.0, 3012.0, 4000.0, 4028.0])).field_numbers)) == 3


def test_the_fewest_points_that_show_scatter():
    one, two = drift_times([0.0], VOLTAGE_V[:1]), drift_times([0.001, -0.001], VOLTAGE_V[:2])
    assert k0_of(one).uncertainty is None and fit_mobility(one, None, 1, "N2").intercept is None
    assert k0_of(two).budget.independent == pytest.approx(0.001)
    assert k0_of(two, "slope").uncertainty is None
    assert fit_mobility(two, None, 1, "N2").intercept.uncertainty_s is None


@pytest.mark.parametrize("t0_s", [1e-4, -1e-4])
def test_an_intercept_of_either_sign_is_as_significant(t0_s):
    voltage_V = VOLTAGE_V + 2000
    points = drift_times([0.001, -0.001, -0.001, 0.001] + t0_s * voltage_V / 80, voltage_V)
    (_, found_s), covariance = np.polyfit(1 / voltage_V, points.time_s, 1, cov=True)
    p_value = 2 * student.sf(abs(found_s) / math.sqrt(covariance[1, 1]), 2)
    assert fit_mobility(points, None, 1, "N2").intercept.p_value == pytest.approx(p_value)


def test_an_intercept_is_as_uncertain_as_the_peak_fits_make_it():
    u_time_s = np.array([4e-5, 1e-5, 2e-5, 1e-5])
    intercept = fit_mobility(drift_times(0.0, u_time_s=u_time_s), None, 1, "N2").intercept
    assert intercept.uncertainty_s == pytest.approx(math.hypot(*(line_weights(1 / VOLTAGE_V, 0) * u_time_s)))


def test_two_fields_leave_an_intercept_untested_whatever_the_bench_adds():
    points = drift_times([0.001, -0.001], VOLTAGE_V[:2], influences=(Influence("offset", voltage_V=5.0),))
    assert fit_mobility(points, None, 1, "N2").intercept.p_value is None


def test_a_time_of_zero_is_refused():
    with pytest.raises(DataError):
        k0_of(drift_times([-1.0, 0, 0, 0]))


def test_monte_carlo_draws_the_scatter_from_students_t():
    points = drift_times([0.002, -0.001, -0.002, 0.001])
    scatter = math.sqrt(10e-6 / 3 / 4)
    drawn = propagate(points, "direct", k0_of(points), 500.0, 1, "N2")
    for each, value in zip(drawn, (1.25, mason_schamp(1.25, 500.0, 273.15)), strict=True):
        assert each.mean == pytest.approx(value, rel=5e-5)
        assert each.uncertainty == pytest.approx(scatter * value, rel=0.01)
        assert np.array(each.interval_95) / value - 1 == pytest.approx(3.182 * scatter * np.array([-1, 1]), rel=0.03)


def test_monte_carlo_moves_together_what_one_influence_shifts():
    """0.1 % on the length raises K0 by 0.2 %, and 0.5 % on the time lowers it."""
    points = drift_times(
        [0.0], VOLTAGE_V[:1], influences=(Influence("both", length_cm=0.01, time_s=0.005 * 80 / 3000),)
    )
    k0, ccs = propagate(points, "direct", k0_of(points), None, 1, "N2")
    assert (k0.uncertainty, ccs) == (pytest.approx(0.003 * 1.25, rel=0.01), None)


COMMON = np.array([1.0, -1.0, 1.0, -1.0])
OWN = np.array([[1.0, 1.0, -1.0, -1.0], [1.0, -1.0, -1.0, 1.0], [0.0, 0.0, 0.0, 0.0]])
"""These and COMMON are at right angles to each other, so only COMMON adds to a covariance."""


def shares(relative_residuals, parameters=1, t0_s=(0, 0, 0)):
    k0 = (1.4, 1.0, 0.7)
    points = [drift_times(t0 * each * VOLTAGE_V / 100, k0=each) for each, t0 in zip(k0, t0_s, strict=True)]
    residuals_s = [1e-3 * row * 100 / each / VOLTAGE_V for row, each in zip(relative_residuals, k0, strict=True)]
    return [each and each.share for each in find_shared_scatter(points, residuals_s, parameters)]


def test_the_shared_part_is_the_covariance_over_each_ions_variance():
    residuals = COMMON + OWN * [[1.0], [0.5], [0.0]]
    # The third would share all, but keeps one degree of freedom in (4 - parameters) × 2 + 1.
    assert shares(residuals) == pytest.approx([1 / 2, 1 / 1.25, 6 / 7])
    residuals = COMMON + OWN * [[1.0], [0.75], [0.0]]
    assert shares(residuals, 2, t0_s=(0.002, 0.005, 0.001)) == pytest.approx([1 / 2, 1 / 1.5625, 4 / 5])


def test_a_weak_ion_has_less_say_in_the_shared_part():
    """Its variance of 16 is twice the limit of four times the median, so its two pairs count by half."""
    covariance = (1 + 4 / 2 + 4 / 2) / (1 + 1 / 2 + 1 / 2)
    found = shares([COMMON + OWN[0], COMMON + OWN[1], 4 * COMMON])
    assert found == pytest.approx([6 / 7, 6 / 7, covariance / 16])


def test_ions_that_scatter_against_each_other_share_nothing():
    assert shares([COMMON, -COMMON, OWN[0]]) == [None] * 3


def test_a_repeated_reading_counts_once_and_an_ion_without_scatter_not_at_all():
    rows, repeated = 1e-3 * (COMMON + OWN), [0, 0, 1, 2, 3]
    points = [drift_times(0.0, VOLTAGE_V[repeated]), drift_times(0.0), drift_times(0.0)]
    residuals_s = [row * each.time_s for row, each in zip((rows[0][repeated], *rows[1:]), points, strict=True)]
    found = find_shared_scatter(points, residuals_s, 1)
    assert [each.share for each in found] == pytest.approx([1 / 2, 1 / 2, 6 / 7])
    assert shares([COMMON + OWN[0], COMMON + OWN[1], OWN[2]]) == pytest.approx([1 / 2, 1 / 2, None])


def test_two_ions_at_two_fields_share_at_most_half():
    points = drift_times(0.0, VOLTAGE_V[:2])
    found = find_shared_scatter([points] * 2, [1e-3 * COMMON[:2] * points.time_s] * 2, 1)
    assert [each.share for each in found] == pytest.approx([1 / 2] * 2)


def test_one_ion_at_fewer_fields_does_not_lower_what_the_others_can_share():
    points = [drift_times(0.0, VOLTAGE_V[:count]) for count in (4, 4, 2)]
    found = find_shared_scatter(points, [1e-3 * COMMON[: len(each.time_s)] * each.time_s for each in points], 1)
    assert found[0].share == pytest.approx(6 / 7)


def test_only_ions_of_the_same_readings_share_one_error():
    points = [drift_times(0.0, VOLTAGE_V + 100 * run) for run in (0, 0, 1, 1, 2, 2)]
    found = find_shared_scatter(points, [1e-3 * COMMON * each.time_s for each in points], 1)
    assert [each.name for each in found[::2]] == ["shared scatter", "shared scatter 2", "shared scatter 3"]
    assert found[::2] == found[1::2]


def test_ions_are_grouped_through_a_chain_of_common_readings():
    points = [drift_times(0.0, np.arange(first, first + 4) * 1000.0) for first in (1, 3, 5, 7)]
    found = find_shared_scatter(points, [1e-3 * COMMON * each.time_s for each in points], 1)
    assert {each.name for each in found} == {"shared scatter"}


def test_an_ion_without_scatter_has_none_to_share():
    shared, budget = SharedScatter("together", 0.64), Budget({"a": 0.001})
    assert shared.split(budget) == budget
    assert k0_of(shared.as_influence(drift_times(0.0), budget)).budget.common == {"together": 0}


def test_a_shared_scatter_keeps_the_total_and_can_act_as_a_length():
    shared, points = SharedScatter("together", 0.64), drift_times([0.002, -0.001, -0.002, 0.001])
    split = shared.split(Budget({"a": 0.001}, 0.005), sign=-1)
    assert (split.common, split.independent) == (pytest.approx({"a": 0.001, "together": -0.004}), pytest.approx(0.003))
    scatter = math.sqrt(10e-6 / 3 / 4)
    budget = k0_of(shared.as_influence(points, Budget({}, scatter))).budget
    assert (budget.common["together"], budget.independent) == pytest.approx((0.8 * scatter, 0.6 * scatter), rel=1e-3)


def test_a_length_from_one_k0_and_one_ccs():
    """The length goes with √(known / measured) for K0, and the other way round for CCS."""
    anchors = [
        Anchor(1.0, Budget({"gauge": 0.004}, 0.008), 1.04, Budget({"paper": -0.002}, 0.012), is_ccs=False),
        Anchor(206.0, Budget({"gauge": -0.006}), 200.0, Budget({"paper": 0.003}, 0.009), is_ccs=True),
    ]
    scale = fit_length(anchors)
    assert scale.factor == pytest.approx((1.04 * 1.03) ** 0.25)
    assert scale.budget.common == pytest.approx({"gauge": -0.01 / 4, "paper": -0.005 / 4})
    assert scale.budget.independent == pytest.approx(0.017 / 4)  # √(8² + 12² + 9²) = 17
    assert scale.residuals == pytest.approx([math.sqrt(1.03 / 1.04) - 1] * 2)


def test_anchors_without_uncertainties_have_only_their_spread():
    anchors = [Anchor(1.0, Budget(), known, Budget(), is_ccs=False) for known in (1.04, 1.03)]
    assert fit_length(anchors).budget.total == pytest.approx(math.log(1.04 / 1.03) / 4)
    assert fit_length(anchors[:1]).budget.total is None


def test_a_scale_cancels_only_the_errors_that_its_anchors_had():
    influences = (Influence("length", length_cm=0.02), Influence("gauge", pressure_Torr=0.76))
    scaled = LengthScale(1.05, Budget({"length": -0.002, "paper": 0.003}), np.zeros(1))
    k0 = k0_of(scaled.applied_to(drift_times(0.0, influences=influences)))
    assert k0.value == pytest.approx(1.25 * 1.05**2)
    assert k0.budget.common == pytest.approx({"length": 0, "gauge": 0.001, "paper": 0.006})


def test_precision_with_unequal_groups():
    """ISO 5725-2, 7.4: the variance within is (2 + 8) / 3, that between 30, and a group counts for 2.4 results."""
    values = {"north": (99, 101), "south": (103, 105, 107)}
    found = precision_of([Observation(group, value, Budget()) for group in values for value in values[group]])
    expected = np.sqrt([10 / 3, 10 / 3 + (30 - 10 / 3) / 2.4, 12.5]) / 102.5
    assert found.mean == pytest.approx(102.5)
    assert [found.repeatability, found.reproducibility, found.between_means] == pytest.approx(expected.tolist())


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("aabb", (math.sqrt(2), math.sqrt(2), 0)),  # the groups agree better than their repeats
        ("abcd", (None, math.sqrt(4 / 3), math.sqrt(4 / 3))),
        ("aaaa", (math.sqrt(4 / 3), None, None)),
    ],
)
def test_precision_where_one_part_cannot_be_had(groups, expected):
    values = (0.99, 1.01, 0.99, 1.01)
    found = precision_of([Observation(*each, Budget()) for each in zip(groups, values, strict=True)])
    percent = [each and 100 * each for each in (found.repeatability, found.reproducibility, found.between_means)]
    assert percent == pytest.approx(list(expected))


def test_en_against_a_mean_of_which_each_result_is_a_part():
    values, own, weights = np.array([190.0, 200.0, 225.0]), np.array([0.01, 0.02, 0.015]), np.array([0.25, 0.25, 0.5])
    lines = {"north's length": np.array([0.012, 0.011, 0]), "paper": np.array([0.02, 0.01, -0.01])}
    observations = [
        Observation(group, values[i], Budget({name: lines[name][i] for name in lines if lines[name][i]}, own[i]))
        for i, group in enumerate(("north", "north", "south"))
    ]
    ratios = values / (weights @ values)
    for i, found in enumerate(deviations_of(observations, None)):
        sensitivity = ratios[i] * (np.eye(3)[i] - weights * ratios)  # of value / mean, to each relative error
        u = math.hypot(*(sensitivity @ line for line in lines.values()), *(sensitivity * own))
        assert (found.bias, found.uncertainty, found.en) == pytest.approx((ratios[i] - 1, u, (ratios[i] - 1) / 2 / u))


@pytest.mark.parametrize(
    "budgets", [(Budget(), Budget({}, 0.01)), (Budget({}, 0.01), Budget()), (Budget({"a": 0.01}),) * 2]
)
def test_there_is_no_en_without_an_uncertainty_on_both_sides_that_does_not_cancel(budgets):
    (found,) = deviations_of([Observation("a", 101.0, budgets[0])], Observation("b", 100.0, budgets[1]))
    assert (found.uncertainty, found.en) == (None, None)


def test_repeats_of_a_single_field_calibrant_count_as_one():
    arrival_ms, ccs = np.array([18.0, 27.0, 33.0]), np.array([147.0, 199.5, 239.0])
    line = np.polyfit(arrival_ms, ccs, 1)
    scatter = math.sqrt(np.sum((ccs - np.polyval(line, arrival_ms)) ** 2) / (3 - 2))
    expected = scatter * math.hypot(1, *line_weights(arrival_ms, 30.0))
    others = [np.polyval(np.polyfit(np.delete(arrival_ms, i), np.delete(ccs, i), 1), arrival_ms[i]) for i in range(3)]
    for ions in (np.arange(3), np.tile(np.arange(3), 2)):
        fit = fit_single_field(arrival_ms[ions], ccs[ions], np.zeros((len(ions),) * 2), np.zeros(len(ions)), ions)
        assert np.ravel(fit.line.reduced_ccs(np.array([30.0]))) == pytest.approx([np.polyval(line, 30.0), expected])
        assert (fit.degrees_of_freedom, fit.r_squared) == (1, pytest.approx(np.corrcoef(arrival_ms, ccs)[0, 1] ** 2))
        assert fit.left_out == pytest.approx((others / ccs - 1)[ions])


def test_a_drift_time_goes_with_stows_reduced_ccs_and_with_pressure_over_root_temperature():
    assert reduction(500.0, -2, "N2") == pytest.approx(math.sqrt(1000 / (1000 + N2_DA)) / 2, rel=1e-6)
    assert gas_factor(4.0, 400.0) == pytest.approx(0.2)


@pytest.mark.parametrize(("second_ccs", "is_refused"), [(201.5, True), (202.5, False), (190.0, True)])
def test_single_field_calibrants_must_rise_by_one_per_cent(second_ccs, is_refused):
    with pytest.raises(DataError) if is_refused else nullcontext():
        fit_single_field(np.array([20.0, 25.0]), np.array([200.0, second_ccs]), np.zeros((2, 2)), np.zeros(2))


def test_two_single_field_calibrants_give_no_uncertainty():
    fit = fit_single_field(np.array([18.0, 27.0]), np.array([147.0, 199.5]), np.full((2, 2), 1e-5), np.full(2, 0.001))
    assert np.isnan([*fit.line.reduced_ccs(np.array([20.0]))[1], *fit.left_out]).all()
    assert fit.degrees_of_freedom == 0


@pytest.mark.parametrize("ions", [2, 4])
def test_a_tims_ion_measured_several_times_has_an_offset_and_a_scatter(ions):
    """K0 = b / V with all ions at nearly one voltage is a mean, so this is an analysis of variance (GUM H.5)."""
    offsets, repeats = 1e-3 * np.array([2.0, -2.0, 1.0, -1.0])[:ions], 1e-3 * np.array([1.5, 0.0, -1.5])
    numbers = np.repeat(np.arange(ions), 3)
    k0 = 1.2 + 1e-6 * numbers
    points = Points.of(120 / k0 / (1 + offsets[numbers] + np.tile(repeats, ions)))
    model, values, budgets = Michelmann(intercept=False), np.array([120.0]), [Budget({"length": 0.001})] * ions
    propagation = Propagation(model, values, points, k0, numbers, budgets)
    between, within = offsets.var(ddof=1), repeats.var(ddof=1)
    freedom = (between + within) ** 2 / (between**2 / (ions - 1) + within**2 / (2 * ions))
    assert propagation.scatter.degrees_of_freedom == pytest.approx(freedom, rel=0.005)
    covariances, many = [propagation.covariance(budgets)], Points.of(np.full(5000, 90.0))
    found, (u,) = predict(model, values, many, covariances, propagation.scatter.relative)
    expected = math.sqrt(0.001**2 + between / ions + within / (3 * ions) + between + within)
    assert np.allclose(found, 120 / 90) and np.allclose(u, expected, rtol=0.005, atol=0)


def test_one_repeat_of_one_tims_ion_gives_a_scatter_of_one_degree_of_freedom():
    k0 = np.array([1.2, 1.2, 1.0, 0.8])
    points = Points.of(120 / k0 / (1 + np.array([0.001, -0.001, 0, 0])))
    model, ions = Michelmann(intercept=False), np.array([0, 0, 1, 2])
    scatter = Propagation(model, np.array([120.0]), points, k0, ions, [Budget()] * 3).scatter
    assert (scatter.relative, scatter.degrees_of_freedom) == pytest.approx((0.001 * math.sqrt(2), 1), rel=1e-4)
