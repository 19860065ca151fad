"""Lists of ions and their TWIM arrival times: ours, and those of IMSCal, TWIMCCS_CAL and CcsCal.

Each foreign layout fixes its columns' units, so it is given our headings and then read like any table.
"""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.readers.columns import ARRIVAL, CCS, CHARGE, ION, K0, MASS, MZ, Column
from imsdaq.readers.grids import LARGEST_TABLE_BYTES
from imsdaq.readers.numbers import is_number
from imsdaq.readers.tables import Table, read_table
from imsdaq.readers.text import opening_of, read_text

TRACE = Column(("trace", "trace file"))
PASSES = Column(("passes", "number of passes"))
IMSCAL, DIXIT, CCSCAL = "IMSCal", "TWIMCCS_CAL", "CcsCal"
_HEADINGS = {
    IMSCAL: ["ion", "mass_Da", "charge", "ccs", "arrival_ms"],
    DIXIT: ["ion", "oligomer", "mass_Da", "charge", "arrival_ms"],
    CCSCAL: ["mz", "arrival_ms", "ccs"],
}
_OWN_HEADINGS = {IMSCAL: r"id mass (z|charge) ccs (drift|time)", DIXIT: r"id oligomer mass charge dt"}
# The comment lines above the rows: key -> our setting and its unit.
_SETTINGS = {
    IMSCAL: {
        "length": ("length", "m"),
        "velocity": ("wave_velocity", "m/s"),
        "voltage": ("wave_height", "V"),
        "pressure": ("pressure", "mbar"),
    },
    DIXIT: {
        "waveht": ("wave_height", "V"),
        "wavevel": ("wave_velocity", "m/s"),
        "pressure": ("pressure", "mbar"),
        "temperature": ("temperature", "K"),
        "twim_length": ("length", "m"),
        "edc": ("edc", ""),
        "pot_factor": ("amplitude_factor", ""),
        "wave_lambda": ("wavelength", "m"),
    },
}
_COMMENT = re.compile(r'[ "]*#(?!\d|n/a|[a-z/0]+[!?])', re.IGNORECASE)  # not sample #3, nor a spreadsheet's #VALUE!
_SETTING_LINE = re.compile(r'^[ "]*#[ ]*(\w+)[\s,;:="]+?([\d.,]*\d(?:e[+-]?\d+)?)[ \t,;"]*$', re.MULTILINE)


@dataclass(frozen=True)
class IonList:
    table: Table
    layout: str | None = None
    """The program whose file it is; None for a table with headings and units."""
    settings: dict[str, str] = field(default_factory=dict)
    """Spelt as on the command line."""


def read_ion_list(path: Path) -> IonList:
    layout = headless_layout(opening_of(path))
    if layout:
        table = _read_headless(path, layout)
    else:
        table = read_table(path, (ION, MZ, MASS, CHARGE, ARRIVAL, CCS, K0, TRACE, PASSES))
        spelt = " ".join(table.headings).lower().strip()
        layout = next((name for name, pattern in _OWN_HEADINGS.items() if re.fullmatch(pattern, spelt)), None)
        if layout is None:
            return IonList(table)
        table = replace(table, headings=_HEADINGS[layout], rows=[row[:5] for row in table.rows])
    stated, known = dict(_SETTING_LINE.findall(opening_of(path))), _SETTINGS.get(layout, {})
    settings = {name: f"{stated[key]} {unit}".strip() for key, (name, unit) in known.items() if key in stated}
    return IonList(table, layout, settings)


def _cells(line: str, layout: str) -> list[str]:
    marks = ("\t", ";") if layout == IMSCAL else ("\t", ";", ",")
    cells = line.split(next((mark for mark in marks if mark in line.strip()), None))
    return [text for cell in cells if (text := cell.strip().strip('"'))]


def _is_row(line: str, layout: str) -> bool:
    cells = _cells(line, layout)
    return len(cells) == len(_HEADINGS[layout]) and all(map(is_number, cells[layout == IMSCAL :]))


def _is_content(line: str) -> bool:
    return bool(line.strip(' \t,;"')) and not _COMMENT.match(line)


def headless_layout(opening: str) -> str | None:
    """Only a file whose very first row is data: anything above it could be headings that say otherwise."""
    lines = opening.split("\n")
    first = next((index for index, line in enumerate(lines) if _is_content(line)), None)
    if first is None or any(re.search(r"\b(m/?z|mass|ccs|arrival)", line) for line in lines[:first][-1:]):
        return None
    return next((layout for layout in (IMSCAL, CCSCAL) if _is_row(lines[first], layout)), None)


def _read_headless(path: Path, layout: str) -> Table:
    headings, rows, row_numbers = _HEADINGS[layout], [], []
    for number, line in enumerate(read_text(path, LARGEST_TABLE_BYTES).split("\n"), 1):
        if _is_content(line):
            if len(cells := _cells(line, layout)) != len(headings):
                raise InputError(
                    f"{path}, row {number} has {len(cells)} values, but {layout}'s layout has {len(headings)}: "
                    f"{', '.join(headings)}."
                )
            rows.append(cells)
            row_numbers.append(number)
    guess = f"{path.name} has no headings, and was read as CcsCal's m/z, arrival time (ms) and CCS (Å²)."
    return Table(path, headings, rows, row_numbers, ";", (Notice("layout-assumed", guess),) if layout == CCSCAL else ())
