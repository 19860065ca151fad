"""A supply with a knob, a handheld meter and gauges on the wall: the operator is the wire."""

import math
from typing import ClassVar, Generic, TypeVar

from pydantic import Field

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import InstrumentError
from imsdaq_drivers.gauge import GaugeSettings
from imsdaq_drivers.meter import MeterAccuracy
from imsdaq_drivers.quantities import Accuracy, SettingsModel, Volts
from imsdaq_drivers.roles import Identity, Pace, SupplyState
from imsdaq_drivers.supply import StatedRating, SupplySettings, require_within_limits, sign_of
from imsdaq_drivers.units import parse_quantity

_TRIES = 6


class ManualSettings(SettingsModel):
    model: str = Field("unnamed", description="Make and model, for the record.")
    serial_number: str = Field("", description="For the record.")


S = TypeVar("S", bound=ManualSettings)


class _ManualInstrument(Generic[S]):
    Settings: ClassVar[type[SettingsModel]]
    pace: ClassVar[Pace] = "operator"

    def __init__(self, name: str, settings: S, context: DriverContext) -> None:
        self.name = name
        self.settings = settings
        self.context = context

    def connect(self) -> Identity:
        return Identity("read by the operator", self.settings.model, self.settings.serial_number)

    def disconnect(self) -> None:
        """There is nothing to release."""

    def _ask(self, question: str) -> str:
        self.context.wire_log(self.name, ">", question.encode())
        answer = self.context.operator.ask(question)
        self.context.wire_log(self.name, "<", answer.encode())
        return answer

    def _ask_value(
        self, question: str, unit: str, possible: tuple[float, float], likely: tuple[float, float] | None
    ) -> float:
        """An impossible value is refused. An unlikely one counts only when typed twice."""
        complaint, doubted = "", math.nan
        for _ in range(_TRIES):
            try:
                value = parse_quantity(self._ask(f"{complaint}{self.name}: {question}"), unit)
            except ValueError as error:
                complaint = f"Not understood: {error}. "
                continue
            if not min(possible) <= value <= max(possible):
                complaint = f"{value:g} {unit} cannot be right: check the sign and the unit. "
            elif likely and not min(likely) <= value <= max(likely) and value != doubted:
                doubted = value
                complaint = f"Expected about {sum(likely) / 2:.4g} {unit}; type it again if it is right. "
            else:
                return value
        raise InstrumentError(f"{self.name}: no usable reading in {_TRIES} tries. {complaint}".strip())


class ManualSupplySettings(ManualSettings, SupplySettings):
    pass


class ManualSupply(_ManualInstrument[ManualSupplySettings], StatedRating):
    Settings = ManualSupplySettings
    settings: ManualSupplySettings
    ramp_V_per_s = None
    current_limit_A = None

    def __init__(self, name: str, settings: ManualSupplySettings, context: DriverContext) -> None:
        super().__init__(name, settings, context)
        self._on = False
        self._set_V = 0.0

    def accuracy(self) -> dict[str, Accuracy]:
        return {}

    def switch_on(self) -> None:
        self._on = True
        self._ask(f"{self.name}: turn the knob to zero, switch the high voltage ON, then press Enter.")

    def set_voltage(self, set_V: float) -> None:
        require_within_limits(self, set_V)
        self._ask(f"{self.name}: turn the knob slowly to {set_V:.0f} V, then press Enter.")
        self._set_V = set_V

    def read_supply(self) -> SupplyState:
        question = "type the voltage on its display, with the unit:"
        margin_V = max(0.02 * abs(self._set_V), 50.0)
        size_V = abs(self._set_V)
        span_V = 1.1 * self.limit_V
        # Many displays show no sign, so only the size is compared.
        sign = sign_of(self.polarity)
        reading_V = self._ask_value(question, "V", (-span_V, span_V), None)
        if abs(abs(reading_V) - size_V) > margin_V:
            question = f"about {self._set_V:.0f} V was expected. Look again and {question}"
            reading_V = self._ask_value(question, "V", (-span_V, span_V), None)
        return SupplyState(self._on, sign * abs(reading_V))

    def switch_off(self) -> None:
        for _ in range(_TRIES):
            answer = self._ask(f"{self.name}: turn the knob to zero, switch the high voltage OFF, then type off:")
            if answer.strip().lower() == "off":
                self._on, self._set_V = False, 0.0
                return
        raise InstrumentError(f"{self.name}: the operator did not confirm that it is off.")


class ManualMeterSettings(ManualSettings, MeterAccuracy):
    range_V: Volts = Field(description="The fixed range in use. Its input must be 10 MΩ, as the probe expects.")


class ManualMeter(_ManualInstrument[ManualMeterSettings]):
    Settings = ManualMeterSettings

    @property
    def full_scale_V(self) -> float:
        return self.settings.range_V

    def accuracy(self) -> dict[str, Accuracy]:
        return self.settings.stated_accuracy()

    def read_voltage_V(self, expected_V: float | None = None) -> float:
        span_V = 1.2 * self.full_scale_V
        possible = (0.0, math.copysign(span_V, expected_V)) if expected_V else (-span_V, span_V)
        likely = (0.97 * expected_V, 1.03 * expected_V) if expected_V else None
        return self._ask_value("type the meter's reading, with sign and unit:", "V", possible, likely)


class ManualGaugesSettings(ManualSettings, GaugeSettings):
    pass


class ManualGauges(_ManualInstrument[ManualGaugesSettings]):
    Settings = ManualGaugesSettings

    def __init__(self, name: str, settings: ManualGaugesSettings, context: DriverContext) -> None:
        super().__init__(name, settings, context)
        self._likely_Torr = (550.0, 800.0)  # a laboratory, up to 2500 m
        self._likely_K = (283.0, 313.0)

    def accuracy(self) -> dict[str, Accuracy]:
        return self.settings.stated_accuracy()

    def read_pressure_Torr(self) -> float:
        question = "type the absolute pressure (not reduced to sea level), with the unit:"
        pressure_Torr = self._ask_value(question, "Torr", (0.01, 3000.0), self._likely_Torr)
        self._likely_Torr = (0.997 * pressure_Torr, 1.003 * pressure_Torr)
        return pressure_Torr

    def read_temperatures_K(self) -> tuple[float, ...]:
        question = "type the gas temperature, with the unit:"
        temperature_K = self._ask_value(question, "K", (200.0, 600.0), self._likely_K)
        self._likely_K = (temperature_K - 1, temperature_K + 1)
        return (temperature_K,)
