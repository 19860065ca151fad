"""Time zones as people name them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

_FIXED = re.compile(r"(?i)(?:UTC|GMT)?\s*([+-])\s*(1[0-4]|0?\d)(?::?([0-5]\d))?")


def time_zone_named(name: str) -> tzinfo:
    """A place, whose clocks follow daylight saving, or a fixed offset. "CET" and its like could mean either."""
    text = name.strip().replace("−", "-").replace(" ", "_")
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if fixed := _FIXED.fullmatch(text.replace("_", "")):
        return timezone(int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
    for place in available_timezones():
        # Etc/GMT+8 is eight hours behind UTC, which hardly anybody expects.
        if place.casefold() == text.casefold() and "/" in place and not place.startswith("Etc/GMT"):
            return ZoneInfo(place)
    raise ValueError(
        f"'{name[:40]}' is not a time zone: name a place, such as America/Los_Angeles, or for a clock without "
        "daylight saving an offset, such as UTC-8"
    )
