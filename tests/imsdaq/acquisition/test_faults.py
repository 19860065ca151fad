"""Each kind of fault, and its stated response."""

import itertools
from types import SimpleNamespace

import h5py
import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, edited, quick_pair
from benchmarks.fault_trials import EXACT, FOR_EVER, IMPATIENT, SHORT, random_faults, trial
from imsdaq.acquisition.health import Health
from imsdaq.acquisition.monitor import Reading
from imsdaq.storage.journal import Journal
from imsdaq.storage.run import read_run
from imsdaq_drivers.vaisala import Vaisala


def settings(folder, *faults, method=None, bench=None):
    planted = [dict(zip(("kind", "instrument", "after", "times"), fault, strict=True)) for fault in faults]
    changes = EXACT | IMPATIENT | {"simulation.faults": planted} | (bench or {})
    return *quick_pair(folder, changes, SHORT | (method or {})), folder / "run.h5"


def responses(path):
    return [(each.problem, each.response) for each in read_run(path).incidents]


def assert_truth(path):
    assert {ion.ion: ion.k0 for ion in imsdaq.analyze(path).ions} == pytest.approx(NAYLOR_K0, rel=5e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_faults_break_no_promise(tmp_path, seed):
    assert trial(tmp_path, random_faults(seed), seed).violations == []


@pytest.mark.parametrize(
    ("fault", "ending"),
    [
        (("late_reply", "supply", 400, 1), "complete"),
        (("unplug", "supply", 302, FOR_EVER), "UnsafeBench"),  # unconfirmed, but switched off blind
        (("new_port", "meter_1", 30, 1), "ImsdaqError"),
        (("new_port", "supply", 300, 1), "UnsafeBench"),
        (("ctrl_c", "supply", 60, 1), "Interrupted"),
        (("ctrl_c", "supply", 300, FOR_EVER), "Interrupted"),
        (("stuck_on", "supply", 0, FOR_EVER), "UnsafeBench"),
        (("stale_connection", "supply", 0, 1), "complete"),
        (("reset_on_open", "meter_2", 0, 1), "complete"),
        (("decimal_comma", "meter_1", 20, FOR_EVER), "ImsdaqError"),
        (("unit_signs", "barometer", 5, 1), "complete"),  # two stray bytes ahead of the first reading
        (("unit_signs", "barometer", 5, FOR_EVER), "complete"),
        (("garbled_command", "supply", 300, 1), "complete"),
        (("garbled_reply", "supply", 300, 1), "complete"),
        (("end_cr", "meter_1", 0, FOR_EVER), "complete"),
        (("freeze", "barometer", 8, 1), "complete"),
        (("unplug", "discovery", 250, 1), "complete"),
        (("unplug", "discovery", 250, FOR_EVER), "ImsdaqError"),
        (("high_impedance", "meter_1", 30, FOR_EVER), "ImsdaqError"),
        (("rename_refused", "computer", 0, 2), "complete"),
        (("disk_full", "computer", 5, FOR_EVER), "ImsdaqError"),
    ],
    ids=str,
)
def test_reported_faults(tmp_path, fault, ending):
    verdict = trial(tmp_path, [fault])
    assert (verdict.struck, verdict.ending, verdict.violations) == (True, ending, [])


def test_the_trial_notices_a_misread_number(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq_drivers.vaisala.reply_number", lambda text: float(text) + 0.5)
    assert any(each.startswith("false reading: pressure") for each in trial(tmp_path, []).violations)


def test_the_trial_notices_a_step_that_never_reached_the_journal(tmp_path, monkeypatch):
    append = Journal.append

    def forgetful(journal, record, **options):
        if (getattr(record, "step", 0), getattr(record, "attempt", 0)) != (8, 1):
            append(journal, record, **options)

    monkeypatch.setattr(Journal, "append", forgetful)
    assert trial(tmp_path, []).violations == ["step lost: [(8, 1)]"]


def test_the_trial_notices_a_supply_left_on(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq.acquisition.session.switch_supply_off", lambda *arguments: None)
    assert trial(tmp_path, []).violations == ["supply left on"]


@pytest.mark.parametrize(
    ("fault", "problem"),
    [
        (("surge", "discovery", 4, 4), "clipping"),
        (("lost_signal", "discovery", 4, 4), "no signal"),
        (("stale_buffer", "discovery", 4, 4), "stale"),
    ],
)
def test_a_passing_fault_repeats_the_field_and_keeps_both_attempts(tmp_path, fault, problem):
    path = imsdaq.run(*settings(tmp_path, fault), simulate=True).path
    assert responses(path) == [(problem, "repeat")]
    first_visit = [(step.step, step.attempt, step.flags) for step in read_run(path).steps if step.visit == 1]
    assert first_visit == [(1, 1, ()), (2, 1, (problem,)), (1, 2, ()), (2, 2, ()), (3, 2, ()), (4, 2, ())]
    assert_truth(path)


@pytest.mark.parametrize(
    ("fault", "problem"),
    [
        (("sag", "supply", 200, FOR_EVER), "supply"),
        (("frozen_reading", "meter_2", 3, FOR_EVER), "frozen meter"),
        (("lost_signal", "discovery", 16, FOR_EVER), "no signal"),
        (("stale_buffer", "discovery", 16, FOR_EVER), "stale"),
    ],
)
def test_a_lasting_fault_stops_the_run(tmp_path, fault, problem):
    with pytest.raises(imsdaq.ImsdaqError, match="The high voltage is off"):
        imsdaq.run(*settings(tmp_path, fault), simulate=True)
    assert responses(tmp_path / "run.h5")[-1] == (problem, "stop")
    assert read_run(tmp_path / "run.h5").summary().status == "failed"


def test_a_field_that_keeps_clipping_is_left_out_of_the_analysis(tmp_path):
    method = {"supply_voltages": ["6 kV", "8 kV", "10 kV"]}
    path = imsdaq.run(*settings(tmp_path, ("surge", "discovery", 16, 12), method=method), simulate=True).path
    assert responses(path) == [("clipping", "repeat"), ("clipping", "repeat"), ("clipping", "leave out")]
    analysis = imsdaq.analyze(path)
    assert analysis.document()["ions"][0]["points"] == 2
    assert any("At 8000 V" in warning and "range" in warning for warning in analysis.warnings)
    assert_truth(path)


def test_gas_that_drifts_within_a_field_spoils_it(tmp_path):
    method = {"averages": 400, "supply_voltages": ["6 kV"], "checks.gas_drift": "0.01 %", "checks.log_interval": "9 s"}
    path = imsdaq.run(*settings(tmp_path, method=method, bench={"simulation.weather": 20}), simulate=True).path
    assert responses(path)[-1] == ("gas drift", "leave out")
    with pytest.raises(imsdaq.InputError, match="no whole visit"):
        imsdaq.analyze(path)


@pytest.mark.parametrize(
    ("method", "wrong", "at"),
    [
        ("read_pressure_Torr", 400.0, 1),  # before the first visit
        ("read_pressure_Torr", 400.0, 3),
        ("read_pressure_Torr", 701.0, 3),  # too little to spoil the visit
        ("read_temperatures_K", (2400.0,), 3),
    ],
)
def test_a_gas_reading_with_a_garbled_digit_is_taken_again(tmp_path, monkeypatch, method, wrong, at):
    read, count = getattr(Vaisala, method), itertools.count(1)
    monkeypatch.setattr(Vaisala, method, lambda gauge: wrong if next(count) == at else read(gauge))
    path = imsdaq.run(*settings(tmp_path), simulate=True).path
    logged = read_run(path).logged
    assert (responses(path), next(count) > at) == ([], True)
    assert logged["pressure"].values == pytest.approx(700, abs=0.3)
    assert_truth(path)


def test_a_jump_of_the_gas_that_repeats_is_believed(tmp_path, monkeypatch):
    count = itertools.count(1)
    monkeypatch.setattr(Vaisala, "read_pressure_Torr", lambda gauge: 700.0 if next(count) < 4 else 710.0)
    path = imsdaq.run(*settings(tmp_path), simulate=True).path
    assert responses(path) == [("gas drift", "repeat")]
    assert list(read_run(path).logged["pressure"].values[2:5]) == [700, 710, 710]


def test_frozen_gauges_are_noted(tmp_path):
    frozen = ("frozen_reading", "barometer", 0, FOR_EVER)
    path = imsdaq.run(*settings(tmp_path, frozen, method={"checks.frozen_after": "10 s"}), simulate=True).path
    assert any("did not move" in warning for warning in imsdaq.analyze(path).warnings)


def test_a_frozen_barometer_is_noted_beside_a_live_thermometer():
    instruments = SimpleNamespace(pressure_gauge=SimpleNamespace(name="cdg"), thermometer=SimpleNamespace(name="pt100"))
    health = Health(instruments, SimpleNamespace(frozen_after_s=600))
    notes = [
        health.frozen_gauges([Reading("pressure", "Torr", at_s, 700.0), Reading("temperature", "K", at_s, 290 + at_s)])
        for at_s in (0, 500, 660, 900)
    ]
    assert notes == [None, None, "The readings of cdg did not move for 11 min. Check that it is live.", None]


def test_a_tripped_supply_waits_for_the_operator(tmp_path):
    with pytest.raises(imsdaq.ImsdaqError, match="current trip"):
        imsdaq.run(*settings(tmp_path, ("trip", "supply", 300, 1)), simulate=True)
    with pytest.raises(imsdaq.ImsdaqError, match="--after-trip"):
        imsdaq.resume(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        assert sum("HVON" in line for line in file["wire_log"].asstr()[()]) == 1
    assert imsdaq.resume(tmp_path / "run.h5", after_trip=True).status == "complete"
    assert_truth(tmp_path / "run.h5")


def stopped_after(step, folder):
    stop = imsdaq.Stop()

    def watch(event):
        if event.name == "step_done" and event.data["step"] == step:
            stop.request()

    with pytest.raises(imsdaq.Interrupted):
        imsdaq.run(*settings(folder), simulate=True, subscribers=[watch], stop=stop)
    return folder / "run.h5"


def test_resume_repeats_the_gate_pair_that_the_gap_split(tmp_path):
    path = stopped_after(6, tmp_path)
    assert (imsdaq.recover(path).status, imsdaq.recover(path).steps) == ("interrupted", 6)
    assert (imsdaq.resume(path).status, imsdaq.recover(path).steps) == ("complete", 8)
    taken = [(step.step, step.attempt) for step in read_run(path).steps]
    assert taken == [(step, 1) for step in range(1, 7)] + [(step, 2) for step in range(5, 9)]
    assert_truth(path)


def test_resume_refuses_changed_settings_but_not_a_new_address(tmp_path):
    path = stopped_after(2, tmp_path)
    edited(tmp_path, "two_gate.toml", SHORT | {"averages": 9})
    with pytest.raises(imsdaq.InputError, match=r"two_gate\.toml has changed"):
        imsdaq.resume(path)
    settings(tmp_path, bench={"instruments.supply.address": "COM9"})
    assert imsdaq.resume(path).status == "complete"


def test_a_failing_subscriber_does_not_end_the_run(tmp_path):
    summary = imsdaq.run(*settings(tmp_path), simulate=True, subscribers=[lambda event: 1 / 0])
    assert summary.status == "complete"
    assert any("ZeroDivisionError" in warning for warning in summary.warnings)


def test_a_fault_of_our_own_still_ends_safe_and_stored(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq.acquisition.health.Health.frozen_gauges", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        imsdaq.run(*settings(tmp_path), simulate=True)
    run = read_run(tmp_path / "run.h5")
    assert (run.summary().status, len(run.steps)) == ("failed", 1)
    with h5py.File(tmp_path / "run.h5") as file:
        switched = [line[-6:-2] for line in file["wire_log"].asstr()[()] if "\tHVO" in line]
    assert (switched.count("HVON"), switched[-1]) == (1, "HVOF")


def test_too_little_disk_space_is_refused_before_anything_is_touched(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: type("Usage", (), {"free": 1000}))
    with pytest.raises(imsdaq.ImsdaqError, match="Make room"):
        imsdaq.run(*settings(tmp_path), simulate=True)
    assert not list(tmp_path.glob("run*"))
