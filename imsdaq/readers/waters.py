"""The two small files of a Waters .raw folder that concern mobility: _extern.inf and mob_cal.csv."""

import re
from dataclasses import dataclass
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.readers.grids import read_grid
from imsdaq.readers.tables import Table
from imsdaq.readers.text import opening_of, read_text
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.units import parse_number

EXTERN, MOB_CAL = "_extern.inf", "mob_cal.csv"
BINS = 200
_LARGEST_BYTES = 5_000_000
_WAVES = (("wave_velocity", "wave velocity", "m/s"), ("wave_height", "wave height", "V"))


@dataclass(frozen=True)
class WatersSettings:
    path: Path
    settings: dict[str, str]
    """Spelt as on the command line. What the file does not state is absent."""
    unusable: dict[str, str]
    """Why a setting that it does state cannot be used."""
    bin_ms: float | None
    negative: bool


@dataclass(frozen=True)
class MobCal:
    corrected_ms: Array
    omega_c: Array
    """CCS √(reduced mass in Da) / z."""
    mz: Array
    row_numbers: list[int]
    power_law: tuple[float, float, float] | None
    """A, B and t0 of OmegaC = A (tc + t0)^B, where the file has them."""


def file_in(path: Path, name: str) -> Path:
    """The path itself, or in a folder the file of this name in any letter case."""
    if not path.is_dir():
        return path
    return next((each for each in path.iterdir() if each.name.lower() == name), path / name)


def is_extern(path: Path) -> bool:
    return bool(re.search(r"^\s*(ims wave velocity \(m/s\)|edc delay coefficient)\s", opening_of(path), re.MULTILINE))


def is_mob_cal(path: Path) -> bool:
    return bool(re.search(r"\btc\W+omegac\W+m/z", opening_of(path)))


def read_extern(path: Path) -> WatersSettings:
    """`path` is the file or its folder. Of a key that is repeated, the first value counts."""
    path, values = file_in(path, EXTERN), dict[str, str]()
    for line in read_text(path, _LARGEST_BYTES).split("\n"):
        key, *rest = re.split(r"\t| {2,}", line.strip(), maxsplit=1)
        key = re.sub(r"\([^m]{1,2}s\)$", "(us)", key.strip().lower())  # the micro sign depends on the code page
        values.setdefault(key, "".join(rest).strip())

    def number(key: str) -> float | None:
        try:
            return parse_number(values[key.lower()].replace(",", ".")) if values.get(key.lower()) else None
        except ValueError as error:
            raise InputError(f"{path}, '{key}': {error}.") from error

    def is_on(key: str) -> bool:
        return values.get(key, "").lower() in ("true", "on", "yes", "1")

    pusher_us = number("PusherInterval") or number("ADC Pusher Frequency (us)")
    bin_ms = pusher_us * (number("ADC Pushes Per IMS Increment") or 1) / 1000 if pusher_us else None
    settings, unusable = {}, {}
    for name, words, unit in _WAVES:
        if not is_on(f"variable {words} enabled"):
            if (fixed := number(f"IMS {words} ({unit})")) is not None:
                settings[name] = f"{fixed:g} {unit}"
            continue
        start, end = (number(f"{words} {which} ({unit})") for which in ("start", "end"))
        percent = 100.0 if is_on(f"{words} using full ims") else number(f"{words} ramp (%)")
        if values.get(f"{words} ramp type", "linear").lower() != "linear":
            unusable[name] = f"the {words} follows a look-up table, and only linear ramps are modelled"
        elif not (start and end and percent and bin_ms):
            unusable[name] = f"the {words} is ramped, but the pusher period or a part of the ramp is not stated"
        else:
            settings[name] = f"{start:g} to {end:g} {unit} in {BINS * bin_ms * percent / 100:g} ms"
    if (pressure := number("IMS")) is not None:
        settings["pressure"] = f"{pressure:g} mbar"
    if (edc := number("EDC Delay Coefficient")) is not None:
        settings["edc"] = f"{edc:g}"
    if not settings and not unusable:
        raise InputError(f"{path} holds no mobility settings. Give a Waters .raw folder or its {EXTERN}.")
    return WatersSettings(path, settings, unusable, bin_ms, values.get("polarity", "").endswith("-"))


def read_mob_cal(path: Path) -> MobCal:
    grid = read_grid(path, lambda row: sum(cell.lower() in ("omegac", "m/z") for cell in row))
    stated, rows, row_numbers, below_headings = {}, [], [], False
    for number, row in zip(grid.row_numbers, grid.rows, strict=True):
        cells = [cell for cell in row if cell]
        if match := re.fullmatch(r"\*\s*(coefficient|exponent|t0)\s*:[\s,]*(.*)", ",".join(cells).lower()):
            stated[match[1]] = (number, match[2])
        elif not cells[0].startswith(("*", "[")) and below_headings:
            if len(cells) != 3:
                raise InputError(f"{path}, row {number} does not have the three values tc, OmegaC and m/z.")
            rows.append(cells)
            row_numbers.append(number)
        below_headings |= "omegac" in (cell.lower() for cell in cells)
    if not rows:
        raise InputError(f"{path} lists no calibrants. Calibrate again, or copy the whole file.")
    table = Table(path, ["tc", "OmegaC", "m/z"], rows, row_numbers, grid.separator)
    columns = [table.numbers_at(index) for index in range(3)]
    for index, column in enumerate(columns):
        if column.min() <= 0:
            raise table.error(int(column.argmin()), index, "must be greater than zero")
    law = []
    for number, text in (stated.get(key, (0, "")) for key in ("coefficient", "exponent", "t0")):
        try:
            law += [parse_number(text.replace(",", "."))] if text else []
        except ValueError as error:
            raise InputError(f"{path}, row {number}: {error}.") from error
    complete = len(law) == 3 and min(law[:2]) > 0
    return MobCal(columns[0], columns[1], columns[2], row_numbers, (law[0], law[1], law[2]) if complete else None)
