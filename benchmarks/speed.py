"""The runner against its peers, bench time against physics, start-up, and growth with size."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import imsdaq
from benchmarks import peers
from benchmarks.benches import edited
from benchmarks.instant_bench import seconds_for
from imsdaq.storage.run import read_run

_STEPS = 1000
# The shipped simulator's supply needs this long to come within the settling tolerance after a ramp.
_SETTLING_S = 2.0


def _best_s(action: Callable[[], object], repeats: int = 3) -> float:
    times_s = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - began_s)
    return min(times_s)


def _command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "imsdaq", *map(str, arguments)], check=True, capture_output=True)


def _per_step() -> None:
    seconds_for(40)  # loads what is loaded on first use
    ours_ms, acquiring_ms = (1e3 * each_s / _STEPS for each_s in min(seconds_for(_STEPS) for _ in range(3)))
    command = [os.environ.get("IMSDAQ_PEERS_PYTHON", sys.executable), "-P", peers.__file__, str(_STEPS)]
    runs = [subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout for _ in range(3)]
    figures = [json.loads(output.splitlines()[-1]) for output in runs]
    theirs_ms = {name: min(each[name] for each in figures) for name in figures[0]}
    print(f"Runner and storage per step, synced, with run.h5 built and read back: {ours_ms:.2f} ms")
    print(f"  of which until the step is synced: {acquiring_ms:.2f} ms")
    for name, milliseconds in theirs_ms.items():
        print(
            f"  {name}, not synced: {milliseconds:.2f} ms; ours over theirs {ours_ms / milliseconds:.2f} (target 0.5)"
        )
    short_s, long_s = (min(seconds_for(steps)[0] for _ in range(2)) for steps in (400, 4000))
    print(f"Ten times the steps: {long_s / short_s:.1f} times the time (target 11)")


def _bench_time(run_path: Path) -> None:
    run = read_run(run_path)
    shots_s = sum(step.traces["faraday"].shots * step.program.period_s for step in run.steps)
    ramps_s = 2 * max(step.set_V for step in run.steps) / 500  # up and down at the bench file's 500 V/s
    least_s = shots_s + ramps_s + _SETTLING_S * run.header.planned_visits
    taken_s = run.last_time_s - run.header.started_s
    print(f"Bench time: {taken_s:.0f} s over a minimum of {least_s:.0f} s is {taken_s / least_s:.3f} (target 1.05)")


def _peak_memory_MB(folder: Path, replicates: int) -> float:
    files = edited(folder, "bench.toml"), edited(folder, "two_gate.toml", {"averages": 100, "replicates": replicates})
    script = (
        "import imsdaq, sys, psutil, threading, time\n"
        "peak = [0]\n"
        "def watch():\n"
        "    while True: peak[0] = max(peak[0], psutil.Process().memory_info().rss); time.sleep(0.005)\n"
        "threading.Thread(target=watch, daemon=True).start()\n"
        "imsdaq.run(*sys.argv[1:], simulate=True, force=True); print(peak[0])"
    )
    command = [sys.executable, "-c", script, *map(str, files), str(folder / "long.h5")]
    return int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout) / 1e6


def _arrivals_s(folder: Path, ions: int, replicates: int) -> float:
    rows = [
        f"ion{ion},{200 + ion},{1 + 3e4 / volts * (1 + ion / ions) + 1e-3 * (replicate % 7):.5f},{volts},4,300"
        for ion in range(ions)
        for replicate in range(replicates)
        for volts in range(800, 1500, 100)
    ]
    table = folder / "arrivals.csv"
    table.write_text("\n".join(["ion,mz,arrival_ms,voltage_V,pressure_Torr,temperature_K", *rows]), encoding="utf-8")
    return _best_s(partial(imsdaq.analyze, table, length="78 +/- 0.1 cm", u_pressure="0.2 %"))


def main() -> None:
    _per_step()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        demo_s = _best_s(partial(_command, "demo", "--out", folder, "--force"), 2)
        print(f"imsdaq demo: {demo_s:.1f} s (target 15)")
        print(f"imsdaq --help: {_best_s(partial(_command, '--help'), 5):.2f} s (target 0.3)")
        analyze_s = _best_s(partial(_command, "analyze", folder / "run.h5"))
        print(f"imsdaq analyze on the demo run: {analyze_s:.2f} s (target 2)")
        _bench_time(folder / "run.h5")
        base_s = _arrivals_s(folder, 50, 3)
        print(f"Ten times the ions: {_arrivals_s(folder, 500, 3) / base_s:.1f} times the time (target 11)")
        print(f"Ten times the rows: {_arrivals_s(folder, 50, 30) / base_s:.1f} times the time (target 11)")
        peaks_MB = ", ".join(f"{_peak_memory_MB(folder, count):.0f}" for count in (1, 10, 30))
        print(f"Peak memory of a run of 20, 200 and 600 steps: {peaks_MB} MB (target: flat)")


if __name__ == "__main__":
    main()
