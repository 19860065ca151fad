"""The report of a bench's validation."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

from matplotlib.figure import Figure

from imsdaq.core.notices import source_of
from imsdaq.core.rounding import with_uncertainty
from imsdaq.reporting import drawing
from imsdaq.reporting.content import (
    Block,
    Chapter,
    Facts,
    Listing,
    Paragraph,
    Plot,
    State,
    Table,
    section,
    shown_warnings,
    table,
)
from imsdaq.reporting.provenance import files_table, instruments_table
from imsdaq.reporting.wording import K0_UNIT, STANDARD_UNCERTAINTY, joined, moment, number
from imsdaq.storage.validation_file import Check, Validation, VoltageStep, read_validation
from imsdaq.validation.text import STAGE_TITLES, verdict

_RESULTS = {"pass": "pass", "fail": "FAIL", "not_run": "not run"}


def validation_chapter(path: Path) -> Chapter:
    validation, source = read_validation(path), source_of(path)
    warnings = shown_warnings(validation.warnings)
    extras: dict[str, list[Block | None]] = {
        "voltage": [_staircase(validation.voltage_steps)],
        "calibrant": [_ions(validation)],
    }
    sections = section("What failed", _failures(validation))
    for stage, title in STAGE_TITLES.items():
        checks = [each for each in validation.checks if each.stage == stage]
        sections += section(title, *extras.get(stage, ()), _checks(checks))
    pasted = Listing("To paste over these lines of the bench file", validation.bench_lines, folded=False)
    sections += section("Measured values", pasted if validation.bench_lines else None)
    real = validation.real_instruments
    facts = {
        "Made": f"{moment(validation.created_utc)} by imsdaq {validation.software_version}",
        "Real instruments": (joined(real) if real else "none") * validation.simulated,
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
        f"{verdict(validation)} {validation.stopped}".strip(),
        warnings,
        sections,
    )


def _failures(validation: Validation) -> Table | None:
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
                ". ".join(filter(None, (each.measured, each.cause * (each.status == "not_run")))),
                each.limit,
            )
            for each in checks
        ),
    )


def _ions(validation: Validation) -> Table | None:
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


def _draw(steps: Sequence[VoltageStep], figure: Figure) -> None:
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
