"""Peaks with their widths, carried onto the K0 and CCS axes."""

from dataclasses import dataclass

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import Evidence
from imsdaq.readers.columns import ARRIVAL, CCS, FIELD, INVERSE_K0, K0, PEAK_MZ, VOLTAGE, Column
from imsdaq.readers.features import PEAK_FWHM, PEAK_TIME
from imsdaq.readers.ions import ION_COLUMNS, Ions
from imsdaq.readers.tables import Table
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.applying import checked
from imsdaq.techniques.technique import Unknowns, technique_of
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.resolution import resolving_power

AXES = (ARRIVAL, VOLTAGE, FIELD, CCS, K0, INVERSE_K0)
_WIDTH_NAMES = ("fwhm", "width", "peak width")
WIDTH = Column(_WIDTH_NAMES, "ms")
PEAK_COLUMNS = (*ION_COLUMNS, WIDTH, *AXES, PEAK_MZ, PEAK_TIME, PEAK_FWHM)
_CCS_POWER = Column(("ccs_resolving_power",))
_TIME_POWER = Column(("resolving_power",))
_AXIS_NAMES = {"arrival_ms": "time", "voltage_V": "voltage", "field_V_per_cm": "field", "inv_k0": "k0"}


@dataclass(frozen=True)
class PeakWidths:
    """One value for each row; NaN where there is none."""

    axis: str
    position: Array
    fwhm: Array
    powers: dict[str, Array]
    """The resolving power on each axis: "time" (or the like), "k0" and "ccs"."""
    k0: Array
    ccs: Array


def has_widths(table: Table) -> bool:
    if table.has(_CCS_POWER):
        return any(table.texts(_CCS_POWER))
    return table.has(PEAK_FWHM) or any(WIDTH.unit_in(heading) is not None for heading in table.headings)


def read_peaks(table: Table, calibration: Calibration | None, ions: Ions, evidence: Evidence) -> PeakWidths:
    axis, position, fwhm = _positions(table, calibration)
    power = resolving_power(position, fwhm)
    powers = {_AXIS_NAMES.get(axis, axis): power}
    if calibration:
        return _through(calibration, table, position, fwhm, ions, powers, evidence)
    k0, ccs = (table.optional_numbers(column, positive=True) for column in (K0, CCS))
    if axis in ("ccs", "k0", "inv_k0"):  # for one ion these are proportional, or inversely so
        powers = {"k0": power, "ccs": power}
    if table.has(_CCS_POWER) and table.has(_TIME_POWER):
        powers = {"time": table.optional_numbers(_TIME_POWER), **powers}
    return PeakWidths(axis, position, fwhm, powers, 1 / position if axis == "inv_k0" else k0, ccs)


def _positions(table: Table, calibration: Calibration | None) -> tuple[str, Array, Array]:
    """The axis is the calibration's, or else the one that the widths' unit belongs to."""
    if table.has(_CCS_POWER) and not calibration:
        inverse_k0 = 1 / table.numbers(K0, positive=True)  # a reference table; its peaks lay along this axis
        return "inv_k0", inverse_k0, inverse_k0 / table.optional_numbers(_CCS_POWER, positive=True)
    if table.has(PEAK_TIME) and table.has(PEAK_FWHM) and (not calibration or calibration.axis == ARRIVAL.example):
        fwhm = table.numbers(PEAK_FWHM, blanks=True)
        return ARRIVAL.example, table.numbers(PEAK_TIME), np.where(fwhm > 0, fwhm, np.nan)
    axes = [each for each in AXES if (each.example == calibration.axis if calibration else table.has(each))]
    if not axes:
        wanted = calibration.axis if calibration else ", ".join(each.example for each in AXES)
        raise InputError(f"{table.path} has widths but no positions. Add a column such as {wanted}.")
    widths = [Column(_WIDTH_NAMES, each.unit, each.unit_is_usual and len(axes) == 1) for each in axes]
    usability = [max(filter(None, map(width.rank, table.headings)), default=(0, False)) for width in widths]
    best = usability.index(max(usability))
    position = table.numbers(axes[best], blanks=True, positive=axes[best] not in (VOLTAGE, FIELD))
    position = np.where(position == 0, np.nan, position)
    return axes[best].example, position, table.numbers(widths[best], blanks=True, positive=True)


def _through(
    calibration: Calibration,
    table: Table,
    position: Array,
    fwhm: Array,
    ions: Ions,
    powers: dict[str, Array],
    evidence: Evidence,
) -> PeakWidths:
    """Converts each peak's centre and its two half-height points, so a curved calibration is followed."""
    mz, charge = ions.mz, ions.charge
    if calibration.quantity == "ccs" and np.isnan(mz).any():
        row = table.row_numbers[int(np.argmax(np.isnan(mz)))]
        raise InputError(f"{table.path}, row {row} gives no m/z, which this calibration needs. Add a column mz.")
    half, technique = np.nan_to_num(fwhm) / 2, technique_of(calibration)
    with blaming(table.path):
        centre, low, high = (technique.convert(calibration, position + side * half, mz, charge) for side in (0, -1, 1))
    for name in ("k0", "ccs"):
        width = getattr(high, name) - getattr(low, name)
        powers[name] = resolving_power(getattr(centre, name), np.where(width == 0, np.nan, width))
    if np.isnan(mz).any():  # one ion's CCS is proportional to 1/K0, whatever its mass
        inverse = resolving_power(1 / centre.k0, np.where(half > 0, 1 / high.k0 - 1 / low.k0, np.nan))
        powers["ccs"] = np.where(np.isnan(mz), inverse, powers["ccs"])
    centre = checked(calibration, Unknowns(table, ions, centre), table.path, evidence).converted
    if outside := int(centre.extrapolated.sum()):
        evidence.note("extrapolated", f"{outside} peaks lie outside the calibrants' range.")
    return PeakWidths(calibration.axis, position, fwhm, powers, centre.k0, centre.ccs)
