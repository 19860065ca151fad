"""TWIM calibration: the table's accuracy, speed, and errors and coverage on the simulated cell."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.twim_samples import (
    CONSOLES,
    MINIMAL_SET,
    WIDE_RANGE,
    ions_named,
    mz_and_charge,
    settings_on,
    true_ccs,
    write_ions,
)
from imsdaq.jobs.calibrate_twim import calibrate_twim
from imsdaq.techniques.technique import Converted
from imsdaq.techniques.twim.converting import convert
from imsdaq.techniques.twim.saved import settings_of
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.twim.blend import blend
from imsdaq_calibration.twim.exact_table import exact
from imsdaq_calibration.twim.fitting import fit
from imsdaq_calibration.twim.models import Model
from imsdaq_calibration.twim.posterior import Calibrants
from imsdaq_simulators.twim import Console, Twim

_INSTRUMENTS, _DRAWS_EACH = 8, 6


def integrated(alpha: float, gamma: float) -> float:
    """Eq. 1 followed in time by a general solver, over the last of many waves."""

    def slopes(_: float, state: Array) -> list[float]:
        return [state[1], (gamma * math.sin(state[0]) - 1 - state[1]) / alpha]

    def overtaken(_: float, state: Array) -> float:
        return math.sin(state[0] / 2)

    span = (0, 25 * alpha + 3.5 * math.tau / math.sqrt(1 - gamma**2))
    times = solve_ivp(slopes, span, [0.1, -1.0], "LSODA", events=overtaken, rtol=1e-12, atol=1e-12).t_events[0]
    return float(1 - math.tau / (times[-1] - times[-2]))


def _table() -> None:
    chance = np.random.default_rng(0)
    alpha = np.concatenate([chance.uniform(0.01, 3, 300), np.linspace(0.01, 3, 60)])
    gamma = np.concatenate([chance.uniform(0.03, 0.95, 300), np.full(60, 0.95)])
    direct = np.array(list(map(integrated, alpha, gamma)))
    worst_exact, worst_blend = (100 * np.abs(each(alpha, gamma) / direct - 1).max() for each in (exact, blend))
    print(f"Against direct integration, {len(alpha)} points with alpha <= 3, gamma <= 0.95:")
    print(f"  exact at worst {worst_exact:.4f} % (target 0.01 %); blend {worst_blend:.0f} %")


def _timed(label: str, work: Callable[[], object], repeats: int, target: str) -> None:
    costs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        costs.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall, cpu = np.min(costs, axis=0)
    print(f"  {label}: {wall:.3f} s, CPU {cpu:.3f} s ({target})")


def _speed(folder: Path) -> None:
    print("Speed, best of several:")
    ions = (ions_named("Ala")[::2] + ions_named("BSA", "ubiquitin", "avidin", "transthyretin", "myoglobin"))[:50]
    chance, count = np.random.default_rng(0), 1_000_000
    for name, console in CONSOLES.items():
        table = write_ions(folder / "fifty.csv", ions, Twim().arrivals_ms(ions, console, 0))
        calibrate = partial(calibrate_twim, table, **settings_on(console))
        fixed = name == "fixed"
        label = f"{name}, {len(ions)} ions from a file, all six models and helium, cross-validated"
        _timed(label, calibrate, 5, "no target")
        if fixed:
            known = calibrate().calibrants
            mz, charge = mz_and_charge(ions)
            cell = settings_of(calibrate()).cell
            timed = cell.timed(np.array([each.measured for each in known]), mz, charge)
            calibrants = Calibrants(timed, np.log([ion.k0 for ion in ions]), 0 * mz, np.full((len(mz), 1), 0.015))
            one = partial(fit, Model.named("exact-radial", cell), calibrants, [ion.name for ion in ions])
            _timed(f"{name}, {len(ions)} ions, exact-radial, cross-validated", one, 5, "target 0.1 s")
        rows = chance.uniform(2, 40, count), chance.uniform(150, 8000, count), chance.integers(1, 40, count)
        label = f"{name}, a million rows with uncertainty"
        _timed(label, partial(convert, calibrate(), *rows), 2, "target 5 s" if fixed else "no target")


def _runs(folder: Path, twim: Twim, console: Console, seed: int) -> Iterator[tuple[Converted, Converted]]:
    """With true references, and with flawed ones. The times are integrated once, and their noise is drawn often."""
    ions, count, chance = MINIMAL_SET + WIDE_RANGE, len(MINIMAL_SET), np.random.default_rng(seed)
    transit_ms = 1000 * np.array([twim.transit_s(ion, console) for ion in ions])
    delay_ms = 1000 * twim.transfer_s + console.edc * np.sqrt([ion.mz for ion in ions]) / 1000

    def run(flawed: bool) -> Converted:
        times = (delay_ms + transit_ms * chance.normal(1, twim.timing_scatter, len(ions))).tolist()
        ccs = true_ccs(MINIMAL_SET) * (1 + flawed * (chance.normal(0, 0.01) + chance.normal(0, 0.003, count)))
        table = write_ions(
            folder / "known.csv", MINIMAL_SET, times, ccs=ccs.tolist(), u_ccs=(flawed * 0.003 * ccs).tolist()
        )
        calibration = calibrate_twim(table, u_reference=f"{int(flawed)} %", **settings_on(console))
        return convert(calibration, np.array(times[count:]), *mz_and_charge(WIDE_RANGE))

    return ((run(flawed=False), run(flawed=True)) for _ in range(_DRAWS_EACH))


def _accuracy(folder: Path) -> None:
    truth, drawn = true_ccs(WIDE_RANGE), [Twim.drawn(seed) for seed in range(_INSTRUMENTS)]
    for conditions, instruments in (
        (
            "pressure and temperature as stated",
            [replace(twim, gauge_factor=1.0, temperature_K=300.0) for twim in drawn],
        ),
        ("gauge off by up to 5 % and temperature by up to 4 K", drawn),
    ):
        print(
            f"BSA and the reverse peptides, for 151 Da to 336 kDa, {_INSTRUMENTS} x {_DRAWS_EACH} runs, {conditions}:"
        )
        for name, console in CONSOLES.items():
            pairs = [pair for seed, twim in enumerate(instruments) for pair in _runs(folder, twim, console, seed)]
            sizes = np.array([100 * np.abs(found.ccs / truth - 1) for found, _ in pairs])
            covered = np.mean(
                [[np.abs(each.ccs - truth) < 1.96 * each.u_ccs for each in pair] for pair in pairs], (0, 2)
            )
            print(
                f"  {name}: RMS {np.sqrt(np.mean(sizes**2)):.2f} %, worst {sizes.max():.2f} % (target 1 %), "
                f"{np.mean(sizes < 1):.1%} within 1 %. 95 % intervals cover {covered[0]:.1%}, and {covered[1]:.1%} "
                "when the references are off by 1 % together and 0.3 % each"
            )


def main() -> None:
    _table()
    with tempfile.TemporaryDirectory() as folder:
        _speed(Path(folder))
        _accuracy(Path(folder))


if __name__ == "__main__":
    main()
