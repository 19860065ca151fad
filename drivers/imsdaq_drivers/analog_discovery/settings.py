"""How an Analog Discovery is wired to the pulsers and the amplifier."""

from typing import Literal, Self

from pydantic import Field, model_validator

from imsdaq_drivers.quantities import Fraction, SettingsModel, SignedVolts, Volts


class GateLine(SettingsModel):
    pin: int = Field(ge=0, le=15, description="Digital pin that drives this gate's pulser.")
    open_when: Literal["high", "low"] = Field(description="The level that lets ions pass. Measure it.")


class AnalogDiscoverySettings(SettingsModel):
    gate_1: GateLine
    gate_2: GateLine
    serial_number: str | None = Field(None, description="Needed only when several are plugged in.")
    trigger_input: Literal[1, 2] = Field(1, description="Pin T1 or T2, for an external trigger.")
    trigger_edge: Literal["rising", "falling"] = Field("rising", description="Of the external trigger.")
    channel: Literal[1, 2] = Field(1, description="Scope input that the amplifier feeds.")
    range_V: Volts = Field(5.0, description="Scope range, peak to peak.")
    offset_V: SignedVolts = Field(0.0, description="Middle of the scope range.")
    peaks_point: Literal["up", "down"] = Field("up", description="Which way ions move the amplifier's output.")
    clock_accuracy: Fraction = Field(1e-4, description="Limit of the time base's error.")

    @model_validator(mode="after")
    def _separate_pins(self) -> Self:
        if self.gate_1.pin == self.gate_2.pin:
            raise ValueError("gate_1 and gate_2 need different pins")
        return self
