"""What the demo's page costs as a whole command, and how a report grows with the run."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.benches import quick_pair
from imsdaq.jobs.demo import demo
from imsdaq.jobs.report import report
from imsdaq.jobs.run import run

_TRIES = 3


def _command_cpu_s(*arguments: str | Path) -> float:
    """The child reports its own time, since Windows does not count children's."""
    program = (
        "import sys, time; from imsdaq.cli.main import exit_code_of; code = exit_code_of(sys.argv[1:]); "
        "print(time.process_time()); sys.exit(code)"
    )
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return float(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, page = Path(name), Path(name) / "page.html"
        files = [path for path in demo(folder / "demo").files if path.suffix in (".h5", ".json")]
        cpu_s = min(_command_cpu_s("report", *files, "--out", page, "--force") for _ in range(_TRIES))
        print(
            f"The demo's page: {cpu_s:.2f} s of CPU with imports (target: about 3), {page.stat().st_size / 1e3:.0f} kB"
        )
        figures = []
        for replicates in (3, 30):
            settings = quick_pair(folder, method={"replicates": replicates, "averages": 10})
            summary = run(*settings, folder / f"{replicates}.h5", simulate=True)
            start_s = time.process_time()
            size = report(summary.path).path.stat().st_size
            figures.append((time.process_time() - start_s, size))
            print(f"{summary.steps} steps: {figures[-1][0]:.2f} s of CPU, {size / 1e3:.0f} kB")
        (short_s, short_size), (long_s, long_size) = figures
        print(
            f"Ten times the steps: {long_s / short_s:.1f} times the time (target: at most 11), "
            f"{long_size / short_size:.2f} times the size (target: bounded)"
        )


if __name__ == "__main__":
    main()
