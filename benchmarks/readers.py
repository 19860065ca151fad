"""Memory and time of `imsdaq extract` on a 1 GB mzML in each layout. The files are made in a temporary folder."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.mzml_writing import END, MILLISECOND, START, array, spectrum, term

FILE_BYTES = 1_000_000_000
MEMORY_TARGET_MB = 500
_ION_MZ, _BINS, _BIN_MS, _APEX_BIN = 622.029, 500, 0.12, 200
# Linux hands a parent's peak on to its child, so a small process in between does the measuring.
_MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(used.ru_maxrss * (1 if sys.platform == 'darwin' else 1024), used.ru_utime + used.ru_stime)"
)


def frame_text(points: int, *, combined: bool) -> tuple[str, float]:
    """One frame with {frame} in place of its number, and the ion's counts in it. The noise keeps off the ion."""
    chance = np.random.default_rng(0)
    bins = np.append(chance.integers(0, _BINS, points), np.arange(_BINS))
    ion = np.rint(1000 * np.exp(-0.5 * ((np.arange(_BINS) - _APEX_BIN) / 3) ** 2))
    mz = np.append(chance.uniform(700, 1700, points), np.full(_BINS, _ION_MZ))
    counts = np.append(chance.integers(1, 500, points), ion)

    def arrays(kept: np.ndarray) -> str:
        return array("MS:1000514", mz[kept]) + array("MS:1000515", counts[kept])

    if combined:
        order = np.argsort(bins)
        mobility = array("MS:1003007", bins[order] * _BIN_MS, MILLISECOND)
        return spectrum("merged=1 frame={frame}", 0, len(order), arrays(order) + mobility), float(ion.sum())
    scans = (
        spectrum(
            f"frame={{frame}} scan={scan}",
            0,
            int(np.sum(bins == scan)),
            arrays(bins == scan),
            term("MS:1002476", scan * _BIN_MS, MILLISECOND),
        )
        for scan in range(_BINS)
    )
    return "".join(scans), float(ion.sum())


def measure(folder: Path, label: str, points: int, *, combined: bool) -> None:
    text, counts = frame_text(points, combined=combined)
    path, frames = folder / "large.mzML", -(-FILE_BYTES // len(text))
    with path.open("w", encoding="utf-8") as file:
        file.write(START)
        file.writelines(text.replace("{frame}", str(number)) for number in range(1, frames + 1))
        file.write(END)
    command = ["-m", "imsdaq", "extract", str(path), "--mz", str(_ION_MZ), "--out", str(folder / "traces.csv")]
    started_s = time.perf_counter()
    output = subprocess.run(
        [sys.executable, "-c", _MEASURED, sys.executable, *command, "--force", "--json"],
        check=True,
        capture_output=True,
        text=True,
    ).stdout.splitlines()
    elapsed_s = time.perf_counter() - started_s
    peak_bytes, cpu_s = map(float, output[1].split())
    extracted = sum(each["total_intensity"] for each in json.loads(output[0])["traces"])
    print(
        f"{label}: {path.stat().st_size / 1e9:.2f} GB, {frames} frames, in {peak_bytes / 1e6:.0f} MB (target: under "
        f"{MEMORY_TARGET_MB} MB), {elapsed_s:.0f} s ({cpu_s:.0f} s of CPU); {extracted:.0f} counts extracted of "
        f"{frames * counts:.0f} written"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), "A spectrum per frame, 2 million points each", 2_000_000, combined=True)
        measure(Path(folder), "A spectrum per frame, 5000 points each", 5000, combined=True)
        measure(Path(folder), "A spectrum per drift bin, 100 points each", 50_000, combined=False)


if __name__ == "__main__":
    main()
