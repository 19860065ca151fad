"""How often the stated 95 % intervals hold the simulated bench's truth."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import imsdaq
from benchmarks.benches import NAYLOR_K0, edited


def errors(
    seed: int,
    shipped: tuple[str, str] = ("bench.toml", "two_gate.toml"),
    bench: dict[str, Any] | None = None,
    method: dict[str, Any] | None = None,
) -> list[tuple[float, float, bool]]:
    """For each ion: K0's relative error, its relative uncertainty, and whether the interval holds the truth."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = edited(folder, shipped[0], bench), edited(folder, shipped[1], method)
        ions = imsdaq.analyze(imsdaq.run(*files, folder / "run.h5", simulate=True, seed=seed).path).document()["ions"]
    misses = [(ion["k0"] - NAYLOR_K0[ion["ion"]], ion) for ion in ions]
    return [
        (miss / ion["k0"], ion["u_k0"] / ion["k0"], abs(miss) <= ion["coverage_factor_95"] * ion["u_k0"])
        for miss, ion in misses
    ]


def main(seeds: int = 200) -> None:
    exact = errors(0, bench={"simulation.error_free": True})
    print(f"Error-free instruments: worst K0 error {max(abs(each[0]) for each in exact):.3%} (target 0.05 %)")
    few_shots = {"averages": 60}
    cases: dict[str, dict[str, Any]] = {
        "shipped bench and method": {},
        "one moved meter, 60 shots": {"shipped": ("bench_one_meter.toml", "two_gate.toml"), "method": few_shots},
        "single gate, 60 shots": {"shipped": ("bench.toml", "stepped_field.toml"), "method": few_shots},
    }
    with ProcessPoolExecutor() as pool:
        for name, case in cases.items():
            error, uncertainty, covered = np.concatenate(list(pool.map(partial(errors, **case), range(seeds)))).T
            normalised = np.sqrt(np.mean((error / uncertainty) ** 2))
            print(
                f"{name}, {seeds} seeds: coverage {covered.mean():.1%} (target 91-99 %), largest u "
                f"{uncertainty.max():.2%} (target 0.5 %), RMS of error over u {normalised:.2f}"
            )


if __name__ == "__main__":
    main()
