"""The guided checks' arithmetic, against times and areas that are worked out by hand."""

import numpy as np
import pytest

from imsdaq_calibration import changed_runs
from imsdaq_calibration.changed_runs import ComparedTimes, Found
from imsdaq_calibration.errors import DataError

SPEEDS = np.outer([600.0, 450.0, 350.0], [0.6, 0.7, 0.85, 1.0])  # cm/s, by ion and field
USUAL_S = 10.0 / SPEEDS


def compared(changed_s, usual_s=USUAL_S, after=1.0, densities=(1.0, 1.0, 1.0)):
    density = np.reshape(densities, (3, 1, 1)) * np.ones((3, *usual_s.shape))
    time_s = np.array([usual_s, changed_s, after * usual_s]) * density
    return ComparedTimes(10.0, time_s, 1e-6 * time_s, density)


def test_a_limit_is_the_size_and_twice_its_uncertainty():
    assert Found(-3.0, 0.5).limit == 4.0


@pytest.mark.parametrize("ratio", [0.5, 2.0])
def test_two_flows_tell_the_gas_from_its_vapours(ratio):
    vapour = np.array([[0.002], [0.001], [0.0]])

    def time_s(flow):
        return 10.0 / (SPEEDS / (1 + vapour / flow) - 4.0 * flow)

    speed, clustering = changed_runs.gas_speed_and_vapour(compared(time_s(ratio), time_s(1.0)), Found(ratio, 0.0))
    assert speed.value == pytest.approx(4.0, rel=0.005)
    assert clustering.value == pytest.approx(0.002, abs=2e-4)


def test_the_flow_meters_doubt_is_in_the_speed():
    times = compared(10.0 / (SPEEDS - 20.0), 10.0 / (SPEEDS - 40.0))
    exact, read = (changed_runs.gas_speed_and_vapour(times, Found(0.5, u))[0] for u in (0.0, 0.05))
    assert read.uncertainty**2 - exact.uncertainty**2 == pytest.approx((exact.value * 0.05 / 0.5) ** 2)


def test_space_charge_is_extrapolated_to_no_current_whatever_the_weather():
    slowed = np.array([[-0.003], [0.0], [0.001]])
    times = compared(USUAL_S * (1 + 0.4 * slowed), USUAL_S * (1 + slowed), densities=(1.0, 1.01, 0.98))
    found = changed_runs.space_charge(times, Found(0.4, 0.0))
    assert found.value == pytest.approx(-0.003, rel=0.01)
    # 0.01 % for a run and for each of its four visits; one run against the mean of two; over a change of 0.6.
    least = 1e-4 * np.sqrt((1 + 1 / 4) * (1 + 1 / 2)) / 0.6
    assert least <= found.uncertainty < 1.3 * least


def test_swapped_pulsers_show_twice_the_delay_and_a_steady_drift_cancels():
    times = compared((USUAL_S - 20e-6) * 1.0001, USUAL_S + 20e-6, after=1.0002)
    assert changed_runs.gate_delay_s(times).value == pytest.approx(20e-6, rel=0.01)


def test_limits_hold_on_a_tube_whose_visits_and_runs_scatter():
    random, scores = np.random.default_rng(1), []
    for _ in range(20):
        scatter = 1e-3 * (random.normal(size=(3, 1, 4)) + random.normal(size=(3, 1, 1)))
        times = compared(USUAL_S)
        times.time_s[:] *= 1 + scatter + 2e-4 * random.normal(size=(3, 3, 4))
        found = changed_runs.gate_delay_s(times)
        scores.append(found.value / found.uncertainty)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_one_field_cannot_tell_the_gas_from_its_vapours():
    with pytest.raises(DataError, match="too few fields"):
        changed_runs.gas_speed_and_vapour(compared(USUAL_S[:, :1], USUAL_S[:, :1]), Found(0.5, 0.0))


def test_a_peak_that_one_run_lacks_is_left_out_of_all():
    areas = np.array([[9.0, 5.0], [4.0, np.nan], [11.0, 5.0]])
    assert vars(changed_runs.area_ratio(areas)) == pytest.approx({"value": 0.4, "uncertainty": 0.04})


@pytest.mark.parametrize(("depths_cm", "share"), [((0.03, 0.01), 0.001), ((0.02, 0.02), 0.0), ((0.03,), 0.0015)])
def test_areas_at_two_widths_give_what_the_gates_losses_do(depths_cm, share):
    lost_s = np.divide(depths_cm, SPEEDS[..., None])  # half the difference in depth, over the 10 cm, is the share
    areas = np.array([7.0 * (width_s - lost_s) for width_s in (480e-6, 240e-6, 480e-6)])
    areas[1, 0, 0] = np.nan
    found = changed_runs.gate_depletion(areas, 480e-6, 240e-6, USUAL_S)
    assert (found.value, found.uncertainty) == pytest.approx((share, 0.0), abs=1e-9)
