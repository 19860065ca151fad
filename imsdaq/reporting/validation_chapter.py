"""A bench's validation, as text and as a report's chapter."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from imsdaq.core.notices import SIMULATED_NOTICE, source_of
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reporting import drawing
from imsdaq.reporting.content import (
    Block,
    Blocks,
    Chapter,
    Facts,
    Listing,
    Paragraph,
    Plot,
    Section,
    State,
    TableBlock,
    section,
    shown_warnings,
    table,
)
from imsdaq.reporting.provenance import files_table, instruments_table
from imsdaq.reporting.wording import K0_UNIT, STANDARD_UNCERTAINTY, joined, moment, number
from imsdaq.storage.validation_file import Check, Validation, VoltageStep, read_validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESULTS = {"pass": "pass", "fail": "FAIL", "not_run": "not run"}
_STAGES = {
    "instruments": "Instruments",
    "gates": "Gates, looped back into the scope",
    "voltage": "High voltage",
    "calibrant": "Calibrant",
    "bounds": "Guided checks",
}


def verdict(validation: Validation) -> str:
    counts = validation.counts
    word = "STOPPED" if validation.stopped else "Passed" if validation.passed else "FAILED"
    outcome = f"{word}: {counts['pass']} passed, {counts['fail']} failed, {counts['not_run']} not run."
    return f"{outcome} {validation.stopped}".strip()


def validation_blocks(validation: Validation) -> Blocks:
    """What failed comes last, where a terminal leaves it in view."""
    title = f"Validation of {validation.bench_name or validation.inputs[0].name}, {moment(validation.created_utc)}"
    if validation.simulated:
        real = validation.real_instruments
        title += f"\n{SIMULATED_NOTICE}" + (f" Real: {joined(real)}." if real else "")
    yield Paragraph(title)
    yield from (*_findings(validation), *section("What failed", _failures(validation)))
    yield Listing("", f"{verdict(validation)}\nSaved in {validation.folder}.")


def _findings(validation: Validation) -> Iterator[Section]:
    extras: dict[str, Block | None] = {"voltage": _staircase(validation.voltage_steps), "calibrant": _ions(validation)}
    for stage, title in _STAGES.items():
        yield from section(
            title, extras.get(stage), _checks([each for each in validation.checks if each.stage == stage])
        )
    pasted = Listing("To paste into the bench file, under its own headings", validation.bench_lines, folded=False)
    yield from section("Measured values", pasted if validation.bench_lines else None)


def validation_chapter(path: Path) -> Chapter:
    validation, source = read_validation(path), source_of(path)
    warnings, real = shown_warnings(validation.warnings), validation.real_instruments
    sections = [*section("What failed", _failures(validation)), *_findings(validation)]
    facts = {
        "Made": f"{moment(validation.created_utc)} by imsdaq {validation.software_version}",
        "Real instruments": (joined(real) if real else "none") if validation.simulated else "",
    }
    sections += section(
        "Provenance", Facts(facts), files_table([source, *validation.inputs]), instruments_table(validation.identities)
    )
    doubtful = warnings or validation.counts["not_run"]
    state: State = "failed" if not validation.passed else "caution" if doubtful else "good"
    return Chapter(
        "validation",
        source,
        "Validation of the bench",
        " · ".join(filter(None, (validation.bench_name, moment(validation.created_utc), source.name))),
        validation.simulated,
        state,
        verdict(validation),
        warnings,
        sections,
    )


def _failures(validation: Validation) -> TableBlock | None:
    return table(
        {"Check": "t", "Likely cause and remedy": "t"},
        (
            ("; ".join(f"{each.subject}: {each.name}" for each in checks), cause)
            for cause, checks in groupby(validation.failures, lambda check: check.cause)
        ),
    )


def _checks(checks: Sequence[Check]) -> Block | None:
    if len({(each.status, each.cause) for each in checks}) == 1 and checks[0].status == "not_run":
        return Paragraph(f"None of these {len(checks)} checks was run. {checks[0].cause}")
    return table(
        {"Result": "s", "Subject": "t", "Check": "t", "Found": "t", "Limit": "t"},
        (
            (
                _RESULTS[each.status],
                each.subject,
                each.name,
                ". ".join(filter(None, (each.measured, each.cause if each.status == "not_run" else ""))),
                each.limit,
            )
            for each in checks
        ),
    )


def _ions(validation: Validation) -> TableBlock | None:
    return table(
        {"Ion": "t", "K₀": "n", "Reference K₀": "n", "Difference (%)": "n"},
        (
            (
                each.ion,
                with_uncertainty(each.k0, each.u_k0),
                with_uncertainty(each.reference_k0, each.u_reference_k0),
                number(100 * (each.k0 / each.reference_k0 - 1), "+.2f") if each.reference_k0 else None,
            )
            for each in validation.ions
        ),
        f"K₀ in {K0_UNIT}; {STANDARD_UNCERTAINTY}",
    )


def _staircase(steps: Sequence[VoltageStep]) -> Plot | None:
    caption = "The voltage at each gate as the supply is raised, and how far it is from the divider's share (lines)."
    return Plot("voltages", caption, 2.5, partial(_draw, steps)) if any(step.gates_V for step in steps) else None


def _draw(steps: Sequence[VoltageStep], figure: "Figure") -> None:
    voltages, differences = drawing.panels(figure, columns=2)
    for index, gate in enumerate(sorted({gate for step in steps for gate in step.gates_V})):
        read = [step for step in steps if gate in step.gates_V and step.expected_V.get(gate)]
        supply_V, look = [step.supply_V for step in read], drawing.marks(index)
        voltages.plot(supply_V, [step.expected_V[gate] for step in read], color=look["color"], linewidth=0.7)
        voltages.plot(supply_V, [step.gates_V[gate] for step in read], label=f"gate {gate}", **look)
        differences.plot(supply_V, [100 * (step.gates_V[gate] / step.expected_V[gate] - 1) for step in read], **look)
    drawing.zero_line(differences)
    voltages.legend(loc="upper left")
    voltages.set(xlabel="Supply (V)", ylabel="Gate (V)")
    differences.set(xlabel="Supply (V)", ylabel="Measured − expected (%)")
