"""A real imsdaq process on a bench that outlives it."""

import json
import signal
import subprocess
import sys

import pytest

import imsdaq
from benchmarks.benches import quick_pair
from benchmarks.fault_trials import FOR_EVER, SHORT
from benchmarks.kill_trials import comes_true, kill_trial, served_run
from imsdaq.storage.run import read_run

POSIX = sys.platform != "win32"


def until_step(process, step):
    assert any(json.loads(line).get("step") == step and "step_done" in line for line in process.stdout)


def test_after_a_hard_kill_the_guardian_switches_off_and_the_run_resumes(tmp_path):
    verdict, reaction_s = kill_trial(tmp_path, seed=1, earliest_event=20)
    assert reaction_s is not None, "the supply was meant to be on at the kill"
    assert (verdict.violations, verdict.resumed) == ([], True)


if POSIX:  # Windows cannot send these to one process

    @pytest.mark.parametrize(
        "signals", [["SIGINT"], ["SIGINT"] * 20, ["SIGTERM"], ["SIGHUP"]], ids=lambda each: each[0]
    )
    def test_a_signal_ends_safe_and_stored(tmp_path, signals):
        with served_run(tmp_path, replicates=20) as (process, truth):
            until_step(process, 2)
            if signals == ["SIGHUP"]:
                process.stdout.close()
                process.stderr.close()
            for name in signals:
                process.send_signal(getattr(signal, name))
                comes_true(lambda: not truth.high_voltage.enabled, 0.01)
            code = process.wait(60)
            assert not truth.high_voltage.enabled
            assert truth.gates_closed()
        summary = read_run(tmp_path / "run.h5").summary()
        assert (summary.status, summary.steps >= 2) == ("interrupted", True)
        assert code == 130 or len(signals) > 1  # a late Ctrl-C may end Python itself

    def test_a_really_full_disk_ends_safe_and_loses_no_reported_step(tmp_path):
        import resource

        arguments = ["run", *quick_pair(tmp_path, method=SHORT), "--out", tmp_path / "run.h5", "--simulate", "--events"]
        done = subprocess.run(
            [sys.executable, "-B", "-m", "imsdaq", *map(str, arguments)],
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)),
        )
        assert done.returncode == 1
        assert "The high voltage is off" in done.stderr
        assert "Traceback" not in done.stderr
        assert imsdaq.recover(tmp_path / "run.h5").steps == done.stdout.count("step_done") == 3


def test_a_second_program_cannot_drive_the_bench(tmp_path):
    with served_run(tmp_path, replicates=200) as (process, truth):
        until_step(process, 1)
        with pytest.raises(imsdaq.ImsdaqError, match="Another imsdaq is using"):
            imsdaq.run(tmp_path / "served.toml", tmp_path / "two_gate.toml", tmp_path / "second.h5")
        with pytest.raises(imsdaq.ImsdaqError, match="Another imsdaq is writing"):
            imsdaq.recover(tmp_path / "run.h5")
        assert truth.high_voltage.enabled
        process.kill()
        assert comes_true(lambda: not truth.high_voltage.enabled)


def test_safe_stops_a_run_that_holds_the_supply(tmp_path):
    with served_run(tmp_path, replicates=200) as (process, truth):
        until_step(process, 1)
        state = imsdaq.safe(tmp_path / "served.toml")
        assert (state.supply_off, state.gates_closed, truth.high_voltage.enabled) == (True, True, False)
        assert "Stopped by `imsdaq safe`" in process.communicate()[1]


def test_safe_needs_only_the_supply(cli, live_bench):
    bench, truth = live_bench
    for name in ("meter_1", "meter_2", "barometer"):
        truth.faults.plant("silent", name, times=FOR_EVER)
    truth.faults.plant("stale_connection", "discovery", times=FOR_EVER)
    outcome = cli("safe", bench, "--json")
    assert not truth.high_voltage.enabled
    assert (outcome.code, outcome.json["supply_off"], outcome.json["gates_closed"]) == (1, True, False)


def test_safe_confirms_by_readback(cli, live_bench):
    bench, truth = live_bench
    assert cli("safe", bench).code == 0
    assert abs(truth.high_voltage.volts()) < 50


def test_a_supply_that_listens_but_cannot_answer_is_switched_off_blind_and_the_user_is_warned(cli, live_bench):
    bench, truth = live_bench
    truth.faults.plant("late_reply", "supply", times=FOR_EVER)
    outcome = cli("safe", bench)
    assert comes_true(lambda: not truth.high_voltage.enabled, 5)
    assert outcome.code == 1
    assert "HIGH VOLTAGE MAY STILL BE ON" in outcome.err
