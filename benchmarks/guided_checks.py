"""Whether the lines that `validate --measure-bounds` prints hold the simulator's truth."""

import re
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.benches import edited
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Simulate, surroundings_of
from imsdaq.jobs.validate import validate
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers.context import NobodyThere
from imsdaq_simulators.bench import Bench
from imsdaq_simulators.flight import Flight

_SEEDS = 20
_SUPPLY_V = (6000, 7000, 8500, 10000)
_PULSE_S = 479e-6
_LINE = re.compile(r'^(?:# )?(\w+) = "(\S+)(?: \+/- (\S+))? (?:cm/s|%|us)"', re.MULTILINE)


def printed(bench_lines: str) -> dict[str, tuple[float, float]]:
    """The range that each line allows: twice its uncertainty, or its limit to either side of zero."""
    return {
        key: (float(value) - 2 * float(u), float(value) + 2 * float(u)) if u else (-float(value), float(value))
        for key, value, u in _LINE.findall(bench_lines)
    }


def true_values(bench_file: Path, seed: int) -> dict[str, float]:
    """In the units of the lines. Of clustering, only the part that leaks in, which is all that its line claims."""
    with surroundings_of(BenchSetup.parse(SettingsFile.read(bench_file)), NobodyThere(), Simulate(seed)) as around:
        truth = around.truth
    assert truth is not None
    effects, flooded = truth.effects, replace(truth.gas, flow_L_per_min=1e9)
    return {
        "gas_speed": truth.gas.speed_cm_per_s,
        "clustering": 100 * effects.clustering * (1 - flooded.vapour),
        "gate_depletion": 50 * (effects.gate_depletion_cm[0] - effects.gate_depletion_cm[1]) / truth.between_gates_cm,
        "space_charge": 100 * _space_charge(truth),
        "gate_delay": 1e6 * effects.gate_delay_s,
    }


def _space_charge(truth: Bench) -> float:
    """The share by which it lengthens the drift time of the calibrant ion that it moves most, over all fields."""
    ions, shares = truth.ions(), []
    currents_A = truth.effects.space_charge_A * np.array([ion.abundance for ion in ions])

    def drift_s(supply_V: float, scale: float) -> np.ndarray:
        gate_1_V, gate_2_V, _ = truth.chain.solve(supply_V)
        arrivals_s = []
        for gate in (1, 2):
            flight = Flight(replace(truth.tube(), drops_V=(gate_1_V - gate_2_V, gate_2_V)), ions)
            flight.repel(gate, scale * currents_A, _PULSE_S - flight.crossing_s(gate))
            arrivals_s.append([sum(part.mean_s for part in each[gate - 1 :]) for each in flight.passages() if each])
        return np.asarray(np.subtract(arrivals_s[0], arrivals_s[1])[: len(truth.sample)])

    for supply_V in _SUPPLY_V:
        shares.append(drift_s(supply_V, 1.0) / drift_s(supply_V, 0.0) - 1)
    return float(max(np.mean(shares, axis=0), key=abs))


def main(seeds: range = range(_SEEDS)) -> None:
    held: dict[str, list[bool]] = {}
    sizes: dict[str, list[float]] = {}
    began_s = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        bench = edited(Path(scratch), "bench.toml", {"instruments.supply.ramp": "10 kV/s"})
        for seed in seeds:
            result = validate(bench, out=Path(scratch) / str(seed), simulate=True, seed=seed, measure_bounds=True)
            ranges, checks = printed(result.bench_lines), {each.name: each for each in result.checks}
            for key, true in true_values(bench, seed).items():
                low, high = ranges.get(key, (np.nan, np.nan))
                held.setdefault(key, []).append(low <= true <= high)
                sizes.setdefault(key, []).append((high - low) / 2)
                found, missed = checks[key].measured or checks[key].cause, "" if held[key][-1] else "  MISSED"
                print(f"seed {seed:2} {key:15} true {true:+.3f}, found {found}, from {low:.3g} to {high:.3g}{missed}")
    for key, each in held.items():
        print(f"{key:15} held in {sum(each)} of {len(each)} (target 95 %); median ±{np.nanmedian(sizes[key]):.2g}")
    print(f"{(time.process_time() - began_s) / len(seeds):.1f} s of CPU for each")


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1:])) if sys.argv[1:] else range(_SEEDS))
