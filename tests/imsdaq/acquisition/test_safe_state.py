"""The less obvious ways in which the high voltage could stay on, or be thought off."""

import ctypes
import os
import select
import sys
import threading
from unittest import mock

import pytest

import imsdaq
from benchmarks.benches import edited, quick_pair
from benchmarks.fault_trials import FOR_EVER, IMPATIENT, SHORT
from imsdaq.acquisition.console import ConsoleOperator
from imsdaq.acquisition.events import Event
from imsdaq.acquisition.guardian import keep_trying
from imsdaq.acquisition.instruments import reserved
from imsdaq.acquisition.rescue import outputs_only, with_doubt_about_the_supply
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.windows import unattended
from imsdaq.cli.progress import without_waiting
from imsdaq.errors import UnsafeBench
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.building import build_from_journal
from imsdaq.storage.hdf5 import read_run_file
from imsdaq.storage.run import read_run
from imsdaq_drivers.errors import LinkError
from imsdaq_simulators.srs_ps300 import SrsPs300Simulator


def with_fault(folder, kind, instrument, times=1):
    faults = [{"kind": kind, "instrument": instrument, "times": times}]
    return *quick_pair(folder, IMPATIENT | {"simulation.faults": faults}, SHORT), folder / "run.h5"


def test_the_guardian_outlasts_a_connection_that_lingers(live_bench, tmp_path):
    bench, truth = live_bench
    truth.faults.plant("stale_connection", "supply", times=5)
    keep_trying(outputs_only(SettingsFile.read(bench)), None, tmp_path / "wire.log")
    first, last = (tmp_path / "wire.log").read_text(encoding="ascii").splitlines()
    assert not truth.high_voltage.enabled
    assert ("MAY STILL BE ON" in first, "The supply is off" in last) == (True, True)


def test_safe_is_not_held_up_by_a_mistake_elsewhere_in_the_bench_file(live_bench):
    bench, truth = live_bench
    text = bench.read_text(encoding="utf-8")
    bench.write_text(text.replace("[tube]", "[tubee]").replace('"gate_1_voltage"', '"gate_one"'), encoding="utf-8")
    state = imsdaq.safe(bench)
    assert (state.supply_off, state.gates_closed, truth.high_voltage.enabled) == (True, True, False)


def test_safe_says_when_it_could_not_even_try(cli, tmp_path):
    outcome = cli("safe", edited(tmp_path, "bench.toml", {"instruments.supply.limit": "10"}), "--simulate")
    assert (outcome.code, "NOTHING WAS SWITCHED OFF" in outcome.err) == (2, True)


def test_a_simulated_safe_does_not_pass_for_a_real_one(cli, tmp_path):
    outcome = cli("safe", edited(tmp_path, "bench.toml"), "--simulate", "--json")
    assert (outcome.json["simulated"], "SIMULATED" in outcome.err) == (True, True)


def test_a_recovered_run_casts_doubt_on_the_supply(quick_run):
    run = read_run(quick_run, with_data=False)
    run.header = run.header.model_copy(update={"simulated": False})
    assert with_doubt_about_the_supply(run).warnings == ()
    run.ending = None
    assert "imsdaq safe" in with_doubt_about_the_supply(run).warnings[0]


