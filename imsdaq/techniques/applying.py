"""From a calibration to the K0 and CCS of unknowns, in the same steps for every technique."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.naming import notation
from imsdaq.core.notices import SIMULATED_NOTICE, Evidence, Notice, source_of
from imsdaq.core.plausible import implausible_ccs, implausible_ccs_notice
from imsdaq.readers.columns import TEMPERATURE
from imsdaq.readers.gas import gas_in
from imsdaq.readers.ions import assumed_charge_notice
from imsdaq.readers.tables import table_warnings
from imsdaq.readers.waters import is_mob_cal
from imsdaq.reference.tables import doubts_cell
from imsdaq.storage.calibration_file import Calibration, read_calibration
from imsdaq.techniques.results import Applied
from imsdaq.techniques.technique import ApplyOptions, Context, Unknowns, technique_of

_LARGEST_CHARGE = 10_000
_OTHER_TEMPERATURE_K = 5.0


def read_any_calibration(path: Path, options: ApplyOptions | None = None) -> Calibration:
    """Ours, or a vendor's. Like every technique, their readers are loaded only when needed."""
    if path.suffix.lower() == ".xml":
        from imsdaq.techniques.single_field.agilent import read_override

        return read_override(path)
    if is_mob_cal(path):
        from imsdaq.techniques.twim.vendor import vendor_calibration

        return vendor_calibration(path, options or ApplyOptions())
    return read_calibration(path)


def apply_calibration(calibration_path: Path, path: Path, options: ApplyOptions) -> Applied:
    calibration, evidence = read_any_calibration(calibration_path, options), Evidence()
    technique = technique_of(calibration)
    _require_sensible(options, calibration.technique, technique.apply_options)
    with blaming(path):
        unknowns = technique.convert_file(calibration, path, options, context_of(calibration, evidence))
    unknowns = checked(calibration, unknowns, path, evidence)
    if outside := int(unknowns.converted.extrapolated.sum()):
        message = f"{outside} of {len(unknowns.ions)} rows lie outside the calibrants' range and are extrapolated."
        evidence.note("extrapolated", message)
    evidence.add(calibration.warnings, "From the calibration: ")
    evidence.add([SIMULATED_NOTICE] if calibration.simulated else [])
    return Applied(evidence.warnings, (source_of(calibration_path), source_of(path)), calibration, unknowns)


def context_of(calibration: Calibration | None, evidence: Evidence) -> Context:
    return Context(evidence, -1 if calibration and _polarities(calibration) == {-1} else 0, "the calibrants")


def checked(calibration: Calibration, unknowns: Unknowns, path: Path, evidence: Evidence) -> Unknowns:
    """Notes whatever casts doubt on the rows. Those of the other polarity count as extrapolated."""
    ions, converted, table = unknowns.ions, unknowns.converted, unknowns.table
    if table and (gas := gas_in(table)) not in (None, calibration.gas):
        raise InputError(f"{path} was measured in {gas}, but the calibration is for {calibration.gas}.")
    if calibration.quantity == "ccs" and np.isnan(ions.mz).all():
        raise InputError(f"{path} gives no m/z. Add it, in a column mz or mass_Da.")
    uncorrected_K = table.stated_numbers(TEMPERATURE) if table and "temperature_K" not in unknowns.extra else np.nan
    if np.any(np.abs(uncorrected_K - calibration.temperature_K) > _OTHER_TEMPERATURE_K):
        evidence.note(
            "other-temperature",
            f"{path.name} states another temperature, but K0 and CCS are the calibration's, for "
            f"{calibration.temperature_K:.1f} K.",
        )
    evidence.add((*(table_warnings(table) if table else ()), *converted.warnings))
    if (assumed := ions.charge_assumed & ~np.isnan(converted.ccs)).any():
        evidence.add([assumed_charge_notice(ions.labels(assumed))])
    if (odd := implausible_ccs(converted.ccs, ions.mz, ions.charge, calibration.gas)).any():
        evidence.add([implausible_ccs_notice(ions.labels(odd))])
    other = ~np.isin(np.sign(ions.charge), list(_polarities(calibration) or (1, -1))) | unknowns.other_polarity
    if other.any():
        message = f"{other.sum()} rows have the other polarity than the calibrants. Calibrate in their polarity."
        evidence.note("other-polarity", message)
    return replace(unknowns, converted=replace(converted, extrapolated=converted.extrapolated | other))


def output_rows(result: Applied) -> list[dict[str, Any]]:
    """The input's own columns follow the results. One whose name is taken gets the prefix input_."""
    saved, table = result.calibration, result.unknowns.table
    shared = {
        "notation": notation(saved.technique, saved.gas),
        "gas": saved.gas,
        "temperature_K": saved.temperature_K,
        "simulated": "yes" if result.simulated else "no",
        "calibration_sha256": result.inputs[0].sha256,
    }
    # Only their codes, since the sentences would fill every row of a long table.
    if codes := dict.fromkeys(each.code for each in map(Notice.of, saved.warnings) if each.gravity == "doubt"):
        doubts = (Notice(code, f"{result.inputs[0].name} has the warning {code}.") for code in codes)
        shared["doubts"] = doubts_cell(doubts, "")
    shared = {name: value for name, value in shared.items() if name not in result.unknowns.extra}
    rows = [row | shared for row in result.rows]
    taken = {name.lower() for name in rows[0]}
    for heading, cells in table.carried_columns() if table else ():
        while heading.lower() in taken:
            heading = f"input_{heading}"
        taken.add(heading.lower())
        for row, cell in zip(rows, cells, strict=True):
            row[heading] = cell
    return rows


def _polarities(calibration: Calibration) -> set[int]:
    return {1 if each.charge > 0 else -1 for each in calibration.calibrants}


def _require_sensible(options: ApplyOptions, technique: str, honoured: frozenset[str]) -> None:
    for name, value in vars(options).items():
        if value is not None and value is not False and name not in honoured:
            raise InputError(f"--{name} means nothing to a {technique} calibration. Leave it out.".replace("_", "-"))
    if options.mz is not None and not 0 < options.mz < math.inf:
        raise InputError("--mz: must be a number greater than zero.")
    if options.charge is not None and not 0 < abs(options.charge) < _LARGEST_CHARGE:
        raise InputError("--charge: must be a charge such as 1, -1 or 15.")
