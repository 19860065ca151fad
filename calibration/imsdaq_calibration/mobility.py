"""The low-field relations between drift time, K0, E/N and collision cross section.

Written with plain operators, so they work on floats, arrays and GTC's uncertain numbers alike.
K0 is in cm²/(V s) and CCS in Å².
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.errors import DataError

Array: TypeAlias = NDArray[np.float64]
Number: TypeAlias = Any
"""A float, an array or an uncertain number."""

STANDARD_TEMPERATURE_K = 273.15
STANDARD_PRESSURE_TORR = 760.0
# CODATA 2018.
BOLTZMANN_J_PER_K = 1.380649e-23
ELEMENTARY_CHARGE_C = 1.602176634e-19
DALTON_KG = 1.66053906660e-27
STANDARD_DENSITY_PER_M3 = 101325.0 / (BOLTZMANN_J_PER_K * STANDARD_TEMPERATURE_K)

GAS_MASSES_DA = {"N2": 28.0134, "He": 4.002602, "Ar": 39.948, "CO2": 44.0095, "air": 28.9647}
_GAS_WORDS = {"nitrogen": "N2", "helium": "He", "argon": "Ar", "carbon dioxide": "CO2"}
_MASON_SCHAMP = (
    3 * ELEMENTARY_CHARGE_C / (16 * STANDARD_DENSITY_PER_M3)
    * math.sqrt(2 * math.pi / (DALTON_KG * BOLTZMANN_J_PER_K))
    * 1e24
)  # fmt: skip


def gas_named(name: str) -> str:
    """The key in GAS_MASSES_DA for a formula or a name in any letter case."""
    known = {gas.lower(): gas for gas in GAS_MASSES_DA} | _GAS_WORDS
    if (gas := known.get(name.strip().lower().replace("₂", "2"))) is None:
        raise DataError(f"'{name}' is not a known gas; use one of {', '.join(GAS_MASSES_DA)}")
    return gas


def relative_density(pressure_Torr: Number, temperature_K: Number) -> Number:
    """N / N0 of an ideal gas."""
    return pressure_Torr / STANDARD_PRESSURE_TORR * STANDARD_TEMPERATURE_K / temperature_K


def drift_time_s(
    k0: Number, length_cm: Number, voltage_V: Number, pressure_Torr: Number, temperature_K: Number
) -> Number:
    return length_cm**2 * relative_density(pressure_Torr, temperature_K) / (k0 * voltage_V)


def reduced_field_Td(field_V_per_cm: Number, pressure_Torr: Number, temperature_K: Number) -> Number:
    return field_V_per_cm * 1e23 / (STANDARD_DENSITY_PER_M3 * relative_density(pressure_Torr, temperature_K))


def reduced_mass_Da(mz: Number, charge: Number, gas: str) -> Number:
    ion_Da = abs(charge) * mz
    return ion_Da * GAS_MASSES_DA[gas] / (ion_Da + GAS_MASSES_DA[gas])


def ccs_from_k0(k0: Number, mz: Number, charge: Number, gas: str, temperature_K: Number) -> Number:
    """The Mason-Schamp equation."""
    return _MASON_SCHAMP * abs(charge) / (k0 * (reduced_mass_Da(mz, charge, gas) * temperature_K) ** 0.5)


def k0_from_ccs(ccs: Number, mz: Number, charge: Number, gas: str, temperature_K: Number) -> Number:
    return ccs_from_k0(ccs, mz, charge, gas, temperature_K)  # the product of the two is fixed


def diffusion_limited_resolving_power(voltage_V: Number, charge: Number, temperature_K: Number) -> Number:
    """Drift time over its full width at half maximum, for a vanishing gate width."""
    energy_ratio = abs(charge * voltage_V) * ELEMENTARY_CHARGE_C / (BOLTZMANN_J_PER_K * temperature_K)
    return (energy_ratio / (16 * math.log(2))) ** 0.5
