"""The calibrants of a TWIM with their arrival times, and the columns that unknowns have too."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import Evidence
from imsdaq.core.options import positive_option
from imsdaq.core.plausible import require_plausible
from imsdaq.readers.columns import ARRIVAL, TEMPERATURE, Column
from imsdaq.readers.tables import Table
from imsdaq.readers.twim_tables import PASSES, TRACE, IonList, read_ion_list
from imsdaq.readers.twimextract import read_twimextract
from imsdaq.readers.waters import EXTERN, MOB_CAL, WatersSettings, file_in, is_mob_cal, read_extern, read_mob_cal
from imsdaq.techniques.calibrating import calibrants_in
from imsdaq.techniques.technique import Calibrants, Context
from imsdaq.techniques.twim.settings import TwimOptions, cell_from, differences
from imsdaq_calibration.mobility import Array, reduced_mass_Da
from imsdaq_calibration.twim.cell import Cell
from imsdaq_calibration.twim.traces import arrival_time_ms

EARLIEST_MS, _LATEST_MS = 0.5, 1500.0
"""No TWIM delivers all its ions sooner, or most of them later."""
_HELIUM = Column(("ccs_he", "helium ccs"), "A2", unit_is_usual=True)
_CORRECTED = "corrected_ms"


@dataclass(frozen=True, kw_only=True)
class TwimCalibrants(Calibrants):
    cell: Cell
    recorded: WatersSettings | None
    arrival_ms: Array
    passes: Array
    helium_ccs: Array


def read(path: Path, options: TwimOptions, context: Context) -> TwimCalibrants:
    """Without --acquisition, a mob_cal.csv takes the settings from the file beside it."""
    path = file_in(path, MOB_CAL)
    beside = file_in(path.parent, EXTERN)
    acquisition = options.acquisition or (beside if is_mob_cal(path) and beside.is_file() else None)
    recorded, evidence = read_extern(Path(acquisition)) if acquisition else None, context.evidence
    listing = _mob_cal_list(path) if is_mob_cal(path) else read_ion_list(path)
    table, cell = listing.table, cell_from(options, recorded, listing.settings, evidence)
    ions = context.ions_in(table, sign=-1 if recorded and recorded.negative else 0, recognise=True)
    rows = calibrants_in(table, ions, options.gas, "ccs")
    evidence.read(path)
    if table.headings[-1] == _CORRECTED:
        arrival_ms = table.numbers_at(len(table.headings) - 1) + cell.delay_ms(ions.mz)
    elif table.has(TRACE):
        arrival_ms = table.optional_numbers(ARRIVAL, positive=True)
        for position in np.flatnonzero(np.isnan(arrival_ms)).tolist():
            if not (name := table.texts(TRACE)[position]):
                raise table.error(position, table.index_of(TRACE) or 0, "is empty, and the row has no arrival time")
            arrival_ms[position] = _fitted_arrival_ms(path.parent / name.replace("\\", "/"), cell, recorded, evidence)
    else:
        arrival_ms = table.numbers(ARRIVAL, positive=True)
    require_milliseconds(path, arrival_ms)
    evidence.read(*([recorded.path] if recorded else []))
    require_plausible("temperature_K", in_rows_K := table.stated_numbers(TEMPERATURE), path)
    temperature_K = float(np.nanmean(in_rows_K)) if np.isfinite(in_rows_K).any() else None
    if stated := listing.settings.get("temperature"):
        require_plausible("temperature_K", temperature_K := positive_option(str(path), stated, "K").value, path)
    return TwimCalibrants(
        rows=rows,
        table=table,
        temperature_K=temperature_K,
        cell=cell,
        recorded=recorded,
        arrival_ms=arrival_ms,
        passes=passes_in(table, cell.passes),
        helium_ccs=table.optional_numbers(_HELIUM, positive=True),
    )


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


def _mob_cal_list(path: Path) -> IonList:
    """The vendor's values are already divided by the charge, so every row counts as singly charged."""
    vendor = read_mob_cal(path)
    ccs = vendor.omega_c / np.sqrt(reduced_mass_Da(vendor.mz, 1, "N2"))
    rows = [["1", *map(repr, row)] for row in np.column_stack([vendor.mz, ccs, vendor.corrected_ms]).tolist()]
    return IonList(Table(path, ["charge", "mz", "ccs", _CORRECTED], rows, vendor.row_numbers), "Waters")


def _fitted_arrival_ms(path: Path, cell: Cell, acquisition: WatersSettings | None, evidence: Evidence) -> float:
    traces = read_twimextract(path)
    evidence.read(path)
    if other := differences(cell, {name: values[0] for name, values in traces.waves.items() if values}):
        evidence.note("other-conditions", f"{path.name} was recorded with {' and '.join(other)}.")
    (heading, intensity), *further = traces.intensities.items()
    if further:
        message = f"{path.name} holds {len(further) + 1} traces; only the first ({heading}) is used."
        evidence.note("traces-left-out", message, gravity="remark")
    with blaming(path):
        return arrival_time_ms(traces.time_ms(acquisition.bin_ms if acquisition else None), intensity)
