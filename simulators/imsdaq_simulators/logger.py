"""A logger in the simulated room. It has no wire: when the bench shuts down, it leaves an export."""

import csv
import math
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from imsdaq_simulators.bench import Bench
from imsdaq_simulators.instrument import Placement, Simulator

_PRESSURE_LIMIT_MBAR = 1.5
_TEMPERATURE_LIMIT_K = 0.5
_INTERVAL_S = 20
_BEFORE_AND_AFTER_S = 600
_FIRST_ROW = ("Device Name:", "", "SIMULATED logger")


class LoggerSimulator(Simulator):
    def __init__(self, bench: Bench, placement: Placement) -> None:
        super().__init__(bench, placement)
        self.export: Path | None = None
        """Where to leave it. Only an earlier simulated export is ever replaced."""

    def start(self) -> dict[str, Any]:
        return {}

    def stop(self) -> None:
        if self.export and self._may_replace(self.export):
            self.write_export(self.export, self.bench.weather.start_s, self.bench.clock.now_s())

    def write_export(self, path: Path, from_s: float, until_s: float) -> None:
        """As MadgeTech 4 saves a CSV: local times that name no zone, and dates in the PC's order."""
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows(self._rows(from_s, until_s))

    def _rows(self, from_s: float, until_s: float) -> Iterator[tuple[str, ...]]:
        yield _FIRST_ROW
        yield "Device Description:", "", "Weather of a simulated room; not a measurement"
        yield "Serial Number:", "", self.serial_number
        yield "Device ID:", "", self.name
        yield ()
        yield "", "", "Channel 1", "Channel 2", "Channel 3"
        yield "Date", "Time", "Temperature (°C)", "Humidity (% RH)", "Absolute Pressure (mbar)"
        settings, weather = self.placement.settings, self.bench.weather
        zone = _zone(settings.get("time_zone") or "UTC")
        day_first = settings.get("date_order") == "dmy"
        mbar_error = self.error_within("P", _PRESSURE_LIMIT_MBAR)
        kelvin_error = self.error_within("T", _TEMPERATURE_LIMIT_K)
        first_s, last_s = math.floor(from_s - _BEFORE_AND_AFTER_S), math.ceil(until_s + _BEFORE_AND_AFTER_S)
        for time_s in range(first_s, last_s, _INTERVAL_S):
            local = datetime.fromtimestamp(time_s, zone)
            yield (
                f"{local:%d/%m/%Y}" if day_first else f"{local:%m/%d/%Y}",
                f"{local:%H:%M:%S}" if day_first else f"{local:%I:%M:%S} {'AM' if local.hour < 12 else 'PM'}",
                f"{weather.temperature_at(time_s) - 273.15 + kelvin_error:.2f}",
                "38.3",
                f"{weather.pressure_at(time_s) / 100 + mbar_error:.2f}",
            )

    @staticmethod
    def _may_replace(path: Path) -> bool:
        if not path.exists():
            return path.parent.is_dir()
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(100).strip() == ",".join(_FIRST_ROW)


def _zone(name: str) -> tzinfo:
    """A place, or an offset as the driver's settings spell it: UTC or UTC-08:00."""
    if "/" in name:
        return ZoneInfo(name)
    return datetime.strptime(name.removeprefix("UTC") or "Z", "%z").tzinfo or UTC
