"""Types for settings. A file holds "479 us"; the model holds a float in the unit that its field names."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from imsdaq_drivers.units import kind_of, parse_number, parse_quantity, split_quantity

_UNIT_SUFFIX = re.compile(r"_(V_per_s|s|V|A|K|Hz|Torr|ohm|cm)$")


class SettingsModel(BaseModel):
    """Frozen and strict about keys. The field `pulse_width_s` is written `pulse_width` in the file."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        alias_generator=lambda name: _UNIT_SUFFIX.sub("", name),
        defer_build=True,
    )


@dataclass(frozen=True)
class Measured:
    """A value and its standard uncertainty, which is None where nobody stated one."""

    value: float
    uncertainty: float | None = None


def parse_measured(text: object, unit: str) -> Measured:
    """Read "10.4 cm", "10.4 +/- 0.01 cm", "10.4 cm ± 0.1 mm" or "1000 ± 0.1 %". `unit` may be empty."""

    def in_unit(part: str, difference: bool = False) -> float:
        return parse_quantity(part, unit, difference=difference) if unit else parse_number(part)

    value_text, *rest = re.split(r"±|\+/?-", str(text), maxsplit=1)
    if not rest:
        return Measured(in_unit(value_text.strip()))
    spread, spread_unit = split_quantity(rest[0])
    if spread < 0:
        raise ValueError("an uncertainty cannot be negative")
    if kind_of(spread_unit) == "a fraction":
        value = in_unit(value_text.strip())
        return Measured(value, abs(value) * parse_quantity(rest[0], "1"))
    if not split_quantity(value_text)[1]:
        value_text = f"{value_text} {spread_unit}"
    return Measured(in_unit(value_text.strip()), in_unit(rest[0], difference=True))


@dataclass(frozen=True)
class _InUnit:
    unit: str

    def __call__(self, text: object) -> float:
        return parse_quantity(text, self.unit, difference=True)


def quantity_in(unit: str) -> Any:
    """Annotation for a setting that is typed with any unit of the same kind. Temperatures are steps."""
    return BeforeValidator(_InUnit(unit))


def measured_in(unit: str, *, signed: bool = False) -> Any:
    """Annotation for a `Measured`, which is positive unless it is `signed`."""

    def read(text: object) -> Measured:
        measured = parse_measured(text, unit)
        if measured.value <= 0 and not signed:
            raise ValueError("must be greater than zero")
        return measured

    return BeforeValidator(read)


Seconds = Annotated[float, quantity_in("s"), Field(gt=0)]
Delay = Annotated[float, quantity_in("s"), Field(ge=0)]
Volts = Annotated[float, quantity_in("V"), Field(gt=0)]
SignedVolts = Annotated[float, quantity_in("V")]
VoltStep = Annotated[float, quantity_in("V"), Field(ge=0)]
VoltsPerSecond = Annotated[float, quantity_in("V/s"), Field(gt=0)]
Amperes = Annotated[float, quantity_in("A"), Field(gt=0)]
Hertz = Annotated[float, quantity_in("Hz"), Field(gt=0)]
TorrStep = Annotated[float, quantity_in("Torr"), Field(ge=0)]
KelvinStep = Annotated[float, quantity_in("K"), Field(ge=0)]
Fraction = Annotated[float, quantity_in("1"), Field(ge=0, le=1)]
MeasuredCm = Annotated[Measured, measured_in("cm")]
MeasuredOhms = Annotated[Measured, measured_in("ohm")]
MeasuredTorr = Annotated[Measured, measured_in("Torr")]
MeasuredKelvin = Annotated[Measured, measured_in("K")]
MeasuredFlow = Annotated[Measured, measured_in("L/min", signed=True)]
MeasuredSpeed = Annotated[Measured, measured_in("cm/s", signed=True)]
MeasuredRatio = Annotated[Measured, measured_in("")]


@dataclass(frozen=True)
class Accuracy:
    """Limits of error as a data sheet states them: ±(relative × reading + absolute)."""

    relative: float
    absolute: float
    unit: str
    source: str

    @property
    def u_relative(self) -> float:
        """As a standard uncertainty: anywhere within the limits is equally likely (GUM 4.3.7)."""
        return self.relative / math.sqrt(3)

    @property
    def u_absolute(self) -> float:
        return self.absolute / math.sqrt(3)
