import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from imsdaq.cli.options import BenchFile, Force, Json, Seed, Simulated
from imsdaq.cli.output import print_table, show
from imsdaq.core.errors import ImsdaqError

if TYPE_CHECKING:
    from imsdaq.jobs.replay import Replay
    from imsdaq.storage.validation_file import Check, Validation


def register(app: Typer) -> None:
    for command in (validate, replay):
        app.command()(command)


def validate(
    bench: BenchFile,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for its results.  [default: a new validation-DATE-TIME]")
    ] = None,
    high_voltage: Annotated[
        bool | None,
        Option("--high-voltage/--no-high-voltage", help="Consent to high voltage, or refuse it.  [default: ask]"),
    ] = None,
    up_to: Annotated[
        str | None, Option(metavar="QUANTITY", help='The highest voltage, such as "5 kV".  [default: the limit]')
    ] = None,
    mixture: Annotated[
        str | None, Option(metavar="IONS", help="The mixture that is being sprayed, such as T5A-T12A.")
    ] = None,
    reference: Annotated[
        Path | None, Option(metavar="TABLE", help="An earlier reference table or run, to compare K0 with.")
    ] = None,
    simulate: Simulated = False,
    seed: Seed = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Test a bench: its instruments, gates, high voltage and ions."""
    from imsdaq.jobs import validate as validating
    from imsdaq.validation.text import verdict

    try:
        validation = validating.validate(
            bench,
            out=out,
            high_voltage=high_voltage,
            up_to=up_to,
            mixture=mixture,
            reference=reference,
            simulate=simulate,
            seed=seed,
            force=force,
            on_check=_print_progress if sys.stderr.isatty() and not simulate else None,
        )
    except ImsdaqError as error:
        if error.summary and not as_json:
            show(error.summary, False, _print_validation)
        raise
    if validation.passed or not as_json:
        show(validation, as_json, _print_validation)
    if not validation.passed:
        first = validation.failures[0]
        failure = ImsdaqError(f"{verdict(validation)} First, {first.subject}: {first.name}. {first.cause}")
        failure.summary = validation
        raise failure


def replay(
    log: Annotated[Path, Argument(metavar="LOG", help="The wire.log that validate wrote.")], as_json: Json = False
) -> None:
    """Play a recorded wire log to the drivers, as a regression test."""
    from imsdaq.jobs import replay as replaying

    result = replaying.replay(log)
    if result.passed or not as_json:
        show(result, as_json, _print_replay)
    if not result.passed:
        failure = ImsdaqError(
            " ".join(f"{each.instrument}: {each.difference}" for each in result.instruments if each.difference)
        )
        failure.summary = result
        raise failure


def _print_progress(check: "Check") -> None:
    from imsdaq.validation.text import check_line

    if check.status != "not_run":
        print(check_line(check), file=sys.stderr, flush=True)


def _print_validation(validation: "Validation") -> None:
    from imsdaq.validation.text import validation_text

    print(f"{validation_text(validation)}Saved in {validation.folder}.")


def _print_replay(result: "Replay") -> None:
    print_table(
        ("instrument", "driver", "calls as recorded", "result"),
        (
            (each.instrument, each.driver, each.calls, "FAIL" if each.difference else "pass")
            for each in result.instruments
        ),
    )
