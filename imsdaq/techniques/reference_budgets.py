"""The uncertainty of a calibrant's known value, where its source leaves some of it unsaid."""

from dataclasses import replace

from imsdaq.reference.literature import published_budget
from imsdaq.reference.tables import Reference
from imsdaq.storage.calibration_file import Quantity
from imsdaq.techniques.calibrants import Known
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.reference_ions import ion_at

_ROUNDING = {"ccs": 0.06, "k0": 1e-9}


def credited(known: Known, quantity: Quantity, reference: Reference | None) -> Known:
    """With its whole budget, and with the literature named as such even when it was given as the reference."""
    if known.origin == "table" and known.budget.independent:
        # A bare total does not say how much of it the ions share. All of it is the cautious reading.
        return replace(known, budget=Budget({"stated in the table": known.budget.independent}))
    if known.origin == "drift tube" and reference and not reference.source.sha256:
        return replace(known, origin="literature")
    ion = ion_at(known.calibrant.mz or 0.0)
    published = ion and (ion.ccs if quantity == "ccs" else ion.k0)
    if known.budget.total is None and ion and published and abs(known.value - published) < _ROUNDING[quantity]:
        # Stow's values keep their uncertainty, even when their CCS come rounded from a table that gives none.
        budget = published_budget(ion)
        return replace(known, budget=budget if quantity == "ccs" else budget.inverted())
    return known
