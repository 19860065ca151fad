"""Options of the commands that read a mass spectrometer's files."""

import re
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

MzList = Annotated[list[str] | None, Option("--mz", metavar="X...", help="One m/z or several: 622.03 922.01.")]
Transmission = Annotated[bool, Option("--transmission", help="Bruker .d: the tunnel only passed the ions on.")]

_LIST_OPTIONS = ("--mz", "--frames", "--without-step")
_NUMERIC = re.compile(r"\d[\d.,+-]*")


class WithNumberLists(TyperCommand):
    """Lets an option take several values after one flag, as in `--mz 622.03 922.01`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Repeats the flag before each further number. A file's name ends the list."""
        spread: list[str] = []
        option = None
        for argument in args:
            if option and _NUMERIC.fullmatch(argument):
                spread += [argument] if spread[-1] == option else [option, argument]
                continue
            spread.append(argument)
            option = flag if (flag := argument.partition("=")[0]) in _LIST_OPTIONS else None
        return super().parse_args(ctx, spread)


def mz_values(texts: list[str] | None) -> list[float]:
    """Commas may part numbers that have decimal points. "622,922" could be one m/z or two, and is refused."""
    from imsdaq.core.options import option_named
    from imsdaq_drivers.units import parse_number

    with option_named("--mz"):
        words = [word.rstrip(",") for text in texts or () for word in text.split()]
        return [parse_number(part) for word in words for part in (word.split(",") if word.count(".") > 1 else [word])]
