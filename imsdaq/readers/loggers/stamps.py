"""One cell's date, time of day and offset from UTC, as people's programs spell them."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

DateOrder = Literal["dmy", "mdy"]
DAY_S = 86_400

_CLOCK = re.compile(r"(?<![\d:])(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?![\d:])")
_MORNING, _AFTERNOON = r"a\.? ?m\.?|上午|午前|오전", r"p\.? ?m\.?|下午|午後|오후"
_HALF_DAY = re.compile(rf"(?<![a-z])(?:({_MORNING})|({_AFTERNOON}))(?![a-z])")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?|utc|gmt|z")
_NUMERIC_DATE = re.compile(r"[^\W\d]*[.,]? ?(\d{1,4}) ?([-/. 年년]) ?(\d{1,2}) ?[-/. 月월] ?(\d{1,4})(?!\d)\D{0,9}")
# How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa", "apr|a[bv]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|aou", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic",
)  # fmt: skip


class Day(NamedTuple):
    """Days since 1970 on each reading of the date; None where that reading is impossible."""

    dmy: int | None
    mdy: int | None


class Stamp(NamedTuple):
    day: Day | None
    clock_s: float | None
    """Since midnight."""
    offset_s: float | None
    """Ahead of UTC."""


def parse_stamp(cell: str) -> Stamp | None:
    """None unless the cell is a date, a time of day or both."""
    if len(cell) > 60:
        return None
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")).casefold()
    if (clock := _CLOCK.search(text)) is None:
        return Stamp(day, None, None) if (day := _day_of(text)) else None
    if (around := _around(text[: clock.start()], text[clock.end() :])) is None:
        return None
    day, half_day, offset_s = around
    hour = int(clock[1])
    if hour > (24 if half_day is None else 12):
        return None
    hour = hour if half_day is None else hour % 12 + 12 * half_day
    return Stamp(day, 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", ".")), offset_s)


def parse_offset_s(text: str) -> float | None:
    """Of "UTC", "Z", "+01:00" or "GMT-5"."""
    if (match := _OFFSET.fullmatch(text.strip().casefold())) is None:
        return None
    return int(f"{match[1]}1") * (3600.0 * int(match[2]) + 60 * int(match[3] or 0)) if match[1] else 0.0


@lru_cache(maxsize=4096)
def _around(before: str, after: str) -> tuple[Day | None, bool | None, float | None] | None:
    """What stands beside a time of day: its date, whether it is afternoon, and its offset."""
    half_day = _HALF_DAY.search(f"{before} {after}")
    before, after = (_HALF_DAY.sub("", each).strip(" ,") for each in (before, after))
    offset_s = parse_offset_s(after)
    if offset_s is not None or re.fullmatch(r"[a-z]{1,5}", after):  # CST and its like name several zones
        after = ""
    rest = f"{before.removesuffix('t') if before[-2:-1].isdigit() else before} {after}".strip(" ,_")
    if rest and (not _day_of(rest) or (before and after)):
        return None
    return _day_of(rest), half_day and bool(half_day[2]), offset_s


@lru_cache(maxsize=4096)
def _day_of(text: str) -> Day | None:
    if match := _NUMERIC_DATE.fullmatch(text):
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            day = Day(*[_days(first, second, third)] * 2)
        elif len(match[4]) not in (2, 4):
            return None
        elif match[2] == ".":  # nobody who writes points puts the month first
            day = Day(*[_days(third, second, first)] * 2)
        else:
            day = Day(_days(third, second, first), _days(third, first, second))
    else:
        plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
        numbers, words = re.findall(r"\d+", plain), re.findall(r"[a-z]+", plain)
        months = [number for word in words for number, start in enumerate(_MONTHS, 1) if re.match(start, word)]
        if len(numbers) != 2 or not months or max(map(len, numbers)) > 4:
            return None
        year, day_of_month = map(int, numbers if len(numbers[0]) == 4 else numbers[::-1])
        day = Day(*[_days(year, months[-1], day_of_month)] * 2)  # the last, since "mar" is a weekday too
    return None if day == (None, None) else day


def _days(year: int, month: int, day: int) -> int | None:
    try:
        return (date(year + 2000 * (year < 100), month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None
