"""A logger's channels are told by their units, because headings are translated and renamed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.readers.columns import PRESSURE, TEMPERATURE
from imsdaq.readers.numbers import is_empty, is_number
from imsdaq.readers.tables import Table
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.units import conversion, kind_of

Quantity = Literal["pressure", "temperature"]
UNITS: dict[Quantity, str] = {"pressure": "Torr", "temperature": "K"}

_KINDS: dict[str | None, Quantity] = {"a pressure": "pressure", "a temperature": "temperature"}
# These have the right unit, and are not the state of the gas.
_SOMETHING_ELSE = re.compile(
    r"(?i)dew|taupunkt|roc[ií]o|ros[ée]e|rugiada|orvalho|dauw|露点|wet.?bulb|heat.?index|vapou?r|dampf|sea.?level|"
    r"meeresh|qnh|qff|gauge.?pressure|differen|diferen|relativ|delta|Δ|set.?point|alarm|limit"
)
_HUMIDITY = re.compile(r"(?i)umid|humed|feucht|vocht|湿度|влажн|(?<![a-z])(rh|hr|r\.?f|ur|rv)(?![a-z])")
_IN_PER_CENT = re.compile(r"(?i)[%％]|percent|pct|(?<![a-z])rh(?![a-z])")
_NO_READING = re.compile(r"(?i)absol|delta|Δ|set.?point|alarm|limit")


@dataclass(frozen=True)
class LogChannel:
    index: int
    heading: str
    quantity: Quantity | None
    unit: str | None
    values: Array
    """In the file's unit; NaN where a row has none."""
    unreadable: int
    """Cells with a word such as OVER in place of a number."""

    @property
    def is_humidity(self) -> bool:
        """Relative humidity. Its unit does not tell it from a battery's charge, so its name must."""
        named = _HUMIDITY.search(self.heading) and _IN_PER_CENT.search(self.heading)
        return bool(named and not self.quantity and not _NO_READING.search(self.heading))

    def converted(self) -> Array:
        assert self.quantity and self.unit
        scale, offset = conversion(self.unit, UNITS[self.quantity])
        return self.values * scale + offset


@lru_cache(maxsize=1024)
def unit_in(heading: str) -> str | None:
    """Of a pressure or a temperature. The C of "Sensor C" is none."""
    if len(heading) > 200:
        return None
    heading = heading.replace("Â", "").replace("\ufffd", "°")  # a degree sign that went through the wrong encoding
    bracketed = [each.strip() for each in re.findall(r"[(\[]([^()\[\]]*)[)\]]", heading)]
    words = re.findall(r"[\s_,/]([°º℃℉]\s?\w*|[^\s_,/()\[\]]{2,})|[_/] ?(\w)$", re.sub(r"[(\[].*", "", heading).strip())
    stated = [each for each in bracketed if kind_of(each) not in (None, "a fraction")]
    loose = [word or letter for word, letter in reversed(words)][: 0 if stated else 1]
    known = (PRESSURE.unit_in(heading), TEMPERATURE.unit_in(heading))
    return next((each for each in (*stated[-1:], *loose, *known) if each and kind_of(each) in _KINDS), None)


def channels_in(table: Table, indices: Sequence[int]) -> list[LogChannel]:
    """Those of the columns that hold any number."""
    channels = []
    for index in indices:
        heading, unit = table.headings[index], unit_in(table.headings[index])
        words = {cell for cell in {row[index] for row in table.rows} if not is_number(cell)}
        cells = [[""] if row[index] in words else [row[index]] for row in table.rows]
        try:
            values = replace(table, headings=[heading], rows=cells).numbers_at(0, blanks=True)
        except InputError:
            if unit is None:
                continue
            values = table.numbers_at(index, blanks=True)  # the other columns may settle what 1,013 means
        unreadable = {word for word in words if not is_empty(word)}
        if not np.isnan(values).all():
            count = sum(row[index] in unreadable for row in table.rows)
            channels.append(
                LogChannel(index, heading, _KINDS.get(kind_of(unit)) if unit else None, unit, values, count)
            )
    return channels


def named_by(channel: LogChannel, name: str) -> bool:
    """By its heading, with or without the unit, or by the number of its column."""
    heading = channel.heading.casefold()
    return name.strip().casefold() in (heading, re.sub(r"\s*[(\[].*", "", heading), str(channel.index + 1))


def chosen(
    channels: Sequence[LogChannel], quantity: Quantity, names: Sequence[str], source: object
) -> list[LogChannel]:
    """The only channel of this quantity, or those that were named. Several thermometers may lie along the tube."""
    fitting = [each for each in channels if each.quantity == quantity]
    named = [each for each in fitting if any(named_by(each, name) for name in names)]
    found = named or [each for each in fitting if not _SOMETHING_ELSE.search(each.heading)]
    if len(found) > 1 and not (named and quantity == "temperature"):
        listed = ", ".join(f"{each.index + 1} '{each.heading}'" for each in found[:8])
        raise InputError(
            f"{source} has several columns of {quantity}: {listed}. Say which is the tube's with --column and its "
            f"number or heading{', once for each sensor' * (quantity == 'temperature')}."
        )
    return found