def test_no_later_failure_hides_that_the_supply_is_still_on(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq.acquisition.recording.build_from_journal", mock.Mock(side_effect=MemoryError))
    with pytest.raises(UnsafeBench):
        imsdaq.run(*with_fault(tmp_path, "stuck_on", "supply", FOR_EVER), simulate=True)


def test_a_trip_counts_when_the_arc_ended_the_run_by_another_instrument(tmp_path, monkeypatch):
    def arc(*_):
        patch.setattr(SrsPs300Simulator, "strikes", lambda _, kind: kind == "trip")
        raise LinkError("Its USB link is gone.")

    with monkeypatch.context() as patch:
        patch.setattr("imsdaq.acquisition.faraday.FaradayPlate.record", arc)
        with pytest.raises(imsdaq.ImsdaqError, match=r"USB link.*--after-trip"):
            imsdaq.run(*quick_pair(tmp_path, method=SHORT), tmp_path / "run.h5", simulate=True)
    with pytest.raises(imsdaq.ImsdaqError, match=r"current trip.*--after-trip"):
        imsdaq.resume(tmp_path / "run.h5")
    assert imsdaq.resume(tmp_path / "run.h5", after_trip=True).status == "complete"


def test_a_reader_that_stalls_holds_up_no_step_and_loses_no_line(cli, tmp_path, monkeypatch):
    stored, heard = threading.Event(), []

    def stalled(event):
        heard.append((event.name, stored.wait(60)))

    def build(*arguments, **keywords):
        stored.set()
        return build_from_journal(*arguments, **keywords)

    monkeypatch.setattr("imsdaq.cli.progress.console_subscribers", lambda **_: [stalled])
    monkeypatch.setattr("imsdaq.acquisition.recording.build_from_journal", build)
    assert cli("run", *quick_pair(tmp_path, method=SHORT), "--out", tmp_path / "run.h5", "--simulate").code == 0
    assert (heard[0], heard.count(("step_done", True)), heard[-1][0]) == (("run_started", True), 8, "run_finished")


def test_the_danger_banner_waits_for_no_reader():
    released, heard = threading.Event(), []
    with pytest.raises(UnsafeBench), without_waiting(lambda _: heard.append(released.wait(60))) as console:
        console(Event("progress"))
        raise UnsafeBench
    assert heard == []
    released.set()


def test_after_a_stop_the_operator_is_not_asked_to_turn_the_knob_up(tmp_path):
    stop, files = imsdaq.Stop(), quick_pair(tmp_path, method=SHORT, shipped=("bench_manual.toml", "two_gate.toml"))

    def stop_after_first_field(event):
        if event.name == "step_done" and event.data["step"] == 4:
            stop.request()

    with pytest.raises(imsdaq.Interrupted):
        imsdaq.run(*files, tmp_path / "run.h5", simulate=True, stop=stop, subscribers=[stop_after_first_field])
    stored = (tmp_path / "run.h5").read_bytes()
    assert wire_text(tmp_path / "run.h5").count("turn the knob slowly") == 1
    with pytest.raises(imsdaq.Interrupted):  # and a stop before the start replaces nothing
        imsdaq.run(*files, tmp_path / "run.h5", simulate=True, stop=stop, force=True)
    assert (tmp_path / "run.h5").read_bytes() == stored


def wire_text(path):
    return "\n".join(line for record in read_run_file(path) if record.kind == "wire" for line in record.lines)


def test_a_real_supply_is_not_switched_on_for_simulated_meters(live_bench, tmp_path):
    served = BenchSetup.parse(SettingsFile.read(live_bench[0])).driver_settings["supply"]
    changes = {"simulation.real": ["supply"], "instruments.supply.address": served.address}
    with pytest.raises(imsdaq.InputError, match="real high voltage"):
        imsdaq.run(*quick_pair(tmp_path / "mixed", changes), tmp_path / "run.h5", simulate=True)


@pytest.mark.parametrize(
    ("kind", "instrument", "told"),
    [("tripp", "supply", "Did you mean 'trip'"), ("trip", "meter_1", "overload"), ("full", "computer", "disk_full")],
)
def test_a_fault_that_cannot_strike_is_refused(tmp_path, kind, instrument, told):
    with pytest.raises(imsdaq.InputError, match=told):
        imsdaq.run(*with_fault(tmp_path, kind, instrument), simulate=True)


@pytest.mark.parametrize(
    "spellings",
    [("COM912", r"\\.\COM912"), ("com912", "ASRL912::INSTR"), ("GPIB::914", "GPIB0::914::INSTR")],
)
def test_one_port_has_one_lock_however_it_is_spelt(spellings):
    first, second = ({"supply": mock.Mock(address=address)} for address in spellings)
    with reserved(None, first), pytest.raises(imsdaq.ImsdaqError, match="Another imsdaq"), reserved(None, second):
        pass


def test_windows_is_kept_awake_and_its_console_cannot_halt_the_run(monkeypatch):
    kernel32 = mock.Mock(**{"GetStdHandle.return_value": 8, "SetThreadExecutionState.return_value": 0x80000000})
    kernel32.GetConsoleMode = lambda _, mode: not setattr(mode.contents, "value", 0x1F7)  # a new console's
    monkeypatch.setattr("imsdaq.acquisition.windows.sys", mock.Mock(platform="win32"))
    monkeypatch.setattr("imsdaq.acquisition.windows._GRACE_S", 0.0)
    monkeypatch.setattr(ctypes, "WinDLL", lambda _: kernel32, raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    with unattended(closing := mock.Mock()):
        handler = kernel32.SetConsoleCtrlHandler.call_args.args[0]
        assert (handler(0), closing.call_count, handler(2), closing.call_count) == (False, 0, True, 1)
    assert [call.args[0] for call in kernel32.SetThreadExecutionState.call_args_list] == [0x80000001, 0x80000000]
    assert [call.args[1] for call in kernel32.SetConsoleMode.call_args_list] == [0x1B7, 0x1F7]


if sys.platform != "win32":  # which has no pseudo-terminal

    def test_an_enter_pressed_before_the_prompt_confirms_nothing(monkeypatch):
        keyboard, terminal = os.openpty()
        with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(terminal, encoding="utf-8") as stdin:
            keys.write(b"\n")
            select.select([stdin], [], [])
            monkeypatch.setattr(sys, "stdin", stdin)
            monkeypatch.setattr(sys, "stderr", mock.Mock(flush=lambda: keys.write(b"done\n")))
            assert ConsoleOperator().ask("Take the probe off, then press Enter.") == "done"
