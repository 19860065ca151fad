"""Reference ion mobilities from a two-gate drift tube, and TIMS and TWIM calibration from them.

The stable interface is `__all__` in __init__.pyi; docs/python-api.md describes it. Its names load on first use,
which keeps the command line quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
