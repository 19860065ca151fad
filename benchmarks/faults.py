"""The fault campaign: runs with faults at random points, and real kills."""

import argparse
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.fault_trials import Verdict, random_faults, trial
from benchmarks.kill_trials import kill_trial

_PROMISES = ("step lost", "false reading", "supply left on", "gates left open", "wrong K0", "crash")


def _faulty(seed: int) -> Verdict:
    with tempfile.TemporaryDirectory() as folder:
        try:
            return trial(Path(folder), random_faults(seed), seed)
        except (Exception, KeyboardInterrupt) as error:
            return Verdict(random_faults(seed), True, "crash", violations=[f"crash: {error!r}"])


def _killed(seed: int) -> tuple[Verdict, float | None]:
    with tempfile.TemporaryDirectory() as folder:
        return kill_trial(Path(folder), seed)


def _report(title: str, verdicts: list[Verdict]) -> None:
    struck = [verdict for verdict in verdicts if verdict.struck]
    print(f"{title}: {len(verdicts)}, of which a fault struck in {len(struck)}")
    print(f"  endings: {dict(Counter(verdict.ending for verdict in struck))}")
    print(f"  resumed: {sum(verdict.resumed for verdict in verdicts)}")
    print(f"  worst K0 error: {max((verdict.worst_k0_error for verdict in verdicts), default=0):.3%}")
    for promise in _PROMISES:
        broken = sum(any(each.startswith(promise) for each in verdict.violations) for verdict in verdicts)
        print(f"  {promise}: {broken} (target 0)")
    for seed, verdict in enumerate(verdicts):
        if verdict.violations:
            print(f"  seed {seed} {verdict.faults} {verdict.ending}: {verdict.violations[:3]}")


def main(runs: int = 1100, kills: int = 100) -> None:
    with ProcessPoolExecutor() as pool:
        _report("Runs with planted faults", list(pool.map(_faulty, range(runs))))
        killed = list(pool.map(_killed, range(kills)))
    _report("Real kills", [verdict for verdict, _ in killed])
    if reactions_s := [seconds for _, seconds in killed if seconds is not None]:
        print(f"  the supply was on at {len(reactions_s)} kills; off again within {max(reactions_s):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1100)
    parser.add_argument("--kills", type=int, default=100)
    main(**vars(parser.parse_args()))
