"""The commands, and what the command line adds to each one's job: progress, an exit code or an option of its own.

Each function here is given the job and the options that were typed. Its own arguments become options as a job's do.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import sleep
from typing import Any, NoReturn

from typer import Exit

import imsdaq
from imsdaq.cli.output import print_json, show
from imsdaq.core.errors import ImsdaqError, InputError, Interrupted, UnsafeBench
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import in_order, told

Job = Callable[..., Any]
_FOR_SINGLE_FIELD = ("source", "reference", "out", "force")


def plain(job: Job, *, as_json: bool = False, **options: Any) -> None:
    show(job(**options), as_json)


def _fail(failure: ImsdaqError, result: Any) -> NoReturn:
    failure.summary = result
    raise failure


def _show_unless_failed(result: Any, as_json: bool, failure: str) -> None:
    """A failure's one JSON document is printed with its error."""
    if not (failure and as_json):
        show(result, as_json)
    if failure:
        _fail(ImsdaqError(failure), result)


def demo(job: Job, *, as_json: bool = False, **options: Any) -> None:
    from imsdaq.cli.progress import ProgressLine

    show(job(**options, subscribers=[ProgressLine()]), as_json)


def init(job: Job, *, as_json: bool = False, **options: Any) -> None:
    paths = job(**options)
    if as_json:
        print_json({"files": paths, **told(())})
    else:
        bench, method = (typed_path(options["folder"] / name) for name in ("bench.toml", "two_gate.toml"))
        print(*paths, f"\nEdit bench.toml, then try: imsdaq check {bench} {method}", sep="\n")


def check(job: Job, *, as_json: bool = False, **options: Any) -> None:
    result = job(**options)
    _show_unless_failed(result, as_json, "\n".join(result.problems))


def validate(job: Job, *, as_json: bool = False, **options: Any) -> None:
    from imsdaq.cli.progress import print_check
    from imsdaq.reporting.validation_chapter import verdict

    try:
        validation = job(**options, on_check=print_check if sys.stderr.isatty() and not options["simulate"] else None)
    except ImsdaqError as error:
        if error.summary and not as_json:
            show(error.summary, as_json)
        raise
    first = "".join(f" First, {each.subject}: {each.name}. {each.cause}" for each in validation.failures[:1])
    _show_unless_failed(validation, as_json, "" if validation.passed else verdict(validation) + first)


def replay(job: Job, *, as_json: bool = False, **options: Any) -> None:
    result = job(**options)
    differences = (f"{each.instrument}: {each.difference}" for each in result.instruments if each.difference)
    _show_unless_failed(result, as_json, " ".join(differences))


def acquire(job: Job, *, events: bool = False, as_json: bool = False, **options: Any) -> None:
    from imsdaq.cli.progress import console_subscribers, without_waiting

    try:
        with without_waiting(*console_subscribers(job=job.__name__, events=events, as_json=as_json)) as console:
            result = job(**options, subscribers=[console])
    except ImsdaqError as error:
        if error.summary and job.__name__ == "tune" and isinstance(error, Interrupted):
            show(error.summary, as_json, events)
            raise Exit(error.exit_code) from None  # the usual way to end, so it is not called an error
        if error.summary and job.__name__ == "campaign" and error.summary.campaign.status == "failed" and not as_json:
            show(error.summary, as_json, events)
        raise
    show(result, as_json, events)


def safe(job: Job, *, as_json: bool = False, **options: Any) -> None:
    state = job(**options)
    if not state.supply_off:
        _fail(UnsafeBench(" ".join(state.warnings)), state)
    if not state.gates_closed:
        _fail(ImsdaqError(" ".join(["The high voltage is off.", *state.warnings])), state)
    show(state, as_json)


def analyze(job: Job, *, as_json: bool = False, **options: Any) -> None:
    from imsdaq.readers.autoccs.project import is_project, read_project

    if is_project(options["source"]) and not read_project(options["source"]).settings.is_stepped_field:
        allowed = (*_FOR_SINGLE_FIELD, "peak", "loading_correction")  # the last two always have a value
        if given := [name for name, value in options.items() if value and name not in allowed]:
            raise InputError(f"--{given[0].replace('_', '-')} means nothing to a single-field project. Leave it out.")
        job, options = imsdaq.analyze_single_field, {key: options[key] for key in _FOR_SINGLE_FIELD if key in options}
    show(job(**options), as_json)


def calibrate_tims(
    job: Job, calibrants: Path | None = None, *, export_list: Path | None = None, as_json: bool = False, **options: Any
) -> None:
    """Exports the reference for the vendor's software as well, or instead.

    Args:
        export_list (TABLE): Write `reference` as m/z, charge and 1/K0. Needs no `calibrants`.
    """
    from imsdaq.storage.atomic import require_free

    reference, out, force = options.get("reference"), options.get("out"), options["force"]
    if export_list:
        if not reference or (out and out.resolve() == export_list.resolve()):
            raise InputError("--export-list needs --reference, and a file name of its own.")
        require_free(export_list, force=force, inputs=(calibrants, reference))
    if calibrants is None and (out or not export_list):
        raise InputError("Give the calibrants: a table, or a Bruker .d folder.")
    calibration = job(calibrants, **options) if calibrants else None
    exported = imsdaq.export_tims_list(reference, export_list, force=force) if export_list and reference else None
    if calibration and exported:
        calibration = calibration.model_copy(update={"warnings": in_order((*calibration.warnings, *exported.warnings))})
    show(calibration or exported, as_json)


def simulate(job: Job, *, as_json: bool = False, **options: Any) -> None:
    with job(**options) as served:
        show(served, as_json)
        with suppress(KeyboardInterrupt):
            while True:
                sleep(0.5)


COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo,
    "init": init,
    "check": check,
    "validate": validate,
    **dict.fromkeys(("tune", "run", "campaign"), acquire),
    "safe": safe,
    "recover": plain,
    "resume": acquire,
    **dict.fromkeys(("attach", "inspect", "extract"), plain),
    "analyze": analyze,
    "calibrate single-field": plain,
    "calibrate tims": calibrate_tims,
    **dict.fromkeys(("calibrate twim", "apply", "compare", "resolution", "report"), plain),
    "simulate": simulate,
    "replay": replay,
}
"""In the order of use. The job of each is the public function of its name, such as `imsdaq.calibrate_tims`."""
