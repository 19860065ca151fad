"""The columns of a TIMS table, for calibrants and unknowns alike."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.errors import InputError
from imsdaq.core.options import option_named, positive_option
from imsdaq.readers import columns
from imsdaq.readers.columns import CCS, CHARGE, INVERSE_K0, ION, K0, MZ, Column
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
VENDOR_INVERSE_K0 = Column((*INVERSE_K0.names, "mob 1/k0", "one over k0", "inverse reduced mobility"), "Vs/cm2", True)
UNSPECIFIC_MOBILITY = Column(("ion mobility", "mobility", "im"), "Vs/cm2", True)

CONDITIONS = {"pressure_mbar": PRESSURE, "ramp_V_per_s": VOLTAGE_RATE, "ramp_V_per_cm_s": FIELD_RATE}
Conditions = dict[str, Array]
"""By the names in CONDITIONS: a value for each row, or one for all. What is not known is absent."""

_EXPECTED = (
    *(ION, MZ, CHARGE, VOLTAGE, FIELD, ELUTION_TIME, K0, VENDOR_INVERSE_K0, UNSPECIFIC_MOBILITY, CCS),
    *CONDITIONS.values(),
)
# No ion that a TIMS can hold lies beyond these, in cm²/(V s). Times in ms nearly always do.
_LOWEST_K0 = 0.1
_HIGHEST_K0 = {"He": 30.0}
_HIGHEST_K0_OTHERWISE = 4.0


def read_tims_table(path: Path) -> Table:
    return read_table(path, _EXPECTED)


def implausible(k0: Array | float, gas: str) -> NDArray[np.bool_]:
    return np.asarray((k0 < _LOWEST_K0) | (k0 > _HIGHEST_K0.get(gas, _HIGHEST_K0_OTHERWISE)))


def mobilities(table: Table, column: Column, gas: str) -> Array:
    """K0 from a column of K0 or of 1/K0; NaN where there is none."""
    values = table.optional_numbers(column, positive=True)
    k0, name = (values, "K0 in cm²/(V s)") if column is K0 else (1 / values, "1/K0 in V s/cm²")
    if (wrong := implausible(k0, gas)).any():
        problem = f"is no {name} in {gas}; it looks like a time or a scan number. Export the mobility itself"
        raise table.error(int(wrong.argmax()), table.index_of(column) or 0, problem)
    return k0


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
    field = np.abs(table.numbers(FIELD, blanks=blanks))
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
    ramp_ms, elution_ms = table.numbers(RAMP_TIME, positive=True), table.numbers(ELUTION_TIME, blanks=blanks)
    if (outside := (elution_ms <= 0) | (elution_ms > 1.5 * ramp_ms)).any():
        problem = "does not lie on the ramp. Count elution times from the ramp's start"
        raise table.error(int(outside.argmax()), table.index_of(ELUTION_TIME) or 0, problem)
    rate_V_per_ms = (end_V - start_V) / ramp_ms
    return Points.of(start_V + rate_V_per_ms * elution_ms, 1e3 * rate_V_per_ms)
