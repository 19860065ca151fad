"""An analysis as text."""

from imsdaq.analysis.result import Analysis, IonResult, budget_percent
from imsdaq.cli.output import print_table
from imsdaq.rounding import with_uncertainty
from imsdaq_calibration.stepped_field import ESTIMATORS


def print_analysis(analysis: Analysis) -> None:
    measurement, first = analysis.measurement, analysis.ions[0]
    lowest_Td = min(ion.reduced_field_Td[0] for ion in analysis.ions)
    highest_Td = max(ion.reduced_field_Td[1] for ion in analysis.ions)
    print(
        f"{'SIMULATED. ' * measurement.simulated}{'Two-gate subtraction' if measurement.subtracted else 'One gate'} in "
        f"{measurement.gas} at {first.fit.temperature_K:.1f} K, {first.times.points.pressure_Torr.mean():.4g} Torr, "
        f"{lowest_Td:.3g} to {highest_Td:.3g} Td.\n"
        f"K0 in cm²/(V s) by the {first.estimator} estimator; ± is one standard uncertainty.\n"
    )
    print_table(
        ("ion", "m/z", "z", "K0", "CCS (Å²)", "resolving power"),
        (
            (
                ion.ion,
                ion.mz and f"{ion.mz:.4f}",
                ion.charge,
                with_uncertainty(ion.k0, ion.u_k0),
                with_uncertainty(ion.ccs, ion.u_ccs),
                ion.times.resolving_power and f"{ion.times.resolving_power:.0f}",
            )
            for ion in analysis.ions
        ),
    )
    print()
    print_table(
        ("K0 of", *(name.replace("_", " ") for name in ESTIMATORS), "intercept (ms)", "p"),
        map(_estimators, analysis.ions),
    )
    if budget := budget_percent(first.fit.k0[first.estimator]):
        parts = ", ".join(f"{name} {percent:.3f} %" for name, percent in list(budget.items())[:4])
        print(f"\nLargest uncertainties of {first.times.label}: {parts}.")


def _estimators(ion: IonResult) -> tuple[str, ...]:
    values = (f"{ion.fit.k0[name].value:.4f}" if name in ion.fit.k0 else "" for name in ESTIMATORS)
    if (intercept := ion.fit.intercept) is None:
        return (ion.times.label, *values, "", "")
    time = with_uncertainty(1e3 * intercept.time_s, intercept.uncertainty_s and 1e3 * intercept.uncertainty_s)
    return (ion.times.label, *values, time, "" if intercept.p_value is None else f"{intercept.p_value:.2g}")
