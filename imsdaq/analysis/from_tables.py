"""Reduces an arrivals table, or a traces table with its conditions, to drift times."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imsdaq.analysis.identification import identity_of
from imsdaq.analysis.measurement import FittedTrace, IonTimes, Measurement
from imsdaq.analysis.stated import StatedInputs
from imsdaq.analysis.visits import Slot, Visits
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import SIMULATED_NOTICE, source_of
from imsdaq.readers.columns import (
    ARRIVAL,
    CHARGE,
    FIELD,
    GAS,
    GATE,
    ION,
    MASS,
    MZ,
    PRESSURE,
    SIMULATED,
    TEMPERATURE,
    USUAL_TEMPERATURE_K,
    VOLTAGE,
    Column,
)
from imsdaq.readers.features import identities_in
from imsdaq.readers.gas import gas_in
from imsdaq.readers.numbers import is_number
from imsdaq.readers.tables import Table, is_simulated, read_table
from imsdaq_calibration.exported_peaks import find_exported_peaks
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import PeakMethod
from imsdaq_calibration.stepped_field import DriftTimes

FIELD_NUMBER = Column(("field", "field number", "step"))
_CONDITIONS = (VOLTAGE, FIELD, PRESSURE, TEMPERATURE, FIELD_NUMBER, GATE)
_SAME_VOLTAGE = 0.01


@dataclass(frozen=True)
class _Conditions:
    """One value for each row of the table that they came from."""

    table: Table
    voltage_V: Array
    pressure_Torr: Array
    temperature_K: Array
    by_field: bool

    @classmethod
    def read(cls, table: Table, length_cm: float) -> "_Conditions":
        by_field = not table.has(VOLTAGE) and table.has(FIELD)
        voltage_V = np.abs(table.numbers(FIELD) * length_cm if by_field else table.numbers(VOLTAGE))
        temperature_K = table.numbers(TEMPERATURE)
        odd = (temperature_K < USUAL_TEMPERATURE_K[0]) | (temperature_K > USUAL_TEMPERATURE_K[1])
        for column, bad, problem in (
            (
                FIELD if by_field else VOLTAGE,
                (voltage_V == 0) & (by_field | (np.array(_gates(table)) == 1)),
                "cannot be zero",
            ),
            (TEMPERATURE, odd, "is no temperature of a drift gas; check the unit in the heading"),
        ):
            if bad.any():
                raise table.error(int(np.argmax(bad)), table.index_of(column) or 0, problem)
        return cls(table, voltage_V, table.numbers(PRESSURE, positive=True), temperature_K, by_field)

    def of_visits(self, visits: list[tuple[int, ...]]) -> tuple[Array, Array, Array]:
        """Each visit is one row, or gate 1's and gate 2's. These give each gate's voltage, or both the drop."""
        first, last = np.array([(rows[0], rows[-1]) for rows in visits]).T
        upper_V, lower_V = self.voltage_V[first], self.voltage_V[last]
        same = np.abs(lower_V / upper_V - 1) < _SAME_VOLTAGE
        if not same.all() and (bad := ~same if self.by_field else same | (lower_V > upper_V)).any():
            numbers = [self.table.row_numbers[rows[int(np.argmax(bad))]] for rows in (first, last)]
            remedy = (
                "the two gates' times can only be subtracted at one field. Check the fields."
                if self.by_field
                else "give either each gate's own voltage (gate 1's is the larger) or the voltage between the gates, "
                "the same way in all rows."
            )
            raise InputError(f"{self.table.path}, rows {numbers[0]} and {numbers[1]}: {remedy}")
        pressure_Torr, temperature_K = (
            (each[first] + each[last]) / 2 for each in (self.pressure_Torr, self.temperature_K)
        )
        return (upper_V + lower_V) / 2 if same.all() else upper_V - lower_V, pressure_Torr, temperature_K


