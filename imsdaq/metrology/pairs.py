"""Neighbouring peaks or CCS: how well they are resolved, and what would resolve them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from imsdaq.analysis.reference_table import credible_results
from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion
from imsdaq.core.notices import SIMULATED_NOTICE, Evidence, Notice, Source, folded, told
from imsdaq.core.plausible import doubts_about
from imsdaq.core.rounding import finite
from imsdaq.metrology.peaks import PEAK_COLUMNS, has_widths, read_peaks
from imsdaq.readers.columns import CCS
from imsdaq.readers.gas import gas_in
from imsdaq.readers.ions import Ions
from imsdaq.readers.tables import Table
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.applying import context_of
from imsdaq_calibration import resolution as dodds

Row = dict[str, Any]
_COVERAGES_PERCENT = (50, 90, 95, 100)
_OTHER_MASS = 0.01


@dataclass(frozen=True)
class Resolution:
    """Figures that cannot be had are None. `pairs` are neighbours, in order along the axis."""

    peaks: list[Row] = field(default_factory=list)
    pairs: list[Row] = field(default_factory=list)
    neighbours: Row | None = None
    """For a list of CCS: how much resolving power separates what share of the pairs."""
    simulated: bool = False
    inputs: tuple[Source, ...] = ()
    warnings: tuple[Notice, ...] = ()

    def document(self) -> dict[str, Any]:
        return vars(self) | {"inputs": [asdict(source) for source in self.inputs]} | told(self.warnings)


def resolution_of_table(path: Path, calibration: Calibration | None, power: float | None) -> Resolution:
    """Of peaks with their widths, or else of a list of CCS."""
    table = credible_results(path, PEAK_COLUMNS, evidence := Evidence())
    ions = context_of(calibration, evidence).ions_in(table)
    rows: list[Row] = [
        {"ion": ion.name or f"row {number}", "mz": ion.mz, "charge": ion.charge, "charge_assumed": ion.charge_assumed}
        for ion, number in zip(ions, table.row_numbers, strict=True)
    ]
    if calibration:
        doubts = [each for each in map(Notice.of, calibration.warnings) if each.gravity == "doubt"]
        evidence.add([*doubts, *([SIMULATED_NOTICE] if calibration.simulated else [])], "From the calibration: ")
    if has_widths(table):
        result = _resolution_of_peaks(table, ions, rows, calibration, power, evidence)
    elif calibration:
        raise InputError(f"{path} has no widths. Add a column fwhm, with the unit of {calibration.axis}.")
    else:
        values = table.numbers(CCS, blanks=True, positive=True).tolist()
        rows = [row | {"ccs": ccs} for row, ccs in zip(rows, values, strict=True) if finite(ccs)]
        result = _resolution_of_list(rows, power, path)
    if not calibration:  # whose values have been checked
        gas = "N2"
        with suppress(InputError):  # resolving power needs no gas, so an unknown one is no error
            gas = gas_in(table) or gas
        evidence.add(_implausible(result.peaks, gas))
    return replace(result, simulated=evidence.simulated, inputs=(*evidence.inputs,), warnings=folded(evidence.warnings))


def resolution_of_values(ccs: Sequence[float], power: float | None) -> Resolution:
    """Of CCS that were typed. Their gas is not known, and helium allows the smallest."""
    result = _resolution_of_list([{"ion": f"{value:g}", "ccs": float(value)} for value in ccs], power, "--ccs")
    return replace(result, warnings=tuple(_implausible(result.peaks, "He")))


def _implausible(peaks: list[Row], gas: str) -> Iterator[Notice]:
    ions = [Ion(peak["ion"], peak.get("mz"), peak.get("charge", 1)) for peak in peaks]
    for quantity in ("k0", "ccs"):
        yield from doubts_about(quantity, [peak.get(quantity) or math.nan for peak in peaks], ions, gas)


def predicted_pair(percent: float | None, power: float | None) -> Row:
    predicted = dodds.predicted_resolution(power, percent) if power and percent is not None else None
    return {
        "difference_percent": percent,
        "resolving_power": power,
        "predicted_resolution": predicted,
        "separation": None if predicted is None else dodds.separation_at(predicted),
        "needed_resolving_power": {
            name: dodds.needed_resolving_power(percent or 0.0, least) for name, least in dodds.SEPARATIONS.items()
        },
    }


def _resolution_of_list(rows: list[Row], power: float | None, source: object) -> Resolution:
    if len(rows) < 2:
        raise InputError(f"{source}: it takes at least two CCS to have neighbours.")
    nearest, percents = dodds.nearest_neighbours(np.array([row["ccs"] for row in rows]))
    peaks = [
        row | {"nearest": rows[other]["ion"], "nearest_difference_percent": percent}
        for row, other, percent in zip(rows, nearest, percents.tolist(), strict=True)
    ]
    pairs = [
        {"a": a["ion"], "b": b["ion"]} | predicted_pair(dodds.percent_difference(a["ccs"], b["ccs"]), power)
        for a, b in pairwise(sorted(rows, key=lambda row: row["ccs"]))
    ]
    gaps, half_height = (
        sorted((pair["difference_percent"] for pair in pairs), reverse=True),
        dodds.SEPARATIONS["half_height"],
    )

    def separated(differences: Sequence[float]) -> float | None:
        resolved = [dodds.predicted_resolution(power, each) >= half_height for each in differences] if power else []
        return 100 * sum(resolved) / len(resolved) if resolved else None

    needs = [
        {
            "pairs_percent": share,
            "resolving_power": dodds.needed_resolving_power(gaps[math.ceil(share * len(gaps) / 100) - 1], half_height),
        }
        for share in _COVERAGES_PERCENT
    ]
    shares = {"pairs_separated_percent": separated(gaps), "ions_separated_percent": separated(percents.tolist())}
    return Resolution(peaks, pairs, {"needed_at_half_height": needs, "resolving_power": power, **shares})


def _resolution_of_peaks(
    table: Table, ions: Ions, rows: list[Row], calibration: Calibration | None, power: float | None, evidence: Evidence
) -> Resolution:
    found = read_peaks(table, calibration, ions, evidence)
    peaks: list[Row] = [
        row
        | {"axis": found.axis}
        | {name: finite(getattr(found, name)[index]) for name in ("position", "fwhm", "k0", "ccs")}
        | {"resolving_power": {axis: finite(values[index]) for axis, values in found.powers.items()}}
        for index, row in enumerate(rows)
    ]
    ordered = sorted((peak for peak in peaks if peak["fwhm"] and peak["position"]), key=lambda peak: peak["position"])
    if "ccs" not in found.powers:
        message = (
            "Without --calibration the resolving power is on the instrument's own axis, where it predicts nothing "
            "and cannot be compared: a TWIM's 18 is about 40 in CCS."
        )
        evidence.note("own-axis", message, gravity="remark")
    masses = [(a["mz"], b["mz"], a["charge"] != b["charge"]) for a, b in pairwise(ordered) if a["mz"] and b["mz"]]
    if found.axis != "ccs" and any(other or abs(a / b - 1) > _OTHER_MASS for a, b, other in masses):
        message = "The prediction is made for isomers. Mass and charge, too, move some of these peaks apart."
        evidence.note("no-isomers", message, gravity="remark")
    return Resolution(peaks, [_pair(a, b, power) for a, b in pairwise(ordered)])


def _pair(a: Row, b: Row, power: float | None) -> Row:
    """For isomers, K0 differs by the same per cent as CCS."""
    quantity = next((name for name in ("ccs", "k0") if a[name] and b[name]), None)
    own = [peak["resolving_power"].get("ccs") for peak in (a, b)]
    percent = dodds.percent_difference(a[quantity], b[quantity]) if quantity else None
    row = {"a": a["ion"], "b": b["ion"]} | predicted_pair(percent, power or (sum(own) / 2 if all(own) else None))
    measured = dodds.measured_resolution(a["position"], a["fwhm"], b["position"], b["fwhm"])
    predicted = row["predicted_resolution"]
    error = 100 * (measured - predicted) / measured if measured and predicted is not None and not power else None
    row |= {"measured_resolution": measured, "error_percent": error}
    return row if power else row | {"separation": dodds.separation_at(measured)}


def flattened(row: Row) -> Row:
    nested = {
        f"{key}_{name}": each for key, value in row.items() if isinstance(value, dict) for name, each in value.items()
    }
    return {key: value for key, value in row.items() if not isinstance(value, dict)} | nested
