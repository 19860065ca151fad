import pytest

from benchmarks.benches import edited
from imsdaq.jobs.replay import replay
from imsdaq.jobs.validate import validate
from imsdaq_drivers import srs_ps300, vaisala
from imsdaq_drivers.transport import instrument
from tests.paths import FIXTURES

RECORDED = FIXTURES / "wire-v1.log"


def changed(tmp_path, old, new):
    text = RECORDED.read_text(encoding="utf-8")
    assert old in text
    path = tmp_path / "wire.log"
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    return path


def differences(path):
    return {each.instrument: each.difference for each in replay(path).instruments if each.difference}


@pytest.mark.parametrize("log", ["wire-v1.log", "wire-v2.log"])
def test_the_drivers_still_do_what_was_recorded_and_open_no_port(cli, monkeypatch, log):
    monkeypatch.setattr(instrument, "open_port", lambda *_: pytest.fail("a port was opened"))
    outcome = cli("replay", FIXTURES / log, "--json")
    assert outcome.code == 0
    calls = {each["driver"]: each["calls"] for each in outcome.json["instruments"]}
    assert calls.keys() == {"srs_ps300", "fluke_884x", "vaisala"}
    assert sum(calls.values()) == (FIXTURES / log).read_text(encoding="utf-8").count('{"call"')


def test_a_first_format_log_with_high_voltage_replays_and_still_catches_a_change(monkeypatch):
    log = FIXTURES / "wire-v1-high-voltage.log"
    assert "HVON" in log.read_text(encoding="utf-8")
    assert differences(log) == {}
    monkeypatch.setattr(srs_ps300, "sign_of", lambda polarity: -1)
    assert "now sends b'VLIM -10000" in differences(log)["supply"]


def test_only_the_first_format_lets_a_driver_send_more(tmp_path):
    log = changed(tmp_path, '"replay_format": 1', '"replay_format": 2')
    assert "the driver now sends" in differences(log)["supply"]


@pytest.mark.parametrize("kind", ["garbled_command", "garbled_reply"])
def test_second_looks_replay_too(kind, tmp_path):
    faults = [{"kind": kind, "instrument": name, "after": 3} for name in ("supply", "meter_1", "barometer")]
    changes = {f"instruments.{each['instrument']}.timeout": "300 ms" for each in faults}
    bench = edited(tmp_path, "bench.toml", changes | {"simulation.faults": faults})
    validate(bench, out=tmp_path / "out", simulate=True, high_voltage=False, seed=1)
    assert "asking again" in (tmp_path / "out" / "wire.log").read_text(encoding="utf-8")
    assert differences(tmp_path / "out" / "wire.log") == {}


def test_a_driver_that_converts_differently_is_caught(monkeypatch):
    monkeypatch.setattr(vaisala, "convert", lambda value, *units: value)
    assert "In read_pressure_Torr" in differences(RECORDED)["barometer"]


def test_a_driver_that_sends_other_bytes_is_caught(cli, tmp_path):
    outcome = cli("replay", changed(tmp_path, "ZERO:AUTO ON", "ZERO:AUTO OFF"))
    assert outcome.code == 1
    assert r"now sends b'ZERO:AUTO ON\n', not b'ZERO:AUTO OFF\n'" in outcome.err


def test_a_driver_that_leaves_a_command_out_is_caught(monkeypatch):
    monkeypatch.setattr(vaisala.Vaisala, "configure", lambda self: None)
    assert "no longer sends b'ECHO OFF" in differences(RECORDED)["barometer"]


@pytest.mark.parametrize(("kind", "after"), [("unplug", 12), ("decimal_comma", 8), ("stale_connection", 0)])
def test_a_log_with_failures_in_it_replays_too(kind, after, tmp_path):
    faults = [{"kind": kind, "instrument": "meter_1", "after": after}]
    bench = edited(tmp_path, "bench.toml", {"simulation.faults": faults})
    validate(bench, out=tmp_path / "out", simulate=True, high_voltage=False)
    assert '"raised": "LinkError"' in (tmp_path / "out" / "wire.log").read_text(encoding="utf-8")
    assert differences(tmp_path / "out" / "wire.log") == {}


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("\t", " ", "line 1, is no line of a wire log"),
        ('"replay_format": 1', '"replay_format": 3', "newer imsdaq"),
        ('"driver": "vaisala"', '"driver": "nobody"', "nobody"),
        ('"arguments": []', '"arguments": 1', "damaged"),
    ],
)
def test_a_damaged_log_is_refused(cli, tmp_path, old, new, complaint):
    outcome = cli("replay", changed(tmp_path, old, new))
    assert outcome.code == 2
    assert complaint in outcome.err
