"""The method file: the settings that every sequence shares."""

from abc import abstractmethod
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from imsdaq import plugins
from imsdaq.errors import InputError
from imsdaq.settings.files import SettingsFile
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_drivers.quantities import Delay, Fraction, Seconds, SettingsModel, SignedVolts
from imsdaq_drivers.roles import GateAction, GateProgram, Pulse, Trigger

_WINDOW_SHARE_OF_PERIOD = 0.95  # the rest lets the digitizer hand over its data before the next shot


def _known_mixture(names: str) -> str:
    mixture_of(names)
    return names


class Settling(SettingsModel):
    wait_s: Delay = Field(1.0, description="After a ramp, before looking for a steady voltage.")
    tolerance: Fraction = Field(2e-4, description="Steady means that three readings agree this well.")
    timeout_s: Seconds = Field(120.0, description="The run stops if the voltage is not steady by then.")


class Checks(SettingsModel):
    log_interval_s: Seconds = Field(5.0, description="Between readings of the meters and gauges.")
    supply_tolerance: Fraction = Field(0.02, description="Of the supply's readback against its set point.")
    divider_tolerance: Fraction = Field(0.05, description="Of a gate's voltage against the divider's share.")
    voltage_drift: Fraction = Field(0.001, description="Of any voltage within one visit to a field.")
    gas_drift: Fraction = Field(0.002, description="Of pressure or temperature within one visit to a field.")
    frozen_after_s: Seconds = Field(1800.0, description="A gauge that never moves for this long is noted.")
    repeats: int = Field(2, ge=0, le=10, description="Further tries of a field that failed a check.")


class Method(SettingsModel):
    """Subclass this and write `visit` to add a sequence."""

    sequence: str = Field(description="Which sequence to run, such as two_gate or stepped_field.")
    mixture: Annotated[str, AfterValidator(_known_mixture)] | None = Field(
        None, description="A shipped mixture, or a list of shipped ions. Names the peaks."
    )
    slowest_k0: float | None = Field(None, gt=0, description="In cm²/(V s); needed if there is no mixture.")
    supply_voltages_V: tuple[SignedVolts, ...] = Field(
        min_length=1, max_length=200, description="One for each field. The sign may be left out."
    )
    replicates: int = Field(1, ge=1, le=500, description="Passes over all fields, in alternate directions.")
    averages: int = Field(ge=1, le=10_000_000, description="Shots for each gate, field and replicate.")
    pulse_width_s: Seconds = Field(description="How long a gate opens.")
    period_s: Seconds = Field(description="From one shot to the next.")
    window_s: Seconds | None = Field(None, description="How much of the period is recorded; 95 % if left out.")
    trigger: Trigger = Field("internal", description='"internal", or "external" to follow another instrument.')
    settling: Settling = Field(default_factory=lambda: Settling.model_validate({}))
    checks: Checks = Field(default_factory=lambda: Checks.model_validate({}))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.mixture is None and self.slowest_k0 is None:
            raise ValueError("give a mixture or slowest_k0, so that the period can be checked")
        if not self.pulse_width_s < self.recorded_s <= self.period_s:
            raise ValueError("pulse_width must be shorter than window, and window no longer than period")
        if 0 in self.supply_voltages_V:
            raise ValueError("supply_voltages cannot hold zero")
        return self

    @property
    def recorded_s(self) -> float:
        return self.window_s or _WINDOW_SHARE_OF_PERIOD * self.period_s

    @abstractmethod
    def visit(self) -> list[tuple[GateProgram, int]]:
        """The gate programs of one visit to a field, in order, each with its number of shots."""

    def pulsing(self, gate: int) -> GateProgram:
        """One pulse of gate 1 or 2 per shot, with the other gate held open."""
        pulse: GateAction = (Pulse(0.0, self.pulse_width_s),)
        return GateProgram((pulse, "open") if gate == 1 else ("open", pulse), self.period_s, self.trigger)


def parse_method(file: SettingsFile) -> Method:
    values = file.values()
    if not isinstance(values.get("sequence"), str):
        raise InputError(f"{file.name} names no sequence. Is it a method file? The bench file comes first.")
    try:
        model: type[Method] = plugins.load("sequence", values["sequence"])
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    return file.validate(model, values)
