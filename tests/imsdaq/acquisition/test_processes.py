"""Real imsdaq processes on a bench that outlives them. How quickly they react is for benchmarks/faults.py."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

import imsdaq
from benchmarks.benches import quick_pair
from benchmarks.fault_trials import FOR_EVER, SHORT
from benchmarks.process_trials import MISHAPS, process_trial
from benchmarks.served_runs import comes_true, served_run
from imsdaq.storage.run import read_run
from imsdaq_simulators.remote import RemoteBench

pytestmark = pytest.mark.os
POSIX = sys.platform != "win32"
LONG = {"replicates": 200}


@pytest.mark.parametrize("mishap", [name for name in MISHAPS if name != "runner killed"])  # that is the next test
def test_the_supply_goes_off_and_stays_off_and_no_step_is_lost(tmp_path, mishap):
    verdict, reaction_s = process_trial(tmp_path, mishap, seed=1, resumed=False)
    assert reaction_s is not None, "the supply was meant to be on at the mishap"
    assert verdict.violations == []


def test_a_killed_run_resumes_to_the_true_k0(tmp_path):
    verdict, _ = process_trial(tmp_path, "runner killed", seed=1)
    assert (verdict.violations, verdict.resumed) == ([], True)


def test_the_standby_closes_the_gates_of_a_runner_that_dies_after_its_guardian(tmp_path):
    with served_run(tmp_path, method=LONG, hosted=True) as run:
        run.wait_for("step_done")
        (runner := run.runner()).suspend()
        while run.truth.gates_closed():  # between two steps
            runner.resume()
            assert comes_true(lambda: not run.truth.gates_closed())
            runner.suspend()
        run.helpers("process")[0].kill()
        assert comes_true(lambda: not run.is_on)
        runner.kill()
        assert comes_true(run.truth.gates_closed)


def test_the_guardian_outlasts_connections_that_linger(tmp_path):
    with served_run(tmp_path, method=LONG, speed=5) as run:
        run.wait_for("step_done")
        run.truth.faults.plant("stale_connection", "discovery", times=5)
        run.truth.faults.plant("stale_connection", "supply", times=12)
        run.truth.faults.plant("stuck_on", "supply", times=FOR_EVER)
        run.process.kill()
        log = tmp_path / "run.h5.wire.log"
        assert comes_true(lambda: "MAY STILL BE ON" in log.read_text(encoding="ascii"))
        run.truth.faults.planted[-1].times = 0
        assert comes_true(lambda: not run.is_on and run.truth.gates_closed())
        assert comes_true(lambda: "The supply is off" in log.read_text(encoding="ascii"))
        assert comes_true(lambda: not run.helpers())


def test_a_sound_run_leaves_no_process_and_no_other_file(tmp_path):
    with served_run(tmp_path) as run:
        assert run.ended() == 0, run.said
        assert comes_true(lambda: not run.helpers())
    assert [path.name for path in tmp_path.glob("run.*")] == ["run.h5"]


@pytest.mark.parametrize("reader", ["guardian", "safe", "resume"])
def test_whoever_reads_a_trip_records_it(tmp_path, reader):
    with served_run(tmp_path, method=LONG, hosted=True) as run:
        run.wait_for("step_done")
        doomed = [run.runner(), *run.helpers()]
        for process in doomed:
            process.suspend()
        run.truth.faults.plant("trip", "supply")
        for process in doomed if reader != "guardian" else doomed[:1]:
            process.kill()
        if reader == "guardian":
            for process in doomed[1:]:
                process.resume()
            assert comes_true(lambda: not run.helpers())
        elif reader == "safe":
            assert "current trip" in " ".join(imsdaq.safe(tmp_path / "served.toml").warnings)
        run.ended()
        for _ in range(2):  # the supply tells of it only once
            with pytest.raises(imsdaq.ImsdaqError, match=r"current trip.*--after-trip"):
                imsdaq.resume(tmp_path / "run.h5")
            assert not run.is_on
        if reader == "resume":  # all three leave the same note
            stop = imsdaq.Stop()
            with pytest.raises(imsdaq.Interrupted):
                subscribers = [lambda event: event.name == "step_done" and stop.request()]
                imsdaq.resume(tmp_path / "run.h5", after_trip=True, subscribers=subscribers, stop=stop)


def test_tuning_tells_of_a_trip_that_only_the_guardian_read(tmp_path):
    bench, method = quick_pair(tmp_path, {"instruments.supply.ramp": "5 kV/s"}, SHORT)
    with imsdaq.simulate(bench, out=tmp_path / "served.toml", speed=40) as served:

        def trip_before_the_ramp_down(event):
            if event.name == "tuning_round":
                served._surroundings.truth.faults.plant("trip", "supply")

        tuning = imsdaq.tune(served.bench_file, method, rounds=1, subscribers=[trip_before_the_ramp_down])
    assert "current trip" in tuning.warnings[-1]


class Person:
    """Is asked in place of the served bench's own operator, once the high voltage is on."""

    def __init__(self, monkeypatch, act):
        ask, self.acted = RemoteBench.ask, False

        def answer(remote, question):
            if not self.acted and "HIGH VOLTAGE IS ON" in question:
                self.acted = True
                act()
            return ask(remote, question)

        monkeypatch.setattr(RemoteBench, "ask", answer)


