"""The ions of a table's rows, from whichever columns say something about them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from imsdaq.core.ions import Charge, Ion, IonReading, charge_in_name, charge_of_adduct, ion_from, parse_charge
from imsdaq.core.naming import listed
from imsdaq.core.notices import Evidence, Notice
from imsdaq.readers.columns import (
    ADDUCT,
    CHARGE,
    FORMULA,
    ION,
    MASS,
    MZ,
    PEAK_CHARGE,
    PEAK_MZ,
    POLARITY,
    Column,
    words_of,
)
from imsdaq.readers.numbers import is_empty
from imsdaq.readers.tables import Table
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference_ions import ion_named

Value = TypeVar("Value")
ION_COLUMNS = (ION, MZ, MASS, CHARGE, ADDUCT, POLARITY)
_ASSUMED = Column(("charge_assumed",))
# These headings may mean something else, so such a column counts only if its cells are of the kind.
_MAY_BE_CHARGE = re.compile(r"(?:(?:ion|row|prec|num|number of) )?(?:charges?(?: state| number|\(s\))?|z)|chg|cs|q")
_MAY_BE_ADDUCT = re.compile(r"(?:precursor )?adduct.*|(?:precursor|ion) (?:type|species)")
_MAY_BE_POLARITY = re.compile(r"(?:(?:ion|ioni[sz]ation|esi|ms|scan) )?(?:mode|polarity)|ionisation")
_POLARITY_SIGN = {"+": 1, "p": 1, "1": 1, "+1": 1, "-": -1, "−": -1, "n": -1, "-1": -1}
_POLARITY_WORD = re.compile(
    r"(?<![A-Za-z])(?i:(pos|neg))(?i:itive|ative)?(?![a-z])|(?<=[a-z])(Pos|Neg)(?:itive|ative)?(?![a-z])"
)


@dataclass(frozen=True)
class Ions(Sequence[Ion]):
    """One for each row, kept as columns, since a table may have a million."""

    names: list[str | None]
    mz: Array
    """NaN where it is unknown."""
    charge: NDArray[np.int64]
    charge_assumed: NDArray[np.bool_]
    adducts: list[str | None]
    formulas: list[str | None]
    only_sign_stated: list[bool]

    @classmethod
    def of(cls, ions: Sequence[Ion]) -> "Ions":
        return cls(
            [ion.name for ion in ions],
            np.array([ion.mz or np.nan for ion in ions]),
            np.array([ion.charge for ion in ions], np.int64),
            np.array([ion.charge_assumed for ion in ions], bool),
            [ion.adduct for ion in ions],
            [ion.formula for ion in ions],
            [ion.only_sign_stated for ion in ions],
        )

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, row: int) -> Ion:  # type: ignore[override]
        mz = None if np.isnan(self.mz[row]) else float(self.mz[row])
        stated = self.adducts[row], self.formulas[row], bool(self.charge_assumed[row]), self.only_sign_stated[row]
        return Ion(self.names[row], mz, int(self.charge[row]), *stated)

    def __iter__(self) -> Iterator[Ion]:
        return map(self.__getitem__, range(len(self)))

    def labels(self, rows: NDArray[np.bool_]) -> list[str]:
        """Of the chosen rows, each once."""
        names, mz = self.names, self.mz.tolist()
        return list(dict.fromkeys(names[row] or f"m/z {mz[row]:.4f}" for row in np.flatnonzero(rows).tolist()))


def ions_in(
    table: Table,
    evidence: Evidence,
    *,
    usual: Charge = Charge(),  # noqa: B008 (it is a tuple)
    guessed_from: str | None = None,
    recognise: bool = False,
) -> Ions:
    """`usual` and `recognise` are as for `ion_from`, and `guessed_from` says what gave a sign that is only a guess.

    It notes where the columns disagree. A charge that is only assumed is for the caller to tell of, with
    `assumed_charge_notice`, once it is known which rows it matters for.
    """
    names, adducts, formulas = _texts(table, ION), _adducts(table), _texts(table, FORMULA)
    charges, signs = _charges(table), polarities(table)
    if any(charge.sign < 0 for charge in set(charges)):  # then the table is one that signs its charges
        charges = [
            Charge(size, sign or int(size > 0 and not polarity and not charge_of_adduct(adduct or "").sign))
            for (size, sign), polarity, adduct in zip(charges, signs, adducts, strict=True)
        ]
    for row, cell in enumerate(table.texts(_ASSUMED) if table.has(_ASSUMED) else ()):
        if cell.lower() in ("yes", "true", "1") and charges[row].size == 1:  # writing it down made it no surer
            charges[row] = Charge(0, min(charges[row].sign, 0))
    mz = table.optional_numbers(PEAK_MZ if table.has(PEAK_MZ) else MZ, positive=True)

    @cache
    def reading(name: str | None, mz: float | None, charge: Charge, adduct: str | None, sign: int) -> IonReading:
        return ion_from(name, mz, charge=charge, adduct=adduct, polarity=sign, usual=usual, recognise=recognise)

    # Most names say nothing about the charge, and an m/z only about a known ion. Without them, most rows read alike.
    distinct = set(filter(None, names))
    known = set(filter(ion_named, distinct))
    telling = distinct if recognise else known | {name for name in distinct if any(charge_in_name(name))}
    told_names = [name if name in telling else None for name in names]
    told_mz = [
        value if value == value and (recognise or name in known) else None
        for name, value in zip(names, mz.tolist(), strict=True)
    ]
    readings = list(map(reading, told_names, told_mz, charges, adducts, signs))
    charge = np.array([each.ion.charge for each in readings], np.int64)
    # Beside a column of m/z, a bare "Mass" is a feature finder's neutral mass.
    mass = table.index_of(MASS) if np.isnan(mz).any() else None
    if mass is not None and (np.isnan(mz).all() or MASS.unit_in(table.headings[mass])):
        mz = np.where(np.isnan(mz), table.optional_numbers(MASS, positive=True) / abs(charge), mz)
    if known:
        mz = np.where(np.isnan(mz), [each.ion.mz or np.nan for each in readings], mz)
    names = [name or each.ion.name for name, each in zip(names, readings, strict=True)]
    _note_conflicts(table, names, readings, evidence)
    if guessed_from and any(each.sign_is_usual and each.ion.charge < 0 for each in readings):
        message = f"The charges in {table.path.name} have no sign. They were taken as negative, like {guessed_from}."
        evidence.note("polarity-assumed", message)
    elif guessed_from is None and (others := np.count_nonzero(charge * usual.sign < 0)):
        message = f"{others} rows of {table.path.name} state the other polarity than the run has. Theirs was taken."
        evidence.note("ion-conflict", message)
    assumed = np.array([each.ion.charge_assumed for each in readings], bool)
    return Ions(names, mz, charge, assumed, adducts, formulas, [each.ion.only_sign_stated for each in readings])


def assumed_charge_notice(labels: Sequence[str]) -> Notice:
    return Notice(
        "charge-assumed",
        f"Nothing gives the charge of {listed(labels)}, so a single charge is assumed. Two charges would double the "
        "CCS. Add a column charge or adduct.",
        labels[0] if len(labels) == 1 else "",
    )


def polarity_in(name: str) -> int:
    """The sign, from a word such as the one in run_POS_3 or TuneMixNeg302. Zero if there is none, or both."""
    found = {(match[1] or match[2]).lower() for match in _POLARITY_WORD.finditer(name)}
    return 0 if len(found) != 1 else 1 if found == {"pos"} else -1


def polarities(table: Table) -> list[int]:
    def sign_in(cell: str) -> int | None:
        last = cell.rstrip(")")[-1:]
        sign = _POLARITY_SIGN.get(last if not last.isalnum() else cell.lower()) or polarity_in(cell)
        return sign or (0 if is_empty(cell) or cell.upper().endswith(("ESI", "APCI", "APPI", "LDI", "EI")) else None)

    return _parsed(table, POLARITY, _MAY_BE_POLARITY, sign_in, "is neither positive nor negative") or [0] * len(table)


def _texts(table: Table, column: Column) -> list[str | None]:
    return [cell or None for cell in table.optional_texts(column)]


def _charges(table: Table) -> list[Charge]:
    def charge_in(cell: str) -> Charge | None:
        return Charge() if is_empty(cell) else parse_charge(cell)

    column = PEAK_CHARGE if table.has(PEAK_CHARGE) else CHARGE
    found = _parsed(table, column, _MAY_BE_CHARGE, charge_in, "is not a charge such as 1, -1 or 2+")
    return found or [Charge()] * len(table)


def _parsed(
    table: Table, column: Column, others: re.Pattern[str], parse: Callable[[str], Value | None], problem: str
) -> list[Value]:
    """The cells of `column`, or else of the first column with one of the `others` headings that can be read."""
    own = table.index_of(column)
    possible = [index for index, heading in enumerate(table.headings) if others.fullmatch(words_of(heading))]
    for index in possible if own is None else [own]:
        cells = [row[index] for row in table.rows]
        values = {cell: value for cell in set(cells) if (value := parse(cell)) is not None}
        if (odd := next((row for row, cell in enumerate(cells) if cell not in values), None)) is None:
            return [values[cell] for cell in cells]
        if own is not None:
            raise table.error(odd, index, problem)
    return []


def _adducts(table: Table) -> list[str | None]:
    """Programs head them in many ways, so failing a heading, the only column that starts with one such as [M+H]+."""
    if table.has(ADDUCT):
        return _texts(table, ADDUCT)
    columns = range(len(table.headings))
    headed = [index for index in columns if _MAY_BE_ADDUCT.fullmatch(words_of(table.headings[index]))]
    firsts = {index: next((row[index] for row in table.rows[:1000] if row[index]), "") for index in columns}
    shown = [index for index, cell in firsts.items() if re.match(r"(ION=)?\[", cell) and any(charge_of_adduct(cell))]
    found = [index for index in headed if index in shown] or headed or (shown if len(shown) == 1 else [])
    return [row[found[0]] or None for row in table.rows] if found else [None] * len(table)


def _note_conflicts(table: Table, names: list[str | None], readings: list[IonReading], evidence: Evidence) -> None:
    rows: dict[str, list[int]] = defaultdict(list)
    for row, reading in enumerate(readings):
        if reading.conflict:
            rows[reading.conflict].append(row)
    for conflict, found in rows.items():
        numbers, named = [str(table.row_numbers[row]) for row in found], {names[row] for row in found}
        message = f"{table.path.name}, row {listed(numbers)}: {conflict}. Correct whichever is wrong."
        evidence.note("ion-conflict", message, named.pop() or "" if len(named) == 1 else "")
