"""A validation as plain text."""

from collections.abc import Iterator
from itertools import groupby
from textwrap import fill

from imsdaq.core.notices import SIMULATED_NOTICE
from imsdaq.storage.validation_file import Check, Stage, Status, Validation

STAGE_TITLES: dict[Stage, str] = {
    "instruments": "Instruments",
    "gates": "Gates, looped back into the scope",
    "voltage": "High voltage",
    "calibrant": "Calibrant",
}
_MARKS: dict[Status, str] = {"pass": "pass", "fail": "FAIL", "not_run": "not run"}
_INDENT = " " * 11


def check_line(check: Check, width: int = 0) -> str:
    found = f"{check.measured}  [{check.limit}]" if check.limit else check.measured
    if check.status == "not_run":
        found = f"{found}. {check.cause}" if found else check.cause
    return f"  {_MARKS[check.status]:<9}{f'{check.subject}: {check.name}':<{width}}  {found}".rstrip()


def verdict(validation: Validation) -> str:
    counts = validation.counts
    word = "STOPPED" if validation.stopped else "Passed" if validation.passed else "FAILED"
    return f"{word}: {counts['pass']} passed, {counts['fail']} failed, {counts['not_run']} not run."


def validation_text(validation: Validation) -> str:
    return "\n".join(_lines(validation)) + "\n"


def _lines(validation: Validation) -> Iterator[str]:
    yield f"Validation of {validation.bench_name or validation.inputs[0].name}, {validation.created_utc}"
    if validation.simulated:
        real = ", ".join(validation.real_instruments)
        yield SIMULATED_NOTICE + f" Real: {real}." * bool(real)
    width = max(len(check.subject + check.name) for check in validation.checks) + 2
    for stage, group in groupby(validation.checks, lambda check: check.stage):
        checks, told = list(group), set()
        yield from ("", STAGE_TITLES[stage])
        if len({(check.status, check.cause) for check in checks}) == 1 and checks[0].status == "not_run":
            yield f"  not run  all {len(checks)} checks. {checks[0].cause}"
            continue
        for check in checks:
            yield check_line(check, width)
            if check.status == "fail":
                cause = "As above." if check.cause in told else check.cause
                yield fill(cause, 110, initial_indent=_INDENT, subsequent_indent=_INDENT, break_on_hyphens=False)
                told.add(check.cause)
    if validation.bench_lines:
        yield from ("", "Measured, to paste over these lines of the bench file:", "", validation.bench_lines)
    yield from ("", f"{verdict(validation)} {validation.stopped}".strip())
