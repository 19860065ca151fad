"""The fault campaign: instruments' faults and our processes' mishaps at random points, and sound runs on a busy PC."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from benchmarks.fault_trials import Verdict, random_faults, trial
from benchmarks.process_trials import MISHAPS, OFF_WITHIN_S, process_trial
from benchmarks.served_runs import served_run

_PROMISES = ("step lost", "supply left on", "gates left open", "wrong K0", "crash")
_OF_FAULTS, _OF_MISHAPS = ("false reading",), ("above the limit", "switched on again", "not told")
_SPINNERS_PER_CORE = 3


def _faulty(seed: int) -> Verdict:
    with tempfile.TemporaryDirectory() as folder:
        try:
            return trial(Path(folder), random_faults(seed), seed)
        except (Exception, KeyboardInterrupt) as error:
            return Verdict(random_faults(seed), True, "crash", violations=[f"crash: {error!r}"])


def _mishap(seed: int) -> tuple[Verdict, float | None]:
    name = list(MISHAPS)[seed % len(MISHAPS)]
    with tempfile.TemporaryDirectory() as folder:
        try:
            return process_trial(Path(folder), name, seed, garbled=seed // len(MISHAPS) % 2 == 1)
        except Exception as error:
            return Verdict([], True, name, violations=[f"crash: {error!r}"]), None


def _sound(seed: int) -> str | None:
    """Why the run stopped, if it did."""
    with tempfile.TemporaryDirectory() as folder, served_run(Path(folder), method={"averages": 20}, speed=5) as run:
        return f"run {seed}: {run.said}" if run.ended() else None


def _report(title: str, verdicts: list[Verdict], promises: tuple[str, ...]) -> None:
    print(f"{title}: {len(verdicts)}, of which a fault struck in {sum(verdict.struck for verdict in verdicts)}")
    print(f"  resumed: {sum(verdict.resumed for verdict in verdicts)}")
    print(f"  worst K0 error: {max((verdict.worst_k0_error for verdict in verdicts), default=0):.3%}")
    for promise in (*_PROMISES, *promises):
        broken = sum(any(each.startswith(promise) for each in verdict.violations) for verdict in verdicts)
        print(f"  {promise}: {broken} (target 0)")
    for seed, verdict in enumerate(verdicts):
        if verdict.violations:
            print(f"  seed {seed} {verdict.faults} {verdict.ending}: {verdict.violations[:3]}")


def _planted_faults(runs: int) -> None:
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(_faulty, range(runs)))
    _report("Runs with planted faults", verdicts, _OF_FAULTS)
    print(f"  endings: {dict(Counter(verdict.ending for verdict in verdicts if verdict.struck))}")
    for misreading in (each for verdict in verdicts for each in verdict.misread):
        print(f"  a garbled digit that no driver can see gave a {misreading}")


def _mishaps(runs: int) -> None:
    with ProcessPoolExecutor(2 * (os.cpu_count() or 1)) as pool:  # most of a trial is waiting
        outcomes = list(pool.map(_mishap, range(runs)))
    _report("Mishaps of our own processes", [verdict for verdict, _ in outcomes], _OF_MISHAPS)
    print(f"  with garbled bytes as well: {sum(bool(verdict.faults) for verdict, _ in outcomes)}")
    for name in MISHAPS:
        if times_s := [seconds for verdict, seconds in outcomes if verdict.ending == name and seconds is not None]:
            print(f"  {name}: on in {len(times_s)}, off within {max(times_s):.1f} s (target {OFF_WITHIN_S:g})")


def _busy_computer(runs: int) -> None:
    cores = os.cpu_count() or 1
    with ExitStack() as spinners:
        for _ in range(_SPINNERS_PER_CORE * cores):
            spinners.callback(spinners.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"])).kill)
        with ProcessPoolExecutor(3 * cores) as pool:
            stops = list(filter(None, pool.map(_sound, range(runs))))
    print(f"Sound runs beside {_SPINNERS_PER_CORE} busy programs for each core: {runs}")
    print(f"  false stops: {len(stops)} (target 0)", *stops, sep="\n  ")


def main(runs: int = 1100, mishaps: int = 216, busy: int = 50) -> None:
    for part, count in ((_planted_faults, runs), (_mishaps, mishaps), (_busy_computer, busy)):
        if count:
            part(count)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1100)
    parser.add_argument("--mishaps", type=int, default=216)
    parser.add_argument("--busy", type=int, default=50)
    main(**vars(parser.parse_args()))
