"""The less obvious ways in which the high voltage could stay on, or be thought off."""

import itertools
import os
import select
import signal
import sys
import threading
from unittest import mock

import pytest

import imsdaq
from benchmarks.benches import edited, quick_pair
from benchmarks.fault_trials import FOR_EVER, IMPATIENT, SHORT
from benchmarks.served_runs import comes_true
from imsdaq.acquisition.addresses import plain_address
from imsdaq.acquisition.console import ConsoleOperator
from imsdaq.acquisition.events import Event
from imsdaq.acquisition.instruments import reserved
from imsdaq.acquisition.outputs import outputs_only
from imsdaq.acquisition.rescue import with_doubt_about_the_supply
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.cli.progress import without_waiting
from imsdaq.core.errors import UnsafeBench
from imsdaq.settings.files import SettingsFile, shipped_configs
from imsdaq.storage.building import build_from_journal
from imsdaq.storage.hdf5 import read_run_file
from imsdaq.storage.run import read_run
from imsdaq_drivers.errors import LinkError
from imsdaq_simulators.srs_ps300 import SrsPs300Simulator

CONFIGS = shipped_configs()


def with_fault(folder, kind, instrument, times=1):
    faults = [{"kind": kind, "instrument": instrument, "times": times}]
    return *quick_pair(folder, IMPATIENT | {"simulation.faults": faults}, SHORT), folder / "run.h5"


TYPOS = {
    "a section misspelt": ("[tube]", "[tubee]"),
    "a quotation mark missing": ('max_voltage = "10 kV"', 'max_voltage = "10 kV'),
    "no quotation marks at all": ('"', ""),
    "a bracket missing": ("[instruments.meter_1]", "[instruments.meter_1"),
    "the next heading missing": ("[instruments.meter_1]", ""),
    "the supply's heading broken": ("[instruments.supply]", "instruments.supply]"),
    "a section twice": ("[divider]", "[tube]"),
    "an optional key misspelt": ("ramp =", "rmap ="),
    "the address's key misspelt": ("address =", "Adress ="),
    "a limit without its unit": ('limit = "10 kV"', 'limit = "10"'),
    "a required key missing": ('polarity = "positive"', ""),
    "the role misspelt": ('    "supply",', '    "suply",'),
    "the driver misspelt": ("srs_ps300", "SRS-PS300"),
    "a newer format": ("format = 1", "format = 7"),
    "a merge conflict": ("[divider]", "<<<<<<< HEAD\n=======\n[divider]"),
}


@pytest.mark.parametrize("typo", TYPOS)
def test_safe_is_not_held_up_by_a_mistake_in_the_bench_file(live_bench, typo):
    bench, truth = live_bench
    text = bench.read_text(encoding="utf-8")
    bench.write_text(text.replace(*TYPOS[typo]), encoding="utf-8")
    state = imsdaq.safe(bench)
    assert (state.supply_off, state.gates_closed, truth.high_voltage.enabled) == (True, True, False)
    assert "So the supply was taken to be supply at TCPIP::127.0.0.1" in state.warnings[-1]


def test_safe_takes_a_bench_that_was_pasted_twice(tmp_path):
    (bench := tmp_path / "bench.toml").write_text((CONFIGS / "bench.toml").read_text(encoding="utf-8") * 2, "utf-8")
    state = imsdaq.safe(bench, simulate=True)
    assert (state.supply_off, state.gates_closed) == (True, True)


@pytest.mark.parametrize("name", ["zeroed.toml", "missing.toml"])
def test_safe_says_that_nothing_was_switched_off_if_it_cannot_read_the_file(tmp_path, name):
    (tmp_path / "zeroed.toml").write_bytes(bytes(4096))  # as a power cut can leave it
    with pytest.raises(imsdaq.InputError, match="NOTHING WAS SWITCHED OFF"):
        imsdaq.safe(tmp_path / name, simulate=True)


