"""Arrival times of unknowns to K0 and CCS."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion
from imsdaq.core.notices import Evidence, Notice
from imsdaq.core.options import positive_option
from imsdaq.core.plausible import Mask
from imsdaq.readers.columns import ARRIVAL, PRESSURE
from imsdaq.readers.ions import Ions
from imsdaq.readers.tables import Table
from imsdaq.readers.twim_tables import IMSCAL, read_ion_list
from imsdaq.readers.twimextract import is_twimextract, read_twimextract
from imsdaq.readers.waters import WatersSettings, read_extern
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.technique import ApplyOptions, Charges, Context, Converted, Unknowns
from imsdaq.techniques.twim.reading import EARLIEST_MS, passes_in, require_milliseconds
from imsdaq.techniques.twim.saved import TwimSettings, curve_of, helium_curve_of, settings_of
from imsdaq.techniques.twim.settings import differences, edc_from
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array, ccs_from_k0
from imsdaq_calibration.twim import cell as cells
from imsdaq_calibration.twim.cell import Cell
from imsdaq_calibration.twim.traces import arrival_time_ms

_MZ_REACH = 2.0
"""An ion's m/z has only a second-order effect, so it may lie this factor beyond the calibrants'."""
_ROUNDING = 1e-6
_PRESSURE_TOLERANCE = 0.01


@dataclass(frozen=True)
class _Measured:
    table: Table | None
    ions: Ions
    arrival_ms: Array
    passes: Array | None = None
    traces: dict[str, Array] = field(default_factory=dict)


def convert(calibration: Calibration, measured: Array, mz: Array, charge: Charges) -> Converted:
    settings = settings_of(calibration)
    return _convert(calibration, settings, measured, settings.cell.timed(measured, mz, charge))[0]


def convert_file(calibration: Calibration, path: Path, options: ApplyOptions, context: Context) -> Unknowns:
    """A table of ions, or a TWIMExtract trace, each of whose points becomes a row."""
    settings, evidence = settings_of(calibration), context.evidence
    cell = settings.cell if options.edc is None else replace(settings.cell, edc=edc_from(str(options.edc)))
    recorded = read_extern(Path(options.acquisition)) if options.acquisition else None
    if recorded:
        _require_same_waves(recorded.path, cell, recorded.settings)
        for why in recorded.unusable.values():
            evidence.note("conditions-unchecked", f"{recorded.path.name} cannot be compared: {why}.", gravity="gap")
    density = _density_ratio(cell, options.pressure, recorded, evidence)
    found = (
        _read_traces(path, cell, options, recorded)
        if is_twimextract(path)
        else _read_rows(path, cell, options, context)
    )
    require_milliseconds(path, found.arrival_ms, min(EARLIEST_MS, calibration.valid_range["arrival_ms"][0] / 4))

    def columns_for(arrival_ms: Array, passes: Array | None = None) -> tuple[Converted, dict[str, list[Any]]]:
        ions = cell.timed(arrival_ms, found.ions.mz[: len(arrival_ms)], found.ions.charge[: len(arrival_ms)], passes)
        converted, surfing = _convert(calibration, settings, arrival_ms, ions, density)
        helium = _helium_columns(settings, ions, density, surfing) if options.helium else {}
        return converted, {"surfing": surfing.tolist(), **helium}

    converted, extra = columns_for(found.arrival_ms, found.passes)
    if options.helium:
        evidence.note(
            "helium-approximate",
            "The helium values are approximate: the ions were measured in nitrogen, and the two gases rank "
            "molecules differently. They hold only for ions that resemble the calibrants.",
        )
    peaks = []
    for name, intensity in found.traces.items():
        with suppress(DataError):  # such a trace is still converted, but has no peak to report
            peak, more = columns_for(np.array([centre_ms := arrival_time_ms(found.arrival_ms, intensity)]))
            values = {key: getattr(peak, key).item() for key in ("k0", "u_k0", "ccs", "u_ccs", "extrapolated")}
            values |= {key: value for key, (value,) in more.items() if np.isfinite(value)}
            if np.isfinite(peak.k0[0]):
                peaks.append({"trace": name, "arrival_ms": centre_ms, **values})
    if found.traces:
        extra |= {name: each.tolist() for name, each in {"arrival_ms": found.arrival_ms, **found.traces}.items()}
    return Unknowns(found.table, found.ions, converted, extra, peaks)


def _helium_columns(settings: TwimSettings, ions: cells.Ions, density: float, surfing: Mask) -> dict[str, list[Any]]:
    cell, found = settings.cell, helium_curve_of(settings).mobilities(ions)
    ccs = np.where(surfing, np.nan, ccs_from_k0(found.k0 * density, ions.mz, ions.charge, cell.gas, cell.temperature_K))
    return {"ccs_he_approximate": ccs.tolist(), "u_ccs_he_approximate": (ccs * found.relative_uncertainty).tolist()}


def _convert(
    calibration: Calibration, settings: TwimSettings, arrival_ms: Array, ions: cells.Ions, density: float = 1.0
) -> tuple[Converted, Mask]:
    """Also which ions surf. The time depends on K, so at another gas density K0 is that much larger."""
    found, span = curve_of(calibration, settings).mobilities(ions), calibration.valid_range
    k0, relative = found.k0 * density, found.relative_uncertainty
    ccs = ccs_from_k0(k0, ions.mz, ions.charge, calibration.gas, calibration.temperature_K)
    inside = np.ones(len(ions), dtype=bool)
    for name, values, reach in (
        ("k0", found.k0, 1 + _ROUNDING),
        ("charge", ions.charge, 1),
        ("mz", ions.mz, _MZ_REACH),
    ):
        inside &= (values >= span[name][0] / reach) & (values <= span[name][1] * reach)
    outside = ~inside & ~np.isnan(ions.mz)
    converted = Converted.of(calibration, arrival_ms, ions.mz, (k0, ccs), (relative, relative), outside, found.surfing)
    if count := int(found.surfing.sum()):
        message = (
            f"{count} of {len(ions)} rows arrive so early that the ion would be surfing. Such a time says nothing "
            "about mobility, so they have no value."
        )
        converted = replace(converted, warnings=(Notice("surfing", message), *converted.warnings))
    return converted, found.surfing


def _read_rows(path: Path, cell: Cell, options: ApplyOptions, context: Context) -> _Measured:
    listing = read_ion_list(path)
    _require_same_waves(path, cell, listing.settings)
    table = listing.table
    ions = context.ions_in(table, charge=options.charge or 0)
    ions = replace(ions, mz=np.nan_to_num(ions.mz, nan=options.mz or np.nan))
    arrival_ms = table.numbers(ARRIVAL, blanks=True)
    if np.isnan(ions.mz).all():
        raise InputError(f"{path} gives no m/z. Add a column mz or mass_Da, or give --mz for all its rows.")
    if cell.pressure_mbar and options.pressure is None:
        stated = table.stated_numbers(replace(PRESSURE, unit="mbar"))
        if (abs(stated / cell.pressure_mbar - 1) > _PRESSURE_TOLERANCE).any():
            message = f"{path.name} states another pressure than the calibration. Correct for it with --pressure."
            context.evidence.note("other-conditions", message)
    if listing.layout == IMSCAL:  # its CCS column holds a dummy, or an intensity
        table = replace(table, headings=["column_4" if each == "ccs" else each for each in table.headings])
    return _Measured(table, ions, np.where(arrival_ms == 0, np.nan, arrival_ms), passes_in(table, cell.passes))


def _read_traces(path: Path, cell: Cell, options: ApplyOptions, recorded: WatersSettings | None) -> _Measured:
    traces = read_twimextract(path)
    if options.mz is None or options.charge is None:
        raise InputError(f"{path} is a trace, which does not say what ion it shows. Give --mz and --charge.")
    for name, values in traces.waves.items():
        for value in values:
            _require_same_waves(path, cell, {name: value})
    time_ms = traces.time_ms(recorded.bin_ms if recorded else None)
    return _Measured(
        None, Ions.of([Ion(None, options.mz, options.charge)] * len(time_ms)), time_ms, traces=traces.intensities
    )


def _require_same_waves(path: Path, cell: Cell, stated: dict[str, str]) -> None:
    if other := differences(cell, stated):
        raise InputError(
            f"{path} was recorded with {' and '.join(other)} as in the calibration. A TWIM calibration holds only "
            "for its own waves: calibrate at these."
        )


def _density_ratio(cell: Cell, pressure: str | None, recorded: WatersSettings | None, evidence: Evidence) -> float:
    if pressure is not None:
        if cell.pressure_mbar is None:
            raise InputError("--pressure: the calibration does not state its own. Calibrate again with --pressure.")
        ratio = positive_option("--pressure", pressure, "mbar").value / cell.pressure_mbar
        if ratio != 1:
            evidence.note(
                "pressure-corrected",
                f"Mobilities are corrected by {ratio - 1:+.1%} for the pressure. The gauge's error in that change is "
                "missing from their uncertainty.",
                gravity="gap",
            )
        return ratio
    if recorded and cell.pressure_mbar and (read := recorded.settings.get("pressure")):
        change = positive_option(str(recorded.path), read, "mbar").value / cell.pressure_mbar - 1
        if abs(change) > _PRESSURE_TOLERANCE:
            evidence.note(
                "other-conditions",
                f"{recorded.path.name} states {read}, {change:+.1%} from the calibration's pressure, which shifts CCS "
                f'as much. Calibrate again, or correct for it with --pressure "{read}".',
            )
    return 1.0
