from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

from imsdaq.cli.options import Force, Json
from imsdaq.cli.output import print_json
from imsdaq.core.naming import typed_path


def register(app: Typer) -> None:
    app.command()(init)


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write into.")],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write commented example settings into a folder."""
    from imsdaq.jobs import init as initializing

    paths = initializing.init(folder, force=force)
    if as_json:
        print_json({"files": paths, "warnings": []})
    else:
        print(*paths, sep="\n")
        bench, method = typed_path(folder / "bench.toml"), typed_path(folder / "two_gate.toml")
        print(f"\nEdit bench.toml, then try: imsdaq check {bench} {method}")
