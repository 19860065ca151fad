"""Numbers as a reader should see them."""

import math


def finite(value: float) -> float | None:
    """None for NaN and infinity, which neither JSON nor a table can hold."""
    return float(value) if math.isfinite(value) else None


def with_uncertainty(value: float | None, uncertainty: float | None) -> str:
    """The uncertainty to two significant digits, and the value to the same place."""
    if value is None:
        return ""
    if not uncertainty or not math.isfinite(uncertainty) or uncertainty < 1e-9 * abs(value):
        return f"{value:.5g}"
    places = 1 - math.floor(math.log10(float(f"{uncertainty:.1e}")))
    return " ± ".join(f"{round(number, places):.{max(places, 0)}f}" for number in (value, uncertainty))


def as_duration(seconds: float) -> str:
    minutes, rest = divmod(round(max(seconds, 0.0)), 60)
    return f"{minutes // 60} h {minutes % 60:02d} min" if minutes >= 60 else f"{minutes} min {rest:02d} s"
