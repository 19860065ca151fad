"""What a column is called, and the columns that tables share."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

from imsdaq_drivers.units import conversion, kind_of


@lru_cache(maxsize=4096)
def words_of(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.sub(r"[\s_\-.:\u200b]+", " ", spaced.casefold()).strip()


@cache
def _pattern(name: str) -> re.Pattern[str]:
    """The name, with or without spaces inside it, and whatever follows."""
    letters = " ?".join(map(re.escape, words_of(name).replace(" ", "")))
    return re.compile(rf"{letters}(?:(?: ?/ ?| in |, ?| )(.+))?")


def is_retention_unit(unit: str) -> bool:
    """Minutes and hours time a chromatogram. No ion drifts for so long."""
    return kind_of(unit) == "a time" and conversion(unit, "s")[0] > 1


@dataclass(frozen=True)
class Column:
    """`names[0]` is the documented name. Values are converted to `unit`, which the heading must state
    unless `unit_is_usual`. `symbols` count only with a unit of the right kind: T (K) is not t (ms).
    """

    names: tuple[str, ...]
    unit: str | None = None
    unit_is_usual: bool = False
    symbols: tuple[str, ...] = ()

    @property
    def example(self) -> str:
        if self.unit is None or self.unit_is_usual:
            return self.names[0]
        return f"{self.names[0]}_{self.unit.replace('/', '_per_')}"

    def unit_in(self, heading: str) -> str | None:
        """The unit that the heading gives ("" for none), or None if it heads some other column."""
        units = (self._unit_after(name, heading) for name in self.names)
        fitting = (unit for symbol in self.symbols if self._fits(unit := self._unit_after(symbol, heading)))
        return next((unit for unit in units if unit is not None), next(fitting, None))

    def rank(self, heading: str) -> tuple[int, bool] | None:
        """Of several headings that match, one with a fitting unit wins, and then the documented name."""
        if (unit := self.unit_in(heading)) is None or (self.unit == "ms" and is_retention_unit(unit)):
            return None
        if self._fits(unit) and self._unit_after("time", heading) and conversion(unit, "s")[0] == 1:
            return 0, False  # a plain time in seconds may be a retention time, so any other heading goes first
        usable = not self.unit or self._fits(unit) or (self.unit_is_usual and not unit)
        return 2 if usable else int(not unit), self._unit_after(self.names[0], heading) is not None

    def _fits(self, unit: str | None) -> bool:
        return bool(unit and self.unit and kind_of(unit) == kind_of(self.unit))

    def _unit_after(self, name: str, heading: str) -> str | None:
        bracketed = re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]\s*", heading)
        if bracketed and (match := _pattern(name).fullmatch(words_of(bracketed[1]).rstrip(" /"))) and not match[1]:
            return bracketed[2].strip() if self.unit or kind_of(bracketed[2]) in (None, "a mass") else None
        if match := _pattern(name).fullmatch(words_of(heading)):
            return "" if not match[1] else match[1] if self.unit and kind_of(match[1]) else None
        return None


class MZmineColumn(Column):
    """MZmine may put the data file's name in front."""

    def _unit_after(self, name: str, heading: str) -> str | None:
        return "" if f" {heading}".casefold().replace("_", " ").endswith(f" {name}") else None


UNSPECIFIC = ("ion mobility", "mobility", "im", "value")
"""Headings under which only the unit tells a time from a mobility."""
ION = Column(("ion", "name", "compound", "species", "analyte", "ion name", "compound name"))
MZ = Column(("mz", "m/z", "mass to charge", "m over z", "precursor m/z", "precursor mz"))
MASS = Column(("mass",), "Da")
CHARGE = Column(("charge", "z", "charge state", "precursor charge"))
ADDUCT = Column(("adduct",))
FORMULA = Column(("formula", "molecular formula"))
PEAK_MZ, PEAK_CHARGE = MZmineColumn(("peak m/z",)), MZmineColumn(("peak charge",))
ARRIVAL = Column(
    ("arrival", "arrival time", "drift time", "drift", "time", "dt", "ta", "td"), "ms", symbols=("t", "at", *UNSPECIFIC)
)
VOLTAGE = Column(("voltage", "drift voltage"), "V", symbols=("v", "u"))
FIELD = Column(("field", "electric field", "field strength", "drift field"), "V/cm", symbols=("e",))
PRESSURE = Column(("pressure", "p", "gas pressure", "drift pressure"), "Torr")
TEMPERATURE = Column(("temperature", "temp", "gas temperature", "drift temperature"), "K", symbols=("t",))
K0 = Column(("k0", "reduced mobility", "ko"), "cm2/Vs", unit_is_usual=True, symbols=("value",))
_INVERSE_NAMES = ("inv_k0", "1/k0", "inverse k0", "mob 1/k0", "one over k0", "inverse reduced mobility")
INVERSE_K0 = Column(_INVERSE_NAMES, "Vs/cm2", unit_is_usual=True, symbols=UNSPECIFIC)
NAMED_INVERSE_K0 = Column(_INVERSE_NAMES, "Vs/cm2", unit_is_usual=True)
"""For a table in which a plain "mobility" is what the instrument showed, and no known value."""
CCS = Column(
    ("ccs", "collision cross section", "cross section", "reference ccs"), "A2", unit_is_usual=True, symbols=("value",)
)
GAS = Column(("gas", "drift gas", "buffer gas"))
GATE = Column(("gate",))
SIMULATED = Column(("simulated",))
POLARITY = Column(("polarity", "ionization", "ion polarity", "ion mode"))
CONFORMER = Column(("conformer", "conformation", "isomer"))
