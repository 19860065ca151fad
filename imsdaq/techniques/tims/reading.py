"""The calibrants as the TIMS saw them, from a table or a Bruker folder."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.options import option_named
from imsdaq.core.plausible import require_plausible
from imsdaq.readers.bruker import is_bruker
from imsdaq.readers.columns import TEMPERATURE, Column
from imsdaq.readers.tables import Table
from imsdaq.techniques.calibrating import calibrants_in
from imsdaq.techniques.technique import Calibrants, CalibrateOptions, Context
from imsdaq.techniques.tims import tables
from imsdaq.techniques.tims.folders import TimsFolder
from imsdaq.techniques.tims.models import MODELS, Form
from imsdaq.techniques.tims.saved import VendorScale
from imsdaq.techniques.tims.tables import Conditions
from imsdaq_calibration.tims.model import Points
from imsdaq_drivers.units import parse_quantity

_MOST_ROUNDS = 20_000


@dataclass(frozen=True, kw_only=True)
class TimsOptions(CalibrateOptions):
    orders: str | Sequence[int] | None = None
    intercept: bool = True
    exit_voltage: str | None = None
    pressure: str | None = None
    ramp_rate: str | None = None
    from_frames: bool = False
    leave_out: int | None = None
    rounds: int = 1000

    @property
    def of_models(self) -> dict[str, str]:
        """Those that were given and suit only some models, each with its flag."""
        given = {"orders": self.orders, "intercept": not self.intercept, "exit_voltage": self.exit_voltage}
        flags = {"orders": "--orders", "intercept": "--no-intercept", "exit_voltage": "--exit-voltage"}
        return {name: flags[name] for name, value in given.items() if value}


@dataclass(frozen=True, kw_only=True)
class TimsCalibrants(Calibrants):
    model: str
    form: Form
    points: Points
    conditions: Conditions
    vendor: VendorScale | None = None


def read(path: Path, options: TimsOptions, context: Context) -> TimsCalibrants:
    if not 1 <= options.rounds <= _MOST_ROUNDS or (options.leave_out is not None and options.leave_out < 1):
        raise InputError(f"--leave-out must be 1 or more, and --rounds between 1 and {_MOST_ROUNDS}.")
    model = options.model or ("teip" if options.orders else None if options.intercept else "michelmann")
    form = Form(None, False, options.intercept, _orders(options.orders))
    if is_bruker(path) or (path.is_dir() and path.suffix.lower() == ".d"):
        observed = _in_folder(path, model or "michelmann", form, options, context)
    elif options.from_frames:
        raise InputError(f"--from-frames needs a Bruker .d folder, and {path} is none.")
    else:
        table = tables.read_tims_table(path)
        observed = _in_table(table, model or _usual_model(table), form, options, context)
    for name, flag in options.of_models.items():
        if name not in MODELS[observed.model].options:
            takers = " or ".join(key for key, each in MODELS.items() if name in each.options)
            raise InputError(f"{flag} is for the model {takers}, not {observed.model}. Leave it out.")
    if not options.exit_voltage:
        return observed
    with option_named("--exit-voltage"):
        return replace(observed, form=replace(observed.form, exit_V=parse_quantity(options.exit_voltage, "V")))


def _orders(orders: str | Sequence[int] | None) -> tuple[int, int, int] | None:
    text = orders if isinstance(orders, str) else ",".join(map(str, orders or (2, 1, 1)))
    if text.strip().lower() == "auto":
        return None
    match = re.fullmatch(r"[\s(]*(\d{1,2})[\s,;]+(\d{1,2})[\s,;]+(\d{1,2})[\s)]*", text)
    n, r, s = map(int, match.groups()) if match else (0, 0, 0)
    with option_named("--orders"):
        MODELS["teip"].function(Form(None, False, True, (n, r, s)))
    return n, r, s


def _in_folder(path: Path, model: str, form: Form, options: TimsOptions, context: Context) -> TimsCalibrants:
    if MODELS[model].conditions:
        raise InputError(
            f"{path} holds one pressure and one ramp rate, which cannot determine {model.upper()}. Measure at three "
            "ramp rates and two pressures or more and give a table, or use the model michelmann."
        )
    if options.exit_voltage:
        raise InputError(f"{path} gives the voltages across the analyser. Leave --exit-voltage out.")
    folder = TimsFolder(path)
    context.evidence.read(folder.file.database.source)
    rows, voltages_V = (
        folder.calibrants_in_frames(context) if options.from_frames else folder.stored_calibrants(context)
    )
    conditions = folder.typical_conditions if options.from_frames else folder.calibration_conditions
    return TimsCalibrants(
        rows=rows,
        model=model,
        form=replace(form, exit_V=0.0),  # the file's voltages are those across the analyser
        points=Points.of(np.array(voltages_V)),
        conditions=tables.with_typed(conditions, options.pressure, options.ramp_rate),
        vendor=folder.vendor,
    )


def _usual_model(table: Table) -> str:
    """TEIP where the table is made for it. Otherwise Hernandez's line, which holds for either kind of voltage."""
    if not table.has(tables.FIELD):
        return "hernandez"
    rates = table.optional_numbers(tables.FIELD_RATE)
    return "teip" if not table.has(tables.VOLTAGE) or np.ptp(rates) > 0.05 * abs(rates[0]) else "hernandez"


def _in_table(table: Table, model: str, form: Form, options: TimsOptions, context: Context) -> TimsCalibrants:
    context.evidence.read(table.path)
    kind, rows = MODELS[model], calibrants_in(table, context.ions_in(table, recognise=True), options.gas, "k0")
    conditions = tables.with_typed(tables.conditions_in(table), options.pressure, options.ramp_rate)
    timed = not kind.conditions and tables.is_timed(table)
    if kind.conditions:
        points = tables.field_points(table, conditions)
    elif timed:
        points = tables.timed_points(table)
        conditions["ramp_V_per_s"] = np.abs(points.rate)
        if not kind.takes_times:
            raise InputError(f"{table.path} holds elution times, which only the model hernandez turns into voltages.")
    else:
        points = Points.of(table.numbers(tables.VOLTAGE))
    for size in map(np.abs, (points.measured, *conditions.values())):
        if (absurd := (size > 1e7) | ((size > 0) & (size < 1e-4))).any():
            where = f"{table.path}, row {table.row_numbers[absurd.argmax()]}"
            raise InputError(f"{where}: no TIMS has a setting of {size[absurd][0]:g}. Check the value and its unit.")
    exit_V = _shared(table, tables.EXIT_VOLTAGE, 0.5) if "exit_voltage" in kind.options else None
    if temperature_K := _shared(table, TEMPERATURE, 5.0, positive=True):
        require_plausible("temperature_K", temperature_K, table.path)
    form = replace(form, exit_V=exit_V, timed=timed)
    return TimsCalibrants(
        rows=rows,
        table=table,
        temperature_K=temperature_K,
        model=model,
        form=form,
        points=points,
        conditions=conditions,
    )


def _shared(table: Table, column: Column, spread: float, positive: bool = False) -> float | None:
    values = table.optional_numbers(column, positive=positive)
    values = values[~np.isnan(values)]
    if len(values) and np.ptp(values) > spread:
        raise InputError(f"{table.path}: {column.example} differs between the rows. Calibrate each setting apart.")
    return float(values.mean()) if len(values) else None
