"""Numbers and units as people type them."""

import math
import re
import unicodedata
from functools import cache
from typing import Any

# Only customary units are accepted, so letter case cannot turn milliseconds into megaseconds.
# Kind of quantity -> spelling -> pint's name.
_CUSTOMARY: dict[str, dict[str, str]] = {
    "a time": {"s": "s", "ms": "ms", "us": "us", "ns": "ns", "min": "min", "h": "hour"}
    | {"sec": "s", "seconds": "s", "msec": "ms", "milliseconds": "ms", "usec": "us", "minutes": "min"}
    | {"microseconds": "us", "hours": "hour"},
    "a length": {"cm": "cm", "mm": "mm", "m": "m", "um": "um", "in": "inch"},
    "a voltage": {"V": "V", "kV": "kV", "mV": "mV", "uV": "uV", "volt": "V", "volts": "V"},
    "a current": {"uA": "uA", "mA": "mA", "A": "A", "nA": "nA", "pA": "pA"},
    "a resistance": {"Mohm": "Mohm", "Gohm": "Gohm", "kohm": "kohm", "ohm": "ohm"},
    "a pressure": {"Torr": "torr", "mbar": "mbar", "hPa": "hPa", "kPa": "kPa", "Pa": "Pa", "bar": "bar"}
    | {"mTorr": "mtorr", "atm": "atm", "psi": "psi", "psia": "psi", "mmHg": "mmHg", "inHg": "inHg"},
    "a temperature": {"K": "K", "C": "degC", "F": "degF", "degC": "degC", "degF": "degF"}
    | {"kelvin": "K", "celsius": "degC", "fahrenheit": "degF", "degK": "K"},
    "a frequency": {"Hz": "Hz", "kHz": "kHz", "MHz": "MHz"},
    "a speed": {"m/s": "m/s", "cm/s": "cm/s", "mm/s": "mm/s"},
    "a flow": {"L/min": "L/min", "mL/min": "mL/min", "L/h": "L/hour", "lpm": "L/min", "ccm": "mL/min"}
    | {"cm3/min": "mL/min"},
    "a mass": {"Da": "Da", "kDa": "kDa", "u": "Da", "amu": "Da"},
    "an area": {"A2": "angstrom**2", "nm2": "nm**2", "angstrom2": "angstrom**2", "Ang2": "angstrom**2"},
    "a field": {"V/cm": "V/cm", "V/m": "V/m", "V/mm": "V/mm", "kV/cm": "kV/cm", "V cm-1": "V/cm"},
    "a ramp rate": {"V/s": "V/s", "kV/s": "kV/s", "V/ms": "V/ms"},
    "a field's ramp rate": {"V/cm/s": "V/cm/s", "V/m/s": "V/m/s", "V/cm s": "V/cm/s", "V/m s": "V/m/s"},
    "a mobility": {"cm2/Vs": "cm**2/V/s", "m2/Vs": "m**2/V/s", "cm2/V/s": "cm**2/V/s", "cm2 V-1 s-1": "cm**2/V/s"},
    "an inverse mobility": {"Vs/cm2": "V*s/cm**2", "Vs/m2": "V*s/m**2", "V s cm-2": "V*s/cm**2"},
    "a fraction": {"%": "percent", "ppm": "ppm", "percent": "percent", "1": "dimensionless"}
    | {"ppmv": "ppm", "ppb": "nm/m", "ppbv": "nm/m"},
}
_NUMBER = r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*(.*)")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _fold(spelling: str) -> str:
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "", spelling)).casefold()
    text = text.replace("μ", "u").replace("ω", "ohm").replace("å", "a").replace("−", "-")
    return re.sub(r"[\s_°'^*·⋅()]", "", re.sub(r"[\s_]per[\s_]", "/", text))


_BY_SPELLING = {kind: {_fold(spelling): name for spelling, name in units.items()} for kind, units in _CUSTOMARY.items()}


def kind_of(unit: str) -> str | None:
    """What a unit measures, such as "a time"; None if it is no unit that we know."""
    exact = (kind for kind, units in _CUSTOMARY.items() if unit in units)
    folded = (kind for kind, units in _BY_SPELLING.items() if _fold(unit) in units)
    return next(exact, None) or next(folded, None)


@cache
def _registry() -> Any:
    import pint  # slow to load, and not needed when a value is already in the wanted unit

    return pint.UnitRegistry()


@cache
def conversion(unit: str, wanted: str) -> tuple[float, float]:
    """The (scale, offset) that turn a value in `unit` into one in `wanted`."""
    kind = kind_of(wanted)
    if kind is None:
        raise KeyError(wanted)
    names = _BY_SPELLING[kind]
    if _fold(unit) not in names:
        found = kind_of(unit)
        problem = f"'{unit}' measures {found}" if found else f"'{unit}' is not a known unit"
        examples = ", ".join(list(_CUSTOMARY[kind])[:4])
        raise ValueError(f"{problem}, but {kind} is needed (use {examples})")
    source, target = names[_fold(unit)], names[_fold(wanted)]
    if source == target:
        return 1.0, 0.0
    if (source, target) == ("degC", "K"):  # in nearly every table, and not worth the wait for pint
        return 1.0, 273.15
    zero, one = (float(_registry().Quantity(value, source).m_as(target)) for value in (0.0, 1.0))
    return float(f"{one - zero:.13g}"), zero  # rounded, so that 10 kV is exactly 10000 V


def convert(value: float, unit: str, wanted: str) -> float:
    scale, offset = conversion(unit, wanted)
    return value * scale + offset


def parse_number(text: str) -> float:
    """A finite number with a decimal point or a decimal comma. "1,500" is refused: it could be either."""
    text = text.strip().replace("−", "-")
    if _COULD_BE_THOUSANDS.fullmatch(text):
        raise ValueError(f"'{text}' is ambiguous: write {text.replace(',', '.')} or {text.replace(',', '')}")
    try:
        value = float(text.replace(",", ".")) if re.fullmatch(_NUMBER, text) else math.nan
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"'{text}' is not a number")
    return value


def split_quantity(text: str) -> tuple[float, str]:
    """The number and the unit, which may be empty."""
    match = _QUANTITY.fullmatch(re.sub("[−–]", "-", text).strip())
    if not match:
        raise ValueError(f"'{text}' does not start with a number")
    return parse_number(match[1]), match[2]


def parse_quantity(text: object, unit: str, *, difference: bool = False) -> float:
    """The value of text such as "479 us", in `unit`. A `difference` of 1 °C is 1 K."""
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise ValueError(f'expected a number with its unit, such as "1 {unit}"')
    value, given = split_quantity(str(text))
    if not given:
        example = "%" if unit == "1" else unit
        raise ValueError(f'the unit is missing: write it in quotes, such as "{text} {example}"')
    scale, offset = conversion(given, unit)
    return value * scale + (0.0 if difference else offset)