@pytest.fixture
def one_meter(tmp_path):
    """Serves the bench whose one probe is moved by hand. Returns the arguments of `run`, and the supply."""

    def serve(changes):
        bench, method = quick_pair(tmp_path, changes, SHORT, ("bench_one_meter.toml", "two_gate.toml"))
        served = serving.enter_context(imsdaq.simulate(bench, out=tmp_path / "served.toml", speed=40))
        return (served.bench_file, method, tmp_path / "run.h5"), served._surroundings

    with ExitStack() as serving:
        yield serve


def wait_at_the_prompt():
    for _ in range(1200):
        time.sleep(0.05)
    pytest.fail("the prompt was not ended")


def test_a_long_prompt_and_a_slow_subscriber_stop_nothing(one_meter, monkeypatch):
    files, _ = one_meter({"safety.stuck_after": "5 s"})
    person, naps = Person(monkeypatch, lambda: time.sleep(8)), [2.0] * 3

    def slow(event):
        if event.name in ("step_done", "conditions") and person.acted and naps:
            time.sleep(naps.pop())

    assert imsdaq.run(*files, subscribers=[slow]).status == "complete"
    assert naps == []


@pytest.mark.parametrize(
    ("cause", "told"),
    [("nobody", "Nobody answered"), ("safe", "imsdaq safe"), ("stop", "the host"), ("surge", "above the limit")],
)
def test_a_waiting_prompt_is_ended(one_meter, monkeypatch, cause, told):
    files, around = one_meter(
        {"tube.max_voltage": "8 kV", "safety.unanswered_after": "2 s" if cause == "nobody" else "1 h"}
    )
    stop = imsdaq.Stop()
    causes = {
        "nobody": lambda: None,
        "safe": lambda: imsdaq.safe(files[0]),
        "stop": stop.request,
        "surge": lambda: around.simulators["supply"].respond("VLIM 10000;VSET 9000"),
    }
    elsewhere = threading.Timer(0.3, causes[cause])
    Person(monkeypatch, lambda: elsewhere.start() or wait_at_the_prompt())
    with pytest.raises(imsdaq.ImsdaqError, match=f"{told}.*The high voltage is off"):
        imsdaq.run(*files, stop=stop)
    elsewhere.join()
    assert not around.truth.high_voltage.enabled


