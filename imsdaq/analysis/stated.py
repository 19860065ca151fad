"""What a table cannot say for itself: the length, the gas, and the instruments' uncertainties."""

import re
from dataclasses import dataclass
from typing import Literal

from imsdaq.core.options import option_named
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array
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
class StatedInputs:
    length: Measured
    gas: str
    voltage: Uncertainty | None = None
    pressure: Uncertainty | None = None
    temperature: Uncertainty | None = None
    length_shape: Shape = "normal"

    @property
    def missing(self) -> list[str]:
        given = (self.length.uncertainty, self.voltage, self.pressure, self.temperature)
        return [
            name
            for name, each in zip(("length", "voltage", "pressure", "temperature"), given, strict=True)
            if each is None
        ]

    def influences(self, voltage_V: Array, pressure_Torr: Array, temperature_K: Array) -> tuple[Influence, ...]:
        found = []
        if self.length.uncertainty is not None:
            found.append(Influence("length", self.length_shape, length_cm=self.length.uncertainty))
        if self.voltage:
            found.append(Influence("voltage", self.voltage.shape, voltage_V=self.voltage.of(voltage_V)))
        if self.pressure:
            found.append(Influence("pressure", self.pressure.shape, pressure_Torr=self.pressure.of(pressure_Torr)))
        if self.temperature:
            shift_K = self.temperature.of(temperature_K)
            found.append(Influence("temperature", self.temperature.shape, temperature_K=shift_K))
        return tuple(found)
