"""TIMS calibration on the simulated analyser: transfer between settings, speed, coverage and false alarms."""

import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.jobs.apply import apply
from imsdaq.jobs.calibrate_tims import calibrate_tims
from imsdaq.storage.calibration_file import Calibration
from imsdaq.storage.table_files import write_table
from imsdaq.techniques.simulated import simulated_tims_rows
from imsdaq.techniques.tims.converting import convert_points
from imsdaq.techniques.tims.saved import function_of
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.model import Points
from imsdaq_calibration.tims.validation import leave_k_out, summary
from imsdaq_simulators.sample import DEFAULT_SAMPLE, KNOWN_IONS
from imsdaq_simulators.tims import Scan

Rows = list[dict[str, Any]]
IONS = tuple(KNOWN_IONS.values())


def scans(pressures_mbar: Sequence[float], ramps_s: Sequence[float]) -> list[Scan]:
    return [Scan(pressure, ramp) for pressure in pressures_mbar for ramp in ramps_s]


# With 17 ions, these make Chai's 340 points.
FITTED = scans((2.0, 2.3, 2.55, 2.8), (2.0, 0.8, 0.4, 0.2, 0.1))
BETWEEN = scans((2.15, 2.45, 2.7), (1.2, 0.55, 0.3, 0.14))
BEYOND = scans((1.85, 3.0), (3.0, 0.07))


def with_true_k0(rows: Rows) -> Rows:
    return [row | {"k0": KNOWN_IONS[row["ion"]].k0} for row in rows]


def calibrated(folder: Path, rows: Rows, **options: Any) -> Calibration:
    """Saved as cal.json."""
    write_table(folder / "calibrants.csv", rows)
    return calibrate_tims(folder / "calibrants.csv", out=folder / "cal.json", force=True, **options)


def applied(folder: Path, rows: Rows) -> Rows:
    write_table(folder / "unknowns.csv", rows)
    return apply(folder / "cal.json", folder / "unknowns.csv").rows


def true_errors_percent(rows: Rows) -> Array:
    return np.array([100 * (row["k0"] / KNOWN_IONS[row["ion"]].k0 - 1) for row in rows])


def _errors(folder: Path, rows: Rows) -> str:
    results = applied(folder, rows)
    figures = summary(true_errors_percent(results))
    sizes = ", ".join(f"{name} {figures[f'{name}_percent']:.2f} %" for name in ("mean", "p67", "p95", "max"))
    return f"{sizes}; {np.mean([_covers(row) for row in results]):.0%} inside their 95 % interval"


def _covers(row: dict[str, Any]) -> bool:
    return bool(abs(row["k0"] - KNOWN_IONS[row["ion"]].k0) <= row["coverage_factor_95"] * row["u_k0"])


def _timed(title: str, target: str, work: Callable[..., object], *arguments: Any) -> None:
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    work(*arguments)
    print(f"{title}: {time.perf_counter() - wall_s:.2f} s, CPU {time.process_time() - cpu_s:.2f} s (target {target})")


def _transfer(folder: Path, fitted: Rows) -> None:
    between, beyond = simulated_tims_rows(IONS, 1, BETWEEN), simulated_tims_rows(IONS, 2, BEYOND)
    print(f"Errors in K0 on {len(between)} points between the fitted settings, and on {len(beyond)} beyond them")
    for orders, target in (("4,2,1", " (target: p95 0.5 %)"), ("2,1,1", ""), ("auto", "")):
        chosen = calibrated(folder, fitted, orders=orders, rounds=1).settings["orders"]
        print(f"  TEIP {orders} = {chosen}, between: {_errors(folder, between)}{target}")
        print(f"  TEIP {orders} = {chosen}, beyond:  {_errors(folder, beyond)}")
    calibrated(folder, with_true_k0(simulated_tims_rows(IONS, 3)), model="michelmann")
    print(f"  eq. 2, fitted at 2.5 mbar and 200 ms, between: {_errors(folder, between)}")
    for title, others in (
        ("same setting", [Scan()]),
        ("other ramps only", scans((2.5,), (1.2, 0.55, 0.3, 0.14))),
        ("other pressures only", scans((2.15, 2.45, 2.7), (0.2,))),
    ):
        print(f"  eq. 2, {title}: {_errors(folder, simulated_tims_rows(IONS, 4, others))}")


def _speed(folder: Path, fitted: Rows) -> None:
    def column(name: str) -> Array:
        return np.array([row[name] for row in fitted])

    points = Points.of(column("field_V_per_cm"), column("ramp_V_per_cm_s"), column("pressure_mbar"))
    teip = calibrated(folder, fitted, orders="4,2,1", rounds=1)
    function = function_of(teip)
    arguments = (function.model, function.values, points, column("k0"), 10, 5000)
    _timed(f"5000 leave-10-out rounds of TEIP (4,2,1) on {len(points)} points", "20 s", leave_k_out, *arguments)
    drawn = np.random.default_rng(0).integers(len(points), size=1_000_000)
    ions = (column("mz")[drawn], np.ones(len(drawn), np.int64))
    line = calibrated(folder, with_true_k0(simulated_tims_rows(IONS, 3)))
    for title, calibration, unknowns in (
        ("TEIP (4,2,1)", teip, points.at(drawn)),
        ("TEIP (4,2,2)", calibrated(folder, fitted, orders="4,2,2", rounds=1), points.at(drawn)),
        ("Hernandez", line, Points.of(column("voltage_V")[drawn])),
    ):
        _timed(f"A million rows with uncertainty, {title}", "2 s", convert_points, calibration, unknowns, *ions)


def coverage(folder: Path, trials: int, common: float, own: float, withheld: Sequence[str]) -> tuple[float, float]:
    """The share of 95 % intervals that hold the true K0, and of sound calibrations in which an ion is blamed.

    The reference has a `common` relative error, and each ion its `own`.
    """
    generator, blamed = np.random.default_rng(0), []
    covered: list[bool] = []
    for trial in range(trials):
        rows, shift = simulated_tims_rows(DEFAULT_SAMPLE, trial), generator.normal(0, common)
        reference: Rows = [
            {"ion": ion.name, "k0": ion.k0 * (1 + shift + generator.normal(0, own)), "gas": "N2", "temperature_K": 300}
            | {"u_k0 from length": common * ion.k0, "u_k0 from scatter": own * ion.k0}
            for ion in DEFAULT_SAMPLE
        ]
        write_table(folder / "reference.csv", reference)
        calibration = calibrated(folder, rows, reference=folder / "reference.csv", withhold=withheld)
        blamed.append(any("swapped" in each or "outlier" in each for each in calibration.warnings))
        covered += map(_covers, applied(folder, simulated_tims_rows(DEFAULT_SAMPLE, trials + trial)))
    return float(np.mean(covered)), float(np.mean(blamed))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, fitted = Path(name), with_true_k0(simulated_tims_rows(IONS, 0, FITTED))
        _transfer(folder, fitted)
        _speed(folder, fitted)
        print("Coverage of 95 % intervals over 300 calibrations (target about 95 %)")
        for common, own, withheld in (
            (25e-4, 2e-4, ()),
            (25e-4, 2e-4, ("T6A", "T8A")),
            (0, 0, ()),
            (25e-4, 3e-3, ()),
            (0, 7e-4, ()),
        ):
            share, blamed = coverage(folder, 300, common, own, withheld)
            print(
                f"  {6 - len(withheld)} calibrants, reference errors {common:.2%} common and {own:.2%} own: "
                f"{share:.1%}; a sound calibrant blamed in {blamed:.1%}"
            )


if __name__ == "__main__":
    main()
