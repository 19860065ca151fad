"""The calibrants as the TIMS saw them, and how a table states them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Source, source_of
from imsdaq.readers.columns import CCS, K0, TEMPERATURE, USUAL_TEMPERATURE_K, Column
from imsdaq.readers.features import identities_in
from imsdaq.readers.tables import Table, is_simulated
from imsdaq.techniques.calibrants import Calibrant, Literature, shipped_literature
from imsdaq.techniques.tims import tables
from imsdaq.techniques.tims.saved import Polarity, VendorScale
from imsdaq.techniques.tims.tables import Conditions
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference_ions import ion_at, ion_named
from imsdaq_calibration.tims.model import Points

MOST_CALIBRANTS = 2000


@dataclass(frozen=True)
class Observed:
    calibrants: list[Calibrant]
    points: Points
    conditions: Conditions
    polarity: Polarity | None
    source: Source
    timed: bool = False
    """The points come from elution times, and still hold the time outside the tunnel."""
    exit_V: float | None = None
    temperature_K: float | None = None
    vendor: VendorScale | None = None
    literature: Literature = shipped_literature
    further_sources: tuple[Source, ...] = ()
    simulated: bool = False
    warnings: tuple[str, ...] = ()


def usual_model(table: Table) -> str:
    """TEIP where the table is made for it. Otherwise Hernandez's line, which holds for either kind of voltage."""
    if not table.has(tables.FIELD):
        return "hernandez"
    rates = table.optional_numbers(tables.FIELD_RATE)
    return "teip" if not table.has(tables.VOLTAGE) or np.ptp(rates) > 0.05 * abs(rates[0]) else "hernandez"


def observed_in_table(table: Table, model: str, gas: str, pressure: str | None, ramp_rate: str | None) -> Observed:
    if len(table) > MOST_CALIBRANTS:
        raise InputError(f"{table.path} has {len(table)} rows, and the limit is {MOST_CALIBRANTS} calibrants.")
    conditions = tables.with_typed(tables.conditions_in(table), pressure, ramp_rate)
    timed = model != "teip" and tables.is_timed(table)
    if model == "teip":
        points = tables.field_points(table, conditions)
    elif timed:
        points = tables.timed_points(table)
        conditions["ramp_V_per_s"] = np.abs(points.rate)
        if model != "hernandez":
            raise InputError(f"{table.path} holds elution times, which only the model hernandez turns into voltages.")
    else:
        points = Points.of(table.numbers(tables.VOLTAGE))
    for size in map(np.abs, (points.measured, *conditions.values())):
        if (absurd := (size > 1e7) | ((size > 0) & (size < 1e-4))).any():
            where = f"{table.path}, row {table.row_numbers[absurd.argmax()]}"
            raise InputError(f"{where}: no TIMS has a setting of {size[absurd][0]:g}. Check the value and its unit.")

    stated_k0 = [tables.mobilities(table, column, gas) for column in (K0, tables.VENDOR_INVERSE_K0)]
    if (differing := np.abs(stated_k0[0] / stated_k0[1] - 1) > 0.002).any():
        problem = "is not the inverse of this row's 1/K0. Keep only the column that holds the reference"
        raise table.error(int(differing.argmax()), table.index_of(K0) or 0, problem)
    k0, ccs = _first_known(*stated_k0), table.optional_numbers(CCS, positive=True)
    relative = _first_known(
        table.optional_numbers(Column(("u_k0",)), positive=True) / k0,
        table.optional_numbers(Column(("u_inv_k0",)), positive=True) * k0,
        table.optional_numbers(Column(("u_ccs",)), positive=True) / ccs,
    )
    names, all_mz, charges = identities_in(table, zero_is_unknown=False)
    numbers = np.column_stack([all_mz, k0, ccs, relative]).tolist()
    calibrants, signs = [], set()
    for row, name, charge, cells in zip(table.row_numbers, names, charges.tolist(), numbers, strict=True):
        mz, *stated = (None if math.isnan(cell) else cell for cell in cells)
        published = ion_named(name or "") or ion_at(mz or 0.0)
        if published and abs(charge or 1) == abs(published.charge) and (charge or 1) > 0:
            charge = published.charge  # tables often give only the size of a charge
        signs |= {charge > 0} if charge else set()
        calibrants.append(Calibrant(f"{table.path}, row {row}", name, mz, charge or 1, *stated))
    if len(signs) > 1:
        raise InputError(f"{table.path} has cations and anions. Sign every charge, and calibrate each polarity apart.")
    if signs == {False}:
        calibrants = [replace(each, charge=-abs(each.charge)) for each in calibrants]
    exit_V = None if model == "teip" else _shared(table, tables.EXIT_VOLTAGE, 0.5)
    temperature_K = _shared(table, TEMPERATURE, 5.0, positive=True)
    if temperature_K and not USUAL_TEMPERATURE_K[0] <= temperature_K <= USUAL_TEMPERATURE_K[1]:
        raise InputError(f"{table.path}: {temperature_K:g} K is no temperature of a drift gas. Check the unit.")
    return Observed(
        calibrants,
        points,
        conditions,
        None if not signs else "+" if True in signs else "-",
        source_of(table.path),
        timed,
        exit_V,
        temperature_K,
        simulated=is_simulated(table),
        warnings=table.warnings,
    )


def _first_known(*columns: Array) -> Array:
    stacked = np.stack(columns)
    return np.asarray(stacked[np.isnan(stacked).argmin(axis=0), np.arange(stacked.shape[1])])


def _shared(table: Table, column: Column, spread: float, positive: bool = False) -> float | None:
    values = table.optional_numbers(column, positive=positive)
    values = values[~np.isnan(values)]
    if len(values) and np.ptp(values) > spread:
        raise InputError(f"{table.path}: {column.example} differs between the rows. Calibrate each setting apart.")
    return float(values.mean()) if len(values) else None
