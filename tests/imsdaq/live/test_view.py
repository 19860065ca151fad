"""What the page is told, and that nothing about it can hold up a run."""

import itertools
import json
import socket
import sys
import threading
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest

import imsdaq
from benchmarks.benches import IDEAL_TUBE, NAYLOR_K0, edited, quick_pair
from benchmarks.fault_trials import EXACT, SHORT
from imsdaq.acquisition.events import Event
from imsdaq.live import analyst, server, traces, view, visits
from imsdaq.live.board import Board
from imsdaq.live.provisional import k0_so_far
from imsdaq.storage.records import Incident
from imsdaq.storage.run import read_run
from imsdaq_simulators.clock import VirtualClock
from tests.imsdaq.live.watching import watching


@pytest.fixture(autouse=True)
def _no_farewell(monkeypatch):
    monkeypatch.setattr(view, "_STILL_WATCHING_S", 0.0)


def short_run(folder):
    return *quick_pair(folder, EXACT, SHORT), folder / "run.h5"


def k0_of(answer):
    return {each["ion"]: each["k0"] for each in answer["ions"]}


def test_stalled_clients_and_a_stalled_analysis_do_not_hold_up_the_run(tmp_path, monkeypatch):
    sending, sent, send = threading.Event(), threading.Event(), server._Handler._send

    def more_than_any_buffer_holds(handler, status, body, kind):
        sending.set()
        try:
            send(handler, status, body + bytes(64_000_000), kind)
        finally:
            sent.set()

    monkeypatch.setattr(server._Handler, "timeout", None)  # so that no lapse of time can free anything
    monkeypatch.setattr(analyst, "COMMAND", (sys.executable, "-c", "import sys; sys.stdin.buffer.read()"))
    with watching(imsdaq.run, *short_run(tmp_path), simulate=True) as run:
        run.until("step_done", step=4)
        assert run.state()["k0"]["pending"]
        monkeypatch.setattr(server._Handler, "_send", more_than_any_buffer_holds)
        address = ("127.0.0.1", urlsplit(run.url).port)
        with socket.create_connection(address) as mute, socket.create_connection(address) as deaf:
            mute.sendall(b"GET /sta")
            deaf.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n")
            sending.wait()
            summary = run.finish().result()
            assert (summary.status, summary.steps, sent.is_set()) == ("complete", 8, False)


def test_a_stalled_drawing_does_not_hold_up_the_run(tmp_path, monkeypatch):
    drawing, released = threading.Event(), threading.Event()
    monkeypatch.setattr(traces.Tracer, "_drawn", lambda *_: (drawing.set(), released.wait(), {})[-1])
    with watching(imsdaq.run, *short_run(tmp_path), simulate=True) as run:
        run.until("step_done", step=1)
        (client := threading.Thread(target=run.ask)).start()
        drawing.wait()
        assert run.finish().result().status == "complete"
    released.set()
    client.join()


def test_an_analysis_that_dies_is_reported_and_leaves_no_number(quick_run, monkeypatch):
    monkeypatch.setattr(analyst, "COMMAND", (sys.executable, "-c", "raise SystemExit"))
    question = visits.LatestVisits.stored_in(quick_run)
    with closing(analyst.Analyst()) as asked:
        while (answer := asked.latest_answer(question))["pending"]:
            pass
    assert "without an answer" in answer["note"] and "ions" not in answer


def test_it_only_shows_and_only_to_this_computer(tmp_path):
    with watching(imsdaq.run, *short_run(tmp_path), simulate=True) as run:
        assert urlsplit(run.url).hostname == "127.0.0.1"
        assert run.ask("/")[0] == run.ask("/", headers={"Host": "localhost:8000"})[0] == 200
        assert {run.ask(method=method)[0] for method in ("POST", "PUT", "DELETE", "HEAD")} == {405}
        assert {run.ask(headers={"Host": host})[0] for host in ("lab.example", "localhost.example:80", "")} == {403}
        assert run.ask("/run.h5")[0] == 404
    with pytest.raises(ConnectionError):
        run.ask()


