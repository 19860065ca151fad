import numpy as np
import pytest

from imsdaq_calibration.divider_faults import Circuit, suspects
from imsdaq_calibration.logic_pulses import logic_pulses

CIRCUIT = Circuit(
    {("section", 1): 10e6, ("section", 2): 5e6, ("section", 3): 5e6, ("supply", 1): 1.0}
    | {("probe ratio", 1): 1.0, ("probe resistance", 1): 1e9},
    {1: 1, 2: 1},
    probes_stay=False,
)


def test_a_probe_loads_a_tap_by_its_source_resistance():
    # 10 MΩ above and below give 5 MΩ, which is 0.5 % of the probe; gate 2 has 3.75 MΩ.
    assert CIRCUIT.observation() == pytest.approx([0.5 / 1.005, 0.25 / 1.00375, 1 / 20e6])


def test_a_changed_resistor_is_told_from_everything_else():
    # With 10 MΩ at the bottom, the taps have 6 MΩ of source resistance each.
    deviations = np.array([0.6 / 1.006, 0.4 / 1.006, 1 / 25e6]) / CIRCUIT.observation() - 1
    (found,) = suspects(CIRCUIT, deviations, np.eye(3) * 1e-6)
    assert (found.part, found.factor) == (("section", 3), pytest.approx(2, rel=1e-3))


def test_without_the_current_several_faults_fit_and_all_are_given():
    found = suspects(CIRCUIT, np.array([-0.05, -0.05, np.nan]), np.eye(3) * 1e-6)
    assert {each.part for each in found} == {("section", 1), ("probe ratio", 1), ("supply", 1)}


def test_readings_that_no_single_fault_gives_have_no_suspect():
    assert suspects(CIRCUIT, np.array([0.1, -0.2, 0.5]), np.eye(3) * 1e-6) == []


@pytest.mark.parametrize(("resting_V", "pulsed_V"), [(0.0, 3.3), (5.0, 0.2)])
def test_only_whole_pulses_are_timed_and_between_the_samples(resting_V, pulsed_V):
    time_s = np.arange(200.0)
    corners_s = [3, 7, 48.3, 52.3, 68.9, 72.9, 193, 197]
    volts = resting_V + (pulsed_V - resting_V) * np.interp(time_s, corners_s, [1, 0, 0, 1, 1, 0, 0, 1])
    trace = logic_pulses(time_s, volts, 1.0)
    assert (trace.starts_s, trace.widths_s) == (pytest.approx([50.3]), pytest.approx([20.6]))
    assert trace.rests_high == (resting_V > 1)
    assert logic_pulses(time_s, volts / 10, 1.0) is None
