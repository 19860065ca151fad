"""What the sequences share that time both gates for a range of K0."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method, Mixture
from imsdaq_calibration.assignment import SCALE_TOLERANCE
from imsdaq_calibration.reference_ions import mixture_of

K0Range = Annotated[tuple[Annotated[float, Field(ge=0.01, le=100)], ...], Field(min_length=2, max_length=2)]
_MOST_GAS_SHIFT = 0.05
_MOST_SHIFT_OF_RANGE = 0.25


class Windowed(Method):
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
        shift = today.between_gates_s(1.0) / planned.between_gates_s(1.0) - 1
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
