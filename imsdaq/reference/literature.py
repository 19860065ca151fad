"""The shipped reference ions as reference values, with the uncertainty that their source states."""

from imsdaq_calibration.influences import Budget
from imsdaq_calibration.reference import ReferenceValue
from imsdaq_calibration.reference_ions import REFERENCE_IONS, STOW_2017, STOW_TEMPERATURE_K, ReferenceIon

PUBLISHED = "published: "
"""Begins the name of an error that every laboratory shares, because it is in a published value."""
LITERATURE = "literature"
_STOW_SCALE = 0.0027  # the budget of the reference system, from Stow's Table 1


def published_budget(ion: ReferenceIon) -> Budget:
    """Of its CCS. Empty where the source gives no uncertainty."""
    if ion.source != STOW_2017 or not ion.ccs or ion.ccs_repeatability is None:
        return Budget()
    return Budget({f"{PUBLISHED}stow 2017": _STOW_SCALE}, ion.ccs_repeatability / ion.ccs)


def published_values() -> tuple[ReferenceValue, ...]:
    return tuple(map(_as_value, REFERENCE_IONS.values()))


def _as_value(ion: ReferenceIon) -> ReferenceValue:
    budget = published_budget(ion)
    return ReferenceValue(
        ion.name, ion.mz, ion.charge, ion.k0, budget.inverted(), ion.ccs, budget, "N2", STOW_TEMPERATURE_K
    )
