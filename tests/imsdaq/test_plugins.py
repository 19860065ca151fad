"""What a laboratory adds from outside: the example package, broken packages, contract tests, a host program."""

import os
import runpy
import shutil
import subprocess
import sys

import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, edited, quick_pair
from imsdaq.core import plugins
from imsdaq.storage.run import read_run
from tests.paths import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def acme(tmp_path_factory):
    """A copy of the example package, and the folder that pip installed it into without a network."""
    folder = tmp_path_factory.mktemp("acme")
    source, site = shutil.copytree(EXAMPLES / "imsdaq-acme", folder / "source"), folder / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, source], check=True)
    shutil.rmtree(source / "imsdaq_acme")
    return source, site


@pytest.fixture
def installing(monkeypatch):
    def add(site):
        monkeypatch.syspath_prepend(site)
        plugins.installed.cache_clear()

    yield add
    plugins.installed.cache_clear()


def package(site, name, group, entry, code):
    record = site / f"{name}-1.0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n", encoding="utf-8")
    (record / "entry_points.txt").write_text(f"[imsdaq.{group}]\n{entry} = {name}:Plugin\n", encoding="utf-8")
    (site / f"{name}.py").write_text(code, encoding="utf-8")
    sys.modules.pop(name, None)
    return site


def pytest_in(folder, *arguments, site=""):
    quick = ["-pno:cacheprovider", "-pno:hypothesispytest", "-pno:xdist", "--tb=line"]
    command = [sys.executable, "-m", "pytest", "-q", *quick, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(site)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def test_the_example_package_measures_with_its_own_driver_simulator_and_sequence(acme, installing, cli, tmp_path):
    source, site = acme
    text = (source / "bench.toml").read_text(encoding="utf-8")
    (tmp_path / "exact.toml").write_text(text + '[simulation]\nerror_free = true\nnoise = "3 mV"\n', encoding="utf-8")
    arguments = ("run", tmp_path / "exact.toml", source / "method.toml", "--simulate", "--out", tmp_path / "run.h5")
    assert "no driver 'acme_barometer'" in cli(*arguments).err
    installing(site)
    assert cli(*arguments).code == 0
    run = read_run(tmp_path / "run.h5")
    assert (run.header.instruments["barometer"].identity.maker, len(run.steps)) == ("ACME", 3 * 8)
    assert {ion.ion: ion.k0 for ion in imsdaq.analyze(run.path).ions} == pytest.approx(NAYLOR_K0, rel=5e-4)


def test_the_contract_tests_pass_the_example_and_catch_a_driver_in_the_wrong_unit(acme, tmp_path):
    source, site = acme
    faulty = shutil.copytree(site, tmp_path / "site")
    driver = faulty / "imsdaq_acme" / "barometer.py"
    text = driver.read_text(encoding="utf-8")
    driver.write_text(text.replace('ask("T?", self._number)', 'ask("T?", self._number) - 273.15'), encoding="utf-8")
    assert pytest_in(source, "-k", "acme", site=site).stdout.splitlines()[-1].startswith("4 passed")
    outcome = pytest_in(tmp_path, "--bench", source / "bench.toml", "--simulate-bench", "-k", "acme", site=faulty)
    assert "1 failed, 3 passed" in outcome.stdout and "reads_in_kelvin" in outcome.stdout
    assert "SIMULATED" in outcome.stdout


def test_pytest_bench_energises_instruments_outside_its_process_only_with_consent(tmp_path, monkeypatch):
    served = tmp_path / "served.toml"
    with imsdaq.simulate(edited(tmp_path, "bench.toml"), out=served, speed=50) as bench:
        output, targets_V = bench._surroundings.truth.high_voltage, []
        drive = output.drive
        monkeypatch.setattr(output, "drive", lambda V, enabled: (targets_V.append(V), drive(V, enabled=enabled)))
        outcome = pytest_in(tmp_path, "--bench", served)
        assert outcome.returncode == 0, outcome.stdout
        assert "1 deselected" in outcome.stdout and "Add --allow-high-voltage" in outcome.stdout
        assert targets_V == []
        outcome = pytest_in(tmp_path, "--bench", served, "--allow-high-voltage", "-k", "starts_at_zero")
        assert "1 passed" in outcome.stdout, outcome.stdout
        assert (max(targets_V), output.enabled) == (pytest.approx(500, abs=1), False)


@pytest.mark.parametrize(
    ("code", "told"),
    [
        ("import a_vendor_library", "ModuleNotFoundError"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit('no dongle')", "no dongle"),
        ("", "AttributeError"),
        ("class Plugin: pass", "lacks Settings"),
        ("from imsdaq_drivers.scpi_meter import ScpiMeter as Plugin", "lacks accuracy"),
        ("from imsdaq_drivers.vaisala import Vaisala\nclass Plugin(Vaisala): __init__ = lambda *_: 1 / 0", "Zero"),
    ],
)
def test_a_broken_driver_is_named_and_stops_nothing_else(installing, cli, tmp_path, code, told):
    installing(package(tmp_path / "site", "labkit", "drivers", "homemade", code))
    using = quick_pair(tmp_path / "using", {"instruments.barometer.driver": "homemade"})
    outcome = cli("check", *using)
    message = " ".join(outcome.err.split())
    assert outcome.code == 2 and "'homemade' from the package labkit is broken" in message and told in message
    assert imsdaq.safe(using[0], simulate=True).supply_off
    assert cli("check", *quick_pair(tmp_path)).code == 0


def test_a_sequence_without_its_visit_is_named(installing, tmp_path):
    installing(package(tmp_path / "site", "labkit", "sequences", "homemade", "from imsdaq import Method as Plugin"))
    with pytest.raises(imsdaq.InputError, match=r"sequence 'homemade' from the package labkit .* lacks visit"):
        imsdaq.check(*quick_pair(tmp_path, method={"sequence": "homemade"}))


def test_a_name_of_ours_cannot_be_taken_and_two_rivals_are_both_named(installing, tmp_path):
    for name, entry in (("usurper", "srs_ps300"), ("first", "homemade"), ("second", "homemade")):
        installing(package(tmp_path / name, name, "drivers", entry, "raise ImportError"))
    assert plugins.load("driver", "srs_ps300").__name__ == "SrsPs300"
    with pytest.raises(imsdaq.InputError, match="first and second each bring a driver 'homemade'"):
        plugins.load("driver", "homemade")


def test_the_host_program_follows_a_run_and_aborts_it(tmp_path, capsys):
    host = runpy.run_path(str(EXAMPLES / "host_program.py"))
    bench, method = quick_pair(tmp_path, method={"supply_voltages": ["6 kV", "7 kV", "8 kV", "9 kV", "10 kV"] * 4})
    host["main"](str(bench), str(method), str(tmp_path / "run.h5"))
    printed, summary = capsys.readouterr().out, read_run(tmp_path / "run.h5").summary()
    assert "step 4 is on the disk" in printed and "Stopped by the example. The high voltage is off." in printed
    assert summary.status == "interrupted" and 4 <= summary.steps < summary.planned_steps
