"""The K0 and CCS of an analysis: the table, the fits behind it, its budget, and what the tube can separate."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from imsdaq.analysis.ion_result import IonResult, budget_percent
from imsdaq.analysis.result import Analysis
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reporting import drawing
from imsdaq.reporting.content import Block, Blocks, Paragraph, Plot, TableBlock, headline, section, table
from imsdaq.reporting.wording import (
    K0_UNIT,
    QUANTITIES,
    STANDARD_UNCERTAINTY,
    charge_cell,
    gas_formula,
    joined,
    number,
    span,
)
from imsdaq_calibration import resolution
from imsdaq_calibration.monte_carlo import DRAWS
from imsdaq_calibration.stepped_field import ESTIMATORS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS_OF_AN_ION = 60
_MOST_BARS = 6
_SEPARATIONS = {"baseline": ("baseline", "-"), "half_height": ("half height", "--"), "ten_percent": ("10 %", ":")}


def analysis_blocks(analysis: Analysis) -> Blocks:
    measurement, ions = analysis.measurement, analysis.ions
    first, method = next((ion for ion in ions if not ion.times.flags), ions[0]), measurement.method_name
    pressure_Torr = first.times.points.pressure_Torr.mean()
    lines = [f"{method[0].upper()}{method[1:]} at {pressure_Torr:.4g} Torr; K₀ by the {first.estimator} estimator."]
    lines += tube_lines(analysis)
    if measurement.corrections:
        lines.append(f"Corrected: {'; '.join(measurement.corrections)}.")
    if scaling := measurement.scaling:
        length = with_uncertainty(scaling.length_cm, scaling.u_length_cm)
        lines.append(f"NOT PRIMARY: scaled to {scaling.reference}. Effective length {length} cm.")
        if residuals := scaling.residuals_percent:
            lines.append(f"Left over: {', '.join(f'{name} {percent:+.2f} %' for name, percent in residuals.items())}.")
    yield headline("\n".join(lines), measurement.simulated)
    if "run" in first.times.details:
        for run, group in groupby(ions, lambda ion: ion.times.details["run"]):
            yield from section(str(run), results_table(analysis, sorted(group, key=lambda ion: bool(ion.times.flags))))
    else:
        yield from (results_table(analysis, ions), _estimators_table(ions))
    yield table(
        {"K₀ of": "t"} | dict.fromkeys(("u linear", "u drawn", "95 % linear", "95 % drawn", "CCS 95 % drawn"), "n"),
        (_drawn(ion) for ion in ions if ion.monte_carlo),
        f"Monte Carlo, {DRAWS:,} draws, beside the linear budget.",
    )
    if any(first.improve_first.values()):
        largest = list(budget_percent(first.estimate).items())[:4]
        parts = ", ".join(f"{name} {percent:.3f} %" for name, percent in largest)
        yield Paragraph(f"Largest uncertainties of {first.times.label}: {parts}.")
    yield _advice(analysis, first)


def tube_lines(analysis: Analysis) -> list[str]:
    if (tube := analysis.tube) is None:
        return []
    return [f"All ions together show {joined(map(tube.described, tube.terms))}."]


def results_table(analysis: Analysis, ions: Sequence[IonResult]) -> TableBlock | None:
    columns = {"Ion": "t", "m/z": "n", "z": "n", f"K₀ ({K0_UNIT})": "n", "CCS (Å²)": "n"}
    factors = [ion.estimate.coverage_factor for ion in ions]
    bound = " It is a lower bound: some uncertainties were not supplied." if analysis.missing else ""
    return table(
        columns | {"Points": "n", "Resolving power": "n", "Flags": "t"},
        (
            (
                ion.times.label,
                number(ion.mz, ".4f"),
                charge_cell(ion.charge, ion.charge_assumed),
                with_uncertainty(ion.k0, ion.u_k0),
                with_uncertainty(ion.ccs, ion.u_ccs),
                len(ion.times.points.time_s),
                number(ion.times.resolving_power, ".0f"),
                "; ".join(ion.times.flags),
            )
            for ion in ions
        ),
        f"In {gas_formula(analysis.measurement.gas)} at {span((ion.fit.temperature_K for ion in ions), '.1f')} K and "
        f"{span((end for ion in ions for end in ion.reduced_field_Td), '.3g')} Td. {STANDARD_UNCERTAINTY} "
        f"For 95 %, multiply it by {span(factors, '.2f')}.{bound}",
    )


def _estimators_table(ions: Sequence[IonResult]) -> TableBlock | None:
    names = [name for name in ESTIMATORS if name != "joint" or name in ions[0].fit.k0]

    def row(ion: IonResult) -> tuple[str, ...]:
        values = (f"{ion.fit.k0[name].value:.4f}" if name in ion.fit.k0 else "" for name in names)
        if (intercept := ion.fit.intercept) is None:
            return (ion.times.label, *values, "", "")
        time_ms, u_ms = (round(1e3 * (each or 0.0), 9) + 0.0 for each in (intercept.time_s, intercept.uncertainty_s))
        p_value = number(intercept.p_value if u_ms else None, ".2g")
        return (ion.times.label, *values, with_uncertainty(time_ms, u_ms).replace("-", "−"), p_value)

    columns = {"Ion": "t", **{f"K₀, {name.replace('_', ' ')}": "n" for name in names}, "Intercept (ms)": "n"}
    note = "The same times by each estimator. p is the chance of an intercept this far from zero if it were zero."
    if "joint" in names:
        note += " Flowing gas alone makes it negative, and only the joint fit allows for that."
    return table(columns | {"p": "n"}, map(row, ions), note)


def _drawn(ion: IonResult) -> tuple[str, ...]:
    k0, ccs = ion.monte_carlo["k0"], ion.monte_carlo.get("ccs")
    reach = (ion.u_k0 or 0.0) * ion.estimate.coverage_factor
    intervals = (span((ion.k0 - reach, ion.k0 + reach), ".4f"), span(k0.interval_95, ".4f"))
    uncertainties = (number(ion.u_k0, ".2g"), number(k0.uncertainty, ".2g"))
    return (ion.times.label, *uncertainties, *intervals, span(ccs.interval_95, ".2f") if ccs else "")


def _advice(analysis: Analysis, ion: IonResult) -> Paragraph:
    quantities: dict[str, list[str]] = {}
    for quantity, each in ion.improve_first.items():
        if each:
            text = (
                f"improve first: {each['source']}, {each['share_percent']:.0f} % of the variance. "
                f"Halving it takes {each['u_percent']:.2g} % to {each['u_percent_if_halved']:.2g} %."
            )
            quantities.setdefault(text, []).append(QUANTITIES[quantity])
    lines = [f"For {' and '.join(names)}, {text}" for text, names in quantities.items()]
    return Paragraph("\n".join(filter(None, [*lines, analysis.averaging])))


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
    return [
        Plot("drift_times", caption, 3.3, partial(_draw_fits, ions, time, temperature_K)),
        *map(Paragraph, tube_lines(analysis)),
        _estimators_table(analysis.ions) if any(ion.fit.intercept for ion in analysis.ions) else None,
    ]


def _draw_fits(ions: Sequence[IonResult], time: str, temperature_K: float, figure: "Figure") -> None:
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
    k0, ccs = budget_percent(ion.estimate), ion.fit.ccs.get(ion.estimator)
    of_ccs, total = budget_percent(ccs) if ccs else {}, math.hypot(*k0.values())
    if not total:
        return [Paragraph("No uncertainty was supplied, and there are too few points to estimate their scatter.")]
    rows = [
        (name, f"{part:.4f}", number(of_ccs.get(name), ".4f"), f"{100 * (part / total) ** 2:.1f}")
        for name, part in k0.items()
    ]
    rows += [(name, "not supplied", "", "") for name in analysis.missing]
    rows.append(("Combined", f"{total:.4f}", f"{math.hypot(*of_ccs.values()):.4f}" if of_ccs else "", "100.0"))
    largest = dict(list(k0.items())[:_MOST_BARS])
    caption = f"The largest sources of uncertainty in the K₀ of {ion.times.label}, the least certain ion."
    return [
        Plot("budget", caption, 0.8 + 0.17 * len(largest), partial(_draw_budget, largest)),
        table(
            {"Source": "t", "In K₀ (%)": "n", "In CCS (%)": "n", "Share of K₀'s variance (%)": "n"},
            rows,
            f"Relative standard uncertainties of {ion.times.label}. All but the scatter are common to every ion.",
        ),
        _advice(analysis, ion),
    ]


def _draw_budget(parts_percent: dict[str, float], figure: "Figure") -> None:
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


def _draw_map(pairs: Sequence[tuple[float, float]], figure: "Figure") -> None:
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
