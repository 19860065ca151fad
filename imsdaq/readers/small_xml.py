"""Settings in XML, such as AutoCCS's and Agilent's."""

import re
from pathlib import Path
from typing import cast
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from imsdaq.core.errors import InputError
from imsdaq.readers.text import read_text
from imsdaq_calibration.mobility import GAS_MASSES_DA

LARGEST_XML_BYTES = 1_000_000


def read_xml(path: Path) -> Element:
    # Notepad changes the encoding without changing the declaration, so the bytes decide.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path, LARGEST_XML_BYTES))
    try:
        return cast(Element, ElementTree.fromstring(text))
    except (ParseError, ValueError) as error:
        raise InputError(f"{path} is not plain, well-formed XML ({error}). Restore it from a copy.") from error


def positive_number(path: Path, name: str, text: str | None) -> float:
    if (value := number_in(path, name, text)) <= 0:
        raise InputError(f"{path}: {name} must be greater than zero.")
    return value


def number_in(path: Path, name: str, text: str | None) -> float:
    """No number in these files reaches a thousand, so a comma is a decimal comma."""
    plain = (text or "").strip().replace("−", "-").replace(",", ".")
    if not re.fullmatch(r"[+-]?(\d{1,9}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", plain):
        raise InputError(f"{path}: {name} is {f'not a number but {plain[:40]!r}' if plain else 'missing'}. Correct it.")
    return float(plain)


def gas_of_mass(path: Path, mass_Da: float) -> str:
    for gas, known_Da in GAS_MASSES_DA.items():
        if abs(mass_Da / known_Da - 1) < 0.002:
            return gas
    raise InputError(f"{path}: {mass_Da:g} Da is the mass of none of the gases {', '.join(GAS_MASSES_DA)}.")
