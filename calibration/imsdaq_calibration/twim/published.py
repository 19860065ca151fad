"""Published drift-tube CCS of the usual TWIM calibrants, in Å², for positive ions.

The values were compared between public copies of these tables, not with the printed papers.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

from imsdaq_calibration.reference_ions import name_key

RELATIVE_UNCERTAINTY = 0.015
"""Shared by all published values: the middle of the 1-2 % at which Richardson et al. put their accuracy."""

BUSH_2010 = "Bush et al., Anal. Chem. 2010, 82, 9557"
BUSH_2012 = "Bush, Campuzano and Robinson, Anal. Chem. 2012, 84, 7124"
DIXIT = "S. M. Dixit, CCS table of TWIMCCS_CAL (github.com/sugyandixit)"
WATERS = "Waters Major Mix, calculated back from the vendor's mob_cal.csv files"
_PROTON_DA, _WATER_DA, _ALANINE_DA = 1.007276, 18.010565, 71.037114
_NOMINAL_MASS_TOLERANCE = 0.08
_NAMED_TOLERANCE_MZ = 1.5  # lets a neutral or an average mass pass, but no other adduct
_TOLERANCE_PPM = 50.0


@dataclass(frozen=True)
class Published:
    name: str
    charge: int
    mz: float
    ccs: float
    """In nitrogen."""
    ccs_helium: float | None
    source: str
    nominal_mass: bool = False
    """The m/z serves to convert a CCS, but not to find a peak."""


# Name, nominal mass (Da), lowest charge, then nitrogen and helium by rising charge.
_NATIVE_PROTEINS = (
    ("cytochrome c", 12_000, 6, (1490, 1590), (1240, 1280)),
    ("beta-lactoglobulin", 18_000, 7, (1950, 2030), (1660, 1690)),
    ("beta-lactoglobulin", 37_000, 11, (3230, 3310, 3430), (2850, 2900, 2960)),
    ("transthyretin", 56_000, 14, (3840, 3850, 3880), (3410, 3400, 3380)),
    ("avidin", 64_000, 15, (4150, 4150, 4160), (3640, 3640, 3640)),
    ("BSA", 66_000, 14, (4490, 4490, 4470, 4490), (4090, 4100, 4060, 4040)),
    ("concanavalin A", 103_000, 19, (6060, 6080, 6090, 6050), (None, 5550, 5550, 5480)),
    ("serum amyloid P", 125_000, 22, (7630, 7600, 7460, 7310, 7280), (7030, 6970, 6930, 6860, 6830)),
    ("alcohol dehydrogenase", 148_000, 23, (7420, 7450, 7440, 7500), (6940, 6940, 6830, 6720)),
    ("pyruvate kinase", 237_000, 31, (11100, 11100, 11000, 11000, 11000), (10300, 10300, 10200, 10200, 10000)),
    ("serum amyloid P", 250_000, 31, (11100, 11200, 11200, 11100), (10400, 10500, 10600, 10500)),
    ("glutamate dehydrogenase", 336_000, 37, (13400, 13400, 13400, 13400, 13500), (None, 12800, 12800, 12800, 12800)),
    (
        "GroEL",
        801_000,
        65,
        (21800, 22000, 22000, 21900, 21900, 21800, 21900),
        (None, None, 20900, 20900, 20700, 20700, 20600),
    ),
)
_DENATURED_PROTEINS = (
    ("ubiquitin", 8_600, 7, (1910, 1990, 2090, 2200, 2340, 2480, 2600), (None, None, 1670, 1730, 1800, 1890, 1980)),
    (
        "cytochrome c",
        12_000,
        13,
        (3080, 3200, 3330, 3450, 3600, 3670, 3790),
        (None, 2520, 2600, 2670, 2740, 2800, 2870),
    ),
    (
        "myoglobin",
        17_000,
        15,
        (4060, 4180, 4310, 4440, 4570, 4700, 4820, 4920, 5010, 5090),
        (None, None, None, 3520, 3600, 3680, 3750, 3820, 3870, 3920),
    ),
)
# Charge, fewest residues, then nitrogen and helium by rising length.
_POLYALANINE = (
    (
        1,
        3,
        (151, 166, 181, 195, 211, 228, 243, 256, 271, 282, 294, 306),
        (89, 100, 114, 128, 141, 157, 170, 181, 194, 206, 217, 228),
    ),
    (
        2,
        11,
        (296, 309, 320, 333, 344, 357, 369, 380, 393, 404, 416, 428, 437, 448, 458, 470),
        (197, 208, 220, 232, 243, 255, 265, 276, 287, 297, 308, 317, 327, 337, 348, 358),
    ),
    (
        3,
        19,
        (482, 491, 501, 518, 532, 545, 561, 576, 592, 606, 621, 634, 649, 666, 674),
        (338, 348, 361, 373, 386, 399, 412, 425, 438, 452, 465, 479, 490, 502, 516),
    ),
)
# Name, charge, m/z, nitrogen, helium.
_REVERSE_PEPTIDES = (
    ("SDGRG", 1, 491.2209, 205.3, 130.0),
    ("GRGDS", 1, 491.2209, 208.5, 132.0),
    ("SDGRG", 2, 246.1141, 260.5, 142.0),
    ("GRGDS", 2, 246.1141, 256.6, 139.0),
)
# Name, m/z, nitrogen. Its shorter polyalanines have the values above.
_MAJOR_MIX = (
    ("acetaminophen", 152.0706, 130.4),
    ("caffeine", 195.0877, 138.2),
    ("sulfaguanidine", 215.0597, 146.8),
    ("sulfadimethoxine", 311.0809, 168.4),
    ("Val-Tyr-Val", 380.2180, 191.7),
    ("verapamil", 455.2904, 208.8),
    ("terfenadine", 472.3210, 228.7),
    ("leucine enkephalin", 556.2766, 229.8),
    ("reserpine", 609.2807, 252.3),
    ("Ultramark 1022", 1022.0034, 263.1),
    ("Ala15", 1084.5746, 321.5),
    ("Ultramark 1122", 1121.9970, 276.5),
    ("Ala16", 1155.6117, 333.6),
)

PUBLISHED = (
    *(
        Published(name, charge, mass / charge + _PROTON_DA, *values, BUSH_2010, nominal_mass=True)
        for name, mass, lowest, nitrogen, helium in (*_NATIVE_PROTEINS, *_DENATURED_PROTEINS)
        for charge, values in enumerate(zip(nitrogen, helium, strict=True), lowest)
    ),
    *(
        Published(f"Ala{count}", charge, (count * _ALANINE_DA + _WATER_DA) / charge + _PROTON_DA, *values, BUSH_2012)
        for charge, fewest, nitrogen, helium in _POLYALANINE
        for count, values in enumerate(zip(nitrogen, helium, strict=True), fewest)
    ),
    *(Published(*row, DIXIT) for row in _REVERSE_PEPTIDES),
    *(Published(name, 1, mz, ccs, None, WATERS) for name, mz, ccs in _MAJOR_MIX),
)
_OTHER_NAMES = {
    "ADH": "alcohol dehydrogenase",
    "apomyoglobin": "myoglobin",
    "b-lactoglobulin": "beta-lactoglobulin",
    "β-lactoglobulin": "beta-lactoglobulin",
    "bovine serum albumin": "BSA",
    "serum albumin": "BSA",
    "ConA": "concanavalin A",
    "cyt c": "cytochrome c",
    "GDH": "glutamate dehydrogenase",
    "leu-enk": "leucine enkephalin",
    "paracetamol": "acetaminophen",
    "PK": "pyruvate kinase",
    "PVK": "pyruvate kinase",
    "SAP": "serum amyloid P",
    "TTR": "transthyretin",
}
_KEYS = {name_key(other): name_key(name) for other, name in _OTHER_NAMES.items()}


@lru_cache(maxsize=4096)
def species_of(name: str, charge: int) -> str:
    """Equal for all spellings and charge states of a molecule: "BSA_15" and "serum albumin 16+" are one."""
    size = abs(charge)
    key = name_key(re.sub(rf"[\s_]+\+?{size}\+?$" if size > 1 else r"[\s_]+(1\+?|\+1)$", "", name.strip()))
    return _KEYS.get(key, re.sub(r"^polyala(?:nine)?(?=\d)", "ala", key))


_BY_NAME = {(name_key(ion.name), ion.charge): ion for ion in PUBLISHED}


def published_ion(name: str | None, mz: float | None, charge: int) -> Published | None:
    """By name and charge, unless the m/z says otherwise; failing that, by an exact m/z that only one ion has."""
    if ion := _BY_NAME.get((species_of(name or "", charge), charge)):
        tolerance = _NOMINAL_MASS_TOLERANCE * ion.mz if ion.nominal_mass else _NAMED_TOLERANCE_MZ
        return ion if mz is None or abs(mz - ion.mz) < tolerance else None
    exact = [ion for ion in PUBLISHED if ion.charge == charge and not ion.nominal_mass]
    matches = [ion for ion in exact if mz and abs(mz / ion.mz - 1) < _TOLERANCE_PPM * 1e-6]
    return matches[0] if len(matches) == 1 else None
