"""Options that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Json = Annotated[bool, Option("--json", help="Print one JSON document on stdout.")]
Force = Annotated[bool, Option("--force", help="Replace files that already exist.")]
Simulated = Annotated[bool, Option("--simulate", help="Use the simulated bench in place of hardware.")]
Seed = Annotated[int | None, Option(metavar="N", help="Chooses the simulated errors and noise.  [default: 0]")]
Speed = Annotated[
    float | None, Option(metavar="X", help="Simulated time per real time.  [default: fastest; watchable with --live]")
]
Events = Annotated[bool, Option("--events", help="Print a JSON line for each event.")]
Live = Annotated[bool, Option("--live", help="Show it on a page in this computer's browser.")]
AfterTrip = Annotated[bool, Option("--after-trip", help="You have removed the cause of the trip.")]
Gas = Annotated[str | None, Option(metavar="NAME", help="N2, He, Ar, CO2 or air.  [default: the input's, or N2]")]
Withhold = Annotated[
    list[str] | None, Option(metavar="ION", help="Keep this ion out of the fit, and test on it. Repeatable.")
]
CalibrationOut = Annotated[Path | None, Option(metavar="CAL.json", help="Write the calibration here.")]
BenchFile = Annotated[Path, Argument(metavar="BENCH", help="The bench file, such as bench.toml.")]
MethodFile = Annotated[Path, Argument(metavar="METHOD", help="The method file, such as two_gate.toml.")]
RunFile = Annotated[Path, Argument(metavar="RUN.h5", help="The run's file.")]
