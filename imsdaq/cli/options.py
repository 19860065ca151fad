"""Options that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Json = Annotated[bool, Option("--json", help="Print one JSON document on stdout.")]
Force = Annotated[bool, Option("--force", help="Replace files that already exist.")]
Simulated = Annotated[bool, Option("--simulate", help="Use the simulated bench in place of hardware.")]
Seed = Annotated[int | None, Option(help="Chooses the simulated errors and noise.  [default: 0]")]
Speed = Annotated[
    float | None, Option(help="Simulated time per real time.  [default: as fast as possible; watchable with --live]")
]
Events = Annotated[bool, Option("--events", help="Print a JSON line for each event.")]
Live = Annotated[bool, Option("--live", help="Show it on a page in this computer's browser.")]
BenchFile = Annotated[Path, Argument(metavar="BENCH", help="The bench file, such as bench.toml.")]
MethodFile = Annotated[Path, Argument(metavar="METHOD", help="The method file, such as two_gate.toml.")]
RunFile = Annotated[Path, Argument(metavar="RUN", help="The run, such as run.h5.")]
