"""The columns of a TIMS table, for calibrants and unknowns alike."""

from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.options import option_named, positive_option
from imsdaq.readers import columns
from imsdaq.readers.columns import CCS, K0, NAMED_INVERSE_K0, Column
from imsdaq.readers.ions import ION_COLUMNS
from imsdaq.readers.tables import Table, read_table
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.tims.model import Points
from imsdaq_drivers.units import kind_of, split_quantity


class _RampColumn(Column):
    """A ramp is a time, a voltage's rate or a field's rate. The unit tells which."""

    def unit_in(self, heading: str) -> str | None:
        unit = super().unit_in(heading)
        return None if unit and kind_of(unit) not in (None, kind_of(self.unit or "")) else unit


VOLTAGE = Column(("voltage", "elution voltage", "tims voltage", "v elute", "vm"), "V", symbols=("v", "u", "elution"))
FIELD = Column((*columns.FIELD.names, "elution field", "em"), "V/cm", symbols=("e",))
PRESSURE = Column((*columns.PRESSURE.names, "entrance pressure", "tunnel pressure"), "mbar")
VOLTAGE_RATE = _RampColumn(("ramp", "ramp rate", "scan rate"), "V/s")
FIELD_RATE = _RampColumn(("ramp", "ramp rate", "scan rate", "beta"), "V/cm/s")
ELUTION_TIME = Column(("elution", "elution time", "total time", "arrival", "arrival time"), "ms")
RAMP_TIME = _RampColumn(("ramp", "ramp time"), "ms")
RAMP_ENDS = (Column(("ramp_start",), "V"), Column(("ramp_end",), "V"))
EXIT_VOLTAGE = Column(("exit_voltage", "exit"), "V")
UNSPECIFIC_MOBILITY = Column(("ion mobility", "mobility", "im"), "Vs/cm2", True)

CONDITIONS = {"pressure_mbar": PRESSURE, "ramp_V_per_s": VOLTAGE_RATE, "ramp_V_per_cm_s": FIELD_RATE}
Conditions = dict[str, Array]
"""By the names in CONDITIONS: a value for each row, or one for all. What is not known is absent."""

_EXPECTED = (
    *(*ION_COLUMNS, VOLTAGE, FIELD, ELUTION_TIME, K0, NAMED_INVERSE_K0, UNSPECIFIC_MOBILITY, CCS),
    *CONDITIONS.values(),
)


def read_tims_table(path: Path) -> Table:
    return read_table(path, _EXPECTED)


def measured_in(table: Table, column: Column, blanks: bool) -> Array:
    """With `blanks`, as for unknowns, an empty cell or a 0 stands for no value."""
    values = table.numbers(column, blanks=blanks)
    return np.where(values == 0, np.nan, values) if blanks else values


def conditions_in(table: Table, blanks: bool = False) -> Conditions:
    # A ramp may be written with the sign of its direction.
    found = {
        name: np.abs(table.numbers(column, blanks=blanks, positive=column is PRESSURE))
        for name, column in CONDITIONS.items()
        if table.has(column)
    }
    for name, values in found.items():
        if (values == 0).any():
            raise table.error(int((values == 0).argmax()), table.index_of(CONDITIONS[name]) or 0, "must not be zero")
    return found


def with_typed(conditions: Conditions, pressure: str | None, ramp_rate: str | None) -> Conditions:
    """Adds the options --pressure and --ramp-rate, which must not contradict the file."""
    typed = {}
    if pressure:
        typed["pressure_mbar"] = ("--pressure", positive_option("--pressure", pressure, "mbar").value)
    if ramp_rate:
        with option_named("--ramp-rate"):
            of_field = kind_of(split_quantity(ramp_rate)[1]) == kind_of("V/cm/s")
        name, unit = ("ramp_V_per_cm_s", "V/cm/s") if of_field else ("ramp_V_per_s", "V/s")
        typed[name] = ("--ramp-rate", positive_option("--ramp-rate", ramp_rate, unit).value)
    for name, (option, value) in typed.items():
        if name in conditions and np.any(np.abs(conditions[name] / value - 1) > 0.005):
            raise InputError(f"{option} contradicts the file's own {name}. Leave the option out, or correct the file.")
    return {name: np.array([value]) for name, (_, value) in typed.items()} | conditions


def field_points(table: Table, conditions: Conditions, blanks: bool = False) -> Points:
    for name, option in (("pressure_mbar", '--pressure "2.5 mbar"'), ("ramp_V_per_cm_s", '--ramp-rate "400 V/cm/s"')):
        if name not in conditions:
            raise InputError(f"{table.path}: TEIP needs a column {name}, or one value for all rows such as {option}.")
    field = np.abs(measured_in(table, FIELD, blanks))
    return Points.of(field, conditions["ramp_V_per_cm_s"], conditions["pressure_mbar"])


def is_timed(table: Table) -> bool:
    return not table.has(VOLTAGE) and table.has(ELUTION_TIME)


def timed_points(table: Table, blanks: bool = False) -> Points:
    """The ramp's voltage at each ion's detection, and its signed rate."""
    if lacking := [column.example for column in (RAMP_TIME, *RAMP_ENDS) if not table.has(column)]:
        raise InputError(
            f"{table.path} holds times and no voltage_V. Add that column or, to work it out from elution times, "
            f"add {', '.join(lacking)}."
        )
    start_V, end_V = (table.numbers(column) for column in RAMP_ENDS)
    if (flat := start_V == end_V).any():
        raise table.error(int(flat.argmax()), table.index_of(RAMP_ENDS[1]) or 0, "must differ from the ramp's start")
    ramp_ms, elution_ms = table.numbers(RAMP_TIME, positive=True), measured_in(table, ELUTION_TIME, blanks)
    if (outside := (elution_ms <= 0) | (elution_ms > 1.5 * ramp_ms)).any():
        problem = "does not lie on the ramp. Count elution times from the ramp's start"
        raise table.error(int(outside.argmax()), table.index_of(ELUTION_TIME) or 0, problem)
    rate_V_per_ms = (end_V - start_V) / ramp_ms
    return Points.of(start_V + rate_V_per_ms * elution_ms, 1e3 * rate_V_per_ms)