def test_k0_so_far_ends_as_the_analysis_does(quick_run):
    shown, final = k0_so_far(visits.LatestVisits.stored_in(quick_run))["ions"], imsdaq.analyze(quick_run).ions
    assert [each["k0"] for each in shown] == pytest.approx([ion.k0 for ion in final], rel=1e-5)
    assert [each["u_k0"] for each in shown] == pytest.approx([ion.u_k0 for ion in final], rel=1e-3)


def test_a_resumed_run_shows_what_was_measured_before(tmp_path):
    stop = imsdaq.Stop()
    subscribers = [lambda event: event.name == "step_done" and event.data["step"] == 5 and stop.request()]
    with pytest.raises(imsdaq.Interrupted):
        imsdaq.run(*short_run(tmp_path), simulate=True, subscribers=subscribers, stop=stop)
    with watching(imsdaq.resume, tmp_path / "run.h5") as run:
        run.until("run_started")
        state = run.settled()
    assert (state["simulated"], state["step"], state["planned_steps"]) == (True, 4, 8)
    assert k0_of(state["k0"]) == pytest.approx(NAYLOR_K0, rel=1e-3)


def heard(folder, shipped, method, bench=None):
    """A glance after each event of a run."""
    board, glances = Board("run", folder / "run.h5", simulated=True), []
    files = edited(folder, shipped[0], EXACT | (bench or {})), edited(folder, shipped[1], method)
    subscribers = [board, lambda event: glances.append(board.glance())]
    imsdaq.run(*files, folder / "run.h5", simulate=True, subscribers=subscribers)
    return glances


