"""Ions and lists of them, as messages and tables name them."""

from collections.abc import Collection
from itertools import islice


def ion_label(ion: str | None, mz: float | None, otherwise: str = "unnamed") -> str:
    return ion or (f"m/z {mz:.4f}" if mz else otherwise)


def listed(names: Collection[str], most: int = 5) -> str:
    """Such as "T5A, T6A and 4 more"."""
    return ", ".join(islice(names, most)) + f" and {len(names) - most} more" * (len(names) > most)
