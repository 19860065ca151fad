"""The shipped reference ions as reference values, with the uncertainty that their source states."""

from imsdaq.core.ions import Ion, likeness
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.mobility import k0_from_ccs
from imsdaq_calibration.reference import ReferenceValue
from imsdaq_calibration.reference_ions import (
    REFERENCE_IONS,
    STOW_2017,
    STOW_TEMPERATURE_K,
    ReferenceIon,
    ion_at,
    ion_named,
)
from imsdaq_calibration.twim.published import RELATIVE_UNCERTAINTY, published_ion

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


def published_value(ion: Ion, temperature_K: float = STOW_TEMPERATURE_K) -> ReferenceValue | None:
    """In nitrogen: of a shipped ion, or of a travelling-wave calibrant, whose CCS gives its K0 at this temperature."""
    if other := published_ion(ion.name, ion.mz, ion.charge):
        budget = Budget({f"{PUBLISHED}travelling-wave calibrants": RELATIVE_UNCERTAINTY})
        k0 = float(k0_from_ccs(other.ccs, ion.mz or other.mz, other.charge, "N2", temperature_K))
        state = "N2", temperature_K
        return ReferenceValue(other.name, other.mz, other.charge, k0, budget.inverted(), other.ccs, budget, *state)
    for shipped in filter(None, (ion_named(ion.name or ""), ion_at(ion.mz or 0.0))):
        if likeness(ion, Ion(shipped.name, shipped.mz, shipped.charge)) != "different":
            return _as_value(shipped)
    return None
