"""Stopping at a precision."""

import numpy as np
import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, edited
from benchmarks.gating import stopped_steps
from benchmarks.known_peaks import KnownPeaks, planned
from imsdaq.acquisition.faraday import FaradayPlate
from imsdaq.analysis.result import averaging_verdict
from imsdaq.storage.run import read_run
from imsdaq_calibration.influences import Budget
from imsdaq_drivers.roles import Shot


def recorded(digitizer, precision, averages=1000):
    target = {"precision": precision, "min_averages": 4}
    method, visit = planned("stepped_field", target=target, averages=averages, **KnownPeaks.METHOD)
    return FaradayPlate(digitizer, method).record(visit.steps[0], visit.steps[0].program, lambda *_: None)


def shots(*arguments):
    return recorded(*arguments).traces["faraday"].shots


def test_the_shots_are_those_that_the_noise_calls_for():
    digitizer = KnownPeaks(noise_V=0.3, heights_V=(0.6, 1.0, 1.0))
    first_slope = np.gradient(digitizer.signal_V, 40e-6)[:1125]
    one_shot_s = 0.3 / np.linalg.norm(first_slope)  # the Cramér-Rao bound
    assert shots(digitizer, "0.01 %") == pytest.approx((one_shot_s / (1e-4 * 0.03975)) ** 2, rel=0.3)


def test_the_minimum_and_the_maximum_hold():
    assert shots(KnownPeaks(noise_V=0.001), "0.05 %") == 4
    assert shots(KnownPeaks(), "0.001 %", 51) == 51


def test_a_calibrant_still_hidden_in_the_noise_is_waited_for():
    assert shots(KnownPeaks(heights_V=(1.0, 1.0, 0.1)), "1 %") > 20 * shots(KnownPeaks(heights_V=(2.0,) * 3), "1 %")


def test_the_solvent_does_not_count_for_a_calibrant():
    class WithSolvent(KnownPeaks):
        CENTRES_S = (0.012, *KnownPeaks.CENTRES_S)

    assert shots(WithSolvent(heights_V=(3.0, 1.0, 1.0, 0.1)), "1 %") > 200


def test_without_ions_a_step_runs_to_the_maximum_and_says_so():
    recording = recorded(KnownPeaks(heights_V=(0.0,) * 3), "1 %", 30)
    assert recording.traces["faraday"].shots == 30 and list(recording.problems) == ["no signal"]


def test_intervals_cover_the_truth_after_stopping():
    ratios, _ = stopped_steps(80, {"precision": "0.03 %", "min_averages": 4}, 1000)
    assert 0.92 <= np.mean(np.abs(ratios) <= 1.96) <= 0.98  # two standard errors of a count of 240
    assert np.sqrt(np.mean(ratios**2)) == pytest.approx(1, abs=0.1)


def test_a_shot_taken_before_the_tube_has_filled_is_dropped():
    class EmptyAtFirst(KnownPeaks):
        reads = 0

        def read_shot(self, timeout_s):
            self.reads += 1
            return Shot(np.full(2048, 1e-6 * self.reads + (self.reads > 1)), False)

    settings = {"frequency_step": "12 Hz", "highest_frequency": "1 kHz", "averages": 4}
    method, visit = planned("fourier", mixture="T5A", supply_voltages=["8 kV"], **settings)
    recording = FaradayPlate(EmptyAtFirst(), method).record(visit.steps[0], visit.steps[0].program, lambda *_: None)
    assert recording.traces["faraday"].values == pytest.approx(1, abs=1e-5)


def measure(folder, name, method, bench):
    files = edited(folder, "bench.toml", {"simulation.error_free": True} | bench), edited(folder, name, method)
    return imsdaq.run(*files, folder / "run.h5", simulate=True).path


def test_a_visit_stays_symmetric_and_so_cancels_a_lively_drift(tmp_path):
    method = {"supply_voltages": ["10 kV"], "target.precision": "0.015 %", "checks.gas_drift": "1 %"}
    method["checks.log_interval"] = "1 min"  # a reading that falls at the very end of a step holds up the next
    path = measure(tmp_path, "to_target.toml", method, {"simulation.noise": "100 mV", "simulation.weather": 20})
    steps = read_run(path).steps
    first, second, third, fourth = (step.traces["faraday"].shots for step in steps)
    assert 500 > first == fourth > second == third > 10
    middles_s = [(step.started_s + step.ended_s) / 2 for step in steps]
    assert middles_s[0] + middles_s[3] == pytest.approx(
        middles_s[1] + middles_s[2], rel=0, abs=0.01 * np.ptp(middles_s)
    )
    analysis = imsdaq.analyze(path)
    assert {ion.ion: ion.k0 for ion in analysis.ions} == pytest.approx(NAYLOR_K0, rel=5e-4)
    assert max(ion.fit.k0["direct"].budget.independent for ion in analysis.ions) == pytest.approx(1.5e-4, rel=0.2)
    assert not any("maximum" in warning for warning in analysis.warnings)


@pytest.mark.parametrize("name", ["hadamard.toml", "mobility_selection.toml"])
def test_other_modes_stop_too(tmp_path, name):
    method = {"supply_voltages": ["10 kV"], "averages": 100, "target": {"precision": "0.1 %", "min_averages": 4}}
    assert [step.traces["faraday"].shots for step in read_run(measure(tmp_path, name, method, {})).steps] == [2] * 4


def test_a_missed_target_is_reported(tmp_path):
    method = {"supply_voltages": ["10 kV"], "averages": 24, "target.precision": "0.001 %"}
    warnings = imsdaq.analyze(measure(tmp_path, "to_target.toml", method, {})).warnings
    assert any("4 of 4 steps ran to the maximum" in warning for warning in warnings)


def test_the_verdict_goes_by_the_noisiest_ion_and_is_silent_without_a_budget():
    quiet, noisy = Budget({"length": 0.003, "probe": -0.004}, 0.001), Budget({"length": 0.005}, 0.002)
    assert "pointless: scatter is 0.1 % or less, and 0.5 % of K0" in averaging_verdict([quiet])
    assert "may help" in averaging_verdict([quiet, noisy])
    assert averaging_verdict([Budget({}, 0.001), Budget({"length": 0.1})]) is None
