"""What holds for every command: its options follow from its job, and its result is told with coded notices."""

import inspect
import shutil
import subprocess
import sys

import pytest
import typer

import imsdaq
from benchmarks.benches import edited, quick_pair
from benchmarks.campaign import QUICK_BENCH, QUICK_CAMPAIGN
from benchmarks.fault_trials import SHORT
from imsdaq.cli.main import build_app
from tests.paths import FIXTURES

COMMANDS = dict(typer.main.get_command(build_app()).commands)
COMMANDS |= {f"calibrate {name}": each for name, each in COMMANDS.pop("calibrate").commands.items()}
FOR_PYTHON_ONLY = {"subscribers", "operator", "stop", "on_check", "sample_changer"}
TABLES = {
    "tims.csv": "voltage_V,k0\n-54.9,1.272\n-62.8,1.175\n-70.1,1.097\n-81.4,0.996\n-51.3,1.323\n",
    "tune.csv": "mz,arrival_ms\n322.0481,18.1\n622.0290,24.4\n922.0098,29.6\n1221.9906,34.4\n",
    "unknowns.csv": "ion,mz,voltage_V\nX,400,-60\n",
    "trace.csv": "arrival_ms,intensity\n" + "".join(f"{n},{100 // (1 + (n - 20) ** 2)}\n" for n in range(1, 40)),
    "a.csv": "ion,mz,ccs\nX,400,200\nY,500,230\n",
    "b.csv": "ion,mz,ccs\nX,400,201\nY,500,231\n",
}
EXAMPLES = {
    "demo": "--out demo --force",
    "init": "fresh --force",
    "check": "bench.toml two_gate.toml",
    "validate": "bench.toml --simulate --no-high-voltage",
    "tune": "bench.toml two_gate.toml --simulate --rounds 2",
    "run": "bench.toml two_gate.toml --simulate --out new.h5 --force",
    "campaign": "campaign/bench.toml campaign/campaign.toml --simulate",
    "safe": "bench.toml --simulate",
    "recover": "run.h5",
    "resume": "run.h5",
    "attach": "logged/run.h5 logged/log.csv --time-zone UTC",
    "inspect": "run.h5",
    "extract": "trace.csv",
    "analyze": "run.h5",
    "calibrate single-field": "tune.csv",
    "calibrate tims": "tims.csv --rounds 10",
    "calibrate twim": "tune.csv --model power",
    "apply": "tims.json unknowns.csv",
    "compare": "a.csv b.csv",
    "resolution": "a.csv",
    "report": "tims.json --force",
    "simulate": "bench.toml",
    "replay": "wire.log",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, quick_run):
    folder = tmp_path_factory.mktemp("commands")
    for name, text in TABLES.items():
        (folder / name).write_text(text, encoding="utf-8")
    quick_pair(folder, method=SHORT)
    edited(folder / "campaign", "bench.toml", QUICK_BENCH)
    edited(folder / "campaign", "campaign.toml", QUICK_CAMPAIGN)
    logged = quick_pair(folder / "logged", method=SHORT, shipped=("instruments/logger.toml", "two_gate.toml"))
    imsdaq.run(*logged, folder / "logged" / "run.h5", simulate=True)
    next((folder / "logged").glob("run_*.csv")).rename(folder / "logged" / "log.csv")
    imsdaq.calibrate_tims(folder / "tims.csv", rounds=10, out=folder / "tims.json")
    shutil.copy(quick_run, folder / "run.h5")
    shutil.copy(FIXTURES / "wire-v2.log", folder / "wire.log")
    return folder


@pytest.mark.parametrize("name", COMMANDS)
def test_the_options_are_the_arguments_that_python_sees(name):
    job = getattr(imsdaq, name.replace(" ", "_").replace("-", "_"))
    options = {each.name: each for each in COMMANDS[name].params}
    arguments = inspect.signature(job).parameters
    assert arguments.keys() - options.keys() <= FOR_PYTHON_ONLY
    assert options.keys() - arguments.keys() <= {"as_json", "events", "export_list"}
    for each in arguments.values():
        if each.name in options and each.default not in (each.empty, ()):
            assert options[each.name].default == each.default
    assert all(each.help.endswith(".") for each in options.values())


@pytest.mark.parametrize("name", COMMANDS)
def test_every_result_and_failure_has_coded_notices(cli, folder, monkeypatch, name):
    def press_ctrl_c(_):
        raise KeyboardInterrupt

    monkeypatch.chdir(folder)
    monkeypatch.setattr("imsdaq.cli.commands.sleep", press_ctrl_c)  # `simulate` serves until then
    arguments = [*name.split(), *EXAMPLES[name].split()]
    as_json, as_text = cli(*arguments, "--json"), cli(*arguments)
    assert (as_json.code, as_text.code) == (0, 0), as_json.err + as_text.err
    assert as_text.out.strip() and not set(as_text.out) & set("₀₂−")  # which no Windows code page has
    notices = as_json.json["notices"]
    assert [each["message"] for each in notices] == as_json.json["warnings"]
    assert [each["message"] for each in notices if each["code"] == "uncoded"] == []

    arguments[len(name.split()) + (name == "demo")] = "a.csv/absent"
    failed = cli(*arguments, "--json")
    assert failed.code != 0 and failed.json["error"] and failed.json["notices"] == failed.json["warnings"] == []


def test_a_refusal_keeps_the_notices_of_its_result(cli, tmp_path):
    refused = cli("check", *quick_pair(tmp_path, method={"supply_voltages": ["90 kV"]}), "--json")
    assert refused.code == 1 and refused.json["problems"] and refused.json["warnings"]
    assert [each["message"] for each in refused.json["notices"]] == refused.json["warnings"]


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        ("--help", "numpy pydantic h5py rich pint"),
        ("calibrate twim --help", "numpy pydantic h5py rich pint"),
        ("safe bench.toml --simulate", "matplotlib jinja2 imsdaq.techniques imsdaq.jobs.analyze"),
        ("analyze run.h5", "matplotlib jinja2"),
        ("calibrate tims tims.csv --rounds 10", "matplotlib jinja2"),
        ("validate bench.toml --simulate --no-high-voltage", "matplotlib jinja2"),
    ],
)
def test_a_command_loads_nothing_heavy_that_it_does_not_need(folder, arguments, heavy):
    script = "import sys; from imsdaq.cli.main import exit_code_of; print(exit_code_of(sys.argv[1:]), *sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, *arguments.split()], cwd=folder, capture_output=True)
    code, *loaded = done.stdout.splitlines()[-1].decode().split()
    assert code == "0" and set(heavy.split()).isdisjoint(loaded)


def test_an_assumed_charge_shows_in_its_row(cli, folder):
    rows = cli("apply", folder / "tims.json", folder / "unknowns.csv").out.splitlines()
    assert "1 (assumed)" in next(row for row in rows if row.startswith("X "))
