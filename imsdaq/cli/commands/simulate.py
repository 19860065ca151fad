import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from imsdaq.cli.options import BenchFile, Force, Json, Seed
from imsdaq.cli.output import print_table, show


def register(app: Typer) -> None:
    app.command()(simulate)


def simulate(
    bench: BenchFile,
    out: Annotated[
        Path | None, Option(metavar="BENCH", help="Write a bench file that points at the served instruments.")
    ] = None,
    seed: Seed = None,
    speed: Annotated[float, Option(metavar="X", help="Simulated time per real time.")] = 1.0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Serve the simulated instruments to other programs."""
    from imsdaq.jobs import simulate as simulating

    with simulating.simulate(bench, out=out, seed=seed or 0, speed=speed, force=force) as served:
        show(
            served,
            as_json,
            lambda _: print_table(("instrument", "address (Ctrl-C ends)"), served.addresses.items()),
        )
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(0.5)
