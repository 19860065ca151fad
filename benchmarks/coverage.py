"""How often the stated 95 % intervals hold the truth: on the shipped bench with every effect, and on made times."""

import argparse
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import imsdaq
from benchmarks.benches import NAYLOR_K0, edited
from benchmarks.made_times import MadeTube
from imsdaq.analysis.from_run import measure_run_file
from imsdaq.analysis.measurement import Measurement
from imsdaq.analysis.result import Analysis, derive
from imsdaq_calibration.influences import Influence

Outcome = tuple[list[tuple[float, float, bool]], set[str]]
"""For each ion, K0's relative error, its relative u and whether the interval holds the truth; and the doubts' codes."""
# The white noise of the shipped 1000 shots, in a twenty-fifth of the time. Hum averages out less well.
FEW_SHOTS: tuple[dict[str, Any], dict[str, Any]] = {"simulation.noise": "0.006 V"}, {"averages": 40}


def outcome(analysis: Analysis, truth: dict[str, float] = NAYLOR_K0) -> Outcome:
    rows = []
    for ion in analysis.ions:
        error, uncertainty = ion.k0 / truth[ion.times.label] - 1, (ion.u_k0 or 0.0) / truth[ion.times.label]
        rows.append((error, uncertainty, abs(error) <= ion.estimate.coverage_factor * uncertainty))
    return rows, {each.code for each in analysis.warnings if each.gravity == "doubt"}


def simulated_run(
    folder: Path, seed: int, bench: dict[str, Any], method: dict[str, Any], sequence: str = "two_gate.toml"
) -> Path:
    files = edited(folder, "bench.toml", bench), edited(folder, sequence, method)
    return Path(imsdaq.run(*files, folder / "run.h5", simulate=True, seed=seed).path)


def errors(
    seed: int,
    shipped: tuple[str, str] = ("bench.toml", "two_gate.toml"),
    bench: dict[str, Any] | None = None,
    method: dict[str, Any] | None = None,
) -> list[tuple[float, float, bool]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = edited(folder, shipped[0], bench), edited(folder, shipped[1], method)
        return outcome(imsdaq.analyze(imsdaq.run(*files, folder / "run.h5", simulate=True, seed=seed).path))[0]


def _every_other_field(measurement: Measurement) -> Measurement:
    ions = []
    for times in measurement.ions:
        points = times.points
        kept = points.field_numbers % 2 == 0
        arrays: dict[str, Any] = {
            name: getattr(points, name)[kept]
            for name in ("time_s", "voltage_V", "pressure_Torr", "temperature_K", "u_time_s")
        }
        influences = tuple(each.at(kept) for each in points.influences)
        ions.append(replace(times, points=replace(points, **arrays, influences=influences)))
    return replace(measurement, ions=ions)


def _bench(sequence: str, seed: int) -> dict[str, Outcome]:
    """One run, analysed in several ways."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            measurement = measure_run_file(simulated_run(Path(folder), seed, *FEW_SHOTS, sequence))
        except imsdaq.ImsdaqError as error:
            print(f"  seed {seed} gave no result: {error}")
            return {}
    unstated = replace(measurement, gas_speed=None)
    return {
        "flow stated": outcome(derive(measurement)),
        "flow unstated": outcome(derive(unstated)),
        "three fields, flow unstated": outcome(derive(_every_other_field(unstated))),
        "each ion alone": outcome(derive(measurement, "direct" if measurement.subtracted else "slope")),
    }


def _made(seed: int) -> dict[str, Outcome]:
    """Each round has its own length, gas speed, delay and offset. The length's u is the shipped bench's whole u."""
    random = np.random.default_rng([seed, 1])
    still = MadeTube(k0=(1.0,), length_cm=10.4 + 0.013 * random.normal())
    real = replace(
        still,
        k0=MadeTube.k0,
        gas_cm_per_s=random.uniform(3.1, 6.3),
        delay_s=random.normal(0, 3e-5),
        offset_V=random.normal(0, 5),
        shared=1e-3,
        own=2e-4,
    )
    wide, three = tuple(np.linspace(2000, 6000, 7)), (3000.0, 4000.0, 5000.0)
    cases = {
        "six ions, 0.1 % shared and 0.02 % own scatter": (real, True),
        "the same at three fields": (replace(real, voltages_V=real.voltages_V[::2]), True),
        "one ion, one gate, seven fields over 3:1, 0.1 % of each time": (
            replace(still, voltages_V=wide, own=1e-3),
            False,
        ),
        "one ion, one gate, three fields, 0.3 % of each time": (replace(still, voltages_V=three, own=3e-3), False),
    }
    found, length = {}, (Influence("length", length_cm=0.013),)
    for name, (tube, subtracted) in cases.items():
        measurement = tube.measurement(seed, subtracted=subtracted)
        measurement.ions = [
            replace(each, points=replace(each.points, length_cm=10.4, influences=length)) for each in measurement.ions
        ]
        found[name] = outcome(derive(measurement), {f"ion {n}": k0 for n, k0 in enumerate(tube.k0)})
    return found


def _report(title: str, rounds: list[dict[str, Outcome]]) -> None:
    print(f"{title}: {sum(map(bool, rounds))} of {len(rounds)} (targets: coverage 93 to 97 %, median u 0.35 %)")
    for name in next(filter(None, rounds)):
        error, uncertainty, covered = np.concatenate([each[name][0] for each in rounds if each]).T
        doubts = Counter(code for each in rounds if each for code in each[name][1])
        print(
            f"  {name}: coverage {covered.mean():.1%}, median u {np.median(uncertainty):.3%}, mean error "
            f"{error.mean():+.3%}, RMS error {np.sqrt(np.mean(error**2)):.3%}, doubts {dict(doubts)}",
            flush=True,
        )


def main(benches: int = 1000, one_gate: int = 200, made: int = 1000) -> None:
    exact = errors(0, bench={"simulation.error_free": True})
    print(f"Error-free instruments: worst K0 error {max(abs(each[0]) for each in exact):.3%} (target 0.05 %)")
    with ProcessPoolExecutor() as pool:
        for title, trial, count in (
            ("Shipped benches", partial(_bench, "two_gate.toml"), benches),
            ("The same with one gate", partial(_bench, "stepped_field.toml"), one_gate),
            ("Made times", _made, made),
        ):
            if count:
                _report(title, list(pool.map(trial, range(count))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=1000)
    parser.add_argument("--one-gate", type=int, default=200)
    parser.add_argument("--made", type=int, default=1000)
    main(**vars(parser.parse_args()))
