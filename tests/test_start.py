"""start.py, in a folder whose name no one code page can spell."""

import hashlib
import json
import shutil
import site
import subprocess
import sys
import venv

import pytest

import imsdaq
from benchmarks.benches import quick_pair
from benchmarks.fault_trials import EXACT, SHORT
from benchmarks.served_runs import comes_true
from tests.paths import ROOT
from tests.wine import replies_held

pytestmark = pytest.mark.os


def installed(folder, search_path):
    """Returns the command for a copy of start.py, beside the environment that pip would have left."""
    venv.create(folder / ".venv", symlinks=sys.platform != "win32")
    for name in ("start.py", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    stamp = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    (folder / ".venv" / "imsdaq.installed").write_text(stamp, encoding="ascii")
    site_packages = next((folder / ".venv").rglob("site-packages"))
    (site_packages / "_editable_impl_imsdaq.pth").write_text(search_path, encoding="utf-8")
    return [sys._base_executable, str(folder / "start.py")]  # no launcher stands between us and start.py


@pytest.fixture
def stand_in(tmp_path):
    """Returns the command for a start.py whose imsdaq is the given program."""

    def build(program, folder=tmp_path / "Müller Ελένη 実験室"):
        (folder / "imsdaq").mkdir(parents=True)
        (folder / "imsdaq" / "__main__.py").write_text(f"import os, signal, sys, time\n{program}", encoding="utf-8")
        return installed(folder, f"{folder}\n{folder / 'drivers'}")

    return build


@pytest.mark.parametrize("name", ["Müller", "Ελένη", "実験室 1"])
def test_the_environment_finds_imsdaq_whatever_the_folder_is_called(stand_in, tmp_path, name):
    assert subprocess.call(stand_in("", tmp_path / name), cwd=tmp_path) == 0
    python = tmp_path / name / ".venv" / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    assert subprocess.call([python, "-P", "-m", "imsdaq"], cwd=tmp_path) == 0  # as the guardian is started
    assert next((tmp_path / name).rglob("*.pth")).read_bytes().isascii()


@pytest.mark.parametrize("code", [0, 1, 2, 130])
def test_arguments_and_the_exit_code_pass_through(stand_in, code):
    arguments = [str(code), "run 1.h5", "*.uimf", "Δ"]
    command = stand_in("print(ascii(sys.argv[1:])); sys.exit(int(sys.argv[1]))")
    done = subprocess.run([*command, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (code, ascii(arguments), "")


@pytest.mark.parametrize("how", ["terminate", "kill"])
def test_ending_start_py_ends_imsdaq(stand_in, how):
    command = stand_in("print(flush=True); time.sleep(30); print('still going')")
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        getattr(process, how)()
        assert process.stdout.read() == b""


def test_ctrl_c_reaches_imsdaq_and_leaves_it_time(stand_in):
    if sys.platform == "win32":  # a console of its own, so that the key reaches no other program
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW}
        press = "import ctypes; ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)"
    else:
        apart, press = {"start_new_session": True}, "os.killpg(0, signal.SIGINT)"
    command = stand_in(
        "signal.signal(signal.SIGINT, lambda *_: (time.sleep(1), print('ramped down'), sys.exit(130)))\n"
        f"{press}\ntime.sleep(30)"
    )
    done = subprocess.run(command, capture_output=True, text=True, **apart)
    assert (done.returncode, done.stdout, done.stderr) == (130, "ramped down\n", "")


def test_after_start_py_is_killed_the_supply_goes_off_and_the_run_resumes(tmp_path):
    borrowed = "\n".join(f"import site; site.addsitedir({each!a})" for each in site.getsitepackages())
    start, out = installed(tmp_path / "Müller Ελένη 実験室", borrowed), tmp_path / "run 1.h5"
    bench, method = quick_pair(tmp_path, EXACT, SHORT | {"averages": 60})
    with imsdaq.simulate(bench, out=tmp_path / "served.toml", speed=40) as served:
        supply = served._surroundings.truth.high_voltage
        command = [*start, "run", served.bench_file, method, "--out", out, "--events"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            assert any(json.loads(line)["event"] == "step_done" for line in process.stdout)
            assert supply.enabled
            with replies_held():
                process.kill()
                process.stdout.read()
        assert comes_true(lambda: not supply.enabled, 20)
        assert not out.exists(), "the run went on to its end"
        done = subprocess.run([*start, "resume", out, "--json"], capture_output=True)
        assert done.returncode == 0, done.stderr
        assert (json.loads(done.stdout)["status"], supply.enabled) == ("complete", False)
