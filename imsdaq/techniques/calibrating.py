"""From calibrants to a calibration, in the same steps for every technique."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import listed
from imsdaq.core.notices import Evidence
from imsdaq.core.options import one_of, positive_option
from imsdaq.core.plausible import FAR_APART_K, Mask, require_plausible
from imsdaq.core.rounding import finite
from imsdaq.readers.columns import CCS, K0, NAMED_INVERSE_K0
from imsdaq.readers.gas import gas_in, gas_option
from imsdaq.readers.ions import Ions
from imsdaq.readers.mobilities import first_known, plausible_k0, relative_uncertainties
from imsdaq.readers.tables import Table, table_warnings
from imsdaq.reference.known import Calibrant, Known, known_values, matched
from imsdaq.reference.tables import Literature, Reference, reference_in
from imsdaq.storage.calibration_file import CalibrantFit, Calibration
from imsdaq.techniques.technique import Calibrants, CalibrateOptions, Context, Fit, GasState, Technique
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference_ions import STOW_TEMPERATURE_K, name_key

MOST_CALIBRANTS = 2000


def calibrate(
    technique: Technique[Any, Any], path: Path, options: CalibrateOptions, reference: Table | Literature | None
) -> Calibration:
    """`reference` is the table of known values, if one was given."""
    if options.model:
        options = replace(options, model=one_of("--model", options.model, technique.models))
    context = context_for(calibrants_reference(reference))
    with blaming(path):
        return calibration_from(technique, technique.read(path, options, context), options, context)


def calibrants_reference(table: Table | Literature | None) -> Reference | None:
    """A gas or a temperature that it leaves out is settled once the calibrants have been read."""
    return reference_in(table, ("N2", STOW_TEMPERATURE_K)) if table else None


def context_for(reference: Reference | None) -> Context:
    only_anions = reference and all(each.charge < 0 for each in reference.values)
    return Context(Evidence(), -1 if only_anions else 0, "the reference's ions", reference)


def calibration_from(
    technique: Technique[Any, Any], read: Calibrants, options: CalibrateOptions, context: Context
) -> Calibration:
    """For calibrants that have been read."""
    evidence = context.evidence
    evidence.add(table_warnings(read.table) if read.table else ())
    stated_gas, typed_K = _stated_gas(read.table, gas_option(options.gas)), _typed_K(options)
    gas, own_K = stated_gas or "N2", typed_K or read.temperature_K or technique.usual_temperature_K
    reference = context.reference and context.reference.assuming(stated_gas, own_K)
    rows = matched(read.rows, reference, gas, evidence)
    temperature_K = _temperature_K(technique, rows, reference, typed_K, read.temperature_K, routine := Evidence())
    known = known_values(rows, technique.quantity, gas, temperature_K, reference, evidence)
    held = _withheld(known, options.withhold)
    with _minding_polarities(rows, evidence):
        fit = technique.fit(read, known, held, GasState(gas, temperature_K), options, evidence)
    evidence.add(routine.notices)  # what the fit finds amiss comes first
    _note_missing_uncertainties(fit.used, technique, evidence)
    errors_percent = 100 * (fit.fitted / [each.value for each in fit.used] - 1)
    return Calibration(
        technique=technique.name,
        quantity=technique.quantity,
        gas=gas,
        temperature_K=temperature_K,
        **{key: getattr(fit, key) for key in ("model", "axis", "parameters", "covariance", "valid_range", "settings")},
        calibrants=list(map(_calibrant_fit, fit.used, fit.measured, fit.fitted, fit.left_out_percent)),
        rmse_percent=rms(errors_percent) or 0.0,
        validation=fit.validation | _withheld_validation(fit),
        inputs=evidence.inputs,
        simulated=evidence.simulated,
        warnings=evidence.warnings,
    )


def calibrants_in(table: Table, ions: Ions, gas: str | None, quantity: str) -> list[Calibrant]:
    """Each row with the value and the uncertainty that it states itself."""
    if len(table) > MOST_CALIBRANTS:
        raise InputError(
            f"{table.path} has {len(table)} rows, and the limit is {MOST_CALIBRANTS} calibrants. Are they unknowns?"
        )
    gas = gas_in(table) or gas_option(gas) or "N2"
    k0, from_inverse = (plausible_k0(table, column, gas) for column in (K0, NAMED_INVERSE_K0))
    if (differing := np.abs(k0 / from_inverse - 1) > 0.002).any():
        problem = "is not the inverse of this row's 1/K0. Keep only the column that holds the reference"
        raise table.error(int(differing.argmax()), table.index_of(K0) or 0, problem)
    k0, ccs = first_known(k0, from_inverse), table.optional_numbers(CCS, positive=True)
    shares = relative_uncertainties(table, "k0", k0), relative_uncertainties(table, "ccs", ccs)
    of_k0, of_ccs = (np.where(each == 0, np.nan, each) for each in shares)  # many programs write 0 for none
    relative = first_known(of_k0, of_ccs) if quantity == "k0" else first_known(of_ccs, of_k0)
    return [
        Calibrant(f"{table.path}, row {number}", ion, finite(k0[row]), finite(ccs[row]), finite(relative[row]))
        for row, (number, ion) in enumerate(zip(table.row_numbers, ions, strict=True))
    ]


def rms(errors: Array) -> float | None:
    """Of those that are not NaN."""
    return finite(math.sqrt(np.nanmean(errors**2))) if np.isfinite(errors).any() else None


def _typed_K(options: CalibrateOptions) -> float | None:
    if not options.temperature:
        return None
    require_plausible(
        "temperature_K", typed_K := positive_option("--temperature", options.temperature, "K").value, "--temperature"
    )
    return typed_K


def _stated_gas(table: Table | None, typed: str | None) -> str | None:
    own = gas_in(table) if table else None
    if table and own and typed not in (None, own):
        raise InputError(f"{table.path} was measured in {own}, not {typed}. Leave --gas out.")
    return typed or own


def _temperature_K(
    technique: Technique[Any, Any],
    rows: Sequence[Calibrant],
    reference: Reference | None,
    typed_K: float | None,
    stated_K: float | None,
    evidence: Evidence,
) -> float:
    """At which K0 and CCS are converted. A K0 holds for its reference's temperature, so there that comes first."""
    measured_K = [row.match.temperature_K for row in rows if row.match and reference and reference.states_temperature]
    of_reference_K = fmean(measured_K) if measured_K else None
    is_literature = not any(row.match or row.k0 or row.ccs or row.vendors_k0 for row in rows)
    if technique.quantity == "k0":
        chosen_K = typed_K or of_reference_K or stated_K or (STOW_TEMPERATURE_K if is_literature else None)
    else:
        chosen_K = typed_K or stated_K or of_reference_K
    own_K = typed_K or stated_K or technique.usual_temperature_K
    if chosen_K is None:
        other = "CCS" if technique.quantity == "k0" else "K0"
        evidence.note(
            "temperature-assumed",
            f"No temperature was given, so K0 and CCS are converted at {own_K:g} K. Give the right one with "
            f"--temperature: 6 K move {other} by 1 %.",
            gravity="doubt" if other == "CCS" and not rows[0].vendors_k0 else "remark",
        )
    of_reference_K = max(measured_K or [STOW_TEMPERATURE_K if is_literature else own_K], key=lambda K: abs(K - own_K))
    if abs(of_reference_K - own_K) > FAR_APART_K:
        low_K, high_K = sorted((of_reference_K, own_K))
        evidence.note(
            "reference-temperature",
            f"The reference values hold for {of_reference_K:.0f} K, but the instrument's gas is "
            f"{'at' if typed_K or stated_K else 'usually near'} {own_K:.0f} K. The same K0 means a CCS that is "
            f"{100 * (math.sqrt(high_K / low_K) - 1):.0f} % larger at {low_K:.0f} K than at {high_K:.0f} K, and the "
            f"ions' own change with temperature is not known. So a reference's CCS is taken as it stands, or its K0 "
            f"if it gives no CCS, and the results are converted at {chosen_K or own_K:.0f} K.",
        )
    return chosen_K or own_K


