"""The gas that a table says it was measured in."""

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.options import option_named
from imsdaq.readers.columns import GAS
from imsdaq.readers.numbers import is_empty
from imsdaq.readers.tables import Table
from imsdaq_calibration.mobility import gas_named


def gas_in(table: Table) -> str | None:
    with blaming(table.path):
        gases = {gas_named(text) for text in set(table.optional_texts(GAS)) if not is_empty(text)}
    if len(gases) > 1:
        raise InputError(f"{table.path} mixes {' and '.join(sorted(gases))}. Keep the rows of one gas.")
    return next(iter(gases), None)


def gas_option(text: str | None) -> str | None:
    with option_named("--gas"):
        return gas_named(text) if text else None
