"""Finds the command modules of a package."""

import pkgutil
from importlib import import_module

from typer import Typer


def register_all(package: str, app: Typer) -> None:
    for module in pkgutil.iter_modules(import_module(package).__path__):
        import_module(f"{package}.{module.name}").register(app)
