"""An analysis as text."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from imsdaq.analysis.estimator_rows import estimator_row
from imsdaq.analysis.result import Analysis, IonResult, budget_percent
from imsdaq.cli.output import print_table
from imsdaq.core.rounding import with_uncertainty
from imsdaq_calibration.monte_carlo import DRAWS
from imsdaq_calibration.stepped_field import ESTIMATORS


def print_analysis(analysis: Analysis) -> None:
    first = next((ion for ion in analysis.ions if not ion.times.flags), analysis.ions[0])
    _print_heading(analysis, first)
    if "run" in first.times.details:
        _print_matches(analysis.ions)
    else:
        _print_ions(analysis.ions)
    if any(ion.monte_carlo for ion in analysis.ions):
        print(f"\nMonte Carlo, {DRAWS:,} draws, beside the linear budget:")
        headings = ("K0 of", "u linear", "u drawn", "95 % linear", "95 % drawn", "CCS 95 % drawn")
        print_table(headings, (_drawn(ion) for ion in analysis.ions if ion.monte_carlo))
    advice = {quantity.upper(): _advice(each) for quantity, each in first.improve_first.items() if each}
    if advice:
        budget = budget_percent(first.fit.k0[first.estimator])
        parts = ", ".join(f"{name} {percent:.3f} %" for name, percent in list(budget.items())[:4])
        print(f"\nLargest uncertainties of {first.times.label}: {parts}.")
    for text in dict.fromkeys(advice.values()):
        print(f"For {' and '.join(quantity for quantity in advice if advice[quantity] == text)}, {text}")
    if analysis.averaging:
        print(analysis.averaging)


def _advice(largest: dict[str, Any]) -> str:
    return (
        f"improve first: {largest['source']}, {largest['share_percent']:.0f} % of the variance. "
        f"Halving it takes {largest['u_percent']:.2g} % to {largest['u_percent_if_halved']:.2g} %."
    )


def _print_heading(analysis: Analysis, first: IonResult) -> None:
    measurement, method = analysis.measurement, analysis.measurement.method_name
    lowest_Td = min(ion.reduced_field_Td[0] for ion in analysis.ions)
    highest_Td = max(ion.reduced_field_Td[1] for ion in analysis.ions)
    print(
        f"{'SIMULATED. ' * measurement.simulated}{method[0].upper()}{method[1:]} in {measurement.gas} at "
        f"{first.fit.temperature_K:.1f} K, {first.times.points.pressure_Torr.mean():.4g} Torr, "
        f"{lowest_Td:.3g} to {highest_Td:.3g} Td."
    )
    if measurement.corrections:
        print(f"Corrected: {'; '.join(measurement.corrections)}.")
    if scaling := measurement.scaling:
        length = with_uncertainty(scaling.length_cm, scaling.u_length_cm)
        print(f"NOT PRIMARY: scaled to {scaling.reference}. Effective length {length} cm.")
        if residuals := scaling.residuals_percent:
            print(f"Left over: {', '.join(f'{name} {percent:+.2f} %' for name, percent in residuals.items())}.")
    print(f"K0 in cm²/(V s) by the {first.estimator} estimator; ± is one standard uncertainty.\n")


def _values(ion: IonResult) -> tuple[object, ...]:
    k0, ccs = with_uncertainty(ion.k0, ion.u_k0), with_uncertainty(ion.ccs, ion.u_ccs)
    return ion.ion, ion.mz and f"{ion.mz:.4f}", ion.charge, k0, ccs


def _print_ions(ions: Sequence[IonResult]) -> None:
    from_traces = any(ion.times.resolving_power for ion in ions)
    print_table(
        ("ion", "m/z", "z", "K0", "CCS (Å²)", "resolving power" * from_traces),
        ((*_values(ion), ion.times.resolving_power and f"{ion.times.resolving_power:.0f}") for ion in ions),
    )
    print()
    print_table(
        ("K0 of", *(name.replace("_", " ") for name in ESTIMATORS), "intercept (ms)", "p"), map(estimator_row, ions)
    )


def _print_matches(ions: Sequence[IonResult]) -> None:
    for number, (run, group) in enumerate(groupby(ions, lambda ion: ion.times.details["run"])):
        print("\n" * bool(number) + str(run))
        print_table(
            ("ion", "m/z", "z", "K0", "CCS (Å²)", "fields", "flags"),
            (
                (*_values(ion), len(ion.times.points.time_s), "; ".join(ion.times.flags))
                for ion in sorted(group, key=lambda ion: bool(ion.times.flags))
            ),
        )


def _drawn(ion: IonResult) -> tuple[str, ...]:
    k0, ccs = ion.monte_carlo["k0"], ion.monte_carlo.get("ccs")
    reach = (ion.u_k0 or 0.0) * ion.fit.k0[ion.estimator].coverage_factor
    return (
        ion.times.label,
        f"{ion.u_k0:.2g}",
        f"{k0.uncertainty:.2g}",
        f"{ion.k0 - reach:.4f} to {ion.k0 + reach:.4f}",
        "{:.4f} to {:.4f}".format(*k0.interval_95),
        "{:.2f} to {:.2f}".format(*ccs.interval_95) if ccs else "",
    )
