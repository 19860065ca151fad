"""Reduces an arrivals table, or a traces table with its conditions, to drift times."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from imsdaq.analysis.identification import selected_ion
from imsdaq.analysis.measurement import IonTimes, Measurement
from imsdaq.analysis.options import AnalysisOptions
from imsdaq.analysis.visits import Slot, Visits
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.ions import Ion, adduct_key
from imsdaq.core.notices import Evidence
from imsdaq.core.plausible import RANGES, implausible
from imsdaq.readers.columns import (
    ARRIVAL,
    CONFORMER,
    FIELD,
    GAS,
    GATE,
    ION,
    MASS,
    MZ,
    PRESSURE,
    SIMULATED,
    TEMPERATURE,
    VOLTAGE,
    Column,
)
from imsdaq.readers.gas import gas_in
from imsdaq.readers.ions import ION_COLUMNS, ions_in
from imsdaq.readers.numbers import is_number
from imsdaq.readers.tables import Table, read_table, table_warnings
from imsdaq.sequences.arrivals import Arrivals, route_from
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import require_a_trace
from imsdaq_calibration.reference_ions import ion_named
from imsdaq_calibration.stepped_field import DriftTimes, like_numbers

FIELD_NUMBER = Column(("field", "field number", "step"))
_CONDITIONS = (VOLTAGE, FIELD, PRESSURE, TEMPERATURE, FIELD_NUMBER, GATE)
_SAME_VOLTAGE = 0.01
_SAME_MZ = 30e-6  # measured values of one m/z differ a little from field to field


@dataclass(frozen=True)
class _Conditions:
    """One value for each row of the table that they came from."""

    table: Table
    voltage_V: Array
    """With its sign, since one gate may lie above ground and the other below."""
    pressure_Torr: Array
    temperature_K: Array
    by_field: bool

    @classmethod
    def read(cls, table: Table, length_cm: float) -> "_Conditions":
        by_field = not table.has(VOLTAGE) and table.has(FIELD)
        voltage_V = np.abs(table.numbers(FIELD) * length_cm) if by_field else table.numbers(VOLTAGE)
        if (zero := (voltage_V == 0) & (by_field | (np.array(_gates(table)) == 1))).any():
            raise table.error(int(zero.argmax()), table.index_of(FIELD if by_field else VOLTAGE) or 0, "cannot be zero")
        return cls(table, voltage_V, _plausible(table, PRESSURE), _plausible(table, TEMPERATURE), by_field)

    def for_rows_of(self, other: Table) -> "_Conditions":
        """One for each row of the other table, by its field and gate."""
        own, rows = self.table, dict[tuple[str, int], int]()
        for row, key in enumerate(zip(_field_labels(own), _gates(own), strict=True)):
            if rows.setdefault(key, row) != row:
                raise InputError(f"{own.path}, row {own.row_numbers[row]}: field {key[0]} appears twice.")
        gates = _gates(other) if own.has(GATE) else [1] * len(other)
        try:
            found = [rows[key] for key in zip(_field_labels(other), gates, strict=True)]
        except KeyError as error:
            raise InputError(f"{own.path} has no row for field {error.args[0][0]} of {other.path}.") from None
        state = self.voltage_V[found], self.pressure_Torr[found], self.temperature_K[found]
        return _Conditions(own.with_rows(found), *state, self.by_field)

    def of_visits(self, visits: list[tuple[int, ...]]) -> tuple[Array, Array, Array]:
        """Each visit is one row, or gate 1's and gate 2's. These give each gate's voltage, or both the drop."""
        first, last = np.array([(rows[0], rows[-1]) for rows in visits]).T
        upper_V, lower_V = self.voltage_V[first], self.voltage_V[last]
        same = np.abs(lower_V / upper_V - 1) < _SAME_VOLTAGE
        drop_V = upper_V - lower_V
        backwards = (lower_V / upper_V > 1) | (drop_V * drop_V[0] < 0)
        if not same.all() and (bad := ~same if self.by_field else same | backwards).any():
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
        return np.abs((upper_V + lower_V) / 2 if same.all() else drop_V), pressure_Torr, temperature_K


