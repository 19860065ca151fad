"""Which of a reference's values is an ion's own."""

from collections.abc import Sequence

from imsdaq.core.ions import SAME_MZ_PPM, Ion, likeness
from imsdaq_calibration.reference import ReferenceValue


def ion_of(value: ReferenceValue) -> Ion:
    return Ion(value.ion, value.mz, value.charge, value.adduct, None, value.charge_assumed, value.only_sign_stated)


def matching_values(values: Sequence[ReferenceValue], ion: Ion, ppm: float = SAME_MZ_PPM) -> list[ReferenceValue]:
    """Those of the same ion. Failing that, those that differ from it in their name alone."""
    found = [(likeness(ion, ion_of(value), ppm), value) for value in values]
    same = [value for kind, value in found if kind == "same"]
    same = [value for value in same if value.ion and ion.name] or same  # a name is surer than an m/z
    same = [value for value in same if value.charge == ion.charge] or same
    return same or [value for kind, value in found if kind == "renamed"]
