from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from imsdaq.cli.options import (
    AfterTrip,
    BenchFile,
    Events,
    Force,
    Json,
    Live,
    MethodFile,
    RunFile,
    Seed,
    Simulated,
    Speed,
)
from imsdaq.cli.output import show
from imsdaq.core.errors import ImsdaqError, UnsafeBench

if TYPE_CHECKING:
    from imsdaq.storage.run import RunSummary


def register(app: Typer) -> None:
    for command in (run, recover, resume, safe):
        app.command()(command)


def run(
    bench: BenchFile,
    method: MethodFile,
    out: Annotated[Path, Option(metavar="RUN.h5", help="Write the run here.")],
    simulate: Simulated = False,
    seed: Seed = None,
    speed: Speed = None,
    events: Events = False,
    live: Live = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Acquire a method on a bench."""
    from imsdaq.cli.progress import console_subscribers, without_waiting
    from imsdaq.jobs import run as running

    with without_waiting(*console_subscribers(events=events, as_json=as_json)) as console:
        summary = running.run(
            bench, method, out, simulate=simulate, seed=seed, speed=speed, force=force, live=live, subscribers=[console]
        )
    show(summary, as_json, _print_nothing if events else _print_summary)


def recover(run_file: RunFile, as_json: Json = False) -> None:
    """Rebuild a run from the journal that a crash left."""
    from imsdaq.jobs import run as running

    show(running.recover(run_file), as_json, _print_summary)


def resume(
    run_file: RunFile,
    after_trip: AfterTrip = False,
    speed: Speed = None,
    events: Events = False,
    live: Live = False,
    as_json: Json = False,
) -> None:
    """Measure what an unfinished run still lacks."""
    from imsdaq.cli.progress import console_subscribers, without_waiting
    from imsdaq.jobs import run as running

    with without_waiting(*console_subscribers(events=events, as_json=as_json)) as console:
        summary = running.resume(run_file, after_trip=after_trip, speed=speed, live=live, subscribers=[console])
    show(summary, as_json, _print_nothing if events else _print_summary)


def safe(bench: BenchFile, simulate: Simulated = False, as_json: Json = False) -> None:
    """Switch the supply off and close the gates."""
    from imsdaq.jobs import run as running

    state = running.safe(bench, simulate=simulate)
    if not (state.supply_off and state.gates_closed):
        told = " ".join(state.warnings)
        failure = ImsdaqError(f"The high voltage is off. {told}") if state.supply_off else UnsafeBench(told)
        failure.summary = state
        raise failure
    show(
        state,
        as_json,
        lambda _: print(
            f"The {'SIMULATED ' * state.simulated}high voltage is off, confirmed by readback. The gates are closed."
        ),
    )


def _print_summary(summary: "RunSummary") -> None:
    print(
        f"{summary.path}: {summary.status}, {summary.steps} of {summary.planned_steps} steps. {summary.reason}".strip()
    )


def _print_nothing(summary: "RunSummary") -> None:
    """With --events, stdout holds only JSON lines."""
