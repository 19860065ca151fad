"""Builds the commands, and turns every failure into a message and an exit code."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from inspect import Signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import imsdaq
from imsdaq.cli import commands
from imsdaq.cli.options import WithNumberLists, definition, help_and_parameters, mz_values, public_definition
from imsdaq.cli.output import show_failure
from imsdaq.cli.paths import expanded
from imsdaq.core.errors import ImsdaqError, InputError, Interrupted
from imsdaq.version import __version__


class _InOrderOfUse(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=" ".join(commands.COMMANDS).split().index)

    def get_help_option(self, ctx: Any) -> Any:
        if option := super().get_help_option(ctx):
            option.default = False  # typer would load pydantic to read None as a switch, and double the time of help
        return option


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


def build_app(first_word: str = "") -> typer.Typer:
    """With only the command that `first_word` names, or else with all."""
    # Without rich's help pages, which take longer to load than all the rest.
    app = typer.Typer(
        cls=_InOrderOfUse,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    calibrate = typer.Typer(cls=_InOrderOfUse, no_args_is_help=True, rich_markup_mode=None)
    app.add_typer(calibrate, name="calibrate", help="Fit, cross-validate and save a calibration.")
    for name in [name for name in commands.COMMANDS if name.split()[0] == first_word] or commands.COMMANDS:
        group, _, word = name.rpartition(" ")
        (calibrate if group else app).command(word, cls=WithNumberLists)(_command(name))
    return app


def _command(name: str) -> Callable[..., None]:
    """A function whose signature tells typer the options."""
    job_name, around = name.replace(" ", "_").replace("-", "_"), commands.COMMANDS[name]

    def call(**typed: Any) -> None:
        options = {key: expanded(key, value) for key, value in typed.items() if value not in (None, [], ())}
        if isinstance(options.get("mz"), list):
            options["mz"] = mz_values(options["mz"])
        around(getattr(imsdaq, job_name), **options)

    own = definition(Path(commands.__file__), around.__name__)
    call.__doc__, parameters = help_and_parameters(public_definition(job_name), own)
    call.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return call


def exit_code_of(arguments: Sequence[str]) -> int:
    try:
        build_app(*arguments[:1])(list(arguments), prog_name="imsdaq")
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
