"""Numerics only: arrays and frozen dataclasses in and out. No hardware, no files, no printing.

Everything here is reached through `imsdaq`; these modules are not part of the stable interface.
"""

__all__: list[str] = []
