"""A single-field project's results as text."""

from imsdaq.cli.calibration_text import print_calibration
from imsdaq.cli.output import print_table
from imsdaq.jobs.analyze_single_field import SingleFieldAnalysis


def print_single_field(analysis: SingleFieldAnalysis) -> None:
    numbers = {name: number for number, name in enumerate(analysis.calibrations, start=1)}
    for name, calibration in analysis.calibrations.items():
        print(f"Calibrant run {numbers[name]}: {name}")
        print_calibration(calibration)
        print()
    print_table(
        ("features", "extrapolated", "calibrant run", "hours apart", "run"),
        (
            (
                each["features"],
                each["extrapolated"],
                numbers[each["calibrant_run"]],
                None if each["hours_apart"] is None else f"{each['hours_apart']:.1f}",
                each["run"],
            )
            for each in analysis.runs
        ),
    )
    print(f"\n--out or --json gives K0 and CCS of all {len(analysis.ions):,} features.")
