"""Each calibrant's known K0 or CCS: the reference's first, then its own row's, then the literature's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion, likeness
from imsdaq.core.naming import ion_label, listed
from imsdaq.core.notices import Evidence
from imsdaq.core.plausible import FAR_APART_K, FAR_FROM_LITERATURE, doubts_about, implausible
from imsdaq.readers.ions import assumed_charge_notice
from imsdaq.reference.literature import published_value
from imsdaq.reference.matching import ion_of, matching_values
from imsdaq.reference.tables import Reference, StatedAsCcs, inherited_doubts
from imsdaq.storage.calibration_file import Origin, Quantity
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import ccs_from_k0, k0_from_ccs
from imsdaq_calibration.reference import ReferenceValue
from imsdaq_calibration.reference_ions import name_key

STATED_IN_THE_TABLE = "stated in the table"
"""Names a row's bare uncertainty. It does not say how much of it the ions share, and all is the cautious reading."""
_ROUNDING = {"ccs": 0.06, "k0": 1e-9}
_CONTRADICTION = 0.05


@dataclass(frozen=True)
class Calibrant:
    """A row of the user's calibrants. `k0` and `ccs` are what the row itself states, if anything."""

    where: str
    """For messages, such as "tunemix.csv, row 3"."""
    ion: Ion
    k0: float | None = None
    ccs: float | None = None
    relative_uncertainty: float | None = None
    vendors_k0: float | None = None
    """From the list that the instrument's own software used. It stands in for the literature."""
    match: ReferenceValue | None = None

    @property
    def label(self) -> str:
        return ion_label(self.ion.name, self.ion.mz, self.where)


@dataclass(frozen=True)
class Known:
    """In the quantity that was asked for. An empty budget means that nobody stated an uncertainty."""

    calibrant: Calibrant
    value: float
    budget: Budget
    origin: Origin
    literature: float | None
    """What would have been used without a reference."""

    @property
    def ion(self) -> Ion:
        return self.calibrant.ion

    @property
    def uncertainty(self) -> float | None:
        return None if self.budget.total is None else self.budget.total * self.value


def matched(rows: Sequence[Calibrant], reference: Reference | None, gas: str, evidence: Evidence) -> list[Calibrant]:
    """Each with its row of the reference, and with whatever that or the literature adds to its ion."""
    names, found, renamed = {name_key(row.ion.name) for row in rows if row.ion.name}, [], []
    for row in rows:
        ion, own_name = row.ion, name_key(row.ion.name or "")
        matches = matching_values(reference.values, ion) if reference else []
        if own_name:  # an isomer has the same m/z, but a value that carries another calibrant's name is that one's
            matches = [each for each in matches if name_key(each.ion or "") not in names - {own_name}]
        if len(matches) > 1:
            raise InputError(
                f"{row.where}: {len(matches)} rows of the reference match {row.label}. Name each ion once."
            )
        if (match := next(iter(matches), None)) and match.gas != gas:
            raise InputError(f"The reference was measured in {match.gas}, but the calibration is for {gas}.")
        if match and likeness(ion, ion_of(match)) == "renamed":
            renamed.append(f"{ion.name} as {match.ion}")
        for other in filter(None, (match, published_value(ion) if gas == "N2" else None)):
            if ion.charge_assumed and not other.charge_assumed:
                ion = replace(ion, charge=other.charge, charge_assumed=False)
            ion = replace(ion, name=ion.name or other.ion, mz=ion.mz or other.mz)
        if reference and match and match.charge_assumed and match.ccs and ion.mz and abs(ion.charge) > 1:
            # One of its two values was worked out from the other for a single charge. A drift tube measures K0.
            state = ion.mz, ion.charge, gas, match.temperature_K
            if reference.origin == "drift tube":
                match = replace(match, ccs=float(ccs_from_k0(match.k0, *state)))
            else:
                match = replace(match, k0=float(k0_from_ccs(match.ccs, *state)))
        found.append(replace(row, ion=ion, match=match))
    if renamed:
        message = (
            f"By m/z alone, the reference names {listed(dict.fromkeys(renamed))}. Check that these are no isomers."
        )
        evidence.note("matched-by-mz", message)
    if {row.ion.stated_sign for row in found} - {0} == {-1}:  # then so are the others
        found = [replace(row, ion=replace(row.ion, charge=-abs(row.ion.charge))) for row in found]
    return found