def measure_table(
    path: Path, conditions_path: Path | None, stated: StatedInputs, peak: PeakMethod, mixture: str | None
) -> Measurement:
    table = read_table(path, (ION, MZ, MASS, CHARGE, ARRIVAL, *_CONDITIONS))
    is_arrivals = table.has(ION) or table.has(MZ) or table.has(MASS)
    table = _with_arrivals(table) if is_arrivals else table
    if conditions_path is None and not is_arrivals:
        raise InputError(
            f"{path} has no column ion or mz. Add one; or, if it holds traces, give --conditions with a row per field."
        )
    sources = [source_of(path)]
    conditions_table = read_table(conditions_path, _CONDITIONS) if conditions_path else table
    sources += [source_of(conditions_path)] if conditions_path else []
    conditions = _Conditions.read(conditions_table, stated.length.value)
    gates = _gates(table)
    gas = gas_in(conditions_table) or gas_in(table) or stated.gas
    measurement = Measurement([], 2 in gates, gas, sources, stated.missing)
    measurement.simulated = is_simulated(table) or is_simulated(conditions_table)
    measurement.warnings += [SIMULATED_NOTICE] * measurement.simulated
    measurement.warnings += dict.fromkeys((*table.warnings, *conditions_table.warnings))
    condition_rows = _rows_in(conditions_table, table, gates) if conditions_path else list(range(len(table)))
    with blaming(path):
        if is_arrivals:
            measurement.ions = _arrivals(table, gates, conditions, condition_rows, stated)
        else:
            _traces(table, gates, conditions, condition_rows, stated, peak, mixture, measurement)
    if not measurement.ions:
        raise InputError(
            f"{path} has no column with a peak that can be followed across the fields. Peaks must point upwards, "
            "and arrive earlier as the field rises."
        )
    return measurement


def _with_arrivals(table: Table) -> Table:
    """An ion that was not seen at some field has an empty cell there."""
    seen = np.flatnonzero(~np.isnan(table.numbers(ARRIVAL, blanks=True))).tolist()
    if len(seen) in (0, len(table)):
        return table
    warning = f"{table.path.name}: {len(table) - len(seen)} rows have no arrival time and are left out."
    rows, numbers = [table.rows[row] for row in seen], [table.row_numbers[row] for row in seen]
    return replace(table, rows=rows, row_numbers=numbers, warnings=(*table.warnings, warning))


def _gates(table: Table) -> list[int]:
    if (index := table.index_of(GATE)) is None:
        return [1] * len(table)
    gates = table.numbers_at(index)
    if (bad := ~np.isin(gates, (1, 2))).any():
        raise table.error(int(np.argmax(bad)), index, "is neither 1 nor 2")
    return [int(gate) for gate in gates]


def _field_labels(table: Table) -> list[str]:
    def plain(label: str) -> str:
        try:
            return f"{float(label.replace(',', '.')):g}"
        except ValueError:
            return label.casefold()

    texts = table.texts(FIELD_NUMBER)
    known = {label: plain(label) for label in set(texts)}
    return [known[label] for label in texts]


def _rows_in(conditions: Table, table: Table, gates: list[int]) -> list[int]:
    """For each row of `table`, its row of conditions."""
    rows: dict[tuple[str, int], int] = {}
    for row, key in enumerate(zip(_field_labels(conditions), _gates(conditions), strict=True)):
        if rows.setdefault(key, row) != row:
            raise InputError(f"{conditions.path}, row {conditions.row_numbers[row]}: field {key[0]} appears twice.")
    per_gate = conditions.has(GATE)
    try:
        return [rows[label, gate if per_gate else 1] for label, gate in zip(_field_labels(table), gates, strict=True)]
    except KeyError as error:
        raise InputError(f"{conditions.path} has no row for field {error.args[0][0]} of {table.path}.") from None


def _arrivals(
    table: Table, gates: list[int], conditions: _Conditions, condition_rows: list[int], stated: StatedInputs
) -> list[IonTimes]:
    time_s = table.numbers(ARRIVAL, positive=True) / 1e3
    labels = _field_labels(table) if table.has(FIELD_NUMBER) else [""] * len(table)
    subtracted, ions = 2 in gates, []
    for (name, mz, charge), rows in _rows_by_ion(table):
        visits: list[tuple[int, ...]] = [(row,) for row in rows]
        if subtracted:
            ordered = sorted(rows, key=lambda row: (labels[row], conditions.voltage_V[condition_rows[row]]))
            first, second = ([row for row in ordered if gates[row] == gate] for gate in (1, 2))
            if [labels[row] for row in first] != [labels[row] for row in second]:
                raise InputError(f"{table.path}: {name or f'm/z {mz}'} needs one row of gate 2 for each row of gate 1.")
            visits = list(zip(first, second, strict=True))
        drift_s = np.array([time_s[rows[0]] - (time_s[rows[1]] if subtracted else 0.0) for rows in visits])
        if (drift_s <= 0).any():
            row = table.row_numbers[visits[int(np.argmin(drift_s))][0]]
            raise InputError(f"{table.path}, row {row}: ions from gate 1 cannot arrive first. Are the gates swapped?")
        values = conditions.of_visits([tuple(condition_rows[row] for row in rows) for rows in visits])
        points = DriftTimes(stated.length.value, drift_s, *values, None, stated.influences(*values))
        ions.append(IonTimes(*identity_of(name, mz, charge), points))
    return ions


