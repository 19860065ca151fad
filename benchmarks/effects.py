"""Each effect of a real tube alone and large, on error-free instruments: K0's error, its u, and what is said.

If IMSDAQ_RELEASE_PYTHON names a Python with the first release, that analyses the same traces too.
"""

import os
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import h5py

import imsdaq
from benchmarks.benches import IDEAL_TUBE, NAYLOR_K0, edited
from benchmarks.coverage import FEW_SHOTS, simulated_run

# Each has its setting under [simulation.tube], its size, and the bound that its owner would state.
EFFECTS: dict[str, tuple[str, str, str | None]] = {
    "None": ("gas_speed", "0 cm/s", None),
    "Counterflow": ("gas_speed", "4.7 cm/s", None),
    "Unequal gate delays": ("gate_delay", "exactly 0.2 ms", None),
    "Voltage offset": ("voltage_offset", "exactly 30 V", None),
    "Temperature gradient": ("temperature_gradient", "exactly 3 K", "temperature_gradient=3 K"),
    "Uneven field": ("uneven_field", "exactly 10 %", "uneven_field=10 %"),
    "Gate depletion": ("gate_depletion", "exactly 0.6 mm", "gate_depletion=0.3 %"),
    "Space charge": ("space_charge", "exactly 3 nA", "space_charge=0.5 %"),
    "Clustering": ("clustering", "exactly 1 %", "clustering=1 %"),
    "Field heating": ("field_heating", "exactly 100 %", None),
    "Amplifier's tail": ("amplifier_tail", "exactly 0.3 ms", None),
    "Chemical tail": ("chemical_tail", "exactly 0.5 %", None),
    "Gates' spike and ringing": ("gate_spike", "exactly 1 V", None),
    "Mains hum": ("hum", "exactly 0.1 V", None),
    "Solvent peak": ("solvent", "exactly 8", None),
}
_RELEASE_ANALYSIS = "import imsdaq, sys\nfor ion in imsdaq.analyze(sys.argv[1]).ions: print(ion.ion, ion.k0)"


def _worst(k0: dict[str, float]) -> str:
    errors = [value / NAYLOR_K0[name] - 1 for name, value in k0.items()]
    return f"{100 * max(errors, key=abs):+.2f}" if len(errors) == len(NAYLOR_K0) else "no result"


def _by_release(run: Path, bench: dict[str, Any]) -> str:
    """It knows none of the new settings, so the run is given a bench file without them."""
    if not (python := os.environ.get("IMSDAQ_RELEASE_PYTHON")):
        return "not tried"
    plain = edited(run.parent, "bench.toml", bench | {"simulation.quick_noise": None})
    run.chmod(0o644)
    with h5py.File(run, "r+") as file:
        file["settings/bench"][()] = plain.read_text(encoding="utf-8")
    lines = subprocess.run([python, "-I", "-c", _RELEASE_ANALYSIS, run], stdout=subprocess.PIPE, text=True).stdout
    return _worst({name: float(k0) for name, k0 in map(str.split, lines.splitlines())})


def _row(name: str) -> str:
    setting, size, bound = EFFECTS[name]
    bench = IDEAL_TUBE | FEW_SHOTS[0] | {"simulation.error_free": True}
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = simulated_run(Path(folder), 0, bench | {f"simulation.tube.{setting}": size}, FEW_SHOTS[1])
            analysis = imsdaq.analyze(run, bounds=[bound] if bound else [])
        except imsdaq.ImsdaqError as error:
            return f"| {name} | {error} |"
        before = _by_release(run, bench)
    after = _worst({ion.times.label: ion.k0 for ion in analysis.ions})
    u_percent = 100 * max((ion.u_k0 or 0.0) / ion.k0 for ion in analysis.ions)
    codes = [f"`{each.code}`" for each in analysis.warnings if each.code not in ("simulated", "uncertainty-missing")]
    said = ", ".join([*dict.fromkeys(codes), *([f"missing until `{bound}`"] if bound else [])])
    return f"| {name} | {size.removeprefix('exactly ')} | {before} | {after} | {u_percent:.2f} | {said} |"


def main() -> None:
    print("| Effect | Size | Error before (%) | Error after (%) | u (%) | Notice |\n|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        print(*pool.map(_row, EFFECTS), sep="\n")


if __name__ == "__main__":
    main()
