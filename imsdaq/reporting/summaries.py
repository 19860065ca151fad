"""The blocks of any job's result. Those of a result that has a chapter in a report are made beside that chapter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from imsdaq.core.naming import ion_label, typed_path
from imsdaq.core.rounding import as_duration
from imsdaq.reporting.content import Block, Blocks, Listing, Paragraph, figures, headline, section, table
from imsdaq.reporting.wording import K0_UNIT, STANDARD_UNCERTAINTY, charge_cell, counted, number

if TYPE_CHECKING:
    from imsdaq.acquisition.preview import CampaignCheck, PlanCheck
    from imsdaq.acquisition.rescue import SafeState
    from imsdaq.acquisition.tuning import Tuning
    from imsdaq.analysis.extraction import Extracted
    from imsdaq.metrology.comparison import Comparison
    from imsdaq.metrology.pairs import Resolution
    from imsdaq.storage.run import Attached, RunSummary
    from imsdaq.techniques.results import Applied, SingleFieldAnalysis
    from imsdaq.validation.replay import Replay

_MOST_ITEMS, _LONGEST_ITEM = 20, 240
_ALL_IN_JSON = "--json gives them all"
_AGREEMENT = {
    "ions": ("Ions", "d"),
    "mean": ("Mean", ".5g"),
    "reference": ("Reference", ".5g"),
    "results": ("Results", "d"),
    "repeatability_percent": ("Repeatability", ".2f"),
    "reproducibility_percent": ("Reproducibility", ".2f"),
    "mean_bias_percent": ("Bias", "+.2f"),
    "mean_absolute_bias_percent": ("|Bias|", ".2f"),
    "largest_en": ("Largest |En|", ".2f"),
}
_SEPARATION = {
    "ion": ("Ion", ""),
    "axis": ("Axis", ""),
    "position": ("Position", ".5g"),
    "fwhm": ("Width", ".3g"),
    "k0": ("K₀", ".4f"),
    "ccs": ("CCS (Å²)", ".2f"),
    **{f"resolving_power_{axis}": (f"Rp on {axis}", ".1f") for axis in ("time", "voltage", "field")},
    "resolving_power_k0": ("Rp on K₀", ".1f"),
    "resolving_power_ccs": ("Rp on CCS", ".1f"),
    "a": ("Between", ""),
    "b": ("and", ""),
    "difference_percent": ("ΔCCS (%)", ".3g"),
    "measured_resolution": ("Rpp measured", ".2f"),
    "predicted_resolution": ("Rpp predicted", ".2f"),
    "separation": ("Separation", ""),
    "needed_resolving_power_ten_percent": ("Rp for 10 %", ".0f"),
    "needed_resolving_power_half_height": ("half height", ".0f"),
    "needed_resolving_power_baseline": ("baseline", ".0f"),
}
TUNING_HEADINGS = ("Time", "Signal", "Noise", "S/N")


def blocks_of(result: object) -> Blocks:
    name = type(result).__name__
    describe = _HERE.get(name) or resolve_name(f"imsdaq.reporting.{_BESIDE_A_CHAPTER[name]}")
    return describe(result)


def _check(result: PlanCheck | CampaignCheck) -> Blocks:
    from imsdaq.acquisition.preview import CampaignCheck

    if isinstance(result, CampaignCheck):
        yield from (
            each for name, plan in result.samples.items() for each in section(f"Each run of {name}", *_plan(plan))
        )
        yield Paragraph(f"In all about {as_duration(result.duration_s)}, and the waits for samples and spray.")
    else:
        yield from _plan(result)
    yield Paragraph("The plan is within all limits." if result.ok else "The plan is refused.")


def _plan(plan: PlanCheck) -> Iterator[Block | None]:
    about = f"to a target of {plan.target_percent:g} %, at most" if plan.target_percent else "about"
    duration, limits = as_duration(plan.duration_s), plan.limits
    yield Paragraph(f"{plan.sequence}: {plan.steps} steps, {about} {duration}.\nGates: {plan.pattern}.")
    headings = ("Supply (V)", "Gate 1 (V)", "Gate 2 (V)", "Field (V/cm)", "E/N (Td)", "Slowest ion gone by (ms)")
    formats = (".0f", ".0f", ".0f", ".1f", ".2f", ".1f")
    rows = (list(map(number, each.values(), formats)) for each in plan.fields)
    yield table(dict.fromkeys(headings, "n"), rows, plan.averaging or "")
    yield Paragraph(f"Limits: {limits['tube_V']:g} V on the tube; {limits['window_ms']:.4g} ms recorded per shot.")


def _tuning(tuning: Tuning) -> Blocks:
    yield headline(f"{tuning.reason} The high voltage is off.", tuning.simulated)
    if tuning.rounds:
        strongest = max(tuning.rounds, key=lambda each: each.signal or 0.0)
        rounds = {"first": tuning.rounds[0], "strongest": strongest, "last": tuning.rounds[-1]}
        yield table(
            dict.fromkeys(("Round", *TUNING_HEADINGS, "Resolving power"), "n"),
            ((f"{each.round} ({name})", *tuning_cells(vars(each))) for name, each in rounds.items()),
        )


def tuning_cells(values: dict[str, Any]) -> tuple[str, ...]:
    scale, unit = (1e3, "mV") if values["unit"] == "V" else (1.0, values["unit"])
    minutes, seconds = divmod(round(values["elapsed_s"]), 60)
    signal, noise = (values[key] is not None and f"{scale * values[key]:.1f} {unit}" for key in ("signal", "noise"))
    ratios = ("-" if values[key] is None else f"{values[key]:.1f}" for key in ("signal_to_noise", "resolving_power"))
    return f"{minutes}:{seconds:02d}", signal or "no peak", noise or "-", *ratios


def _run(run: RunSummary) -> Blocks:
    yield Listing("", f"{run.path}: {run.status}, {run.steps} of {run.planned_steps} steps. {run.reason}".strip())


def _safe(state: SafeState) -> Blocks:
    yield headline("The high voltage is off, confirmed by readback. The gates are closed.", state.simulated)


def _attached(result: Attached) -> Blocks:
    lines = [f"Took out the earlier {each.source}." for each in result.removed]
    for each in result.added:
        if each.traces:
            lines.append(f"Attached {each.source}: traces of {counted(len(each.traces), 'step')}.")
            continue
        lines += [f"Attached {each.source}:", *(f"  {key}: {value}" for key, value in each.details.items())]
        for name, series in each.channels.items():
            lowest, highest = series.values.min(), series.values.max()
            lines.append(f"The {name} lay between {lowest:.2f} and {highest:.2f} {series.unit}.")
    if result.added:
        lines.append(f"Next: imsdaq analyze {typed_path(result.path)}")
    yield Listing("", "\n".join(lines))


def _replay(result: Replay) -> Blocks:
    yield table(
        {"Instrument": "t", "Driver": "t", "Calls as recorded": "n", "Result": "s"},
        (
            (each.instrument, each.driver, each.calls, "FAIL" if each.difference else "pass")
            for each in result.instruments
        ),
    )


def _demo(demo: Any) -> Blocks:
    """Its class, like those of a report and of a file's summary, lies above this layer and cannot be named here."""
    yield from blocks_of(demo.analysis)
    worst = max(abs(ion.k0 / demo.true_k0[ion.ion] - 1) for ion in demo.analysis.ions if ion.ion)
    lines = [f"Every K₀ is within {100 * worst:.2f} % of the simulated bench's truth."]
    for each in demo.calibrations:
        errors = ", ".join(f"{row['ion']} {row['error_percent']:+.2f} %" for row in each.validation["withheld"])
        lines.append(f"{each.technique.upper()} calibration ({each.model}), errors of the withheld ions: {errors}.")
    yield Paragraph("\n".join(lines))
    yield Listing("Written; open the last one in a browser", "\n".join(f"  {path}" for path in demo.files))


