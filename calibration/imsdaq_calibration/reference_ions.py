"""Published calibrant ions. All values are for nitrogen.

They name peaks, plan scans and stand in where nothing was measured. They never enter a measured K0.
"""

import re
from dataclasses import dataclass

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import k0_from_ccs

STOW_2017 = "Stow et al., Anal. Chem. 2017, 89, 9048, Table 2"
MAY_2014 = "May et al., Anal. Chem. 2014, 86, 2107; K0 as in Table 1 of Naylor et al. 2019"
NAYLOR_2019 = "Naylor et al., J. Am. Soc. Mass Spectrom. 2019, doi:10.1007/s13361-019-02289-1, Table 1"
STOW_TEMPERATURE_K = 299.4


@dataclass(frozen=True)
class ReferenceIon:
    name: str
    mz: float
    charge: int
    k0: float
    source: str
    ccs: float | None = None
    ccs_repeatability: float | None = None
    """The standard deviation that the source gives: no full uncertainty."""


def _tune_mix(mz: float, charge: int, ccs: float, deviation: float) -> ReferenceIon:
    k0 = k0_from_ccs(ccs, mz, charge, "N2", STOW_TEMPERATURE_K)
    return ReferenceIon(f"TM{round(mz)}{'-' * (charge < 0)}", mz, charge, k0, STOW_2017, ccs, deviation)


_TUNE_MIX_POSITIVE = (
    _tune_mix(118.086255, 1, 121.30, 0.20),
    _tune_mix(322.048121, 1, 153.73, 0.23),
    _tune_mix(622.028960, 1, 202.96, 0.27),
    _tune_mix(922.009798, 1, 243.64, 0.30),
    _tune_mix(1221.990637, 1, 282.20, 0.47),
    _tune_mix(1521.971475, 1, 316.96, 0.60),
    _tune_mix(1821.952313, 1, 351.25, 0.62),
    _tune_mix(2121.933152, 1, 383.03, 0.64),
    _tune_mix(2421.913990, 1, 412.96, 0.58),
    _tune_mix(2721.894829, 1, 441.21, 0.59),
)
_TUNE_MIX_NEGATIVE = (
    _tune_mix(112.985587, -1, 108.23, 0.20),
    _tune_mix(301.998139, -1, 140.04, 0.29),
    _tune_mix(601.978977, -1, 180.77, 0.21),
    _tune_mix(1033.988109, -1, 255.34, 0.32),
    _tune_mix(1333.968947, -1, 284.76, 0.31),
    _tune_mix(1633.949786, -1, 319.03, 0.70),
    _tune_mix(1933.930624, -1, 352.55, 0.27),
    _tune_mix(2233.911463, -1, 380.74, 0.31),
    _tune_mix(2533.892301, -1, 412.99, 0.31),
    _tune_mix(2833.873139, -1, 432.62, 0.35),
)
_TETRAALKYLAMMONIUM = (
    ReferenceIon("T3A", 186.2216, 1, 1.506, MAY_2014, 144.0),
    ReferenceIon("T4A", 242.2842, 1, 1.280, MAY_2014, 166.6),
    ReferenceIon("T5A", 298.3468, 1, 1.116, MAY_2014, 190.1),
    ReferenceIon("T6A", 354.4094, 1, 0.986, MAY_2014, 213.5),
    ReferenceIon("T7A", 410.4720, 1, 0.883, MAY_2014, 236.4),
    ReferenceIon("T8A", 466.5346, 1, 0.808, MAY_2014, 256.6),
    ReferenceIon("T10A", 578.6598, 1, 0.702, MAY_2014, 293.5),
    ReferenceIon("T12A", 690.7850, 1, 0.644, MAY_2014, 319.0),
)
# Naylor's directly calculated values, at ambient pressure; he found no earlier ones.
_ALKYLTRIMETHYLAMMONIUM = (
    ReferenceIon("Phen-TEA", 192.1747, 1, 1.466, NAYLOR_2019),
    ReferenceIon("10TMA", 200.2373, 1, 1.265, NAYLOR_2019),
    ReferenceIon("12TMA", 228.2686, 1, 1.168, NAYLOR_2019),
    ReferenceIon("14TMA", 256.2999, 1, 1.097, NAYLOR_2019),
    ReferenceIon("18TMA", 312.3625, 1, 1.007, NAYLOR_2019),
)

MIXTURES = {
    "T5A-T12A": _TETRAALKYLAMMONIUM[2:],
    "tetraalkylammonium": _TETRAALKYLAMMONIUM,
    "alkyltrimethylammonium": _ALKYLTRIMETHYLAMMONIUM,
    "tune-mix-positive": _TUNE_MIX_POSITIVE,
    "tune-mix-negative": _TUNE_MIX_NEGATIVE,
}
REFERENCE_IONS = {ion.name: ion for ions in MIXTURES.values() for ion in ions}


_NO_PART_OF_A_NAME = re.compile(r"[\s_]|-(?=.)")


def name_key(name: str) -> str:
    """Equal for spellings of one name, such as "T5A", "t5a" and "TAA5"."""
    key = _NO_PART_OF_A_NAME.sub("", name.strip().casefold())
    return f"t{key[3:]}a" if key.startswith("taa") and key[3:].isdecimal() else key


_IONS_BY_KEY = {name_key(name): ion for name, ion in REFERENCE_IONS.items()}
_MIXTURES_BY_KEY = {name_key(name): ions for name, ions in MIXTURES.items()}


def ion_named(name: str) -> ReferenceIon | None:
    return _IONS_BY_KEY.get(name_key(name))


def ion_at(mz: float, tolerance_ppm: float = 30.0) -> ReferenceIon | None:
    return next((ion for ion in REFERENCE_IONS.values() if abs(mz / ion.mz - 1) < tolerance_ppm * 1e-6), None)


def mixture_of(names: str) -> tuple[ReferenceIon, ...]:
    """The ions of comma-separated mixtures and single ions, fastest first."""
    ions: set[ReferenceIon] = set()
    for name in names.split(","):
        if ion := ion_named(name):
            ions.add(ion)
        elif name_key(name) in _MIXTURES_BY_KEY:
            ions.update(_MIXTURES_BY_KEY[name_key(name)])
        else:
            raise DataError(
                f"'{name.strip()}' is no known mixture or ion; use {', '.join(MIXTURES)}, "
                "or a list such as 'T5A, T8A, TM622'"
            )
    return tuple(sorted(ions, key=lambda ion: -ion.k0))
