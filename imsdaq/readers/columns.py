"""What a column is called, and the columns that several kinds of table share."""

import re
import unicodedata
from dataclasses import dataclass

from imsdaq_drivers.units import kind_of


def _words(text: str) -> str:
    return re.sub(r"[\s_\-.]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip()


@dataclass(frozen=True)
class Column:
    """`names[0]` is the documented name. Values are converted to `unit`, which the heading must state
    unless `unit_is_usual`.
    """

    names: tuple[str, ...]
    unit: str | None = None
    unit_is_usual: bool = False

    @property
    def example(self) -> str:
        if self.unit is None or self.unit_is_usual:
            return self.names[0]
        return f"{self.names[0]}_{self.unit.replace('/', '_per_')}"

    def unit_in(self, heading: str) -> str | None:
        """The unit that the heading gives ("" for none), or None if it heads some other column."""
        bracketed = re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]\s*", heading)
        words = _words(heading)
        for name in map(_words, self.names):
            if words in (name, name.replace(" ", "")):
                return ""
            if bracketed and _words(bracketed[1]) in (name, name.replace(" ", "")):
                return bracketed[2] if self.unit or kind_of(bracketed[2]) in (None, "a mass") else None
            rest = re.fullmatch(rf"{re.escape(name)}(?: ?/ ?| in |,? )(.+)", words)
            if rest and self.unit and kind_of(rest[1]):
                return rest[1]
        return None


ION = Column(("ion", "name", "compound", "species", "analyte"))
MZ = Column(("mz", "m/z", "mass to charge"))
MASS = Column(("mass",), "Da")
CHARGE = Column(("charge", "z", "charge state"))
ARRIVAL = Column(("arrival", "arrival time", "drift time", "drift", "time", "dt", "ta", "td"), "ms")
VOLTAGE = Column(("voltage", "drift voltage"), "V")
FIELD = Column(("field", "electric field", "field strength"), "V/cm")
PRESSURE = Column(("pressure", "p"), "Torr")
TEMPERATURE = Column(("temperature", "temp"), "K")
K0 = Column(("k0", "reduced mobility"), "cm2/Vs", unit_is_usual=True)
INVERSE_K0 = Column(("inv_k0", "1/k0", "inverse k0"), "Vs/cm2", unit_is_usual=True)
CCS = Column(("ccs", "collision cross section"), "A2", unit_is_usual=True)
GAS = Column(("gas", "drift gas"))
