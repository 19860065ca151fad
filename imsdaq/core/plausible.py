"""What can be true of an ion and of a drift gas. Every reader and technique asks here.

The limits are wide on purpose: a value beyond them comes from a wrong unit, a wrong column or a wrong charge.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imsdaq.core.errors import InputError
from imsdaq.core.ions import Ion
from imsdaq.core.naming import listed
from imsdaq.core.notices import Notice

Mask = NDArray[np.bool_]

FAR_FROM_LITERATURE = 0.1
FAR_APART_K = 15.0  # more than lies between a cool laboratory and a warm instrument
# By name: the lowest and the highest value, and what it is a value of.
RANGES = {
    "temperature_K": (70.0, 800.0, "K is no temperature of a drift gas"),
    "pressure_Torr": (1e-3, 1e4, "Torr is no pressure of a drift gas"),
    "arrival_ms": (0.0, 5000.0, "ms is no arrival time"),
    "k0": (0.1, 4.0, "cm²/(V s) is no K0 of an ion"),
}
_HIGHEST_K0_IN_HELIUM = 30.0
# By gas: the smallest CCS in Å², and the largest of an ion without any mass, which polarises the gas.
_CCS_A2 = {"He": (10.0, 80.0), "CO2": (50.0, 260.0)}
_CCS_OTHERWISE_A2 = (40.0, 160.0)
# Per (mass in Da)^(2/3): below a dense metal oxide, and above a loose sphere. An unfolded chain grows with its mass.
_DENSEST_A2, _LOOSEST_A2, _CHAIN_A2_PER_DA, _PER_CHARGE_A2 = 0.6, 3.0, 0.35, 30.0
_HEAVIEST_DA = 3e6  # as a chain it has 10⁶ Å², more than a virus of 100 nm


def implausible(name: str, values: ArrayLike, gas: str = "N2") -> Mask:
    """Which values lie beyond the range `name`. NaN does not."""
    lowest, highest, _ = RANGES[name]
    highest = _HIGHEST_K0_IN_HELIUM if (name, gas) == ("k0", "He") else highest
    return np.asarray((np.asarray(values) <= lowest) | (np.asarray(values) > highest))


def require_plausible(name: str, values: ArrayLike, where: object, gas: str = "N2") -> None:
    if (wrong := np.atleast_1d(values)[np.atleast_1d(implausible(name, values, gas))]).size:
        raise InputError(f"{where}: {wrong[0]:g} {RANGES[name][2]}. Check the unit.")


def implausible_ccs(ccs: ArrayLike, mz: ArrayLike, charge: ArrayLike, gas: str) -> Mask:
    """Which CCS no ion of that mass can have, or no ion at all where the m/z is NaN."""
    size = np.abs(charge)
    light_Da, heavy_Da = (np.nan_to_num(np.asarray(mz) * size, nan=unknown) for unknown in (0.0, _HEAVIEST_DA))
    smallest_A2, massless_A2 = _CCS_A2.get(gas, _CCS_OTHERWISE_A2)
    lowest_A2 = np.maximum(smallest_A2, _DENSEST_A2 * light_Da ** (2 / 3))
    highest_A2 = (
        massless_A2 + _PER_CHARGE_A2 * (size - 1) + _LOOSEST_A2 * heavy_Da ** (2 / 3) + _CHAIN_A2_PER_DA * heavy_Da
    )
    return np.asarray((np.asarray(ccs) < lowest_A2) | (np.asarray(ccs) > highest_A2))


def doubts_about(quantity: str, values: ArrayLike, ions: Sequence[Ion], gas: str) -> list[Notice]:
    """One notice, if any of these ions cannot have its value of "k0" or "ccs"."""
    mz, charge = [ion.mz or np.nan for ion in ions], [ion.charge for ion in ions]
    odd = implausible_ccs(values, mz, charge, gas) if quantity == "ccs" else implausible("k0", values, gas)
    if not (labels := list(dict.fromkeys(ion.label for ion in compress(ions, odd)))):
        return []
    if quantity == "ccs":
        return [implausible_ccs_notice(labels)]
    return [Notice("implausible-k0", f"The K0 of {listed(labels)} is implausible in {gas}. Check the unit.")]


def implausible_ccs_notice(labels: Sequence[str]) -> Notice:
    return Notice(
        "implausible-ccs",
        f"The CCS of {listed(labels)} is implausible for an ion of that mass. Check its m/z and charge, and the units.",
        labels[0] if len(labels) == 1 else "",
    )
