"""How an Analog Discovery is wired to the pulsers, the amplifier and the mass spectrometer."""

from typing import Literal, Self

from pydantic import Field, model_validator

from imsdaq_drivers.quantities import Fraction, Seconds, SettingsModel, SignedVolts, Volts


class GateLine(SettingsModel):
    pin: int | None = Field(None, ge=0, le=15, description="Digital pin (3.3 V) that drives this gate's pulser.")
    output: Literal["W1", "W2"] | None = Field(None, description="Or the analog output, for more than 3.3 V.")
    open_when: Literal["high", "low"] = Field(description="The level that lets ions pass. Measure it.")

    @model_validator(mode="after")
    def _one_terminal(self) -> Self:
        if (self.pin is None) == (self.output is None):
            raise ValueError('give either a digital pin, or output = "W1" or "W2"')
        return self

    @property
    def channel(self) -> int:
        """As libdwf counts it, within the pattern or the waveform generator."""
        return self.pin if self.pin is not None else int(self.output == "W2")


class StartLine(SettingsModel):
    pin: int = Field(ge=0, le=15, description="Digital pin that goes to the mass spectrometer's start input.")
    active: Literal["high", "low"] = Field(description="The level that starts it.")
    length_s: Seconds = Field(0.1, le=10, description="How long that level is held, at the least.")


class AnalogDiscoverySettings(SettingsModel):
    gate_1: GateLine | None = Field(None, description="Leave both out if another instrument makes the gates.")
    gate_2: GateLine | None = None
    high_level_V: Volts = Field(5.0, le=5, description="Of gates on the analog outputs; low is 0 V.")
    start_signal: StartLine | None = Field(None, description="Needed for the role of that name.")
    serial_number: str | None = Field(None, description="Needed only when several are plugged in.")
    trigger_input: Literal[1, 2] = Field(
        1, description="Pin T1 or T2: for an external trigger, or from the instrument that makes the gates."
    )
    trigger_edge: Literal["rising", "falling"] = Field("rising", description="Of the external trigger.")
    channel: Literal[1, 2] = Field(1, description="Scope input that the amplifier feeds.")
    range_V: Volts = Field(5.0, description="Scope range, peak to peak.")
    offset_V: SignedVolts = Field(0.0, description="Middle of the scope range.")
    peaks_point: Literal["up", "down"] = Field("up", description="Which way ions move the amplifier's output.")
    clock_accuracy: Fraction = Field(1e-4, description="Limit of the time base's error.")

    @property
    def gate_lines(self) -> tuple[GateLine, ...]:
        """Both, or none."""
        return tuple(line for line in (self.gate_1, self.gate_2) if line)

    @model_validator(mode="after")
    def _can_be_wired(self) -> Self:
        lines = self.gate_lines
        if len(lines) == 1:
            raise ValueError("give both gate_1 and gate_2, or neither if another instrument makes the gates")
        if len({line.pin is None for line in lines}) > 1:
            raise ValueError("put both gates on digital pins or both on analog outputs, so that they keep time")
        if len({line.channel for line in lines}) < len(lines):
            raise ValueError("gate_1 and gate_2 need different pins or outputs")
        if self.start_signal and self.start_signal.pin in (line.pin for line in lines):
            raise ValueError("start_signal needs a pin that no gate uses")
        return self
