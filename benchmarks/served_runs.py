"""A real run in processes of its own, with the simulated bench living in this one."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

import imsdaq
from benchmarks.benches import quick_pair
from benchmarks.fault_trials import EXACT, SHORT
from imsdaq_simulators.bench import Bench

SPEED = 40.0
_MARK = "IMSDAQ_TRIAL"  # in the environment, by which the processes of this run are told from all others


def comes_true(condition: Callable[[], object], within_s: float = 60.0) -> bool:
    give_up_s = time.monotonic() + within_s
    while not condition() and time.monotonic() < give_up_s:
        time.sleep(0.01)
    return bool(condition())


class ServedRun:
    def __init__(self, folder: Path, truth: Bench, command: list[str]) -> None:
        self.folder, self.truth = folder, truth
        self.events: list[dict[str, Any]] = []
        self._said = folder / "stderr.txt"
        with self._said.open("wb") as said:
            self.process = subprocess.Popen(
                command,
                cwd=Path(__file__).parents[1],
                env=os.environ | {_MARK: str(folder)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=said,
            )
        self._listening = threading.Thread(target=self._listen, daemon=True)
        self._listening.start()

    @property
    def is_on(self) -> bool:
        return self.truth.high_voltage.enabled

    @property
    def said(self) -> str:
        """What the run has told its user."""
        errors = [each["message"] for each in self.named("error")]
        return " ".join([self._said.read_text(encoding="utf-8", errors="replace"), *errors])

    def named(self, name: str) -> list[dict[str, Any]]:
        return [each for each in self.events if each["event"] == name]

    def wait_for(self, name: str, count: int = 1) -> None:
        comes_true(lambda: len(self.named(name)) >= count or not self._listening.is_alive(), 200)
        if len(self.named(name)) < count:
            raise AssertionError(f"The run gave no {name}. {self.said}")

    def ended(self) -> int:
        """Waits for the exit code."""
        code = self.process.wait(200)
        self._listening.join(2)
        return code

    def runner(self) -> psutil.Process:
        """On Windows, the process that was started is only a launcher."""
        return psutil.Process(self.named("host")[0]["process"] if self.named("host") else self.process.pid)

    def helpers(self, module: str = "") -> list[psutil.Process]:
        """The guardian ("process") or the standby of this run, or both."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                is_helper = f"imsdaq.acquisition.guardian.{module}" in " ".join(process.cmdline())
                if is_helper and process.environ().get(_MARK) == str(self.folder):
                    found.append(process)
        return found

    def order(self, trick: str) -> None:
        """See benchmarks/host.py."""
        (self.folder / trick).touch()

    def end_the_hang(self) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):
            os.write(self.process.stdin.fileno(), b"\n")

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with suppress(OSError, ValueError), self.process.stdout as lines:
            for line in lines:
                if line.endswith(b"\n") and line.strip():
                    self.events.append(json.loads(line))


@contextmanager
def served_run(
    folder: Path,
    bench: dict[str, Any] | None = None,
    method: dict[str, Any] | None = None,
    *,
    hosted: bool = False,
    speed: float = SPEED,
) -> Iterator[ServedRun]:
    """`imsdaq run --events`, or benchmarks/host.py if `hosted`. Whatever it leaves running is ended afterwards."""
    bench_file, method_file = quick_pair(folder, EXACT | (bench or {}), SHORT | {"averages": 60} | (method or {}))
    with imsdaq.simulate(bench_file, out=folder / "served.toml", speed=speed) as served:
        words = ["imsdaq", "run", served.bench_file, method_file, "--out", folder / "run.h5", "--events"]
        command = [sys.executable, "-m", *map(str, ["benchmarks.host", folder] if hosted else words)]
        assert served._surroundings.truth is not None
        run = ServedRun(folder, served._surroundings.truth, command)
        try:
            yield run
        finally:
            run.process.kill()
            run.process.wait()
            if run.process.stdin:
                run.process.stdin.close()
            workers = [
                psutil.Process(each["process"]) for each in run.named("forked") if psutil.pid_exists(each["process"])
            ]
            for process in (*run.helpers("standby"), *run.helpers(), *workers):
                with suppress(psutil.Error):
                    process.kill()