def known_values(
    rows: Sequence[Calibrant],
    quantity: Quantity,
    gas: str,
    temperature_K: float,
    reference: Reference | None,
    evidence: Evidence,
) -> list[Known]:
    """For rows that are `matched`. A value that is stated as the other quantity goes through Mason-Schamp."""

    def wanted(k0: float | None, ccs: float | None, row: Calibrant) -> float | None:
        own, other = (k0, ccs) if quantity == "k0" else (ccs, k0)
        if own is not None or other is None:
            return own
        if row.ion.mz is None:
            raise InputError(f"{row.where}: converting between K0 and CCS needs the ion's m/z. Add a column mz.")
        convert = k0_from_ccs if quantity == "k0" else ccs_from_k0
        return float(convert(other, row.ion.mz, row.ion.charge, gas, temperature_K))

    def budget_of(value: ReferenceValue) -> Budget:
        return value.ccs_budget if quantity == "ccs" and value.ccs else value.k0_budget

    def known(row: Calibrant) -> Known:
        published = _carried(published_value(row.ion, temperature_K) if gas == "N2" else None, temperature_K)
        row = replace(row, match=_carried(row.match, temperature_K))
        in_print = wanted(published.k0, published.ccs, row) if published else None
        own = wanted(row.k0, row.ccs, row)
        if (match := row.match) and reference:
            value, budget, origin = wanted(match.k0, match.ccs, row), budget_of(match), reference.origin
        elif own is not None:
            stated = {STATED_IN_THE_TABLE: row.relative_uncertainty} if row.relative_uncertainty else {}
            value, budget, origin = own, Budget(stated), "table"
        else:
            value, budget, origin = row.vendors_k0 or in_print, Budget(), "literature"
        if value is None:
            raise InputError(
                f"{row.where}: no K0 or CCS is known for {row.label} with charge {row.ion.charge}. Check its name, "
                "charge and m/z, or add a column k0 or ccs."
            )
        if origin == "table" and in_print and abs(value / in_print - 1) > FAR_FROM_LITERATURE:
            far.append(row.label)  # a drift tube's table has its own doubt about that
        if budget.total is None and published and in_print and abs(value - in_print) < _ROUNDING[quantity]:
            budget = budget_of(published)  # even where the published value comes rounded from a table that gives none
        return Known(row, value, budget, origin, (own if match else None) or row.vendors_k0 or in_print)

    far: list[str] = []
    found = list(map(known, rows))
    _require_plausible(found, quantity, gas, temperature_K, evidence)
    if far:
        gap = f"The {quantity.upper()} of {listed(dict.fromkeys(far))} is over {FAR_FROM_LITERATURE:.0%} from"
        evidence.note("far-from-literature", f"{gap} the literature's in N2. Check the name, the gas and the unit.")
    if apart := dict.fromkeys(row.label for row in rows if not row.match and _contradicts(row, gas, temperature_K)):
        evidence.note(
            "values-conflict",
            f"The K0 and the CCS of {listed(apart)} contradict each other at {temperature_K:.0f} K, and the "
            f"{quantity.upper()} is used. Check the charge, the gas and the temperature.",
        )
    if reference:
        _heed(reference, rows, evidence)
    elif all(each.origin == "literature" for each in found):
        source = "the list in the instrument's own software" if rows[0].vendors_k0 else "the literature"
        message = f"The reference values are from {source}. --reference takes a drift tube's instead."
        evidence.note("literature-values", message, gravity="remark")
    # A K0 that is stated as such needs no charge.
    is_list = reference is not None and reference.origin == "table"
    from_ccs = [row for row in rows if (is_list and row.match.ccs if row.match else row.ccs and not row.k0)]
    if assumed := [row.label for row in (rows if quantity == "ccs" else from_ccs) if row.ion.charge_assumed]:
        evidence.add([assumed_charge_notice(list(dict.fromkeys(assumed)))])
    return found


def _carried(value: ReferenceValue | None, temperature_K: float) -> ReferenceValue | None:
    """To the calibration's temperature, where K0 and CCS cannot both stay as they are.

    The CCS stays if it is all that was stated, or if the temperatures are far apart. Unknowns then get the CCS that
    they would have in the reference's tube, as far as they change with temperature as the calibrants do. Otherwise the
    value is left alone, and each technique takes the quantity that it fits.
    """
    if not value or not value.ccs:
        return value
    if not isinstance(value, StatedAsCcs) and abs(value.temperature_K - temperature_K) <= FAR_APART_K:
        return value
    k0 = value.k0 * math.sqrt(value.temperature_K / temperature_K)
    return replace(value, k0=k0, k0_budget=value.ccs_budget.inverted(), temperature_K=temperature_K)


def _contradicts(row: Calibrant, gas: str, temperature_K: float) -> bool:
    if not (row.k0 and row.ccs and row.ion.mz):
        return False
    return bool(abs(row.k0 / k0_from_ccs(row.ccs, row.ion.mz, row.ion.charge, gas, temperature_K) - 1) > _CONTRADICTION)


def _require_plausible(
    found: list[Known], quantity: Quantity, gas: str, temperature_K: float, evidence: Evidence
) -> None:
    every_ccs = []
    for each in found:
        ion, k0, ccs = each.ion, each.value, each.value if quantity == "ccs" else math.nan
        if ion.mz and quantity == "ccs":
            k0 = k0_from_ccs(ccs, ion.mz, ion.charge, gas, temperature_K)
        elif ion.mz:
            ccs = ccs_from_k0(k0, ion.mz, ion.charge, gas, temperature_K)
        elif quantity == "ccs":
            raise InputError(
                f"{each.calibrant.where}: the m/z of {ion.label} is not known. Add a column mz or mass_Da."
            )
        if implausible("k0", k0, gas):
            raise InputError(
                f"{each.calibrant.where}: the reference of {each.calibrant.label} comes to K0 = {k0:.3g} cm²/(V s), "
                f"which no ion has in {gas}. Check the charge, that the column holds a mobility or CCS and not a time, "
                "and its unit: nm² is headed ccs_nm2."
            )
        every_ccs.append(ccs)
    evidence.add(doubts_about("ccs", every_ccs, [each.ion for each in found], gas))


def _heed(reference: Reference, rows: Sequence[Calibrant], evidence: Evidence) -> None:
    name = reference.source.name
    if not any(row.match for row in rows):
        raise InputError(f"No calibrant matches a row of {name}, by name, m/z and charge.")
    evidence.read(reference.source)
    evidence.add(reference.warnings)
    evidence.add(inherited_doubts(name, ((row.label, row.match.doubts) for row in rows if row.match)))
    if others := dict.fromkeys(row.label for row in rows if not row.match):
        evidence.note(
            "mixed-scales",
            f"{', '.join(others)}: not in {name}, so the table's or the literature's values stand in. The two scales "
            "can differ by several per cent.",
        )
