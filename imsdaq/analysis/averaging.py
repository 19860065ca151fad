"""Whether more averaging would help, beside the errors that no averaging reduces."""

import math
from collections.abc import Iterable, Mapping

from imsdaq_calibration.influences import Budget

NEGLIGIBLE_SHARE = 1 / 3  # scatter this large against the common errors adds 5 % to the total


def averaging_verdict(budgets: Iterable[Budget]) -> str | None:
    """Goes by the ion whose scatter counts most. None where the scatter or the common errors are unknown."""
    known = [(each.independent, each.common) for each in budgets if each.independent and any(each.common.values())]
    if not known:
        return None
    scatter, common = max(known, key=lambda each: each[0] / floor_of(each[1]))
    if scatter <= NEGLIGIBLE_SHARE * floor_of(common):
        return f"More averaging is pointless: scatter is {100 * scatter:.2g} % or less, and {floor_text(common)}."
    return f"More averages or replicates may help: scatter reaches {100 * scatter:.2g} %, and {floor_text(common)}."


def floor_of(common: Mapping[str, float]) -> float:
    return math.hypot(*common.values())


def floor_text(common: Mapping[str, float]) -> str:
    largest = sorted(common, key=lambda name: -abs(common[name]))[:2]
    return f"{100 * floor_of(common):.2g} % of K0 does not average down (mostly {' and '.join(largest)})"