def _report(report: Any) -> Blocks:
    yield from (headline(f"{each.file}: {each.verdict}", each.simulated) for each in report.verdicts)
    yield Listing("Written", "\n".join(f"  {path}" for path in (report.path, *report.figures)))


def _extracted(result: Extracted) -> Blocks:
    apex = "Apex (ms)" if result.axis == "arrival_ms" else "Apex (1/K₀, V s/cm²)"
    columns = {"field": ("Field", "d"), "from": ("From", ""), "mz": ("m/z", ".4f"), result.apex_key: (apex, ".6g")}
    columns["total_intensity"] = ("Total intensity", ".10g")
    yield figures(result.summaries(), columns, rest="`--frames all` sums the frames into one field")
    yield Listing("", f"The traces are in {result.out}." if result.out else "--out TABLE writes the traces.")


def _applied(result: Applied) -> Blocks:
    saved, rows, peaks = result.calibration, result.rows, result.unknowns.peaks
    state = f"In {saved.gas} at {rows[0].get('temperature_K') or saved.temperature_K:.1f} K"
    yield headline(f"{state}; K₀ in {K0_UNIT}; {STANDARD_UNCERTAINTY}", result.simulated)
    ions = {"ion": ("Ion", ""), "mz": ("m/z", ".4f"), "z": ("z", "")}
    columns = {"trace": ("Peak of", ""), "arrival_ms": ("Arrival (ms)", ".4f")} if peaks else ions
    columns |= {"k0": ("K₀", "±"), "ccs": ("CCS (Å²)", "±"), "ccs_he_approximate": ("CCS in He, approximate", "±")}
    marked = [
        row
        | {"z": charge_cell(row.get("charge"), row.get("charge_assumed"))}
        | {"remark": next((flag for flag in ("surfing", "extrapolated") if row.get(flag)), None)}
        for row in peaks or rows
    ]
    yield figures(marked, columns | {"remark": ("Remark", "")}, rest="" if peaks else "--out writes them all")
    if peaks:
        yield Paragraph(f"--out writes all {len(rows)} points with their CCS.")


