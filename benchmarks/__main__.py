"""`python -m benchmarks` runs them all, in about an hour; `python -m benchmarks speed tims` runs some."""

import subprocess
import sys

TOPICS = (
    *("speed", "coverage", "effects", "faults", "instruments", "validation", "gating", "campaign"),
    *("tims", "twim", "autoccs", "tables", "readers", "report", "live"),
)


def main(topics: list[str]) -> int:
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"No such benchmark: {', '.join(sorted(unknown))}. Choose from {', '.join(TOPICS)}.")
    failures = 0
    for topic in topics or TOPICS:
        print(f"\n== {topic}", flush=True)
        failures += subprocess.call([sys.executable, "-m", f"benchmarks.{topic}"]) != 0  # each with its own memory
    return failures


sys.exit(main(sys.argv[1:]))
