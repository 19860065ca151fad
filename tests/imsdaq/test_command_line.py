import json
import os
import site
import subprocess
import sys
import zipfile

import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, quick_pair
from benchmarks.fault_trials import IMPATIENT, SHORT
from tests.paths import ROOT


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # Without the site module, the checkout's editable install is out of reach.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), *site.getsitepackages()])}
    command = [sys.executable, "-S", "-m", "imsdaq", "demo", "--out", "demo", "--json"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    assert "SIMULATED" in document["warnings"][0]
    assert [ion["ion"] for ion in document["ions"]] == list(NAYLOR_K0)
    assert all(abs(ion["k0"] - NAYLOR_K0[ion["ion"]]) < 2 * ion["u_k0"] for ion in document["ions"])
    withheld = [row for technique in ("tims", "twim") for row in document["calibrations"][technique]["withheld"]]
    assert [abs(row["error_percent"]) < 1 for row in withheld] == [True] * 4
    assert "SIMULATED" in (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("group", "first"), [((), "demo"), (("calibrate",), "single-field")])
def test_help_lists_each_command_with_its_whole_summary(cli, monkeypatch, group, first):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli(*group, "--help").out.partition("Commands:\n")[2].splitlines()
    assert lines[0].split()[0] == first
    assert [line for line in lines if line.endswith("...")] == []


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")
    assert [name for name in imsdaq.__all__ if not getattr(imsdaq, name) or f"`{name}" not in page] == []


def test_init_check_run_inspect_analyze(cli, tmp_path):
    assert cli("init", tmp_path).code == 0
    assert cli("init", tmp_path).code == 2
    bench, out = tmp_path / "bench.toml", tmp_path / "run.h5"
    plan = cli("check", bench, tmp_path / "two_gate.toml", "--json").json
    assert all(0.8 < field["reduced_field_Td"] < 1.8 for field in plan["fields"])  # Naylor's range
    method = quick_pair(tmp_path / "quick")[1]
    events = [
        json.loads(line) for line in cli("run", bench, method, "--out", out, "--simulate", "--events").out.splitlines()
    ]
    assert [event["step"] for event in events if event["event"] == "step_done"] == list(range(1, 13))
    remaining_s = [event["remaining_s"] for event in events if "remaining_s" in event]
    assert remaining_s == sorted(remaining_s, reverse=True)
    facts = cli("inspect", out, "--json").json
    assert remaining_s[0] == pytest.approx(facts["duration_s"], rel=0.2)
    assert (facts["status"], facts["simulated"]) == ("complete", True)
    assert "SIMULATED" in cli("analyze", out).out
    assert "--force" in cli("run", bench, method, "--out", out, "--simulate").err
    assert "also an input" in cli("analyze", out, "--out", out, "--force").err


@pytest.mark.parametrize(
    ("bench", "method", "told"),
    [
        ({}, {"puls_width": "479 us", "pulse_width": None}, "unknown key 'puls_width'. Did you mean 'pulse_width'?"),
        ({}, {"pulse_width": 479}, "pulse_width = 479: the unit is missing"),
        ({}, {"pulse_width": "479 V"}, "'V' measures a voltage, but a time is needed"),
        ({}, {"period": "1,500 s"}, "'1,500' is ambiguous"),
        ({}, {"period": "nan ms"}, "period"),
        ({}, {"mixture": "T99A"}, "no known mixture or ion"),
        ({}, {"sequence": "twogate"}, "Did you mean 'two_gate'?"),
        ({"instruments.discovery.gate_1.open_when": None}, {}, "'instruments.discovery.gate_1.open_when' is missing"),
        ({"instruments.supply.adress": "COM3"}, {}, "unknown key 'instruments.supply.adress'"),
        ({"instruments.supply.driver": "fluke"}, {}, "no driver 'fluke'"),
        ({"divider.probes": None}, {}, "'divider.probes' is missing"),
        ({"tube.gate_1_to_gate_2": "-10.4 cm"}, {}, "greater than zero"),
        ({"tube.gas": "Xe"}, {}, "not a known gas"),
        ({"format": 2}, {}, "Update imsdaq"),
    ],
)
def test_a_bad_setting_gets_one_clear_message(cli, tmp_path, bench, method, told):
    outcome = cli("run", *quick_pair(tmp_path, bench, method), "--out", tmp_path / "run.h5", "--simulate", "--json")
    assert outcome.code == 2
    assert told in outcome.err
    assert outcome.err.count("\n") == 1
    assert ".toml" in outcome.json["error"]


@pytest.fixture
def served(tmp_path):
    bench, method = quick_pair(tmp_path, IMPATIENT, SHORT)
    with imsdaq.simulate(bench, out=tmp_path / "served.toml", speed=40) as instruments:
        yield instruments, method


def test_the_wrong_instrument_at_an_address_is_named(cli, tmp_path, served):
    instruments, method = served
    text, addresses = instruments.bench_file.read_text(encoding="utf-8"), instruments.addresses
    swapped = text.replace(addresses["supply"], "@").replace(addresses["meter_1"], addresses["supply"])
    instruments.bench_file.write_text(swapped.replace("@", addresses["meter_1"]), encoding="utf-8")
    outcome = cli("run", instruments.bench_file, method, "--out", tmp_path / "run.h5")
    assert outcome.code == 2
    assert "should be an SRS PS300 supply but answered 'FLUKE,8846A" in outcome.err
    assert not (tmp_path / "run.h5").exists()


def test_a_missing_waveforms_runtime_is_named(cli, tmp_path, served, monkeypatch):
    def absent(*arguments):
        raise OSError("no such library")

    loader = type("Loader", (), {"LoadLibrary": absent, "dwf": property(absent)})()
    monkeypatch.setattr("pydwf.core.dwf_library.ctypes.cdll", loader)
    instruments, method = served
    addresses = {f"instruments.{name}.address": address for name, address in instruments.addresses.items()}
    outcome = cli("run", quick_pair(tmp_path / "plain", addresses)[0], method, "--out", tmp_path / "run.h5")
    assert outcome.code == 2
    assert "WaveForms runtime is not installed" in outcome.err
    assert outcome.err.count("\n") == 1