def measure_table(path: Path, options: AnalysisOptions) -> Measurement:
    table, evidence = read_table(path, (*ION_COLUMNS, ARRIVAL, *_CONDITIONS)), Evidence()
    is_arrivals = table.has(ION) or table.has(MZ) or table.has(MASS)
    if options.conditions is None and not is_arrivals:
        raise InputError(
            f"{path} has no column ion or mz. Add one; or, if it holds traces, give --conditions with a row per field."
        )
    if is_arrivals and options.pulse_width_s:
        raise InputError(
            f"{path} holds arrival times, and --pulse-width is only for a table of traces. Leave it out; if the times "
            "count from the gate's opening, subtract half the pulse from them."
        )
    seen = _with_arrivals(table, evidence) if is_arrivals else table
    listed = read_table(options.conditions, _CONDITIONS) if options.conditions else seen
    evidence.read(path, listed.path)
    evidence.add((*table_warnings(table), *table_warnings(listed)))
    conditions, gates = _Conditions.read(listed, options.length_cm), _gates(seen)
    if options.conditions:
        conditions = conditions.for_rows_of(seen)
    gas = gas_in(listed) or gas_in(table) or options.gas
    measurement = Measurement([], 2 in gates, gas or "N2", evidence, options.missing)
    with blaming(path):
        if is_arrivals:
            measurement.ions = _arrivals(seen, conditions, options, evidence, has_gaps=len(seen) < len(table))
        else:
            _traces(table, conditions, options, measurement)
    if not measurement.ions:
        raise InputError(
            f"{path} has no column with a peak that can be followed across the fields. Peaks must point upwards, "
            "and arrive earlier as the field rises."
        )
    if table.has(MZ) or table.has(MASS) or any(selected_ion(trace.name) for trace in measurement.traces):
        measurement.detector = "mass spectrometer"
    elif measurement.traces:
        measurement.detector = "Faraday plate"
    # K0 needs no gas, and a known ion's K0 is held against the literature's for nitrogen.
    ions = [times.ion for times in measurement.ions]
    if not gas and any(ion.mz for ion in ions) and not any(ion_named(ion.label) for ion in ions):
        message = f"{path.name} does not name its gas, so the CCS are for N2. Add a column gas, or give --gas."
        evidence.note("gas-assumed", message)
    return measurement


def _plausible(table: Table, column: Column) -> Array:
    values = table.numbers(column, positive=column is not TEMPERATURE)
    if (wrong := implausible(column.example, values)).any():
        problem = f"cannot be right: {values[wrong][0]:g} {RANGES[column.example][2]}. Check the unit"
        raise table.error(int(wrong.argmax()), table.index_of(column) or 0, problem)
    return values


def _with_arrivals(table: Table, evidence: Evidence) -> Table:
    """An ion that was not seen at some field has an empty cell there, or a 0."""
    seen = np.flatnonzero(~np.isnan(table.numbers(ARRIVAL, blanks=True, positive=True))).tolist()
    if len(seen) in (0, len(table)):
        return table
    message = f"{table.path.name}: {len(table) - len(seen)} rows have no arrival time and are left out."
    evidence.note("rows-left-out", message, gravity="remark")
    return table.with_rows(seen)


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


def _arrivals(
    table: Table, conditions: _Conditions, options: AnalysisOptions, evidence: Evidence, *, has_gaps: bool
) -> list[IonTimes]:
    time_s, gates = _plausible(table, ARRIVAL) / 1e3, _gates(table)
    labels = _field_labels(table) if table.has(FIELD_NUMBER) else [""] * len(table)
    subtracted, ions = 2 in gates, []
    for ion, rows in _rows_by_ion(table, evidence):
        visits: list[tuple[int, ...]] = [(row,) for row in rows]
        if subtracted:
            if has_gaps:  # a time without its partner is of no use
                whole = set.intersection(*({labels[row] for row in rows if gates[row] == gate} for gate in (1, 2)))
                rows = [row for row in rows if labels[row] in whole] or rows
            # Both gates' voltages grow with the field, unless ground lies between them. Their times always fall.
            voltage_V = conditions.voltage_V[rows]
            strength = np.abs(voltage_V) if voltage_V.min() * voltage_V.max() > 0 else -time_s[rows]
            ordered = [row for *_, row in sorted(zip([labels[row] for row in rows], strength, rows, strict=True))]
            first, second = ([row for row in ordered if gates[row] == gate] for gate in (1, 2))
            if [labels[row] for row in first] != [labels[row] for row in second]:
                raise InputError(f"{table.path}: {ion.label} needs one row of gate 2 for each row of gate 1.")
            visits = list(zip(first, second, strict=True))
        drift_s = np.array([time_s[rows[0]] - (time_s[rows[1]] if subtracted else 0.0) for rows in visits])
        if (drift_s <= 0).any():
            row = table.row_numbers[visits[int(np.argmin(drift_s))][0]]
            raise InputError(f"{table.path}, row {row}: ions from gate 1 cannot arrive first. Are the gates swapped?")
        values = conditions.of_visits(visits)
        ions.append(IonTimes(ion, DriftTimes(options.length_cm, drift_s, *values, None, options.influences(*values))))
    return ions


