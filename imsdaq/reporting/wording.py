"""Numbers, names and lists as they stand in sentences and cells."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import PureWindowsPath

K0_UNIT = "cm²/(V s)"
QUANTITIES = {"k0": "K₀", "ccs": "CCS"}
UNITS = {"k0": K0_UNIT, "ccs": "Å²"}
STANDARD_UNCERTAINTY = "± is one standard uncertainty."
_AXIS_TITLES = {
    "arrival_ms": "Arrival time (ms)",
    "voltage_V": "Voltage (V)",
    "field_V_per_cm": "Field (V/cm)",
    "pressure_mbar": "Pressure (mbar)",
    "ramp_V_per_s": "Ramp (V/s)",
    "ramp_V_per_cm_s": "Ramp (V/(cm s))",
    "k0": f"K₀ ({K0_UNIT})",
    "ccs": "CCS (Å²)",
    "mz": "m/z",
    "charge": "Charge",
}


def number(value: float | None, form: str) -> str:
    """Empty for None. What rounds to zero has no minus sign."""
    if value is None:
        return ""
    text = format(value, form)
    return format(0.0, form).lstrip("+") if float(text) == 0 else _without_exponent(text).replace("-", "−")


def _without_exponent(text: str) -> str:
    """Such as 1200 for 1.2e+03. Only what is really small keeps one."""
    return f"{float(text):.0f}" if "e+" in text else text.removesuffix(".")


def span(values: Iterable[float], form: str) -> str:
    """Such as "1.05 to 1.75", or one number where the ends look the same."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(number(end, form) for end in (ordered[0], ordered[-1])))


def counted(count: int | str, noun: str) -> str:
    return f"{count} {noun}" if str(count) == "1" else f"{count} {noun}s"


def joined(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def moment(time: float | str) -> str:
    """From seconds since 1970, or ISO 8601. Any other text is shown as it is."""
    try:
        when = datetime.fromisoformat(time) if isinstance(time, str) else datetime.fromtimestamp(time, UTC)
        return when.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    except (ValueError, OverflowError, OSError):
        return str(time)


def file_name(path: str) -> str:
    """Without its folders, whichever system wrote it."""
    return PureWindowsPath(path).name


def gas_formula(gas: str) -> str:
    return gas.replace("2", "₂")


def charge_cell(charge: int | None, assumed: bool | None) -> str:
    return f"{number(charge, 'd')} (assumed)" if assumed else number(charge, "d")


def axis_title(column: str) -> str:
    """For a calibration's axis or range. A name that is new here is shown as it is."""
    return _AXIS_TITLES.get(column, column)