def _rows_by_ion(table: Table) -> list[tuple[tuple[str | None, float | None, int | None], list[int]]]:
    names, mz, charges = identities_in(table, zero_is_unknown=False)
    groups: dict[tuple[str | float, int | None], list[int]] = defaultdict(list)
    cluster = _mz_clusters(mz)
    for row, charge in enumerate(charges.tolist()):
        if not names[row] and math.isnan(mz[row]):
            raise InputError(f"{table.path}, row {table.row_numbers[row]} names no ion and gives no m/z.")
        groups[(names[row] or "").casefold() or cluster[row], charge or None].append(row)
    ions = []
    for (_, charge), rows in groups.items():
        given = mz[rows][~np.isnan(mz[rows])]
        if len(given) and np.ptp(given) > 1e-3 * given[0]:
            raise InputError(f"{table.path}: {names[rows[0]]} has more than one m/z. Give each ion its own name.")
        ions.append(((names[rows[0]], float(np.median(given)) if len(given) else None, charge), rows))
    return ions


def _mz_clusters(mz: Array, tolerance: float = 30e-6) -> Array:
    """Equal for measured values of one m/z, which differ a little from field to field."""
    order = np.argsort(mz)
    clusters = np.empty(len(mz))
    clusters[order] = np.cumsum(np.diff(np.log(mz[order]), prepend=-np.inf) > tolerance)
    return clusters


def _traces(
    table: Table,
    gates: list[int],
    conditions: _Conditions,
    condition_rows: list[int],
    stated: StatedInputs,
    peak: PeakMethod,
    mixture: str | None,
    measurement: Measurement,
) -> None:
    time_s = table.numbers(ARRIVAL) / 1e3
    labels = _field_labels(table)
    rows_of: dict[tuple[str, int], list[int]] = defaultdict(list)
    for row in np.argsort(time_s, kind="stable").tolist():
        rows_of[labels[row], gates[row]].append(row)
    fields, used_gates = list(dict.fromkeys(labels)), (1, 2) if 2 in gates else (1,)
    keys = [(field, gate) for field in fields for gate in used_gates]
    if lacking := [key for key in keys if key not in rows_of]:
        raise InputError(f"{table.path}: field {lacking[0][0]} has no trace for gate {lacking[0][1]}.")
    values = conditions.of_visits(
        [tuple(condition_rows[rows_of[field, gate][0]] for gate in used_gates) for field in fields]
    )
    slots = tuple(Slot(visit, gate) for visit in range(len(fields)) for gate in used_gates)
    visits = Visits(stated.length.value, None, *values, slots, lambda _: stated.influences(*values))
    described = {table.index_of(column) for column in (ARRIVAL, SIMULATED, GAS, *_CONDITIONS)}
    for index, name in enumerate(table.headings):
        if index in described or not name:
            continue
        if not any(is_number(row[index]) for row in table.rows):
            measurement.warnings.append(f"{table.path.name}: the column '{name}' holds no numbers and is left out.")
            continue
        signal = table.numbers_at(index)
        name = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name) or name  # such as (counts)
        fitted = []
        for field, gate in keys:
            trace = time_s[rows_of[field, gate]], signal[rows_of[field, gate]]
            with blaming(f"{table.path}, field {field}"):
                fitted.append(FittedTrace(name, f"field {field}", gate, *trace, find_exported_peaks(*trace, peak)))
        measurement.traces += fitted
        measurement.ions += visits.ions_in(fitted, mixture, measurement.warnings)
