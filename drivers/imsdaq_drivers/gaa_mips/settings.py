"""How a MIPS is wired to the pulsers and the digitizer."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from imsdaq_drivers.quantities import Fraction, Seconds, SettingsModel
from imsdaq_drivers.transport.instrument import LinkSettings

Output = Annotated[str, Field(pattern="^[A-P]$")]


class GateOutput(SettingsModel):
    output: Output = Field(description="Digital output, A to P, that drives this gate's pulser.")
    open_when: Literal["high", "low"] = Field(description="The level that lets ions pass. Measure it.")

    def level(self, is_open: bool) -> int:
        return int(is_open == (self.open_when == "high"))


class GaaMipsSettings(LinkSettings):
    gate_1: GateOutput
    gate_2: GateOutput
    sync_output: Output = Field(description="Rises at the start of every shot, to trigger the digitizer.")
    trigger_edge: Literal["rising", "falling"] = Field("rising", description="Of an external trigger, on input R.")
    clock_accuracy: Fraction = Field(1e-4, description="Limit of the time base's error.")
    serial_number: str | None = Field(None, description="If given, a box with any other name (GNAME) is refused.")
    timeout_s: Seconds = Field(5.0, description="It takes 3 s to refuse a table.")

    @model_validator(mode="after")
    def _separate_outputs(self) -> Self:
        if len({self.gate_1.output, self.gate_2.output, self.sync_output}) < 3:
            raise ValueError("gate_1, gate_2 and sync_output need three different outputs")
        return self
