"""K0 through the other drivers on error-free simulated benches, and the Glassman's watchdog in real time."""

import tempfile
import time
from pathlib import Path

import imsdaq
from benchmarks.benches import NAYLOR_K0, QUICK_METHOD, edited
from imsdaq_drivers import DriverContext
from imsdaq_drivers.glassman import Glassman, GlassmanSettings

_EXACT = {"simulation.error_free": True, "simulation.noise": "3 mV"}
_RUNS = (
    ("keysight_inficon_lakeshore", "two_gate"),
    ("glassman_u1280_ibthx", "two_gate"),
    *(("gaa_mips", method) for method in ("two_gate", "hadamard", "fourier", "dual_gate_scan")),
)
_SILENCE_S = 20.0


def worst_error_percent(folder: Path, example: str, method: str) -> float:
    bench_path = edited(folder, f"instruments/{example}.toml", _EXACT)
    method_path = edited(folder, f"{method}.toml", QUICK_METHOD if method == "two_gate" else {})
    run = imsdaq.run(bench_path, method_path, folder / "run.h5", simulate=True, force=True)
    return float(max(100 * abs(ion.k0 / NAYLOR_K0[str(ion.ion)] - 1) for ion in imsdaq.analyze(run.path).ions))


def watchdog(folder: Path) -> tuple[bool, float]:
    """Whether the output outlasts a silent caller, and how long it outlasts the link."""
    with imsdaq.simulate(edited(folder, "instruments/glassman_u1280_ibthx.toml")) as served:
        truth, settings = served._surroundings.truth, served._surroundings.settings["supply"]
        assert truth is not None and isinstance(settings, GlassmanSettings)
        supply = Glassman("supply", settings, DriverContext())
        supply.connect()
        supply.switch_on()
        time.sleep(_SILENCE_S)
        held = truth.high_voltage.enabled
        supply.disconnect()
        gone_s = time.perf_counter()
        while truth.high_voltage.enabled and time.perf_counter() < gone_s + _SILENCE_S:
            time.sleep(0.01)
        return held, time.perf_counter() - gone_s


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for example, method in _RUNS:
            error = worst_error_percent(Path(folder), example, method)
            print(f"{example}, {method}: worst K0 error {error:.4f} % (target: under 0.05 %)")
        held, off_after_s = watchdog(Path(folder))
    print(f"Glassman still on after {_SILENCE_S:g} s without a call: {held} (target: True)")
    print(
        f"Glassman off {off_after_s:.2f} s after the link closed (target: 1.5 s, and 0.1 s for the simulator to look)"
    )


if __name__ == "__main__":
    main()
