"""An ion: how one is made from what a row says, and when two are the same."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from imsdaq.core.naming import ion_label
from imsdaq_calibration.reference_ions import ion_at, ion_named, name_key

SAME_MZ_PPM = 100.0
# Under one name, a nominal m/z or a neutral mass over the charge will do, and a protein may carry adducts.
_SAME_NAME_MZ, _SAME_NAME_SHARE_IF_MULTIPLY_CHARGED = 1.2, 0.005
_SIGNS = str.maketrans("−–—‐‑⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "------+0123456789")
_CHARGE = re.compile(r"(?:([+-]) ?(?=\d))?(\d{1,4})?(?:[.,]0*)? ?(\+*|-*)")
_ADDUCT = re.compile(
    r"(?<![A-Za-z])[\[(]?\d?M((?: ?[+-] ?\d*[A-Z]\w*(?<!\dH\d))*)"
    r"(?:(?:\+\d)? ?[\])] ?\(?(\d*[+-]+\d*)?|(?<!M) ?(\d?[+-]+\d?)?(?=$|[,;/|]))"
)
_ENDS_IN_A_CHARGE = re.compile(
    r"[\s_(\[,](?:z|charge) ?=? ?([+-]?\d{1,3})[)\]]?$|[\s_(\[,^](\d{1,3}[+-]|\+\d{1,3})[)\]]?$|(\d?)(\++|-)$"
)
_MAY_HOLD_A_CHARGE = re.compile(r"[-+−–—‐‑⁻⁺z]|charge")
_CARRIERS = {
    **dict.fromkeys(("H", "Li", "Na", "K", "Rb", "Cs", "Ag", "NH4"), 1),
    **dict.fromkeys(("F", "Cl", "Br", "I", "HCOO", "HCO2", "CH3COO", "OAc", "NO3"), -1),
    **dict.fromkeys(("H2O", "NH3", "CO2", "ACN", "CH3CN", "CH3OH", "FA", "HCOOH", "Hac", "HAc", "TFA"), 0),
}


class Charge(NamedTuple):
    """What one source says of a charge. Zero stands for what it does not say."""

    size: int = 0
    sign: int = 0


@dataclass(frozen=True)
class Ion:
    name: str | None = None
    mz: float | None = None
    charge: int = 1
    """With its sign."""
    adduct: str | None = None
    formula: str | None = None
    charge_assumed: bool = False
    """Nothing says how many charges it has."""
    only_sign_stated: bool = False
    """Its charge is assumed, but its polarity is known."""

    @property
    def label(self) -> str:
        return ion_label(self.name, self.mz)

    @property
    def stated_sign(self) -> int:
        """Zero if nothing gives its polarity."""
        return 0 if self.charge_assumed and not self.only_sign_stated else 1 if self.charge > 0 else -1


class IonReading(NamedTuple):
    ion: Ion
    conflict: str | None
    """What the sources say, if they disagree."""
    sign_is_usual: bool
    """Only the run or the calibration gave its sign."""


def ion_from(
    name: str | None = None,
    mz: float | None = None,
    *,
    charge: Charge = Charge(),  # noqa: B008 (it is a tuple)
    adduct: str | None = None,
    formula: str | None = None,
    polarity: int = 0,
    usual: Charge = Charge(),  # noqa: B008
    recognise: bool = False,
) -> IonReading:
    """The charge comes from the first that says it: the charge itself, the adduct, the name, a known ion, and `usual`.

    `usual` is what is known of the whole run, such as the supply's polarity. A known ion's name gives its m/z. With
    `recognise`, a known ion's m/z gives its name too, which suits calibrants but not unknowns.
    """
    named = ion_named(name) if name else None
    known = named or (ion_at(mz) if mz and recognise else None)
    said = {
        "the polarity": Charge(0, polarity),
        "the charge": charge,
        "the adduct": charge_of_adduct(adduct) if adduct else Charge(),
        "the name": charge_in_name(name) if name else Charge(),
    }
    conflict = None
    if known:
        its = Charge(abs(known.charge), 1 if known.charge > 0 else -1)
        # The name of a singly charged ion may well be used for its other charge states.
        if any(each.size not in (0, its.size) for each in said.values()) or (
            not named and any(each.sign == -its.sign for each in said.values())
        ):
            known = None
        elif mz and not _same_mz_under_one_name(mz, known.mz, its.size):
            conflict, known = f"{known.name} has m/z {known.mz:.4f}, not {mz:.4f}", None
        else:
            said[known.name] = its
    sizes, signs = ([value for each in said.values() if (value := each[part])] for part in range(2))
    signed = (sizes or [usual.size or 1])[0] * (signs or [usual.sign or 1])[0]
    if len(set(sizes)) > 1 or len(set(signs)) > 1:
        claims = " and ".join(f"{source} says {_in_words(each)}" for source, each in said.items() if any(each))
        conflict = f"{claims}, so the charge was taken as {signed:+d}"
    if known and signed == known.charge:
        name, mz = name or known.name, mz or known.mz
    assumed = not sizes and not usual.size
    ion = Ion(name, mz, signed, adduct, formula, assumed, only_sign_stated=assumed and bool(signs or usual.sign))
    return IonReading(ion, conflict, sign_is_usual=not signs and bool(usual.sign))


def likeness(one: Ion, other: Ion, ppm: float = SAME_MZ_PPM) -> Literal["same", "renamed", "different"]:
    """Two ions are the same if a name or an m/z agrees, and neither these nor their charges contradict each other.

    Ions that differ in their names alone are "renamed": they may be synonyms, or isomers. Where an m/z is lacking,
    the adducts stand in for it.
    """
    if one.charge != other.charge and not (one.charge_assumed or other.charge_assumed):
        return "different"
    if one.stated_sign * other.stated_sign < 0:
        return "different"
    if one.name and other.name and name_key(one.name) == name_key(other.name):
        if one.mz and other.mz:
            fits = _same_mz_under_one_name(one.mz, other.mz, max(abs(one.charge), abs(other.charge)))
        else:
            fits = len({adduct_key(one.adduct), adduct_key(other.adduct)} - {""}) < 2
        return "same" if fits else "different"
    if not (one.mz and other.mz and abs(one.mz / other.mz - 1) < 1e-6 * ppm):
        return "different"
    return "renamed" if one.name and other.name else "same"


def parse_charge(text: str) -> Charge | None:
    """Such as 2, -1, 2+, ++ or z=2. A zero says nothing, and None means that it is no charge."""
    match = _CHARGE.fullmatch(re.sub(r"^[zZ] ?=? ?", "", text.translate(_SIGNS).strip(" ()[]")))
    if not match or not any(match.groups()) or (match[1] and match[3]) or (match[2] and len(match[3]) > 1):
        return None
    signs = match[1] or match[3]
    size = int(match[2]) if match[2] else len(signs)
    return Charge(size, {"+": 1, "-": -1, "": 0}[signs[:1]] if size else 0)


@lru_cache(maxsize=4096)
def charge_of_adduct(text: str) -> Charge:
    """From one such as [M+2H]2+ anywhere in the text. Without the last part, its protons and metals are counted."""
    text = text.translate(_SIGNS)
    found = set(map(_charge_of_one_adduct, _ADDUCT.finditer(text.upper() if text.islower() else text))) - {Charge()}
    return found.pop() if len(found) == 1 else Charge()  # a list of candidates must agree


@lru_cache(maxsize=4096)
def adduct_key(text: str | None) -> str:
    """Equal for all spellings of one adduct, and empty if there is none."""
    match = _ADDUCT.search((text or "").translate(_SIGNS))
    return " ".join(sorted(f"{part}{count:+d}" for part, count in _parts(match).items())) if match else ""


def _parts(adduct: re.Match[str]) -> Counter[str]:
    counts = Counter[str]()
    for sign, count, part in re.findall(r"([+-]) ?(\d*)(\w+)", adduct[1]):
        counts[part] += int(sign + (count or "1"))
    return counts


def _charge_of_one_adduct(adduct: re.Match[str]) -> Charge:
    parts, ending = _parts(adduct), adduct[2] or adduct[3]
    total = sum(count * _CARRIERS[part] for part, count in parts.items()) if parts.keys() <= _CARRIERS.keys() else 0
    counted = Charge(abs(total), (total > 0) - (total < 0))
    written = (parse_charge(ending) or Charge()) if ending else counted
    if adduct[3]:  # without brackets, as in M+2H+, the ending may be the carrier's own
        return counted if counted.sign == written.sign else Charge(0, written.sign)
    return Charge(0, written.sign) if ending in ("+", "-") and counted.size > 1 else written  # [M+2H]+ may be either


def charge_in_name(name: str) -> Charge:
    """From one such as "peptide [M+2H]2+", "BSA 15+" or "Cl-". In "NO3-" or "Ca2+" only the sign is certain."""
    if not _MAY_HOLD_A_CHARGE.search(name):  # most names do not, and a table may have a million
        return Charge()
    name = name.translate(_SIGNS).strip()
    if "M" in name and any(charge := charge_of_adduct(name)):
        return charge
    if not (match := _ENDS_IN_A_CHARGE.search(name)):
        return Charge()
    charge = parse_charge(match[1] or match[2] or match[4]) or Charge()
    return Charge(0, charge.sign) if match[3] else charge


def _same_mz_under_one_name(one: float, other: float, size: int) -> bool:
    return abs(one - other) < max(_SAME_NAME_MZ, _SAME_NAME_SHARE_IF_MULTIPLY_CHARGED * one if size > 1 else 0.0)


def _in_words(charge: Charge) -> str:
    if not charge.size:
        return "positive" if charge.sign > 0 else "negative"
    return f"{charge.size}{ {1: '+', -1: '-', 0: ''}[charge.sign] }"
