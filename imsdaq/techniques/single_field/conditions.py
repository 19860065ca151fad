"""The conditions of a single-field run: from options, else frame metadata, else the table's own columns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imsdaq.core.options import positive_option
from imsdaq.core.plausible import require_plausible
from imsdaq.readers.autoccs.tables import FrameConditions, read_single_field
from imsdaq.readers.columns import FIELD, PRESSURE, TEMPERATURE, Column
from imsdaq.readers.tables import Table
from imsdaq_calibration.mobility import Array


@dataclass(frozen=True)
class RowConditions:
    """One value for each row; None where the run does not say."""

    field_V_per_cm: Array | None = None
    pressure_Torr: Array | None = None
    temperature_K: Array | None = None
    u_pressure: float = 0.0
    u_temperature: float = 0.0
    """Relative, and of the change since the calibration."""

    @classmethod
    def throughout(cls, conditions: FrameConditions, rows: int) -> "RowConditions":
        field, pressure, temperature = (None if v is None else np.full(rows, v) for v in vars(conditions).values())
        return cls(field, pressure, temperature)

    @property
    def mean(self) -> FrameConditions:
        values = (self.field_V_per_cm, self.pressure_Torr, self.temperature_K)
        return FrameConditions(*(None if each is None else float(each.mean()) for each in values))

    def at(self, rows: list[int]) -> "RowConditions":
        values = (self.field_V_per_cm, self.pressure_Torr, self.temperature_K)
        field, pressure, temperature = (None if each is None else each[rows] for each in values)
        return RowConditions(field, pressure, temperature)


def conditions_of(
    table: Table, pressure: str | None, temperature: str | None, frames: str | Path | None
) -> RowConditions:
    recorded = read_single_field(Path(frames)) if frames else FrameConditions()

    def values(column: Column, text: str | None, known: float | None) -> tuple[Array | None, float]:
        if text:
            typed = positive_option(f"--{column.names[0]}", text, column.unit or "")
            return np.full(len(table), typed.value), (typed.uncertainty or 0.0) / typed.value
        if known is not None:
            return np.full(len(table), known), 0.0
        index = table.index_of(column)
        if index is None or (column is FIELD and not column.unit_in(table.headings[index])):  # a field's number
            return None, 0.0
        return abs(table.numbers(column, positive=column is not FIELD)), 0.0

    field_V_per_cm, _ = values(FIELD, None, recorded.field_V_per_cm)
    pressure_Torr, u_pressure = values(PRESSURE, pressure, recorded.pressure_Torr)
    temperature_K, u_temperature = values(TEMPERATURE, temperature, recorded.temperature_K)
    for name, found in (("pressure_Torr", pressure_Torr), ("temperature_K", temperature_K)):
        require_plausible(name, () if found is None else found, table.path)
    return RowConditions(field_V_per_cm, pressure_Torr, temperature_K, u_pressure, u_temperature)
