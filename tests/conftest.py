import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

import imsdaq
from benchmarks.benches import quick_pair
from imsdaq.cli.main import exit_code_of

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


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
