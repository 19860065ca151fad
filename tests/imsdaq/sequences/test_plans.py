"""The order of a plan, and what `check` refuses."""

import numpy as np
import pytest

import imsdaq
from benchmarks.benches import edited
from imsdaq.acquisition.setup import Experiment
from imsdaq.sequences.arrivals import pulsed_gate
from imsdaq.sequences.flight import Gas
from imsdaq.sequences.limits import timing_problems
from imsdaq.settings.files import SettingsFile

SHIPPED = ["two_gate", "stepped_field", "to_target", "dual_gate_scan", "mobility_selection", "fourier", "hadamard"]


def files(folder, name, method=None, bench=None):
    return edited(folder, "bench.toml", bench), edited(folder, f"{name}.toml", method)


def experiment(*arguments):
    return Experiment.parse(*map(SettingsFile.read, files(*arguments)))


def test_replicates_alternate_in_direction_and_carry_the_supplys_sign(tmp_path):
    method = {"supply_voltages": ["6 kV", "8 kV", "10 kV"], "replicates": 3}
    visits = experiment(tmp_path, "stepped_field", method, {"instruments.supply.polarity": "negative"}).visits
    assert [visit.set_V / -1000 for visit in visits] == [6, 8, 10, 10, 8, 6, 6, 8, 10]
    assert [visit.field for visit in visits] == [1, 2, 3, 3, 2, 1, 1, 2, 3]
    assert [visit.replicate for visit in visits] == [1, 1, 1, 2, 2, 2, 3, 3, 3]


def test_the_gates_are_interleaved_and_share_the_averages(tmp_path):
    steps = experiment(tmp_path, "two_gate", {"averages": 101}).visits[0].steps
    assert [(pulsed_gate(step.program), step.shots) for step in steps] == [(1, 51), (2, 51), (2, 51), (1, 51)]


@pytest.mark.parametrize("name", SHIPPED)
def test_each_example_is_accepted_numbered_through_and_symmetric_in_time(tmp_path, name):
    plan = experiment(tmp_path, name, {"replicates": 2})
    assert plan.problems == ()
    assert [step.number for visit in plan.visits for step in visit.steps] == list(range(1, plan.step_count + 1))
    programs = [(step.program, step.shots) for step in plan.visits[-1].steps]
    assert programs == programs[::-1]


def test_the_duration_is_that_of_a_sum_by_hand(tmp_path):
    ramps_s, settling_s, shots_s = 2 * 10000 / 500, 5 * 8, 5 * 2 * 1000 * 0.1024
    assert imsdaq.check(*files(tmp_path, "two_gate")).duration_s == pytest.approx(ramps_s + settling_s + shots_s)


def test_a_scan_covers_its_range_at_every_field(tmp_path):
    for visit in experiment(tmp_path, "dual_gate_scan").visits:
        delays_s = [step.program.gates[1][0].start_s for step in visit.steps]
        # 26 of the divider's 62.25 megohms, less 1.3 % for the probes' load.
        per_k0_s = 10.4**2 * (700 / 760) * (273.15 / 297.15) / (visit.set_V * 26 / 62.25 * 0.987)
        assert 0 < per_k0_s / 0.80 - min(delays_s) < 0.003 and 0 < max(delays_s) - per_k0_s / 0.77 < 0.003
        assert np.diff(sorted(set(delays_s))) == pytest.approx(160e-6)


@pytest.mark.parametrize(
    ("name", "method", "bench", "told"),
    [
        ("two_gate", {}, {"tube.max_voltage": "9 kV"}, "exceeds the tube's max_voltage"),
        ("two_gate", {}, {"instruments.supply.limit": "9 kV"}, "exceeds supply's limit"),
        ("two_gate", {}, {"instruments.supply.current_limit": "100 uA"}, "divider draws 161 uA"),
        ("two_gate", {}, {"instruments.meter_1.probe.max_voltage": "5 kV"}, "limit of meter_1's probe"),
        ("two_gate", {}, {"instruments.meter_1.range": "1 V"}, "beyond its 1 V range"),
        ("two_gate", {"supply_voltages": ["-8 kV"]}, {}, "holds a negative value"),
        ("two_gate", {"mixture": "tune-mix-negative", "period": "200 ms"}, {}, "a positive supply does not drive"),
        ("two_gate", {}, {"instruments.discovery.roles": ["gates"]}, "Nothing would record"),
        *((name, {}, {"instruments.meter_2": None}, "needs gate 2's voltage") for name in SHIPPED[2:]),
        ("two_gate", {"period": "80 ms"}, {}, "wrap into the next period"),
        ("two_gate", {"window": "80 ms"}, {}, "after the recorded window"),
        ("two_gate", {"pulse_width": "479 ms", "period": "1 s"}, {}, "Shorten pulse_width"),
        ("hadamard", {"period": "80 ms"}, {}, "wrap into the next period"),
        ("fourier", {"frequency_step": "15 Hz"}, {}, "wrap any time above 33.3 ms"),
        ("dual_gate_scan", {"slowest_k0": 0.25}, {}, "wrap into the next period's opening"),
        ("dual_gate_scan", {"period": "50 ms"}, {}, "after the recorded window"),
        ("mobility_selection", {"slowest_k0": 0.25}, {}, "wrap into the next period's opening"),
        ("mobility_selection", {"period": "65 ms"}, {}, "after the recorded window"),
        ("mobility_selection", {"k0_range": [0.7, 1.1]}, {}, "while gate 2 still switches"),
    ],
)
def test_check_refuses(tmp_path, cli, name, method, bench, told):
    outcome = cli("check", *files(tmp_path, name, method, bench), "--json")
    assert outcome.code == 1 and not outcome.json["ok"]
    assert [told in problem for problem in outcome.json["problems"]] == [True]