@pytest.mark.parametrize(
    ("shipped", "method", "length_cm"),
    [
        (("bench.toml", "stepped_field.toml"), {"averages": 24}, 14.5),
        (("bench.toml", "hadamard.toml"), {"averages": 22}, 14.5),
        (("bench.toml", "mobility_selection.toml"), {"averages": 44}, 14.5),
        (("bench.toml", "dual_gate_scan.toml"), {"averages": 2}, 10.4),
        (("bench.toml", "fourier.toml"), {"highest_frequency": "800 Hz"}, 10.4),
        (("bench_ms.toml", "two_gate_ms.toml"), {"averages": 30}, 14.2),
    ],
    ids=lambda each: each[1] if isinstance(each, tuple) else "",
)
def test_every_sequence_is_shown_decoded(tmp_path, shipped, method, length_cm):
    glances = heard(
        tmp_path, shipped, method | {"supply_voltages": ["10 kV"]}, IDEAL_TUBE | {"simulation.sample": "T8A"}
    )
    drawn = [traces.Tracer().drawing(each.seen) for each in (*glances[:: len(glances) // 40 + 1], glances[-1])]
    assert not [each for each in drawn if "cannot" in each.get("note", "")]
    outside_ms = 0.5 + 0.08 * 466.5**0.5 if "ms" in shipped[0] else 0.0  # the simulated transfer time
    # t = L² / (K V), with 26 of the divider's 62 MΩ across the 10.4 cm between the gates.
    mobility = NAYLOR_K0["T8A"] * (760 / 700) * (297.15 / 273.15)
    expected_ms = 1e3 * length_cm / (mobility * 10_000 * 26 / 62 / 10.4)
    for each in [drawn[-1], *(each for each in drawn if "gate 1 to" in each.get("caption", ""))]:
        line = max(each["lines"], key=lambda line: max(line["y"]))
        assert line["x"][np.argmax(line["y"])] == pytest.approx(expected_ms + outside_ms, rel=0.03)
    assert [line["name"] for line in drawn[-1]["lines"]] == (list(NAYLOR_K0) if "ms" in shipped[0] else [""])


@pytest.mark.parametrize(
    ("shipped", "bench", "note"),
    [
        (("bench.toml", "stepped_field.toml"), {}, "second field"),
        (("instruments/logger.toml", "two_gate.toml"), {}, "logger's export"),
        (("bench_ms.toml", "two_gate_ms.toml"), {"mass_spectrometer.folder": None}, "mass spectrometer's data"),
    ],
)
def test_it_says_why_there_is_no_k0(tmp_path, shipped, bench, note):
    last = heard(tmp_path, shipped, {"averages": 4, "supply_voltages": ["10 kV"]}, bench)[-1]
    answer = k0_so_far(last.visits)
    assert note in answer["note"] and "ions" not in answer


def test_no_narrow_peak_is_thinned_away():
    signal = np.zeros(32_767)
    signal[[12_345, 32_766]] = 1.0, -1.0
    kept = traces._extremes(signal)
    assert {12_345, 32_766} <= set(kept) and len(kept) <= 1400


def test_a_long_run_keeps_only_its_latest_visits_and_a_spoilt_one_goes(quick_run):
    run, board = read_run(quick_run), Board("run", quick_run, simulated=False)
    board(Event("run_started", {}, run.header))
    for steps in itertools.islice(itertools.cycle(run.good_visits().values()), 100):
        board(Event("field_started", {"attempt": 1, "set_V": steps[0].set_V}))
        for step in steps:
            board(Event("step_done", {"step": step.step}, step))
        board(Event("incident", {}, Incident(time_s=0, problem="link", response="retry", message="late")))
    glance = board.glance()
    assert (len(glance.visits.visits), glance.visits.dropped, len(glance.status["incidents"])) == (40, 60, 50)
    assert glance.status["simulated"]
    board(Event("incident", {}, Incident(time_s=0, problem="gas", response="repeat", message="", visit=1, attempt=1)))
    assert len(board.glance().visits.visits) == 39


def test_off_is_said_only_after_a_readback(quick_run):
    board, header = Board("run", quick_run, simulated=True), read_run(quick_run).header
    states = []
    for event in (
        Event("run_started", {}, header),
        Event("run_finished", {"reason": "The guardian process did not start."}),
        Event("sample_change", {}),  # it lacks its data, and the board must outlive that
        Event("run_started", {}, header),
    ):
        board(event)
        states.append(board.glance().status["high_voltage"])
    board.end(OSError("no room for the ending"))
    assert [*states, board.glance().status["high_voltage"]] == ["on", "unknown", "off", "on", "unknown"]


@pytest.mark.parametrize("job", ["run", "tune"])
def test_the_alarm_is_raised_by_the_last_event_whatever_its_words(tmp_path, monkeypatch, job):
    monkeypatch.setattr("imsdaq.acquisition.session.unsafe_message", lambda problem: "Gefahr!")
    stuck = {"simulation.faults": [{"kind": "stuck_on", "instrument": "supply", "times": 1000}]}
    board = Board("run", tmp_path / "run.h5", simulated=True)
    options = {"out": tmp_path / "run.h5"} if job == "run" else {"rounds": 1}
    with pytest.raises(imsdaq.UnsafeBench, match="Gefahr"):
        getattr(imsdaq, job)(*quick_pair(tmp_path, stuck, SHORT), simulate=True, subscribers=[board], **options)
    assert board.glance().status["high_voltage"] == "unsafe"


def test_the_command_gives_the_address_and_slows_the_clock(tmp_path, cli, monkeypatch):
    speeds, start = [], VirtualClock.__init__
    monkeypatch.setattr(
        VirtualClock, "__init__", lambda clock, now_s, speed: speeds.append(speed) or start(clock, now_s)
    )
    bench, method, out = short_run(tmp_path)
    outcome = cli("run", bench, method, "--out", out, "--simulate", "--live", "--events")
    first = json.loads(outcome.out.splitlines()[0])
    assert (outcome.code, first["event"], speeds) == (0, "live", [10.0])
    assert f"Live view: {first['url']}" in outcome.err
