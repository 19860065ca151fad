"""The report of a run. Whatever went wrong with it, it says so first and shows what there is."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from imsdaq.analysis.from_run import measure_run
from imsdaq.analysis.result import Analysis, derive
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Source, source_of
from imsdaq.core.rounding import as_duration
from imsdaq.reporting import mobilities
from imsdaq.reporting.conditions import conditions_block, incidents_table
from imsdaq.reporting.content import Block, Chapter, Facts, Listing, Paragraph, State, section, shown_warnings
from imsdaq.reporting.literature import literature_blocks
from imsdaq.reporting.methods import methods_paragraph
from imsdaq.reporting.provenance import files_table, instruments_table
from imsdaq.reporting.traces import traces_block
from imsdaq.reporting.wording import counted, file_name, moment, span
from imsdaq.storage.records import InstrumentRecord
from imsdaq.storage.run import Run, RunSummary, read_run

_USUAL = ("unnamed-peaks", "hum")  # every spray has a solvent, and every laboratory has mains
_ENDINGS = {
    "failed": "The run failed",
    "interrupted": "The run was interrupted",
    "incomplete": "The run is incomplete: its program died",
}


def run_chapter(path: Path) -> Chapter:
    run, source = read_run(path), source_of(path)
    summary, header = run.summary(), run.header
    analysis, problem = _analysed(run, source)
    warnings = shown_warnings(analysis.warnings if analysis else summary.warnings)
    sections = section(
        "Mobilities and cross sections", mobilities.results_table(analysis, analysis.ions) if analysis else None
    )
    sections += section("Incidents", incidents_table(run))
    sections += section("Traces", traces_block(run, analysis.measurement if analysis else None))
    sections += section("Time against P/V", *(mobilities.fit_blocks(analysis) if analysis else ()))
    sections += section("Conditions", conditions_block(run))
    if analysis:
        sections += section("Uncertainty budget", *mobilities.budget_blocks(analysis))
        sections += section("Against the literature", *literature_blocks(analysis.ions, analysis.measurement.gas))
        sections += section("Separation", *mobilities.separation_blocks(analysis))
    sections += section("Methods", Paragraph(methods_paragraph(run, analysis)))
    sections += section("Provenance", *_provenance(run, summary, source))
    subtitle = " · ".join(filter(None, (run.bench.name, header.mixture, moment(header.started_s), source.name)))
    state, verdict = _verdict(summary, analysis, problem, sum(each.code not in _USUAL for each in warnings))
    return Chapter("run", source, "Drift-tube run", subtitle, header.simulated, state, verdict, warnings, sections)


def _analysed(run: Run, source: Source) -> tuple[Analysis | None, str]:
    """As `analyze` does without options, with the fastest ion first. If it cannot, why not."""
    if not run.good_visits():
        return None, f"{source.name} has no whole visit to a field that passed its checks."
    try:
        measurement = measure_run(run, source=source)
        analysis = derive(measurement)
    except InputError as error:
        return None, str(error)
    return replace(analysis, ions=tuple(sorted(analysis.ions, key=lambda ion: -ion.k0))), ""


def _verdict(summary: RunSummary, analysis: Analysis | None, problem: str, warnings: int) -> tuple[State, str]:
    complete = summary.status == "complete"
    ending = "" if complete else f"{_ENDINGS[summary.status]} after {summary.steps} of {summary.planned_steps} steps."
    reason = "" if complete else summary.reason.strip()
    if analysis is None:
        lack = f"There is no K₀. {problem}"
        return "failed", " ".join(filter(None, (ending, reason, lack))).strip()
    ions = analysis.ions
    found = f"K₀ and CCS of {counted(len(ions), 'ion')}"
    if unnamed := sum(ion.mz is None for ion in ions):
        found = f"{unnamed} of {counted(len(ions), 'peak')} could not be named and so lack a CCS, but have a K₀"
    if relative := [100 * ion.u_k0 / ion.k0 for ion in ions if ion.u_k0]:
        found += f", with a standard uncertainty of {'at least ' if analysis.missing else ''}"
        found += f"{span(relative, '.2g')} %"
    if not complete:
        state: State = "failed" if summary.status == "failed" else "caution"
        return state, " ".join(filter(None, (ending, reason, f"From its usable visits: {found}.")))
    care = f" Read the {'warning' if warnings == 1 else f'{warnings} warnings'} first." if warnings else ""
    return "caution" if warnings or unnamed else "good", f"{'' if unnamed else 'The run is complete: '}{found}.{care}"


def _provenance(run: Run, summary: RunSummary, source: Source) -> list[Block | None]:
    header = run.header
    bench_name, method_name = file_name(header.bench_name), file_name(header.method_name)
    facts = {
        "Started": f"{moment(header.started_s)}; took {as_duration(run.last_time_s - header.started_s)}",
        "Steps": f"{summary.steps} of {summary.planned_steps}; {summary.status}",
        "Settings": f"{bench_name} and {method_name} (sequence {header.sequence}), kept in the run",
        "Acquired by": f"imsdaq {header.software_version}",
        "Seed of the simulation": str(header.seed) if header.simulated else "",
    }
    return [
        Facts(facts),
        files_table([source, *(Source(each.source, each.sha256) for each in run.attachments)]),
        instruments_table(
            {name: each.identity for name, each in header.instruments.items()},
            {name: _limits_of_error(each) for name, each in header.instruments.items()},
        ),
        Listing(bench_name, header.bench_text),
        Listing(method_name, header.method_text),
    ]


def _limits_of_error(instrument: InstrumentRecord) -> str:
    limits = []
    for quantity, each in instrument.accuracy.items():
        absolute = np.format_float_positional(each.absolute, 2, fractional=False, trim="-")
        parts = ((each.relative, f"{100 * each.relative:.2g} %"), (each.absolute, f"{absolute} {each.unit}"))
        limits.append(f"{quantity} {' + '.join(text for size, text in parts if size) or 0}")
    return "; ".join(limits) or "not supplied"