@pytest.mark.parametrize(
    ("name", "key", "short"),
    [(name, "period", "40 ms") for name in ("two_gate", "dual_gate_scan", "mobility_selection")]
    + [("fourier", "frequency_step", "20 Hz")],
)
def test_the_remedy_for_a_wrap_is_enough(tmp_path, name, key, short):
    (problem,) = (each for each in imsdaq.check(*files(tmp_path, name, {key: short})).problems if "At " in each)
    assert imsdaq.check(*files(tmp_path, name, {key: problem.split(f"{key} to ")[1].split(",")[0]})).ok


def test_a_selection_timed_for_other_weather_is_refused(tmp_path):
    plan = experiment(tmp_path, "mobility_selection")
    assert not list(timing_problems(plan.setup.bench, plan.method, Gas(705, 297.15)))
    (problem,) = timing_problems(plan.setup.bench, plan.method, Gas(721, 297.15))
    assert "3.0% denser" in problem and 'usual_pressure = "721.0 Torr"' in problem


def test_a_target_is_refused_where_a_mass_spectrometer_records(tmp_path):
    result = imsdaq.check(
        edited(tmp_path, "bench_ms.toml"), edited(tmp_path, "to_target.toml", {"trigger": "external"})
    )
    assert any("Remove [target]" in problem for problem in result.problems)


@pytest.mark.parametrize(
    ("name", "method", "told"),
    [
        ("to_target", {"target.min_averages": 2000}, "exceeds averages"),
        ("to_target", {"target.precision": 0.05}, "unit is missing"),
        ("to_target", {"target.precision": "0 %"}, "greater than 0"),
        ("fourier", {"target.precision": "1 %", "averages": 50}, "remove [target]"),
        ("fourier", {"period": "10 ms"}, "remove period"),
        ("fourier", {"frequency_step": None}, "'frequency_step' is missing"),
        ("fourier", {"frequency_step": "0 Hz"}, "greater than or equal to 0.1"),
        ("fourier", {"frequency_step": "1e-320 Hz"}, "frequency_step"),
        ("fourier", {"highest_frequency": "1 MHz"}, "32 to 2000 times"),
        ("fourier", {"trigger": "external"}, "cannot follow an external trigger"),
        ("hadamard", {"order": 10}, "exceeds one element"),
        ("hadamard", {"pulse_width": "20 us"}, "100 us or more"),
        ("hadamard", {"window": "90 ms"}, "remove window"),
        ("dual_gate_scan", {"delay_step": "1 ms"}, "too few points"),
        ("dual_gate_scan", {"delay_step": "1 ns"}, "at most 5000 delays"),
        ("dual_gate_scan", {"selected": "T3A"}, "not in the mixture"),
        ("dual_gate_scan", {"k0_range": [0.8]}, "at least 2"),
        ("dual_gate_scan", {"replicates": 500, "delay_step": "20 us"}, "more than 500000 steps"),
        ("mobility_selection", {"k0_range": None}, "'k0_range' is missing"),
    ],
)
def test_bad_settings_are_named(tmp_path, cli, name, method, told):
    outcome = cli("check", *files(tmp_path, name, method))
    assert outcome.code == 2 and told in outcome.err


def test_check_foresees_the_budget_that_the_analysis_finds(tmp_path, quick_run):
    foreseen = imsdaq.check(*files(tmp_path, "two_gate"))
    found = imsdaq.analyze(quick_run).document()
    of_this_run = ("gas speed", "gate delay", "voltage offset", "shared scatter", "scatter")
    budget = {name: part for name, part in found["ions"][0]["budget_percent"].items() if name not in of_this_run}
    assert np.hypot.reduce(list(foreseen.budget_percent.values())) == pytest.approx(
        np.hypot.reduce(list(budget.values())), rel=0.01
    )
    assert "pointless" in foreseen.averaging and "length and meter_1 probe ratio" in foreseen.averaging
    assert found["averaging"].startswith("More averaging is pointless")


@pytest.mark.parametrize(("precision", "warned"), [("0.05 %", False), ("0.01 %", True)])
def test_check_warns_of_a_target_far_below_the_common_errors(tmp_path, precision, warned):
    warnings = imsdaq.check(*files(tmp_path, "to_target", {"target.precision": precision})).warnings
    assert any("improves only the ratios" in warning for warning in warnings) == warned


@pytest.mark.parametrize(("period", "locked"), [("100 ms", "50 and 60 Hz"), ("120 ms", "50 Hz"), ("125 ms", "120 Hz")])
def test_check_remarks_on_a_period_that_is_locked_to_the_mains_and_gives_a_better_one(tmp_path, period, locked):
    (notice,) = imsdaq.check(*files(tmp_path, "two_gate", {"period": period})).warnings
    assert (notice.code, notice.gravity) == ("period-locked", "remark") and f"cycles at {locked}," in notice
    assert not imsdaq.check(*files(tmp_path, "two_gate", {"period": notice.split('"')[1]})).warnings


@pytest.mark.parametrize(
    "name", ["two_gate", "stepped_field", "to_target", "mobility_selection", "hadamard", "dual_gate_scan"]
)
def test_a_shipped_period_averages_either_mains_hum_away(tmp_path, name):
    starts_s = experiment(tmp_path, name).method.period_s * np.arange(40)
    hums_Hz = np.outer([50, 60], np.arange(1, 6)).reshape(-1, 1)
    assert np.abs(np.exp(2j * np.pi * hums_Hz * starts_s).mean(axis=1)).max() < 0.11
