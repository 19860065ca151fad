"""One module for each technique."""

from typer import Typer

from imsdaq.cli.registration import register_all


def register(app: Typer) -> None:
    group = Typer(no_args_is_help=True, rich_markup_mode=None, help="Fit, cross-validate and save a calibration.")
    register_all(__name__, group)
    app.add_typer(group, name="calibrate")