def test_a_stop_that_breaks_into_a_served_prompt_still_closes_the_gates(one_meter, monkeypatch):
    files, around = one_meter({})
    stop, ask = imsdaq.Stop(), type(around.operator).ask

    def slow(operator, question):
        if "HIGH VOLTAGE IS ON" in question:
            stop.request(urgent=True)
            comes_true(files[2].exists, 5)
        return ask(operator, question)

    monkeypatch.setattr(type(around.operator), "ask", slow)
    with pytest.raises(imsdaq.Interrupted, match=r"The high voltage is off\. \S*run\.h5 holds"):
        imsdaq.run(*files, stop=stop)


def test_the_guardian_starts_without_loading_scipy():
    """It doubles the time for which a standby, which starts only when needed, leaves the supply on."""
    code = "import sys, imsdaq.acquisition.guardian.process; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], stdin=subprocess.DEVNULL).returncode == 0


if POSIX:  # Windows cannot send these to one process

    @pytest.mark.parametrize("signals", [["SIGINT"], ["SIGINT"] * 20, ["SIGTERM"]], ids=lambda each: each[0])
    def test_a_signal_ends_safe_and_stored(tmp_path, signals):
        with served_run(tmp_path, method=LONG) as run:
            run.wait_for("step_done", 2)
            for name in signals:
                run.process.send_signal(getattr(signal, name))
                comes_true(lambda: not run.is_on, 0.01)
            code = run.ended()
            assert not run.is_on
            assert run.truth.gates_closed()
        summary = read_run(tmp_path / "run.h5").summary()
        assert (summary.status, summary.steps >= 2) == ("interrupted", True)
        assert code == 130 or len(signals) > 1  # a late Ctrl-C may end Python itself

    def test_a_host_may_end_a_worker_that_it_forked(tmp_path):
        with served_run(tmp_path, method=LONG, hosted=True) as run:
            run.wait_for("step_done")
            run.order("fork")
            run.wait_for("forked")
            run.wait_for("step_done", len(run.named("step_done")) + 1)
            os.kill(run.named("forked")[0]["process"], signal.SIGTERM)
            run.wait_for("step_done", len(run.named("step_done")) + 4)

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


def test_a_second_program_cannot_drive_the_bench_but_safe_stops_it_even_with_an_emptied_file(tmp_path):
    with served_run(tmp_path, method=LONG, hosted=True) as run:
        run.wait_for("step_done")
        with pytest.raises(imsdaq.ImsdaqError, match=rf"Another imsdaq is using .*process {run.runner().pid}"):
            imsdaq.run(tmp_path / "served.toml", tmp_path / "two_gate.toml", tmp_path / "second.h5")
        with pytest.raises(imsdaq.ImsdaqError, match="Another imsdaq is writing"):
            imsdaq.recover(tmp_path / "run.h5")
        assert run.is_on
        (tmp_path / "served.toml").write_text("", encoding="utf-8")
        with pytest.raises(imsdaq.InputError, match="by hand"):
            imsdaq.safe(tmp_path / "served.toml")
        assert (run.ended(), run.is_on) == (130, False)


def test_safe_stops_a_run_under_another_spelling_and_environment(tmp_path):
    with served_run(tmp_path, method=LONG) as run:
        run.wait_for("step_done")
        text = (tmp_path / "served.toml").read_text(encoding="utf-8")
        (other := tmp_path / "other.toml").write_text(text.replace("TCPIP::127.0.0.1", "tcpip0::LocalHost"), "utf-8")
        elsewhere = dict.fromkeys(("TMPDIR", "TEMP", "TMP", "HOME", "PUBLIC", "XDG_RUNTIME_DIR"), str(tmp_path))
        command = [sys.executable, "-m", "imsdaq", "safe", other, "--json"]
        done = subprocess.run(command, env=os.environ | elsewhere, stdin=subprocess.DEVNULL, capture_output=True)
        state = json.loads(done.stdout)
        assert (state["supply_off"], run.is_on, run.ended()) == (True, False, 130)
        assert "Stopped by `imsdaq safe`" in run.said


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
