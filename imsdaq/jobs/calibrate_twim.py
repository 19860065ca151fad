"""`calibrate twim`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from statistics import fmean

from imsdaq.analysis.reference_table import read_reference
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import listed
from imsdaq.core.notices import SIMULATED_NOTICE, source_of
from imsdaq.core.options import one_of, option_named
from imsdaq.readers.gas import gas_in, require_gas
from imsdaq.readers.tables import is_simulated
from imsdaq.readers.waters import EXTERN, MOB_CAL, file_in, is_mob_cal, read_extern
from imsdaq.storage.atomic import require_free
from imsdaq.storage.calibration_file import Calibration, write_calibration
from imsdaq.techniques.calibrants import known_values, withheld_mask
from imsdaq.techniques.twim import assembling, calibrant_rows
from imsdaq.techniques.twim.calibrant_rows import Timed
from imsdaq.techniques.twim.judging import doubts
from imsdaq.techniques.twim.settings import cell_from, fixed_parameters, require_usable
from imsdaq_calibration.twim.fitting import Fit
from imsdaq_calibration.twim.models import MODELS, Model, keeps_up
from imsdaq_calibration.twim.priors import EXPECTED_T0_MS
from imsdaq_drivers.units import parse_quantity

DEFAULT_MODEL = "exact-radial"


def calibrate_twim(
    calibrants: str | Path,
    *,
    model: str | None = None,
    reference: str | Path | None = None,
    instrument: str | None = None,
    acquisition: str | Path | None = None,
    wave_velocity: str | None = None,
    wave_height: str | None = None,
    pressure: str | None = None,
    temperature: str | None = None,
    gas: str | None = None,
    length: str | None = None,
    edc: float | str | None = None,
    passes: int | None = None,
    injection_time: str | None = None,
    wavelength: str | None = None,
    amplitude_factor: float | str | None = None,
    waveform: str | None = None,
    g: float | str | None = None,
    a: float | str | None = None,
    d: float | str | None = None,
    t0: str | None = None,
    accuracy: str | None = None,
    u_reference: str | None = None,
    withhold: Sequence[str] = (),
    out: str | Path | None = None,
    force: bool = False,
) -> Calibration:
    """Calibrate a travelling-wave ion mobility spectrometer.

    docs/twim.md explains the models and their settings.

    Args:
        calibrants (CALIBRANTS): A table, an IMSCal reference file or a Waters mob_cal.csv.
        model (NAME): One of power, blend and exact, each also with -radial; by default exact-radial.
        reference (TABLE): The drift tube's reference table or run.
        instrument (NAME): Either synapt-g2, the default, or cyclic.
        acquisition (PATH): A .raw folder or _extern.inf, from which the settings are read.
        wave_velocity (QUANTITY): The waves' velocity, such as "650 m/s" or "1000 to 400 m/s in 27.5 ms".
        wave_height (QUANTITY): The waves' height, such as "30 V" or "17 to 35 V in 27.5 ms".
        pressure (QUANTITY): The pressure in the cell, such as "3 mbar".
        temperature (QUANTITY): The temperature in the cell, by default the reference's, or 300 K.
        length (QUANTITY): The length of one pass, such as "25.4 cm", by default the instrument's.
        edc (X): The EDC delay coefficient, such as 1.41, by default 0.
        passes (N): For cyclic, the passes of rows that do not state theirs, by default 1.
        injection_time (QUANTITY): For cyclic, what is taken off every time, such as "10 ms".
        wavelength (QUANTITY): The length of a wave, by default 12 mm.
        amplitude_factor (X): The amplitude on the axis per wave height, by default 0.4417.
        waveform (LIST): If the wave is no sine, the potentials along one wavelength, such as "0, 1, 0.4, 0".
        g (X): Fix the scale of gamma.
        a (X): The scale of alpha: free (the default), scaled or a number.
        d (X): Fix the radial term, which is IMSCal's c.
        t0 (QUANTITY): Fix the offset that is taken off every time, such as "0.6 ms".
        accuracy (QUANTITY): The standard uncertainty of each calibrant on its own, such as "2 %".
        u_reference (QUANTITY): The standard uncertainty that the reference CCS share, such as "1.5 %".
        out (CAL.json): Write the calibration here.
    """
    path, warnings = file_in(Path(calibrants), MOB_CAL), list[str]()
    if acquisition is None and is_mob_cal(path) and file_in(path.parent, EXTERN).is_file():
        acquisition = path.parent
    recorded = read_extern(Path(acquisition)) if acquisition else None
    reference_path = Path(reference) if reference else None
    if out:
        require_free(Path(out), force=force, inputs=(path, reference_path, recorded.path if recorded else None))
    listing = calibrant_rows.read_calibrant_list(path)
    table = listing.table
    warnings += table.warnings
    typed = {
        "instrument": instrument,
        "wave_velocity": wave_velocity,
        "wave_height": wave_height,
        "pressure": pressure,
        "temperature": temperature,
        "gas": gas,
        "length": length,
        "edc": edc,
        "passes": passes,
        "injection_time": injection_time,
        "wavelength": wavelength,
        "amplitude_factor": amplitude_factor,
        "waveform": waveform,
    }
    in_file = {"gas": gas_in(table) or "N2", **listing.settings}
    cell = cell_from(typed, recorded, in_file, warnings)
    require_gas(table, cell.gas)
    drift_tube = read_reference(reference_path, (cell.gas, cell.temperature_K)) if reference_path else None
    if drift_tube and temperature is None and "temperature" not in in_file:
        # No TWIM records its own. At the drift tube's, both K0 and CCS come out on the drift tube's scale.
        cell = replace(cell, temperature_K=round(fmean(value.temperature_K for value in drift_tube.values), 2))
    chosen = Model.named(one_of("--model", model or DEFAULT_MODEL, MODELS), cell)
    require_usable(chosen, recorded)
    fixed = fixed_parameters(chosen, {"g": g, "a": a, "d": d, "t0": t0})
    stated = _fraction("--accuracy", accuracy), _fraction("--u-reference", u_reference)

    listed_rows = calibrant_rows.calibrants_in(table, bool(recorded and recorded.negative))
    known = known_values(
        listed_rows, "ccs", cell.gas, cell.temperature_K, drift_tube, warnings, calibrant_rows.literature
    )
    known = calibrant_rows.with_stated_uncertainties(known, *stated)
    every_row, traces = calibrant_rows.timed_calibrants(table, known, cell, recorded, warnings)
    held = withheld_mask(known, withhold)
    rows = [row for row, is_held in zip(every_row, held, strict=True) if not is_held]
    result, rows = _fit_without_surfers(path, chosen, rows, fixed, warnings)
    if model and result.curve.model != chosen:
        warnings.append("All calibrants have the same charge, so the radial term is left out.")
    warnings += doubts(result, rows, calibrant_rows.for_fitting(rows, cell))
    simulated = is_simulated(table) or bool(drift_tube and drift_tube.simulated)
    others = [source_of(recorded.path)] if recorded else []
    calibration = assembling.calibration_from(
        result,
        rows,
        inputs=[source_of(path), *traces, *others, *([drift_tube.source] if drift_tube else [])],
        warnings=[SIMULATED_NOTICE] * simulated + warnings,
        simulated=simulated,
        validation={
            "models": assembling.compared_models(result, rows, fixed),
            **assembling.withheld_errors(result, list(compress(every_row, held))),
        },
        helium=assembling.helium_curve(chosen, rows),
    )
    if out:
        write_calibration(calibration, Path(out))
    return calibration


def _fraction(name: str, text: str | None) -> float | None:
    if text is None:
        return None
    with option_named(name):
        if not 0 <= (value := parse_quantity(text, "1")) <= 0.5:
            raise ValueError("must lie between 0 and 50 %")
    return value


def _fit_without_surfers(
    path: Path, model: Model, rows: list[Timed], fixed: Mapping[str, float], warnings: list[str]
) -> tuple[Fit, list[Timed]]:
    """The plain surfers are known by their times, and the rest once a fit tells how tall the waves are."""
    if not rows:
        raise InputError(f"{path}: too few calibrants, since all are withheld.")
    ions, t0_ms = calibrant_rows.ions_of(rows, model.cell), fixed.get("t0_ms")
    if (ions.time_ms <= (t0_ms or 0.0)).any():
        early = rows[int(ions.time_ms.argmin())].known.calibrant
        raise InputError(f"{early.where}: the ion arrives before the injection time, the EDC delay and t0 are over.")
    surfing = keeps_up(model.cell, ions, EXPECTED_T0_MS if t0_ms is None else t0_ms)
    while not surfing.all():
        kept = list(compress(rows, ~surfing))
        radial = model.radial and ("d" in fixed or not assembling.one_charge(kept))
        labels = listed(dict.fromkeys(row.known.calibrant.label for row in compress(rows, surfing)))
        with blaming(f"{path}, without the surfing {labels}" if labels else path):
            result = assembling.fit_rows(replace(model, radial=radial), kept, fixed)
        known = calibrant_rows.for_fitting(kept, model.cell)
        further = result.curve.model.surfing(result.curve.coordinates, known.ions, known.log_k0)
        if not further.any():
            warnings += [f"{labels}: left out as surfing, where time says little about mobility."] * bool(labels)
            return result, kept
        surfing[~surfing] = further
    raise InputError(
        f"{path}: every calibrant arrives nearly as fast as the waves. Check the wave velocity, the length, the "
        "passes and the unit of the times."
    )
