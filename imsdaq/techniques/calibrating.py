"""From calibrants to a calibration, in the same steps for every technique."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import listed
from imsdaq.core.notices import Evidence
from imsdaq.core.options import one_of, positive_option
from imsdaq.core.plausible import Mask, implausible, require_plausible
from imsdaq.core.rounding import finite
from imsdaq.readers.columns import CCS, INVERSE_K0, K0, Column
from imsdaq.readers.gas import gas_in, gas_option
from imsdaq.readers.ions import Ions
from imsdaq.readers.tables import Table, table_warnings
from imsdaq.reference.known import Calibrant, Known, known_values, matched
from imsdaq.reference.matching import ion_of
from imsdaq.reference.tables import Literature, Reference, reference_in
from imsdaq.storage.calibration_file import CalibrantFit, Calibration
from imsdaq.techniques.technique import Calibrants, CalibrateOptions, Context, Fit, GasState, Technique
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference_ions import STOW_TEMPERATURE_K, name_key

MOST_CALIBRANTS = 2000
VENDOR_INVERSE_K0 = Column((*INVERSE_K0.names, "mob 1/k0", "one over k0", "inverse reduced mobility"), "Vs/cm2", True)
_U_K0, _U_INVERSE_K0 = Column(("u_k0",), K0.unit, True), Column(("u_inv_k0",), INVERSE_K0.unit, True)
_U_CCS = Column(("u_ccs", "ccs uncertainty"), "A2", unit_is_usual=True)
_FAR_APART_K = 15.0  # more than lies between a cool laboratory and a warm instrument


def calibrate(
    technique: Technique[Any, Any], path: Path, options: CalibrateOptions, reference: Table | Literature | None
) -> Calibration:
    """`reference` is the table of known values, if one was given."""
    if options.model:
        options = replace(options, model=one_of("--model", options.model, technique.models))
    context = context_for(reference)
    with blaming(path):
        return calibration_from(technique, technique.read(path, options, context), options, reference, context.evidence)


def context_for(reference: Table | Literature | None) -> Context:
    # Which ions a reference has does not depend on its gas.
    sought = tuple(map(ion_of, reference_in(reference, ("N2", STOW_TEMPERATURE_K)).values)) if reference else ()
    sign = -1 if sought and all(ion.charge < 0 for ion in sought) else 0
    return Context(Evidence(), sign, "the reference's ions", sought)


def calibration_from(
    technique: Technique[Any, Any],
    read: Calibrants,
    options: CalibrateOptions,
    table: Table | Literature | None,
    evidence: Evidence,
) -> Calibration:
    """For calibrants that have been read."""
    evidence.add(table_warnings(read.table) if read.table else ())
    stated_gas, typed_K = _stated_gas(read.table, gas_option(options.gas)), _typed_K(options)
    gas, own_K = stated_gas or "N2", typed_K or read.temperature_K
    reference = reference_in(table, (gas, own_K or technique.usual_temperature_K)) if table else None
    if reference and stated_gas:  # then nothing is assumed
        reference = replace(
            reference, warnings=tuple(each for each in reference.warnings if each.code != "gas-assumed")
        )
    rows = matched(read.rows, reference, gas, evidence)
    temperature_K = _temperature_K(technique, rows, reference, typed_K, read.temperature_K, routine := Evidence())
    known = known_values(rows, technique.quantity, gas, temperature_K, reference, evidence)
    if len({row.ion.charge > 0 for row in rows if not row.ion.charge_assumed}) > 1:
        evidence.note("other-polarity", "The calibrants are cations and anions. Calibrate each polarity apart.")
    held = _withheld(known, options.withhold)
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
    k0, from_inverse = (mobilities(table, column, gas) for column in (K0, VENDOR_INVERSE_K0))
    if (differing := np.abs(k0 / from_inverse - 1) > 0.002).any():
        problem = "is not the inverse of this row's 1/K0. Keep only the column that holds the reference"
        raise table.error(int(differing.argmax()), table.index_of(K0) or 0, problem)
    k0, ccs = _first_known(k0, from_inverse), table.optional_numbers(CCS, positive=True)
    u_k0, u_inverse, u_ccs = (
        table.uncertainties(*each, positive=True) for each in ((_U_K0, k0), (_U_INVERSE_K0, 1 / k0), (_U_CCS, ccs))
    )
    of_k0, of_ccs = _first_known(u_k0 / k0, u_inverse * k0), u_ccs / ccs
    relative = _first_known(of_k0, of_ccs) if quantity == "k0" else _first_known(of_ccs, of_k0)
    return [
        Calibrant(f"{table.path}, row {number}", ion, finite(k0[row]), finite(ccs[row]), finite(relative[row]))
        for row, (number, ion) in enumerate(zip(table.row_numbers, ions, strict=True))
    ]


def mobilities(table: Table, column: Column, gas: str) -> Array:
    """K0 from a column of K0 or of 1/K0; NaN where there is none."""
    values = table.optional_numbers(column, positive=True)
    k0, name = (values, "K0 in cm²/(V s)") if column is K0 else (1 / values, "1/K0 in V s/cm²")
    if (wrong := implausible("k0", k0, gas)).any():
        problem = f"is no {name} in {gas}; it looks like a time or a scan number. Export the mobility itself"
        raise table.error(int(wrong.argmax()), table.index_of(column) or 0, problem)
    return k0


def rms(errors: Array) -> float | None:
    """Of those that are not NaN."""
    return finite(math.sqrt(np.nanmean(errors**2))) if np.isfinite(errors).any() else None


def _first_known(first: Array, second: Array) -> Array:
    return np.where(np.isnan(first), second, first)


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
    if abs(of_reference_K - own_K) > _FAR_APART_K:
        low_K, high_K = sorted((of_reference_K, own_K))
        evidence.note(
            "reference-temperature",
            f"The reference values hold for {of_reference_K:.0f} K, but the instrument's gas is "
            f"{'at' if typed_K or stated_K else 'usually near'} {own_K:.0f} K. The same K0 means a CCS that is "
            f"{100 * (math.sqrt(high_K / low_K) - 1):.0f} % larger at {low_K:.0f} K than at {high_K:.0f} K, and the "
            f"ions' own change with temperature is not known. The results are converted at {chosen_K or own_K:.0f} K.",
        )
    return chosen_K or own_K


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
