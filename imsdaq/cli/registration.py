"""Finds the command modules of a package."""

import pkgutil
from importlib import import_module

from typer import Typer

from imsdaq.cli.paths import with_expanded_paths


def register_all(package: str, app: Typer) -> None:
    for module in pkgutil.iter_modules(import_module(package).__path__):
        import_module(f"{package}.{module.name}").register(app)
    for command in app.registered_commands:
        assert command.callback is not None
        command.callback = with_expanded_paths(command.callback)