def test_safe_stops_a_run_that_still_waits_for_the_bench(live_bench, tmp_path, monkeypatch):
    bench, _ = live_bench
    stop = imsdaq.Stop()

    def slowly_reserved(*arguments):
        imsdaq.safe(bench)
        comes_true(lambda: stop.urgent, 5)
        return reserved(*arguments)

    monkeypatch.setattr("imsdaq.acquisition.session.reserved", slowly_reserved)
    with pytest.raises(imsdaq.Interrupted, match="imsdaq safe"):
        imsdaq.run(bench, tmp_path / "two_gate.toml", tmp_path / "run.h5", stop=stop)


@pytest.mark.parametrize("name", [name for name in ("SIGHUP", "SIGTSTP") if hasattr(signal, name)])
def test_a_closed_console_and_ctrl_z_stop_a_run_urgently(tmp_path, name):
    number, stop = getattr(signal, name), imsdaq.Stop()
    subscribers = [lambda event: event.name == "step_done" and signal.raise_signal(number)]
    before = signal.signal(number, lambda *_: None)
    try:
        with pytest.raises(imsdaq.Interrupted, match="The high voltage is off"):
            files = quick_pair(tmp_path, method=SHORT)
            imsdaq.run(*files, tmp_path / "run.h5", simulate=True, subscribers=subscribers, stop=stop)
    finally:
        signal.signal(number, before)
    assert stop.urgent


def test_safe_does_not_guess_which_level_closes_a_gate(tmp_path):
    bench = edited(tmp_path, "bench.toml", {"instruments.discovery.gate_1.open_when": "hihg"})
    state = imsdaq.safe(bench, simulate=True)
    assert (state.supply_off, state.gates_closed) == (True, False)


@pytest.mark.parametrize("shipped", sorted(path.relative_to(CONFIGS) for path in CONFIGS.rglob("*.toml")), ids=str)
def test_every_shipped_bench_is_salvaged_to_the_same_settings(shipped):
    sound = SettingsFile.read(CONFIGS / shipped)
    broken = SettingsFile(sound.name, sound.text + "\n= oops")
    if "[tube]" in sound.text:
        assert outputs_only(broken).setup.driver_settings == outputs_only(sound).setup.driver_settings
    else:
        with pytest.raises(imsdaq.InputError, match="by hand"):
            outputs_only(broken)


def test_safe_says_when_it_could_not_even_try(cli, tmp_path):
    outcome = cli("safe", edited(tmp_path, "bench.toml", {"instruments.supply.address": None}), "--simulate")
    assert (outcome.code, "by hand" in outcome.err) == (2, True)


def supply_commands(path):
    return [line.split("\t")[3].removesuffix("\\n") for line in wire_text(path).splitlines() if "\tsupply\t>" in line]


def test_the_tubes_limit_is_set_in_the_supply(tmp_path):
    files = quick_pair(tmp_path, {"tube.max_voltage": "8 kV"}, SHORT)
    commands = supply_commands(imsdaq.run(*files, tmp_path / "run.h5", simulate=True).path)
    assert max(float(each.split()[1]) for each in commands if each.startswith("VLIM ")) == 8000


def test_a_readback_over_the_limit_switches_off_without_a_ramp(tmp_path, monkeypatch):
    query = SrsPs300Simulator._query

    def surging(supply, word):
        return "8.2000E3" if word == "VOUT" and supply.on and supply.values["VSET"] == 8000 else query(supply, word)

    monkeypatch.setattr(SrsPs300Simulator, "_query", surging)
    stop = imsdaq.Stop()
    with pytest.raises(imsdaq.ImsdaqError, match="8200 V, which is above the limit of 8000 V"):
        imsdaq.run(
            *quick_pair(tmp_path, {"tube.max_voltage": "8 kV"}, SHORT), tmp_path / "run.h5", simulate=True, stop=stop
        )
    commands = [each for each in supply_commands(tmp_path / "run.h5") if each.startswith(("VSET ", "HVO"))]
    assert commands[commands.index("VSET 8000") + 1] == "HVOF"
    assert {step.set_V for step in read_run(tmp_path / "run.h5").steps} == {6000}
    stop.check()  # the host's own Stop can be used again