def _rows_by_ion(table: Table, evidence: Evidence) -> list[tuple[Ion, list[int]]]:
    ions, names = ions_in(table, evidence, recognise=True), table.optional_texts(ION)
    if nameless := [row for row in np.flatnonzero(np.isnan(ions.mz)).tolist() if not names[row]]:
        raise InputError(f"{table.path}, row {table.row_numbers[nameless[0]]} names no ion and gives no m/z.")
    keys = [
        (name.casefold(), cluster)
        for name, cluster in zip(names, like_numbers(ions.mz, _SAME_MZ).tolist(), strict=True)
    ]
    signs = [str(ion.charge > 0) if ion.only_sign_stated or not ion.charge_assumed else "" for ion in ions]
    marks = list(zip(signs, map(adduct_key, ions.adducts), table.optional_texts(CONFORMER), strict=True))
    # A charge that is typed in only some of an ion's rows holds for the others.
    stated: dict[tuple[str, float], set[int]] = defaultdict(set)
    for row in np.flatnonzero(~ions.charge_assumed).tolist():
        stated[keys[row]].add(int(ions.charge[row]))
    groups: dict[tuple[str | float, int | None], list[int]] = defaultdict(list)
    for row, (name, cluster) in enumerate(keys):
        charges = stated[name, cluster] if ions.charge_assumed[row] else {int(ions.charge[row])}
        groups[name or cluster, min(charges) if len(charges) == 1 else None].append(row)
    found = []
    for rows in (part for group in groups.values() for part in _split(group, marks)):
        ion, given = ions[rows[int(ions.charge_assumed[rows].argmin())]], ions.mz[rows][~np.isnan(ions.mz[rows])]
        if len(given) and np.ptp(given) > 1e-3 * given[0]:
            raise InputError(f"{table.path}: {ion.label} has more than one m/z. Give each ion its own name.")
        found.append((replace(ion, mz=float(np.median(given)) if len(given) else None), rows))
    return found


def _split(rows: list[int], marks: Sequence[tuple[str, ...]]) -> list[list[int]]:
    """By each kind of mark in which the rows contradict each other. An empty mark contradicts none."""
    telling = [len(set(kind) - {""}) > 1 for kind in zip(*(marks[row] for row in rows), strict=True)]
    parts = defaultdict(list)
    for row in rows:
        parts[tuple(compress(marks[row], telling))].append(row)
    return list(parts.values())


def _traces(table: Table, conditions: _Conditions, options: AnalysisOptions, measurement: Measurement) -> None:
    time_s, gates = table.numbers(ARRIVAL) / 1e3, _gates(table)
    labels = _field_labels(table)
    rows_of: dict[tuple[str, int], list[int]] = defaultdict(list)
    for row in np.argsort(time_s, kind="stable").tolist():
        rows_of[labels[row], gates[row]].append(row)
    fields, used_gates = list(dict.fromkeys(labels)), (1, 2) if 2 in gates else (1,)
    keys = [(field, gate) for field in fields for gate in used_gates]
    if lacking := [key for key in keys if key not in rows_of]:
        raise InputError(f"{table.path}: field {lacking[0][0]} has no trace for gate {lacking[0][1]}.")
    values = conditions.of_visits([tuple(rows_of[field, gate][0] for gate in used_gates) for field in fields])
    for field, gate in keys:
        with blaming(f"{table.path}, field {field}"):
            require_a_trace(time_s[rows_of[field, gate]])
    pulse_s = options.pulse_width_s or 0.0
    slots = tuple(Slot(visit, gate, pulse_s / 2) for visit in range(len(fields)) for gate in used_gates)
    visits = Visits(options.length_cm, None, *values, slots, lambda _: options.influences(*values))
    described = {table.index_of(column) for column in (ARRIVAL, SIMULATED, GAS, *_CONDITIONS)}
    for index, name in enumerate(table.headings):
        if index in described or not name:
            continue
        if not any(is_number(row[index]) for row in table.rows):
            message = f"{table.path.name}: the column '{name}' holds no numbers and is left out."
            measurement.evidence.note("column-left-out", message, gravity="remark")
            continue
        signal = table.numbers_at(index)
        name = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name) or name  # such as (counts)
        traces = [
            Arrivals(route_from(gate), time_s[rows], signal[rows], pulse_s, -math.inf, exported=True)
            for (_, gate), rows in ((key, rows_of[key]) for key in keys)
        ]
        fitted = visits.fitted(name, [f"field {field}" for field in fields], traces, options.peak)
        measurement.traces += fitted
        measurement.ions += visits.ions_in(fitted, options.mixture, measurement.evidence)
