from typing import Annotated

from typer import Exit, Option, Typer

from imsdaq.cli.options import BenchFile, Events, Json, Live, MethodFile, Seed, Simulated, Speed
from imsdaq.cli.output import show
from imsdaq.core.errors import Interrupted


def register(app: Typer) -> None:
    app.command()(tune)


def tune(
    bench: BenchFile,
    method: MethodFile,
    voltage: Annotated[
        str | None, Option(metavar="QUANTITY", help='Such as "8 kV".  [default: the method\'s first]')
    ] = None,
    rounds: Annotated[int | None, Option(metavar="N", help="Stop after so many.  [default: at Ctrl-C]")] = None,
    time_limit: Annotated[str, Option(metavar="QUANTITY", help="For safety: ramp down after this long.")] = "15 min",
    simulate: Simulated = False,
    seed: Seed = None,
    speed: Speed = None,
    events: Events = False,
    live: Live = False,
    as_json: Json = False,
) -> None:
    """Repeat one step while you adjust the spray."""
    from imsdaq.cli.progress import console_subscribers, without_waiting
    from imsdaq.cli.tuning_text import TuningRows, print_tuning
    from imsdaq.jobs import tune as tuning

    as_text = (lambda _: None) if events else print_tuning
    printer = console_subscribers(events=True, as_json=as_json)[0] if events else TuningRows()
    try:
        with without_waiting(printer) as console:
            result = tuning.tune(
                bench,
                method,
                voltage=voltage,
                rounds=rounds,
                time_limit=time_limit,
                simulate=simulate,
                seed=seed,
                speed=speed,
                live=live,
                subscribers=[console],
            )
    except Interrupted as stopped:  # the usual way to end, so it is not called an error
        if stopped.summary is None:
            raise
        show(stopped.summary, as_json, as_text)
        raise Exit(stopped.exit_code) from None
    show(result, as_json, as_text)
