"""Finds each calibrant's known K0 or CCS: the drift tube's first, then the table's own, then the literature's."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion
from imsdaq.core.naming import ion_label
from imsdaq.core.rounding import finite
from imsdaq.reference.matching import matching_values
from imsdaq.reference.tables import Reference
from imsdaq.storage.calibration_file import Origin, Quantity
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import ccs_from_k0, k0_from_ccs
from imsdaq_calibration.reference_ions import ion_at, ion_named, name_key


@dataclass(frozen=True)
class Calibrant:
    """A row of the user's calibrants. `k0` or `ccs` is the value that the row itself states, if any."""

    where: str
    """For messages, such as "tunemix.csv, row 3"."""
    ion: str | None
    mz: float | None
    charge: int
    k0: float | None = None
    ccs: float | None = None
    relative_uncertainty: float | None = None

    @property
    def label(self) -> str:
        return ion_label(self.ion, self.mz, self.where)


@dataclass(frozen=True)
class Known:
    """In the quantity that was asked for. An empty budget means that nobody stated an uncertainty."""

    calibrant: Calibrant
    value: float
    budget: Budget
    origin: Origin
    literature: float | None


Literature = Callable[[Calibrant], Calibrant | None]
"""The published entry for a calibrant, for nitrogen."""


def shipped_literature(calibrant: Calibrant) -> Calibrant | None:
    ion = ion_named(calibrant.ion or "") or ion_at(calibrant.mz or 0.0)
    if ion is None or abs(ion.charge) != abs(calibrant.charge):
        return None
    return Calibrant(ion.source, ion.name, ion.mz, ion.charge, ion.k0, ion.ccs)


def known_values(
    calibrants: Sequence[Calibrant],
    quantity: Quantity,
    gas: str,
    temperature_K: float,
    reference: Reference | None,
    warnings: list[str],
    literature: Literature = shipped_literature,
) -> list[Known]:
    """A value that is stated as the wanted quantity is taken as it is; the other goes through Mason-Schamp."""

    def stated(source: Calibrant, mz: float | None) -> float | None:
        own, other = (source.k0, source.ccs) if quantity == "k0" else (source.ccs, source.k0)
        if own is not None or other is None:
            return own
        if mz is None:
            raise InputError(f"{source.where}: converting between K0 and CCS needs the ion's m/z. Add a column mz.")
        return float((k0_from_ccs if quantity == "k0" else ccs_from_k0)(other, mz, source.charge, gas, temperature_K))

    found, listed = [], {name_key(row.ion) for row in calibrants if row.ion}
    for row in calibrants:
        published = literature(row) if gas == "N2" else None
        matches = matching_values(reference.values, Ion(row.ion, row.mz, row.charge)) if reference else []
        if row.ion:  # an isomer has the same m/z, but a value that carries another calibrant's name is that one's
            own_name = name_key(row.ion)
            matches = [each for each in matches if (key := name_key(each.ion or "")) == own_name or key not in listed]
        if len(matches) > 1:
            raise InputError(
                f"{row.where}: {len(matches)} rows of the reference match {row.label}. Name each ion once."
            )
        mz = row.mz or next((each.mz for each in (*matches, published) if each and each.mz), None)
        row = replace(row, mz=mz, ion=row.ion or (published.ion if published else None))
        in_print = stated(published, mz) if published else None
        if matches:
            match = matches[0]
            if match.gas != gas:
                raise InputError(f"The reference was measured in {match.gas}, but the calibration is for {gas}.")
            value = stated(Calibrant(row.where, row.ion, mz, row.charge, match.k0, match.ccs), mz)
            assert value is not None
            budget = match.ccs_budget if quantity == "ccs" and match.ccs else match.k0_budget
            found.append(Known(row, value, budget, "drift tube", in_print or stated(row, mz)))
        elif (value := stated(row, mz)) is not None:
            found.append(Known(row, value, Budget(independent=row.relative_uncertainty), "table", in_print))
        elif in_print is not None:
            found.append(Known(row, in_print, Budget(), "literature", in_print))
        else:
            raise InputError(
                f"{row.where}: no K0 or CCS is known for {row.label} with charge {row.charge}. Check its name, charge "
                "and m/z, or add a column k0 or ccs."
            )
    if reference:
        warnings += reference.warnings
        _check_scale(found, reference, warnings)
    return found


def _check_scale(found: list[Known], reference: Reference, warnings: list[str]) -> None:
    others = [each.calibrant.label for each in found if each.origin != "drift tube"]
    if len(others) == len(found):
        raise InputError(f"No calibrant matches a row of {reference.source.name}, by name or by m/z.")
    if others:
        warnings.append(
            f"{', '.join(dict.fromkeys(others))}: not in {reference.source.name}, so the table's or the literature's "
            "values stand in. The two scales can differ by several per cent."
        )


def withheld_mask(known: Sequence[Known], withhold: Sequence[str]) -> list[bool]:
    """Which calibrants are kept out of the fit, to test it."""
    names = [withhold] if isinstance(withhold, str) else withhold
    wanted = {name_key(name): name for name in names}
    keys = [name_key(each.calibrant.ion or "") for each in known]
    if unknown := [name for key, name in wanted.items() if key not in keys]:
        raise InputError(f"--withhold: no calibrant is named {', '.join(unknown)}.")
    return [key in wanted for key in keys]


def withheld_validation(
    withheld: Sequence[Known], predicted: Iterable[float], uncertainties: Iterable[float]
) -> dict[str, Any]:
    """For `Calibration.validation`, in the calibration's quantity. NaN stands for no value."""
    rows = []
    for known, value, uncertainty in zip(withheld, predicted, uncertainties, strict=True):
        total, found = known.budget.total, math.isfinite(value)
        rows.append(
            {
                "ion": known.calibrant.ion,
                "mz": known.calibrant.mz,
                "charge": known.calibrant.charge,
                "reference": known.value,
                "u_reference": None if total is None else total * known.value,
                "predicted": finite(value),
                "u_predicted": finite(uncertainty),
                "error_percent": 100 * (float(value) / known.value - 1) if found else None,
            }
        )
    return {"withheld": rows, "withheld_rmse_percent": rmse(row["error_percent"] for row in rows)} if rows else {}


def rmse(errors: Iterable[Any]) -> float | None:
    """Of those that are not None."""
    squares = [error**2 for error in errors if error is not None]
    return math.sqrt(sum(squares) / len(squares)) if squares else None
