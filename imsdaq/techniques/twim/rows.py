"""The columns that calibrants and unknowns share."""

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.errors import InputError
from imsdaq.readers.columns import ION, MASS, MZ
from imsdaq.readers.tables import Table
from imsdaq.readers.twim_tables import PASSES
from imsdaq_calibration.mobility import Array

EARLIEST_MS, _LATEST_MS = 0.5, 1500.0
"""No TWIM delivers all its ions sooner, or most of them later."""


def names_in(table: Table) -> list[str | None]:
    return [name or None for name in table.texts(ION)] if table.has(ION) else [None] * len(table)


def charges_in(table: Table, default: int = 1) -> NDArray[np.int64]:
    return np.array([charge or default for charge in table.charges()], dtype=np.int64)


def mz_in(table: Table, charge: NDArray[np.int64]) -> Array:
    """NaN where the row has neither m/z nor mass."""
    mz = table.optional_numbers(MZ, positive=True)
    if not np.isnan(mz).any():
        return mz
    return np.where(np.isnan(mz), table.optional_numbers(MASS, positive=True) / np.abs(charge), mz)


def passes_in(table: Table, default: int) -> Array:
    passes = np.nan_to_num(table.optional_numbers(PASSES, positive=True), nan=default)
    if np.any(broken := passes % 1 != 0):
        raise table.error(int(np.argmax(broken)), table.index_of(PASSES) or 0, "is not a whole number")
    return passes


def require_milliseconds(source: object, arrival_ms: Array, earliest_ms: float = EARLIEST_MS) -> None:
    times = arrival_ms[np.isfinite(arrival_ms)]
    if len(times) and times.max() < earliest_ms:
        raise InputError(
            f"{source}: the latest arrival is {times.max():g} ms, so the times look like seconds, not milliseconds. "
            "Multiply them by 1000, or head the column arrival_s."
        )
    if len(times) and np.median(times) > _LATEST_MS:
        raise InputError(
            f"{source}: the latest arrival is {times.max():g} ms, which is too long for a TWIM. Check the "
            "column's unit: microseconds are headed arrival_us."
        )
