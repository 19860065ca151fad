"""Tuning: its figures against theory, and every way in which it ends."""

import math
import signal
import threading

import numpy as np
import pytest
from scipy.special import ndtr

import imsdaq
from benchmarks.benches import IDEAL_TUBE, edited, quick_pair
from benchmarks.fault_trials import FOR_EVER
from imsdaq.acquisition.events import Event, Publisher
from imsdaq.cli.progress import TuningRows, without_waiting
from imsdaq.jobs.tune import tune
from imsdaq_simulators.circuit import HighVoltage


@pytest.fixture
def drives(monkeypatch):
    """Whether the simulated supply's output was enabled, each time that it was driven."""
    enabling, drive = [], HighVoltage.drive

    def noting(supply, target_V, *, enabled):
        enabling.append(enabled)
        drive(supply, target_V, enabled=enabled)

    monkeypatch.setattr(HighVoltage, "drive", noting)
    return enabling


def planted(kind, instrument, after=0):
    return {"simulation.faults": [{"kind": kind, "instrument": instrument, "after": after, "times": FOR_EVER}]}


def test_the_figures_follow_theory(tmp_path, drives):
    result = tune(
        *quick_pair(tmp_path, IDEAL_TUBE | {"simulation.sample": "T8A", "simulation.noise": "10 mV"}),
        voltage="8 kV",
        rounds=2,
        simulate=True,
    )
    last = result.rounds[-1]
    assert (len(result.rounds), result.shots, result.simulated, drives[-1]) == (2, 20, True, False)
    assert last.noise == pytest.approx(0.01 / math.sqrt(20), rel=0.1)
    # Diffusion over the 58 % of the supply that lies beyond gate 1, spreads a pulse of 479 us.
    diffusion_ms = last.arrival_ms * math.sqrt(2 * 8.617e-5 * 297 / (0.58 * 8000))
    away_ms = np.linspace(0, 1, 2001)
    peak = ndtr((away_ms + 0.2395) / diffusion_ms) - ndtr((away_ms - 0.2395) / diffusion_ms)
    fwhm_ms = 2 * away_ms[np.argmax(peak < peak[0] / 2)]
    assert last.resolving_power == pytest.approx(last.arrival_ms / fwhm_ms, rel=0.03)
    assert last.arrival_ms == pytest.approx(1e3 * 14.5**2 / (0.782 * 1.181 * 0.58 * 8000), rel=0.02)


@pytest.mark.parametrize("method", ["hadamard", "fourier", "dual_gate_scan", "mobility_selection", "to_target"])
def test_every_sequence_can_be_tuned_with(tmp_path, method):
    files = edited(tmp_path, "bench.toml", {"simulation.tube.solvent": None}), edited(tmp_path, f"{method}.toml")
    (only,) = tune(*files, rounds=1, simulate=True).rounds
    assert only.signal_to_noise > 10 and 60 < only.resolving_power < 120


@pytest.mark.parametrize("ions_per_push", [4.0, 0.0])
def test_with_a_mass_spectrometer(tmp_path, ions_per_push):
    bench = {"simulation.mass_spectrometer.ions_per_push": ions_per_push}
    files = quick_pair(tmp_path, bench, shipped=("bench_ms.toml", "two_gate_ms.toml"))
    rounds = tune(*files, rounds=2, simulate=True).rounds
    assert [(each.unit, bool(each.signal)) for each in rounds] == [("counts", bool(ions_per_push))] * 2


def test_without_signal_it_goes_on_until_the_time_limit(tmp_path, drives):
    result = tune(*quick_pair(tmp_path, planted("no_spray", "discovery")), time_limit="25 s", simulate=True)
    assert "time limit" in result.reason and 22 < result.rounds[-1].elapsed_s <= 25 and not drives[-1]
    assert all(each.signal is None and "No ions" in each.problems[0] for each in result.rounds)


@pytest.mark.parametrize(("fault", "told"), [("trip", "Look for an arc"), ("sag", "Look for a leak")])
def test_a_fault_of_the_supply_ends_it(tmp_path, drives, fault, told):
    with pytest.raises(imsdaq.ImsdaqError, match=f"{told}.*The high voltage is off") as failure:
        tune(*quick_pair(tmp_path, planted(fault, "supply", after=400)), simulate=True)
    assert failure.value.summary.rounds and not drives[-1]


def test_a_supply_that_stays_on_is_an_alarm(tmp_path, cli):
    outcome = cli("tune", *quick_pair(tmp_path, planted("stuck_on", "supply")), "--simulate", "--rounds", 1)
    assert outcome.code == 1 and "DANGER" in outcome.err and "is off" not in outcome.out + outcome.err


def test_the_alarm_is_the_first_notice_of_the_document(tmp_path, cli):
    outcome = cli("tune", *quick_pair(tmp_path, planted("stuck_on", "supply")), "--simulate", "--rounds", 1, "--json")
    assert [each["code"] for each in outcome.json["notices"]] == ["high-voltage-unsafe", "simulated"]


def test_ctrl_c_ends_it_with_a_summary(tmp_path, cli, monkeypatch, drives):
    publish = Publisher.__call__

    def pressing(publisher, event):
        publish(publisher, event)
        if event.data.get("round") == 2:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Publisher, "__call__", pressing)
    outcome = cli("tune", *quick_pair(tmp_path), "--simulate", "--json")
    assert (outcome.code, outcome.json["reason"], len(outcome.json["rounds"])) == (130, "Stopped by Ctrl-C.", 2)
    assert "SIMULATED" in outcome.err and outcome.err.count(" %") == 2 and "Error" not in outcome.err
    assert any(drives) and not drives[-1]


def test_nobody_is_asked_to_probe_the_tube(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq_simulators.operator.SimulatedOperator.ask", lambda _, question: pytest.fail(question))
    assert tune(
        *quick_pair(tmp_path, shipped=("bench_one_meter.toml", "two_gate.toml")), rounds=1, simulate=True
    ).rounds


@pytest.mark.parametrize(
    ("options", "code", "told"),
    [
        (("--voltage", "12 kV"), 1, "12000 V"),
        (("--voltage", "2 kV"), 1, "slowest ion"),
        (("--voltage", "8"), 2, "--voltage"),
        (("--voltage", "0 V"), 2, "--voltage"),
        (("--rounds", "0"), 2, "--rounds"),
        (("--time-limit", "3 h"), 2, "safety"),
        (("--time-limit", "soon"), 2, "--time-limit"),
    ],
)
def test_what_must_not_run_never_energises(tmp_path, cli, drives, options, code, told):
    outcome = cli("tune", *quick_pair(tmp_path), "--simulate", *options)
    assert outcome.code == code and told in outcome.err and not any(drives)


def test_the_console_compares_with_the_last_five_minutes(capsys):
    rows, blank = TuningRows(), dict.fromkeys(("noise", "signal_to_noise", "resolving_power"))
    for number, (elapsed_s, signal_V) in enumerate([(0, 0.2), (100, 0.1), (350, 0.08), (352, None)], start=2):
        figures = {"round": number, "elapsed_s": elapsed_s, "unit": "V", "signal": signal_V, "problems": ()}
        rows(Event("tuning_round", blank | figures))
    assert [line.split()[-2] for line in capsys.readouterr().err.splitlines()] == ["100", "50", "80", "0"]


def test_a_halted_console_does_not_halt_the_time_limit(tmp_path):
    released = threading.Event()
    with without_waiting(lambda event: released.wait()) as console:
        try:
            result = tune(*quick_pair(tmp_path), time_limit="20 s", simulate=True, subscribers=[console])
        finally:
            released.set()
    assert "time limit" in result.reason
