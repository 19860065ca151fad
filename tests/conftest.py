import json
import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

import imsdaq
from benchmarks.benches import edited, quick_pair
from imsdaq.cli.main import exit_code_of
from imsdaq.contracts.rig import cases_of, rigged
from imsdaq_drivers import DriverContext

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time, and workers that name a test differently refuse to run."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"In CI a skip is a failure: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of real measurements, which is not part of the repository."""
    folder = Path(os.environ.get("IMSDAQ_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("no real data: set IMSDAQ_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def quick_run(tmp_path_factory):
    """A finished two-gate run on the default simulated bench. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("quick_run")
    return imsdaq.run(*quick_pair(folder), folder / "run.h5", simulate=True, seed=1).path


@pytest.fixture(scope="module")
def chromium():
    """Playwright keeps an event loop running in this thread, so it does not outlive the module."""
    from playwright.sync_api import sync_playwright

    from tests.browser import NOT_INSTALLED, find_chromium, launch

    if (program := find_chromium()) is None:
        pytest.skip(NOT_INSTALLED)
    with sync_playwright() as playwright, launch(playwright, program) as started:
        yield started


@pytest.fixture
def browser(chromium):
    """Opens a Path or a loopback URL in real Chromium, and returns a tests.browser.Tab."""
    from tests.browser import open_tab

    with chromium.new_context(viewport={"width": 1100, "height": 900}) as context:
        yield lambda address: open_tab(context, address)


class Script:
    """A port that answers each command from `replies`, and keeps what it was sent."""

    def __init__(self, replies):
        self.replies, self.sent, self.waiting = dict(replies), [], b""

    def write(self, data):
        self.sent.append(data.decode().strip())
        self.waiting += self.replies.get(self.sent[-1], b"")

    def read_some(self, timeout_s):
        data, self.waiting = self.waiting, b""
        return data or self.replies.get("", b"")  # what it sends unasked

    def close(self):
        pass  # as on a serial line, a late reply survives


@pytest.fixture
def scripted():
    """Connects a driver, named "it", to a Script of replies, and returns both."""
    with ExitStack() as drivers:

        def connect(driver_class, replies, **settings):
            values = driver_class.Settings.model_validate({"address": "COM1", "timeout": "20 ms", **settings})
            script = Script(replies)
            with_script = type("Scripted", (driver_class,), {"open_port": lambda self: script})
            driver = with_script("it", values, DriverContext())
            drivers.callback(driver.disconnect)
            driver.connect()
            return driver, script

        yield connect


@pytest.fixture
def rig(tmp_path):
    """Simulates a shipped bench file with changes, and returns the contract tests' Rig for one instrument."""
    with ExitStack() as benches:

        def build(shipped, name, changes=None):
            cases = cases_of(edited(tmp_path, shipped, changes), simulate=True)
            case = next(case for case in cases if case.name == name)
            return benches.enter_context(rigged(case, tmp_path / "wire.log", consent=False))

        yield build


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process. An error that imsdaq did not foresee fails the test."""
    monkeypatch.setenv("IMSDAQ_DEBUG", "1")

    def call(*arguments):
        capsys.readouterr()
        code = exit_code_of([str(each) for each in arguments])
        return Outcome(code, *capsys.readouterr())

    return call
