"""One real run in a process of its own, killed outright, with the simulated bench living on in this one."""

import json
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import imsdaq
from benchmarks.benches import quick_pair
from benchmarks.fault_trials import EXACT, SHORT, Verdict, finish
from imsdaq_simulators.bench import Bench

SPEED = 40.0


@contextmanager
def served_run(folder: Path, **method: object) -> Iterator[tuple["subprocess.Popen[str]", Bench]]:
    """`imsdaq run --events` on a served bench, and that bench's truth."""
    bench, method_file = quick_pair(folder, EXACT, SHORT | {"averages": 60} | method)
    with imsdaq.simulate(bench, out=folder / "served.toml", speed=SPEED) as served:
        arguments = ["run", str(served.bench_file), str(method_file), "--out", str(folder / "run.h5"), "--events"]
        command = [sys.executable, "-m", "imsdaq", *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8") as process:
            try:
                assert served._surroundings.truth is not None
                yield process, served._surroundings.truth
            finally:
                process.kill()


def comes_true(condition: Callable[[], bool], within_s: float = 60.0) -> bool:
    give_up_s = time.monotonic() + within_s
    while not condition() and time.monotonic() < give_up_s:
        time.sleep(0.005)
    return condition()


def kill_trial(folder: Path, seed: int, earliest_event: int = 0) -> tuple[Verdict, float | None]:
    """Also returns how long the guardian took, if the supply was on when the runner died."""
    chance, verdict, out = random.Random(seed), Verdict([], struck=True, ending="killed"), folder / "run.h5"
    with served_run(folder) as (process, truth):
        assert process.stdout is not None
        lines = [process.stdout.readline() for _ in range(1 + chance.randrange(earliest_event, 75))]
        time.sleep(chance.uniform(0, 0.3))
        process.kill()
        process.wait()
        was_on, killed_s = truth.high_voltage.enabled, time.monotonic()
        if not comes_true(lambda: not truth.high_voltage.enabled):
            verdict.violations.append("supply left on")
        reaction_s = time.monotonic() - killed_s
        if not comes_true(truth.gates_closed):
            verdict.violations.append("gates left open")
        events = [json.loads(line) for line in (*lines, *process.stdout) if line.endswith("\n")]
        imsdaq.recover(out)
        finish(out, [(each["step"], each["attempt"]) for each in events if each["event"] == "step_done"], verdict)
    return verdict, reaction_s if was_on else None
