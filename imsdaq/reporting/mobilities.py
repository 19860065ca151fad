"""The K0 and CCS of an analysis: the table, the fits behind it, its budget, and what the tube can separate."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from imsdaq.analysis.estimator_rows import estimator_row
from imsdaq.analysis.result import Analysis, IonResult, budget_percent
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reporting import drawing
from imsdaq.reporting.content import Block, Paragraph, Plot, Table, table
from imsdaq.reporting.wording import K0_UNIT, QUANTITIES, STANDARD_UNCERTAINTY, gas_formula, number, span
from imsdaq_calibration import resolution
from imsdaq_calibration.stepped_field import ESTIMATORS

_MOST_POINTS_OF_AN_ION = 60
_MOST_BARS = 6
_SEPARATIONS = {"baseline": ("baseline", "-"), "half_height": ("half height", "--"), "ten_percent": ("10 %", ":")}


def results_table(analysis: Analysis) -> Table | None:
    ions = analysis.ions
    columns = {"Ion": "t", "m/z": "n", "z": "n", f"K₀ ({K0_UNIT})": "n", "CCS (Å²)": "n"}
    factors = [ion.fit.k0[ion.estimator].coverage_factor for ion in ions]
    return table(
        columns | {"Points": "n", "Resolving power": "n"},
        (
            (
                ion.times.label,
                number(ion.mz, ".4f"),
                ion.charge if ion.mz else None,
                with_uncertainty(ion.k0, ion.u_k0),
                with_uncertainty(ion.ccs, ion.u_ccs),
                len(ion.times.points.time_s),
                number(ion.times.resolving_power, ".0f"),
            )
            for ion in ions
        ),
        f"In {gas_formula(analysis.measurement.gas)} at {span((ion.fit.temperature_K for ion in ions), '.1f')} K and "
        f"{span((end for ion in ions for end in ion.reduced_field_Td), '.3g')} Td. {STANDARD_UNCERTAINTY} "
        f"For 95 %, multiply it by {span(factors, '.2f')}."
        + " It is a lower bound: some uncertainties were not supplied."
        * bool(analysis.measurement.missing),
    )


def fit_blocks(analysis: Analysis) -> list[Block | None]:
    if all(len(ion.times.points.time_s) == 1 for ion in analysis.ions):
        return [Paragraph("Each ion has one point only, so there is no line and no residual to show.")]
    ions = drawing.spread(analysis.ions, drawing.MOST_SERIES)
    time = "Drift time" if analysis.measurement.subtracted else "Arrival time"
    temperature_K, estimator = ions[0].fit.temperature_K, ions[0].estimator.replace("_", " ")
    caption = (
        f"{time} against pressure over voltage, with the lines of the {estimator} estimator and their residuals. "
        f"Each point's P/V is scaled to the gas density at {temperature_K:.1f} K."
    )
    if len(ions) < len(analysis.ions):
        caption += f" {len(ions)} of the {len(analysis.ions)} ions are shown."
    if any(len(ion.times.points.time_s) > _MOST_POINTS_OF_AN_ION for ion in ions):
        caption += " Of neighbouring points, those with the extreme residuals are shown."
    columns = {"Ion": "t", **{f"K₀, {name.replace('_', ' ')}": "n" for name in ESTIMATORS}, "Intercept (ms)": "n"}
    note = "The same times by each estimator. p is the chance of an intercept this far from zero if it were zero."
    return [
        Plot("drift_times", caption, 3.3, partial(_draw_fits, ions, time, temperature_K)),
        table(columns | {"p": "n"}, map(_typeset_row, analysis.ions), note)
        if any(ion.fit.intercept for ion in analysis.ions)
        else None,
    ]


def _typeset_row(ion: IonResult) -> tuple[str, ...]:
    label, *figures = estimator_row(ion)
    return (label, *(each.replace("-", "−") for each in figures))


def _draw_fits(ions: Sequence[IonResult], time: str, temperature_K: float, figure: Figure) -> None:
    times, residuals = drawing.panels(figure, (2.2, 1), right_in=1.25)
    for index, ion in enumerate(ions):
        points, residuals_s, look = ion.times.points, ion.fit.residuals_s[ion.estimator], drawing.marks(index)
        x = points.pressure_Torr / points.voltage_V * temperature_K / points.temperature_K
        order = np.argsort(x)
        ends, kept = order[[0, -1]], order[drawing.extremes(residuals_s[order], _MOST_POINTS_OF_AN_ION)]
        times.plot(x[ends], 1e3 * (points.time_s - residuals_s)[ends], color=look["color"], linewidth=0.7)
        times.plot(x[kept], 1e3 * points.time_s[kept], label=drawing.label(ion.times.label, 14), **look)
        residuals.plot(x[kept], 100 * (residuals_s / points.time_s)[kept], **look)
    drawing.zero_line(residuals)
    residuals.locator_params("y", nbins=3)
    drawing.legend_beside(times, reverse=True)
    reach = max(*np.abs(residuals.get_ylim()), 0.01) * 1.1
    times.set_ylabel(f"{time} (ms)")
    residuals.set(xlabel="P/V (Torr/V)", ylabel="Residual (%)", ylim=(-reach, reach))


def budget_blocks(analysis: Analysis) -> list[Block | None]:
    ion = max(analysis.ions, key=lambda each: (each.u_k0 or 0.0) / each.k0)
    k0, ccs = budget_percent(ion.fit.k0[ion.estimator]), ion.fit.ccs.get(ion.estimator)
    of_ccs, total = budget_percent(ccs) if ccs else {}, math.hypot(*k0.values())
    if not total:
        return [Paragraph("No uncertainty was supplied, and there are too few points to estimate their scatter.")]
    rows = [
        (name, f"{part:.4f}", number(of_ccs.get(name), ".4f"), f"{100 * (part / total) ** 2:.1f}")
        for name, part in k0.items()
    ]
    rows += [(name, "not supplied", "", "") for name in analysis.measurement.missing]
    rows.append(("Combined", f"{total:.4f}", f"{math.hypot(*of_ccs.values()):.4f}" * bool(of_ccs), "100.0"))
    advice = [
        f"To improve {QUANTITIES[quantity]}, start with {each['source']}: halving it takes {each['u_percent']:.2g} % "
        f"to {each['u_percent_if_halved']:.2g} %."
        for quantity, each in ion.improve_first.items()
        if each
    ]
    largest = dict(list(k0.items())[:_MOST_BARS])
    caption = f"The largest sources of uncertainty in the K₀ of {ion.times.label}, the least certain ion."
    return [
        Plot("budget", caption, 0.8 + 0.17 * len(largest), partial(_draw_budget, largest)),
        table(
            {"Source": "t", "In K₀ (%)": "n", "In CCS (%)": "n", "Share of K₀'s variance (%)": "n"},
            rows,
            f"Relative standard uncertainties of {ion.times.label}. All but the scatter are common to every ion.",
        ),
        Paragraph(" ".join([*advice, (analysis.averaging or "").replace("K0", "K₀")])),
    ]


def _draw_budget(parts_percent: dict[str, float], figure: Figure) -> None:
    (axes,) = drawing.panels(figure, left_in=1.9, right_in=0.4)
    places = -np.arange(len(parts_percent))
    axes.bar_label(axes.barh(places, list(parts_percent.values()), 0.65, color=drawing.BLUE), fmt="%.3f", padding=3)
    axes.set_yticks(places, [drawing.label(name, 30) for name in parts_percent])
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel("Relative standard uncertainty of K₀ (%)")


def separation_blocks(analysis: Analysis) -> list[Block | None]:
    """Dodds's map applies to ions of one charge whose CCS and peak widths are known."""
    known = sorted(
        (ion.charge, ion.ccs, power, ion.times.label)
        for ion in analysis.ions
        if ion.ccs and (power := ion.ccs_resolving_power or 0.0) > 0
    )
    pairs = [
        (f"{name} and {next_name}", resolution.percent_difference(ccs, next_ccs), (power + next_power) / 2)
        for (charge, ccs, power, name), (next_charge, next_ccs, next_power, next_name) in pairwise(known)
        if charge == next_charge and ccs != next_ccs
    ]
    if not pairs:
        return []
    power = float(np.mean([each[2] for each in pairs]))
    least = {name: each / resolution.predicted_resolution(power, 1.0) for name, each in resolution.SEPARATIONS.items()}
    closest, difference, own_power = min(pairs, key=lambda pair: pair[1] * pair[2])
    caption = (
        "Separation map after Dodds, May and McLean (Anal. Chem. 2017, 89, 12176). A pair above a line is separated "
        "at least that well. Points are neighbouring ions of this run. The map goes by CCS alone, and so is exact "
        "only for ions of equal mass."
    )
    return [
        Plot("separation", caption, 2.5, partial(_draw_map, [pair[1:] for pair in pairs])),
        Paragraph(
            f"At this run's resolving power of {power:.0f} on the CCS axis, isomers are separated at half height if "
            f"their CCS differ by {least['half_height']:.2g} %, and to the baseline at {least['baseline']:.2g} %. "
            f"The closest pair here, {closest}, differs by {difference:.1f} %, for a predicted resolution of "
            f"{resolution.predicted_resolution(own_power, difference):.1f}."
        ),
    ]


def _draw_map(pairs: Sequence[tuple[float, float]], figure: Figure) -> None:
    (axes,) = drawing.panels(figure, right_in=1.25)
    differences, powers = np.transpose(pairs)
    ends = [min(0.2, differences.min() / 1.5), max(20.0, differences.max() * 1.5)]
    for name, (title, dashes) in _SEPARATIONS.items():
        needed = np.array([resolution.needed_resolving_power(end, resolution.SEPARATIONS[name]) for end in ends])
        axes.plot(ends, needed, dashes, color=drawing.INK, label=title)
        axes.fill_between(ends, needed, 1e5, color=drawing.BLUE, alpha=0.05, linewidth=0)
    axes.plot(differences, powers, label="this run", **drawing.marks(1))
    drawing.logarithmic(axes, "x")
    drawing.logarithmic(axes, "y")
    axes.set(xlim=ends, ylim=(min(10.0, powers.min() / 1.5), max(500.0, powers.max() * 1.5)))
    axes.set(xlabel="Difference in CCS (%)", ylabel="Resolving power (CCS/ΔCCS)")
    drawing.legend_beside(axes)
