"""`resolution`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.core.notices import source_of
from imsdaq.core.options import option_named
from imsdaq.metrology.pairs import Resolution, flattened, predicted_pair, resolution_of_table, resolution_of_values
from imsdaq.storage.atomic import require_free
from imsdaq.storage.table_files import write_table
from imsdaq.techniques.applying import read_any_calibration
from imsdaq_drivers.units import parse_quantity, split_quantity


def resolution(
    table: str | Path | None = None,
    *,
    calibration: str | Path | None = None,
    ccs: Sequence[float] | None = None,
    difference: str | None = None,
    resolving_power: float | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Resolution:
    """Find resolving power, and what it takes to separate a pair.

    Follows Dodds et al. Give one of `table`, `ccs` and `difference`.

    Args:
        table (TABLE): A run, peaks with a column fwhm, or a list of CCS.
        calibration (CAL.json): A calibration that carries the peaks onto the K0 and CCS axes.
        ccs (X): Two or more CCS in Å², in place of a table.
        difference (QUANTITY): The difference between a pair's CCS, such as "0.5 %", in place of a table.
        resolving_power (X): Predict for an instrument with this resolving power on the CCS axis.
        out (TABLE): Write the pairs here.
    """
    paths = [Path(each) for each in (table, calibration) if each]
    require_free(out, force=force, inputs=paths)
    if sum(map(bool, (table, ccs, difference))) != 1 or (calibration and not table):
        raise InputError('Give a table (with its --calibration, if any), or --ccs twice, or --difference "0.5 %".')
    if not all(
        math.isfinite(each) and each > 0 for each in (*(ccs or ()), 1 if resolving_power is None else resolving_power)
    ):
        raise InputError("--ccs and --resolving-power must be greater than zero.")
    if table:
        result = resolution_of_table(paths[0], read_any_calibration(paths[1]) if calibration else None, resolving_power)
        result = replace(result, inputs=(*result.inputs, *map(source_of, paths[1:])))
    elif ccs:
        result = resolution_of_values(ccs, resolving_power)
    else:
        result = Resolution(pairs=[predicted_pair(_percent(difference or ""), resolving_power)])
    if out:
        rows = [
            flattened(row) | {"simulated": "yes" if result.simulated else "no"} for row in result.pairs or result.peaks
        ]
        write_table(Path(out), rows)
    return result


def _percent(text: str) -> float:
    with option_named("--difference"):
        value, unit = split_quantity(text)
        if not 0 < (percent := parse_quantity(text, "%") if unit else value) < 200:
            raise ValueError("must lie between 0 and 200 %")
    return percent
