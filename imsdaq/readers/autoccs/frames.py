"""An Agilent run's frame metadata: the field, pressure and temperature of each frame."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.readers.columns import Column
from imsdaq.readers.tables import read_table

IMS_FIELD = Column(("ImsField",), "V/cm", unit_is_usual=True)
_PRESSURE = Column(("ImsPressure",), "Torr", unit_is_usual=True)
_TEMPERATURE = Column(("ImsTemperature",), "C", unit_is_usual=True)
_FIELD_NUMBER = Column(("FrameMethodId",))


@dataclass(frozen=True)
class Conditions:
    """None where they are not known."""

    field_V_per_cm: float | None = None
    pressure_Torr: float | None = None
    temperature_K: float | None = None


def read_fields(path: Path, frame: int | None = None) -> dict[int, Conditions]:
    """By field number: those of its `frame`th frame (or its last, if it has fewer), or else the mean of all."""
    table = read_table(path, (IMS_FIELD, _PRESSURE, _TEMPERATURE, _FIELD_NUMBER))
    numbers = table.numbers(_FIELD_NUMBER) if table.has(_FIELD_NUMBER) else np.ones(len(table))
    values = np.column_stack([table.numbers(each, blanks=True) for each in (IMS_FIELD, _PRESSURE, _TEMPERATURE)])
    values = np.column_stack([abs(values[:, 0]), values[:, 1], values[:, 2] + 273.15])
    fields = {}
    for number in np.unique(numbers).tolist():
        rows = np.flatnonzero(numbers == number)
        rows = rows if frame is None else rows[:frame][-1:]
        if (bad := ~(values[rows] > 0).all(axis=1)).any():
            row = table.row_numbers[rows[np.argmax(bad)]]
            raise InputError(f"{path}, row {row} lacks a field, pressure or temperature. Export the metadata again.")
        fields[int(number)] = Conditions(*values[rows].mean(axis=0).tolist())
    return fields


def read_single_field(path: Path, frame: int | None = None) -> Conditions:
    first, *others = read_fields(path, frame).values()
    if any(abs((each.field_V_per_cm or 0.0) / (first.field_V_per_cm or 1.0) - 1) > 0.01 for each in others):
        raise InputError(f"{path} describes a run at several fields, and a single-field calibration holds for one.")
    return first
