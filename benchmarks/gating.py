"""Acquiring to a target, the gain of Hadamard gating, and every mode's uncertainty, in simulated bench time.

The simulated instruments are error-free, so all of an error in K0 is noise or the method's own.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import imsdaq
from benchmarks.benches import IDEAL_TUBE, NAYLOR_K0, edited
from benchmarks.known_peaks import KnownPeaks, planned
from imsdaq.acquisition.faraday import FARADAY_TRACE, FaradayPlate
from imsdaq.sequences.arrivals import Observed, plain_arrivals
from imsdaq.storage.run import read_run
from imsdaq_calibration.mobility import Array

Changes = dict[str, Any]
SHIPPED_NOISE, WEAK_NOISE = "30 mV", "150 mV"
THREE_FIELDS = ["6 kV", "8 kV", "10 kV"]
# The gauge rounds to 0.1 K and 0.1 hPa, which is up to 200 ppm of K0 and no part of the scatter. Here it is exact.
STILL_ROOM: Changes = IDEAL_TUBE | {"simulation.weather": 0, "tube.usual_pressure": "933.3 hPa"}


@dataclass(frozen=True)
class Trials:
    """Relative to K0, with a row for each run and a column for each ion."""

    errors: Array
    stated: Array
    """The scatter that the analysis states."""
    from_fits: Array
    """What the peak fits alone say of it."""
    bench_s: float
    """From switching on to switching off, ramps and settling included."""
    recording_s: float

    @property
    def worst_percent(self) -> float:
        """The root-mean-square error of the ion that has the largest."""
        return 100 * float(np.sqrt(np.mean(self.errors**2, axis=0)).max())

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def relative_u_rms(self) -> float:
        """The standard error of `rms`. The weakest ion dominates it, so it falls only slowly with more runs."""
        variances = self.from_fits**2
        return float(np.linalg.norm(variances) / variances.sum() / 2**0.5)

    def honesty(self) -> str:
        ratios = self.errors / self.from_fits
        return (
            f"95 % intervals cover {np.mean(np.abs(self.errors) <= 1.96 * self.stated):.1%} of {self.errors.size} "
            f"(target about 95 %); by the peak fits alone {np.mean(np.abs(ratios) <= 1.96):.1%}, with error over "
            f"uncertainty {np.sqrt(np.mean(ratios**2)):.2f}; mean error {1e6 * self.errors.mean():+.0f} ppm"
        )


def trials(method: str, changes: Changes, noise: str, runs: int, room: Changes = STILL_ROOM) -> Trials:
    rows, times_s = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = (
            edited(folder, "bench.toml", {"simulation.error_free": True, "simulation.noise": noise} | room),
            edited(folder, f"{method}.toml", changes),
        )
        for seed in range(runs):
            path = imsdaq.run(*files, folder / "run.h5", simulate=True, seed=seed, force=True).path
            run = read_run(path, with_data=False)
            recording_s = sum(step.ended_s - step.started_s for step in run.steps)
            times_s.append((run.last_time_s - run.header.started_s, recording_s))
            rows.append([_figures(ion) for ion in imsdaq.analyze(path).ions])
    errors, stated, from_fits = np.array(rows).transpose(2, 0, 1)
    return Trials(errors, stated, from_fits, *np.mean(times_s, axis=0).tolist())


def _figures(ion: Any) -> tuple[float, float, float]:
    points = ion.times.points
    from_fits = float(np.linalg.norm(points.u_time_s / points.time_s)) / len(points.time_s)
    return ion.k0_alone / NAYLOR_K0[ion.ion] - 1, ion.alone.budget.independent, from_fits


def to_a_target(runs: int) -> None:
    fixed = trials("two_gate", {}, SHIPPED_NOISE, 1)  # its time does not depend on the noise or the seed
    print(f"Five fields, 1000 averages: {fixed.bench_s:.0f} s.")
    for noise in (SHIPPED_NOISE, "300 mV"):
        found = trials("to_target", {}, noise, runs, room=IDEAL_TUBE)
        print(
            f"To 0.05 %, {noise} of noise, {runs} runs: the worst ion repeats to {found.worst_percent:.4f} % in "
            f"{found.bench_s:.0f} s, which is {found.bench_s / fixed.bench_s:.2f} of that (target at most 0.33)."
        )
    found = trials("to_target", {"target.precision": "0.01 %", "supply_voltages": THREE_FIELDS}, "100 mV", runs)
    print(f"To 0.01 %, 100 mV of noise, {runs} runs: worst ion {found.worst_percent:.4f} %.\n  {found.honesty()}")


def stopping_bias(runs: int) -> None:
    """Single steps on a digitizer of known peaks, against the same number of shots fixed beforehand."""
    steps = 40 * runs
    stopped, shots = stopped_steps(steps, {"precision": "0.02 %", "min_averages": 4}, 1000)
    fixed, _ = stopped_steps(steps, None, round(shots))
    for name, ratios in ((f"Stopped at the target ({shots:.0f} shots)", stopped), ("Fixed", fixed)):
        print(
            f"{name}: 95 % intervals cover {np.mean(np.abs(ratios) <= 1.96):.1%} of {ratios.size} peaks; "
            f"error over uncertainty {np.sqrt(np.mean(ratios**2)):.3f} (target 1)."
        )


def stopped_steps(steps: int, target: Changes | None, averages: int) -> tuple[Array, float]:
    """Each peak's error over its stated uncertainty, and the mean number of shots."""
    method, visit = planned("stepped_field", target=target, averages=averages, **KnownPeaks.METHOD)
    plate, (step,) = FaradayPlate(KnownPeaks(), method), visit.steps
    ratios, shots = [], []
    for _ in range(steps):
        trace = plate.record(step, step.program, lambda *_: None).traces[FARADAY_TRACE]
        peaks = plain_arrivals(Observed(step.program, trace)).peaks()
        ratios += [(p.centre_s - true_s) / p.u_centre_s for p, true_s in zip(peaks, KnownPeaks.CENTRES_S, strict=True)]
        shots.append(trace.shots)
    return np.array(ratios), float(np.mean(shots))


