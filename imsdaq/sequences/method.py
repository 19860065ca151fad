"""The method file: the settings that the sequences share."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from imsdaq.core import plugins
from imsdaq.core.errors import InputError
from imsdaq.sequences.arrivals import BLIND_PULSE_WIDTHS, Arrivals, Observed, plain_arrivals
from imsdaq.sequences.flight import Flight
from imsdaq.settings.files import SettingsFile
from imsdaq_calibration.assignment import SCALE_TOLERANCE
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_drivers.quantities import Delay, Fraction, Seconds, SettingsModel, SignedVolts
from imsdaq_drivers.roles import GateAction, GateProgram, Pulse, Trigger

_WINDOW_SHARE_OF_PERIOD = 0.95  # the rest lets the digitizer hand over its data before the next shot
K0Range = Annotated[tuple[Annotated[float, Field(ge=0.01, le=100)], ...], Field(min_length=2, max_length=2)]
_MOST_GAS_SHIFT = 0.05
_MOST_SHIFT_OF_RANGE = 0.25


def _known_mixture(names: str) -> str:
    mixture_of(names)
    return names


Mixture = Annotated[str, AfterValidator(_known_mixture)]


class Target(SettingsModel):
    precision: Fraction = Field(gt=0, description="The standard uncertainty that noise may leave in each ion's K0.")
    min_averages: int = Field(20, ge=2, description="Counted like averages, which becomes the maximum.")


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
    """Subclass this and write `visit` to add a sequence; and `decode`, unless each step is one plain pulse."""

    label: ClassVar[str] = ""
    """What results call this way of measuring, if it is not plain pulsing."""
    swept: ClassVar[bool] = False
    """Whether each step gives only one point, so that a visit can be decoded and judged only as a whole."""
    lead_in_shots: ClassVar[int] = 0
    """Dropped at the start of each step, where ions of one period arrive in the next."""

    sequence: str = Field(description="Which sequence to run, such as two_gate or stepped_field.")
    mixture: Mixture | None = Field(None, description="A shipped mixture, or a list of shipped ions. Names the peaks.")
    slowest_k0: float | None = Field(None, gt=0, description="In cm²/(V s); needed if there is no mixture.")
    mz: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        (), max_length=200, description="Ions besides the mixture's, for a mass spectrometer to follow."
    )
    supply_voltages_V: tuple[SignedVolts, ...] = Field(
        min_length=1, max_length=200, description="One for each field. The sign may be left out."
    )
    replicates: int = Field(1, ge=1, le=500, description="Passes over all fields, in alternate directions.")
    averages: int = Field(ge=1, le=10_000_000, description="Shots for each gate, field and replicate.")
    pulse_width_s: Seconds = Field(description="How long a gate opens.")
    period_s: Seconds = Field(description="From one shot to the next.")
    window_s: Seconds | None = Field(None, description="How much of the period is recorded; 95 % if left out.")
    trigger: Trigger = Field("internal", description='"internal", or "external" to follow another instrument.')
    solvent: str = Field("", max_length=500, description='For the record, such as "methanol, 0.1 % formic acid".')
    source: str = Field("", max_length=500, description='Of the ions, for the record, such as "electrospray, 2.5 kV".')
    notes: str = Field("", max_length=5000, description="Anything else for the record.")
    target: Target | None = Field(None, description="Stops each step once it is precise enough.")
    settling: Settling = Field(default_factory=lambda: Settling.model_validate({}))
    checks: Checks = Field(default_factory=lambda: Checks.model_validate({}))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.mixture is None and self.slowest_k0 is None:
            raise ValueError("give a mixture or slowest_k0, so that the period can be checked")
        if self.pulse_width_s >= self.recorded_s or (self.window_s or 0.0) > self.period_s:
            raise ValueError("pulse_width must be shorter than window, and window no longer than period")
        if 0 in self.supply_voltages_V:
            raise ValueError("supply_voltages cannot hold zero")
        if self.target and self.swept:
            raise ValueError(f"a step of {self.sequence} has no peak to judge its precision by; remove [target]")
        if self.target and self.target.min_averages > self.averages:
            raise ValueError("target.min_averages exceeds averages, which is the maximum")
        return self

    @property
    def recorded_s(self) -> float:
        return self.window_s or _WINDOW_SHARE_OF_PERIOD * self.period_s

    @property
    def named_ions(self) -> str | None:
        """The mixture that reaches the detector."""
        return self.mixture

    @property
    def lowest_k0(self) -> float:
        """Of all that is sprayed. Literature values are lowered, since the real ones may be."""
        listed = [ion.k0 * (1 - SCALE_TOLERANCE) for ion in mixture_of(self.mixture)] if self.mixture else []
        return min([*listed, self.slowest_k0 or math.inf])

    @property
    def pattern(self) -> str:
        """What the gates do, for `check`."""
        return f"pulses of {1e6 * self.pulse_width_s:.4g} us, every {1e3 * self.period_s:g} ms"

    @abstractmethod
    def visit(self, flight: Flight) -> list[tuple[GateProgram, int]]:
        """The gate programs of one visit to a field, in order, each with its number of shots."""

    def decode(self, steps: Sequence[Observed], flight: Flight) -> list[Arrivals]:
        """The arrival-time traces in the steps of one visit. Unless `swept`, it is also given single steps."""
        return [plain_arrivals(step) for step in steps]

    def timing_problem(self, planned: Flight, today: Flight) -> str | None:
        """Why ions would be missed or mistaken at this field, if `visit` is given `planned` and they fly as `today`."""
        if today.to_detector_s(self.lowest_k0) < BLIND_PULSE_WIDTHS * self.pulse_width_s:
            return "the ions would arrive before the gate's switching has died away. Shorten pulse_width."
        latest_s = today.past_detector_s(self.lowest_k0) + self.pulse_width_s
        if latest_s <= min(self.recorded_s, self.period_s):
            return None
        outcome = "wrap into the next period" if latest_s > self.period_s else "arrive after the recorded window"
        return f"the slowest ion needs {1e3 * latest_s:.1f} ms and would {outcome}. {self.room_for(latest_s)}"

    def room_for(self, latest_s: float) -> str:
        """The remedy for a window that ends before `latest_s`."""
        needed_ms = math.ceil(1e3 * latest_s * max(1.0, self.period_s / self.recorded_s))
        remedy = "window and period" if self.window_s else f"period to {needed_ms} ms"
        return f"Lengthen {remedy}, or raise the lowest voltage."

    def there_and_back(self, programs: Sequence[GateProgram]) -> list[tuple[GateProgram, int]]:
        """Such as 1, 2, 2, 1: every program has the same mean time, so a steady drift cancels."""
        return [(program, math.ceil(self.averages / 2)) for program in (*programs, *reversed(programs))]

    def pulsing(self, gate: int) -> GateProgram:
        """One pulse of gate 1 or 2 per shot, with the other gate held open."""
        pulse: GateAction = (Pulse(0.0, self.pulse_width_s),)
        return GateProgram((pulse, "open") if gate == 1 else ("open", pulse), self.period_s, self.trigger)


def parse_method(file: SettingsFile) -> Method:
    values = file.values()
    if "samples" in values:
        raise InputError(f"{file.name} is a campaign file. `imsdaq campaign` runs it.")
    if not isinstance(values.get("sequence"), str):
        raise InputError(f"{file.name} names no sequence. Is it a method file? The bench file comes first.")
    try:
        model: type[Method] = plugins.load("sequence", values["sequence"])
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    return file.validate(model, values)


class Windowed(Method):
    """A sequence that times both gates for a range of K0."""

    k0_range: K0Range | None = Field(None, description="The two K0, in cm²/(V s), between which ions pass.")
    selected: Mixture | None = Field(None, description="The ions in that range, if not the whole mixture.")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.k0_range is None and self.named_ions is None:
            raise ValueError("give k0_range, or a mixture to take it from")
        if self.k0_range and self.k0_range[0] == self.k0_range[1]:
            raise ValueError("k0_range needs two different values")
        if self.selected and self.mixture and not set(mixture_of(self.selected)) <= set(mixture_of(self.mixture)):
            raise ValueError("selected names an ion that is not in the mixture")
        return self

    @property
    def k0_limits(self) -> tuple[float, float]:
        """The lowest and the highest."""
        if self.k0_range:
            return min(self.k0_range), max(self.k0_range)
        listed = [ion.k0 for ion in mixture_of(self.named_ions or "")]
        return min(listed) * (1 - SCALE_TOLERANCE), max(listed) * (1 + SCALE_TOLERANCE)

    @property
    def named_ions(self) -> str | None:
        """A mixture that cannot lie wholly within the range names no peak."""
        if self.selected or not (self.mixture and self.k0_range):
            return self.selected or self.mixture
        lowest, highest = min(self.k0_range) / (1 + SCALE_TOLERANCE), max(self.k0_range) / (1 - SCALE_TOLERANCE)
        return self.mixture if all(lowest < ion.k0 < highest for ion in mixture_of(self.mixture)) else None

    def window_problem(self, planned: Flight, today: Flight, earliest_s: float, recorded_to_s: float) -> str | None:
        """`earliest_s` is the shortest time between the gates that any ion can pass with."""
        lowest, highest = self.k0_limits
        shift = today.gas.relative_density / planned.gas.relative_density - 1
        if abs(shift) > min(_MOST_GAS_SHIFT, _MOST_SHIFT_OF_RANGE * (highest / lowest - 1)):
            return (
                f"the gas is {abs(shift):.1%} {'denser' if shift > 0 else 'thinner'} than the gates were timed for. "
                f'In the bench file set usual_pressure = "{today.gas.pressure_Torr:.1f} Torr" and '
                f'usual_temperature = "{today.gas.temperature_K:.1f} K".'
            )
        if (slowest_s := today.past_gate_2_s(self.lowest_k0)) > self.period_s + earliest_s:
            return (
                f"the slowest ion needs {1e3 * slowest_s:.1f} ms to gate 2 and would wrap into the next period's "
                f"opening. {self.room_for(max(slowest_s - earliest_s, recorded_to_s))}"
            )
        if recorded_to_s > self.recorded_s:
            return (
                f"the ions that pass gate 2 last need {1e3 * recorded_to_s:.1f} ms and would arrive after the "
                f"recorded window. {self.room_for(recorded_to_s)}"
            )
        return None