@contextmanager
def _minding_polarities(rows: Sequence[Calibrant], evidence: Evidence) -> Iterator[None]:
    """Cations and anions may be fitted together, with a warning. If that fit fails, they are the likely cause."""
    mixed = {-1, 1} <= {row.ion.stated_sign for row in rows}
    message = "The calibrants are cations and anions. Sign every charge, and calibrate each polarity apart."
    if mixed:
        evidence.note("other-polarity", message)
    try:
        yield
    except DataError as error:
        if not mixed:
            raise
        raise DataError(f"{str(error).rstrip('.')}. {message}") from error


def _withheld(known: Sequence[Known], withhold: Sequence[str]) -> Mask:
    wanted = {name_key(name): name for name in ([withhold] if isinstance(withhold, str) else withhold)}
    keys = [name_key(each.ion.name or "") for each in known]
    if unknown := [name for key, name in wanted.items() if key not in keys]:
        raise InputError(f"--withhold: no calibrant is named {', '.join(unknown)}.")
    if all(key in wanted for key in keys):
        raise InputError("--withhold: too few calibrants, since all are withheld.")
    return np.array([key in wanted for key in keys])


def _note_missing_uncertainties(used: list[Known], technique: Technique[Any, Any], evidence: Evidence) -> None:
    # A drift tube's table tells for itself what its uncertainties leave out.
    lacking = [
        each for each in used if not each.budget.common and (each.origin != "drift tube" or not each.budget.total)
    ]
    if lacking:
        which = listed(dict.fromkeys(each.calibrant.label for each in lacking))
        option = ', give --u-reference such as "1.5 %"' if hasattr(technique.options, "u_reference") else ""
        evidence.note(
            "uncertainty-missing",
            f"No uncertainty was supplied for {'the references' if len(lacking) == len(used) else which}, so theirs is "
            f"missing from every uncertainty here, which is a lower bound. Add a column u_{technique.quantity}"
            f"{option}, or use --reference.",
            gravity="gap",
        )


def _identity(known: Known) -> dict[str, Any]:
    ion = known.ion
    return {
        "ion": ion.name,
        "mz": ion.mz,
        "charge": ion.charge,
        "reference": known.value,
        "u_reference": known.uncertainty,
    }


def _calibrant_fit(known: Known, measured: float, fitted: float, left_out_percent: float) -> CalibrantFit:
    results = {"measured": measured, "fitted": fitted, "left_out_percent": finite(left_out_percent)}
    return CalibrantFit(**_identity(known), **results, origin=known.origin, literature=known.literature)


def _withheld_validation(fit: Fit) -> dict[str, Any]:
    errors_percent = 100 * (fit.predicted / [each.value for each in fit.withheld] - 1)
    rows = [
        _identity(known)
        | {"predicted": finite(value), "u_predicted": finite(uncertainty), "error_percent": finite(error)}
        | {"extrapolated": not fit.fitted.min() <= value <= fit.fitted.max()}
        for known, value, uncertainty, error in zip(
            fit.withheld, fit.predicted, fit.u_predicted, errors_percent, strict=True
        )
    ]
    return {"withheld": rows, "withheld_rmse_percent": rms(errors_percent)} if rows else {}
