"""A list of ions with their arrival times: a plain table, or a peak list from MZmine 2."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imsdaq.readers.columns import ARRIVAL, CCS, PEAK_CHARGE, PEAK_MZ, Column, MZmineColumn
from imsdaq.readers.ions import ION_COLUMNS
from imsdaq.readers.tables import Table, read_table
from imsdaq_calibration.mobility import Array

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