def hadamard_gain(runs: int) -> None:
    shared = {"supply_voltages": THREE_FIELDS, "pulse_width": "400 us", "period": "101.6 ms"}
    plain = trials("two_gate", shared | {"averages": 200}, WEAK_NOISE, runs)
    multiplexed = trials("hadamard", shared | {"averages": 100}, WEAK_NOISE, runs)
    same_time = (plain.recording_s / multiplexed.recording_s) ** 0.5
    gain = plain.rms / multiplexed.rms * same_time
    u_gain = gain * float(np.hypot(plain.relative_u_rms, multiplexed.relative_u_rms))
    by_fits = float(np.linalg.norm(plain.from_fits) / np.linalg.norm(multiplexed.from_fits)) * same_time
    print(
        f"{WEAK_NOISE} of noise, {runs} runs each. Single pulses: K0 to {1e6 * plain.rms:.0f} ppm in "
        f"{plain.recording_s:.0f} s. Hadamard, order 7: {1e6 * multiplexed.rms:.0f} ppm in "
        f"{multiplexed.recording_s:.0f} s.\n  Gain in equal time: {gain:.1f} +/- {u_gain:.1f} from the errors, and "
        f"{by_fits:.2f} from the peak fits' uncertainties "
        f"(theory {128 / 2 / 127**0.5 / 2**0.5:.2f}, as the digitizer records every other period).\n"
        f"  Hadamard: {multiplexed.honesty()}"
    )


def other_modes(runs: int) -> None:
    cases: list[tuple[str, Changes, str]] = [
        (
            "dual_gate_scan",
            {"k0_range": None, "selected": None, "supply_voltages": ["10 kV"], "averages": 4},
            SHIPPED_NOISE,
        ),
        ("mobility_selection", {"averages": 40}, SHIPPED_NOISE),
        ("fourier", {}, SHIPPED_NOISE),
    ]
    for method, changes, noise in cases:
        found = trials(method, changes, noise, runs)
        print(f"{method}, {noise} of noise, {runs} runs: K0 to {1e6 * found.rms:.0f} ppm in {found.bench_s:.0f} s.")
        print(f"  {found.honesty()}")


def main() -> None:
    runs = int(sys.argv[1]) if sys.argv[1:2] and sys.argv[1].isdigit() else 20
    for part in (to_a_target, stopping_bias, hadamard_gain, other_modes):
        part(runs)


if __name__ == "__main__":
    main()
