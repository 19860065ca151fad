"""Gathers the commands, and turns every failure into a message and an exit code."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from imsdaq.cli.output import show_failure
from imsdaq.cli.registration import register_all
from imsdaq.core.errors import ImsdaqError, InputError, Interrupted
from imsdaq.version import __version__

_ORDER_OF_USE = (
    *("demo", "init", "check", "validate", "tune", "run", "campaign"),
    *("safe", "recover", "resume"),
    *("attach", "inspect", "extract", "analyze", "calibrate", "apply", "compare", "resolution", "report"),
    *("simulate", "replay"),
)


class _InOrderOfUse(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=_ORDER_OF_USE.index)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"imsdaq {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Reference ion mobilities from a two-gate drift tube, and TIMS and TWIM calibration from them.

    New here? Try: imsdaq demo --out demo
    """


def build_app() -> typer.Typer:
    # Without rich's help pages, which take longer to load than all the rest.
    app = typer.Typer(
        cls=_InOrderOfUse,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    register_all("imsdaq.cli.commands", app)
    return app


def exit_code_of(arguments: Sequence[str]) -> int:
    try:
        build_app()(list(arguments), prog_name="imsdaq")
    except SystemExit as ending:
        return int(ending.code or 0)
    except KeyboardInterrupt:
        failure: ImsdaqError = Interrupted("Stopped by Ctrl-C.")
    except ImsdaqError as error:
        failure = error
    except Exception as error:
        if os.environ.get("IMSDAQ_DEBUG"):
            raise
        failure = _in_plain_words(error)
    else:
        return 0
    show_failure(failure, as_json="--json" in arguments)
    return failure.exit_code


def _in_plain_words(error: Exception) -> ImsdaqError:
    from imsdaq_calibration.errors import DataError
    from imsdaq_drivers.errors import InstrumentError, SetupError

    if isinstance(error, DataError | SetupError):
        return InputError(str(error))
    if isinstance(error, InstrumentError):
        return ImsdaqError(str(error))
    if isinstance(error, OSError) and error.filename:
        return InputError(f"{error.filename}: {error.strerror}.")
    return ImsdaqError(
        f"imsdaq has a fault of its own ({type(error).__name__}: {error}). Please report it; setting the "
        "environment variable IMSDAQ_DEBUG=1 shows where."
    )


def main() -> None:
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by whoever started us
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115, PTH123
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page has no Ω
    sys.exit(exit_code_of(sys.argv[1:]))
