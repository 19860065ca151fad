"""Reference ion mobilities from a two-gate drift tube, and TIMS and TWIM calibration from them.

The names in `__all__` are the stable interface; docs/python-api.md describes them. They load on first use,
which keeps the command line quick.
"""

from importlib import import_module
from typing import Any

from imsdaq.version import __version__

_HOMES = {
    "analyze": "jobs.analyzing",
    "apply": "jobs.applying",
    "check": "jobs.checking",
    "demo": "jobs.demonstrating",
    "init": "jobs.initializing",
    "inspect": "jobs.inspecting",
    "recover": "jobs.running",
    "resume": "jobs.running",
    "run": "jobs.running",
    "safe": "jobs.running",
    "simulate": "jobs.simulating",
    "Event": "acquisition.events",
    "Method": "settings.method",
    "Stop": "acquisition.stopping",
    "ImsdaqError": "errors",
    "InputError": "errors",
    "Interrupted": "errors",
    "UnsafeBench": "errors",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'imsdaq' has no attribute '{name}'")
    return getattr(import_module(f"imsdaq.{_HOMES[name]}"), name)
