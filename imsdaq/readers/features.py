"""A list of ions with their arrival times: a plain table, or a peak list from MZmine 2."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imsdaq.readers.columns import ARRIVAL, CCS, CHARGE, ION, MASS, MZ, PEAK_CHARGE, PEAK_MZ, Column, MZmineColumn
from imsdaq.readers.ions import ION_COLUMNS
from imsdaq.readers.polarity import polarities
from imsdaq.readers.tables import Table, read_table
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference_ions import ion_named

PEAK_TIME = MZmineColumn(("peak rt",), "ms", unit_is_usual=True)  # AutoCCS's workflow keeps arrival time there
PEAK_FWHM = MZmineColumn(("peak fwhm",), "ms", unit_is_usual=True)
_STRENGTHS = (MZmineColumn(("peak area",)), MZmineColumn(("peak height",)), Column(("intensity",)), Column(("area",)))
FEATURE_COLUMNS = (*ION_COLUMNS, ARRIVAL, CCS, PEAK_MZ, PEAK_TIME, PEAK_CHARGE)


@dataclass(frozen=True)
class Features:
    table: Table
    arrival_ms: Array
    """NaN for an empty cell or a 0."""

    @property
    def intensity(self) -> Array | None:
        column = next((each for each in _STRENGTHS if self.table.has(each)), None)
        return np.nan_to_num(self.table.numbers(column, blanks=True)) if column else None


def read_features(path: Path) -> Features:
    table = read_table(path, FEATURE_COLUMNS)
    time = PEAK_TIME if table.has(PEAK_TIME) and not table.has(ARRIVAL) else ARRIVAL
    return Features(table, np.where((arrival_ms := table.numbers(time, blanks=True)) == 0, np.nan, arrival_ms))


def identities_in(table: Table, *, zero_is_unknown: bool = True) -> tuple[list[str | None], Array, NDArray[np.int64]]:
    """Each row's name, m/z (NaN if unknown) and charge (0 if unknown). A known ion's name gives the other two."""
    names = [name or None for name in (table.texts(ION) if table.has(ION) else [""] * len(table))]
    stated = table.charges(PEAK_CHARGE if table.has(PEAK_CHARGE) else CHARGE, zero_is_unknown=zero_is_unknown)
    charge = np.array([each or 0 for each in stated], np.int64)
    if any(signs := polarities(table)):
        charge = np.array([abs(z or 1) * sign if sign else z or 0 for z, sign in zip(stated, signs, strict=True)])
    mz = table.optional_numbers(PEAK_MZ if table.has(PEAK_MZ) else MZ, positive=True)
    # Beside a column of m/z, a bare "Mass" is a feature finder's neutral mass.
    mass = table.index_of(MASS) if np.isnan(mz).any() else None
    if mass is not None and (np.isnan(mz).all() or MASS.unit_in(table.headings[mass])):
        mz = np.where(np.isnan(mz), table.optional_numbers(MASS, positive=True) / np.maximum(abs(charge), 1), mz)
    for row in np.flatnonzero(np.isnan(mz)).tolist():
        if (known := ion_named(names[row] or "")) and abs(charge[row]) <= 1:
            mz[row], charge[row] = known.mz, known.charge
    return names, mz, charge