def test_a_meter_that_shows_the_tube_over_its_limit_switches_off_too(tmp_path, monkeypatch):
    start = SrsPs300Simulator.start
    monkeypatch.setattr(SrsPs300Simulator, "start", lambda supply: setattr(supply, "_gain", 1.5) or start(supply))
    with pytest.raises(imsdaq.ImsdaqError, match=r"the tube has (9[01]|89)\d\d V, which is above tube.max_voltage"):
        imsdaq.run(*quick_pair(tmp_path, {"tube.max_voltage": "8 kV"}, SHORT), tmp_path / "run.h5", simulate=True)
    assert read_run(tmp_path / "run.h5").steps == []


def test_a_gentle_stop_ramps_down_within_a_few_seconds_however_slow_the_ramp(tmp_path):
    stop, files = imsdaq.Stop(), quick_pair(tmp_path, {"instruments.supply.ramp": "100 V/s"}, SHORT)
    with pytest.raises(imsdaq.Interrupted):
        subscribers = [lambda event: event.name == "step_done" and stop.request()]
        imsdaq.run(*files, tmp_path / "run.h5", simulate=True, stop=stop, subscribers=subscribers)
    run, commands = read_run(tmp_path / "run.h5"), supply_commands(tmp_path / "run.h5")
    assert run.ending.ended_s - run.steps[-1].ended_s < 10
    set_V = [float(each.split()[1]) for each in commands if each.startswith("VSET ")]
    assert max(before - after for before, after in itertools.pairwise(set_V)) < 400


def test_a_new_run_tells_of_a_trip_from_before_and_goes_on(live_bench, tmp_path):
    bench, truth = live_bench
    truth.faults.plant("trip", "supply")
    summary = imsdaq.run(bench, tmp_path / "two_gate.toml", tmp_path / "run.h5")
    assert summary.status == "complete"
    assert any("current trip from before" in warning for warning in summary.warnings)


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


SPELLINGS = [
    ("COM912", r"\\.\COM912", "com912", "ASRL912::INSTR", "ASRLCOM912::INSTR"),
    ("COM91",),
    ("GPIB::914", "GPIB0::914::INSTR", "gpib0::0914"),
    ("GPIB1::914",),
    ("TCPIP::127.0.0.1::914::SOCKET", "TCPIP0::localhost::914::socket", "socket://LOCALHOST:914", "socket://[::1]:914"),
    ("TCPIP::127.0.0.1::915::SOCKET", "ASRLsocket://127.0.0.1:915::INSTR"),
    ("TCPIP::127.0.0.1::INSTR", "TCPIP0::localhost::inst0::INSTR"),
    ("USB0::0x2A8D::0x1301::MY914::INSTR", "USB::10893::4865::MY914::0::INSTR"),
]


@pytest.mark.os
def test_one_port_has_one_name_however_it_is_spelt():
    names = [{plain_address(address) for address in spellings} for spellings in SPELLINGS]
    assert [len(each) for each in names] == [1] * len(SPELLINGS)
    assert len(set.union(*names)) == len(SPELLINGS)


if sys.platform != "win32":  # which has no pseudo-terminal

    def test_a_link_to_a_port_is_that_port(tmp_path):
        (port := tmp_path / "ttyUSB0").touch()
        (link := tmp_path / "by-id").symlink_to(port)
        assert plain_address(f"ASRL{link}::INSTR") == plain_address(str(port))

    def test_an_enter_pressed_before_the_prompt_confirms_nothing(monkeypatch):
        keyboard, terminal = os.openpty()
        with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(terminal, encoding="utf-8") as stdin:
            keys.write(b"\n")
            select.select([stdin], [], [])
            monkeypatch.setattr(sys, "stdin", stdin)
            monkeypatch.setattr(sys, "stderr", mock.Mock(flush=lambda: keys.write(b"done\n")))
            assert ConsoleOperator().ask("Take the probe off, then press Enter.") == "done"