def _single_field(analysis: SingleFieldAnalysis) -> Blocks:
    numbers = {name: place for place, name in enumerate(analysis.calibrations, start=1)}
    for name, calibration in analysis.calibrations.items():
        yield Listing("", f"Calibrant run {numbers[name]}: {name}")
        yield from blocks_of(calibration)
    columns = {"features": ("Features", "d"), "extrapolated": ("Extrapolated", "d"), "place": ("Calibrant run", "d")}
    yield figures(
        [run | {"place": numbers[run["calibrant_run"]]} for run in analysis.runs],
        columns | {"hours_apart": ("Hours apart", ".1f"), "run": ("Run", "")},
        f"--out or --json gives K₀ and CCS of all {len(analysis.ions):,} features.",
    )


def _comparison(result: Comparison) -> Blocks:
    from imsdaq.metrology.comparison import agreement_of

    yield headline(
        f"{result.quantity.upper()} by {result.by}, against {result.reference or 'the mean of the groups'}. "
        "Repeatability (within a group), reproducibility and bias are in per cent.\n"
        "|En| up to 1 means agreement within the 95 % uncertainty of the difference.",
        result.simulated,
    )
    ions = [ion | agreement_of(ion["results"]) | {"ion": ion_label(ion["ion"], ion["mz"])} for ion in result.ions]
    classes = [*result.classes, {"class": "all"} | result.overall] if len(result.classes) > 1 else result.classes
    for key, rows in (("ion", ions), ("class", classes), ("group", result.groups)):
        yield figures(rows, {key: (key.capitalize(), "")} | _AGREEMENT, rest=_ALL_IN_JSON)


def _resolution(result: Resolution) -> Blocks:
    from imsdaq.metrology.pairs import flattened

    yield headline("Rp is resolving power, Rpp the resolution of two peaks.", result.simulated)
    for rows in (result.peaks, result.pairs) if result.neighbours is None else (result.pairs,):
        yield figures(list(map(flattened, rows)), _SEPARATION, rest=_ALL_IN_JSON)
    if (neighbours := result.neighbours) and len(result.pairs) > 1:
        yield table(
            {"Pairs separated at half height (%)": "n", "Takes an Rp of": "n"},
            (
                (each["pairs_percent"], number(each["resolving_power"] or None, ".0f") or "no Rp does")
                for each in neighbours["needed_at_half_height"]
            ),
        )
        if neighbours["resolving_power"]:
            yield Paragraph(
                f"An Rp of {neighbours['resolving_power']:g} separates {neighbours['pairs_separated_percent']:.0f} % "
                f"of the pairs, and {neighbours['ions_separated_percent']:.0f} % of the ions from both neighbours."
            )


def _file(summary: Any) -> Blocks:
    lines = [f"kind: {summary.kind}"]
    for name, value in summary.facts.items():
        if isinstance(value, dict):
            lines += _items(name, [f"{key}: {text}" for key, each in value.items() if (text := _inline(each))])
        elif isinstance(value, list) and value and isinstance(value[0], dict | list):
            lines += _items(name, [_inline(each) for each in value])
        elif text := _inline(value):
            lines.append(f"{name}: {text}")
    yield Listing("", "\n".join(lines))


def _items(name: str, items: list[str]) -> Iterator[str]:
    if items:
        yield f"{name}:"
    for item in items[:_MOST_ITEMS]:
        yield f"  {item if len(item) <= _LONGEST_ITEM else item[:_LONGEST_ITEM].rpartition(', ')[0] + ', ...'}"
    if len(items) > _MOST_ITEMS:
        yield f"  ... and {len(items) - _MOST_ITEMS} more, which --json shows"


def _inline(value: Any) -> str:
    """Empty for what is unknown, and for whole files that another file holds."""
    if isinstance(value, dict):
        texts = {key: f"({_inline(each)})" if isinstance(each, dict) else _inline(each) for key, each in value.items()}
        return ", ".join(f"{key} {text}" for key, text in texts.items() if text not in ("", "()"))
    if isinstance(value, list | tuple):
        return ", ".join(map(_inline, value))
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() or 1e8 <= value < 1e15 else f"{value:.8g}"
    return "" if value is None or "\n" in str(value) else str(value)


# By the name of the result's class, so that showing one result loads the code of no other.
_HERE: dict[str, Callable[[Any], Blocks]] = {
    "Applied": _applied,
    "Attached": _attached,
    "CampaignCheck": _check,
    "Comparison": _comparison,
    "Demo": _demo,
    "ExportedList": lambda exported: [Listing("", f"Wrote {exported.path}.")],
    "Extracted": _extracted,
    "FileSummary": _file,
    "PlanCheck": _check,
    "Replay": _replay,
    "Report": _report,
    "Resolution": _resolution,
    "RunSummary": _run,
    "SafeState": _safe,
    "ServedInstruments": lambda served: [
        table({"Instrument": "t", "Address (Ctrl-C ends)": "c"}, served.addresses.items())
    ],
    "SingleFieldAnalysis": _single_field,
    "Tuning": _tuning,
}
_BESIDE_A_CHAPTER = {
    "Analysis": "mobilities:analysis_blocks",
    "Calibration": "calibration_chapter:calibration_blocks",
    "CampaignResult": "campaign_chapter:campaign_blocks",
    "Validation": "validation_chapter:validation_blocks",
}
