"""How an input is reduced to drift times, and what a table cannot say for itself."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from imsdaq.core.options import option_named
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import PeakMethod
from imsdaq_drivers.quantities import Measured
from imsdaq_drivers.units import kind_of, parse_quantity, split_quantity

Shape = Literal["normal", "uniform"]


def split_shape(text: str) -> tuple[str, Shape]:
    """A quantity may end in the name of its distribution, which only Monte Carlo propagation uses."""
    match = re.search(r"(?i)[ ,(]\(?(normal|uniform|rectangular)\)?$", text := text.strip())
    if not match:
        return text, "normal"
    return text[: match.start()].rstrip(" ,"), "normal" if match[1].lower() == "normal" else "uniform"


@dataclass(frozen=True)
class Uncertainty:
    """A standard uncertainty, typed as "0.2 %", "0.01 Torr" or "0.3 V uniform"."""

    relative: float = 0.0
    absolute: float = 0.0
    shape: Shape = "normal"

    @classmethod
    def parse(cls, option: str, text: str | None, unit: str) -> "Uncertainty | None":
        if text is None:
            return None
        text, shape = split_shape(text)
        with option_named(option):
            value, typed_unit = split_quantity(text)
            if value < 0:
                raise ValueError("an uncertainty cannot be negative")
            if kind_of(typed_unit) == "a fraction":
                return cls(relative=parse_quantity(text, "1"), shape=shape)
            return cls(absolute=parse_quantity(text, unit, difference=True), shape=shape)

    def of(self, values: Array) -> Array:
        return self.relative * values + self.absolute


@dataclass(frozen=True)
class AnalysisOptions:
    """None stands for what the user did not state."""

    peak: PeakMethod = "gaussian"
    pulse_width_s: float | None = None
    mixture: str | None = None
    loading_correction: bool = True
    conditions: Path | None = None
    gas: str | None = None
    length: Measured | None = None
    length_shape: Shape = "normal"
    voltage: Uncertainty | None = None
    pressure: Uncertainty | None = None
    temperature: Uncertainty | None = None

    @property
    def length_cm(self) -> float:
        assert self.length, "only a run does without"
        return self.length.value

    @property
    def missing(self) -> list[str]:
        given = {"length": self.length and self.length.uncertainty, "voltage": self.voltage}
        given |= {"pressure": self.pressure, "temperature": self.temperature}
        return [name for name, uncertainty in given.items() if uncertainty is None]

    def influences(self, voltage_V: Array, pressure_Torr: Array, temperature_K: Array) -> tuple[Influence, ...]:
        found = []
        if self.length and self.length.uncertainty is not None:
            found.append(Influence("length", self.length_shape, length_cm=self.length.uncertainty))
        if self.voltage:
            found.append(Influence("voltage", self.voltage.shape, voltage_V=self.voltage.of(voltage_V)))
        if self.pressure:
            found.append(Influence("pressure", self.pressure.shape, pressure_Torr=self.pressure.of(pressure_Torr)))
        if self.temperature:
            shift_K = self.temperature.of(temperature_K)
            found.append(Influence("temperature", self.temperature.shape, temperature_K=shift_K))
        return tuple(found)
