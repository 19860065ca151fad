"""What a driver may offer beyond its roles, for `imsdaq validate`. A check that needs one is otherwise not run."""

from typing import Protocol, runtime_checkable

from imsdaq_drivers.roles import Digitizer, Sampling


@runtime_checkable
class ErrorQueue(Protocol):
    def pending_errors(self) -> tuple[str, ...]:
        """What the instrument has to complain of, in its own words. Reading may clear it."""


@runtime_checkable
class SpareInput(Digitizer, Protocol):
    """A digitizer with a second input, good for logic levels, that a gate line can be looped back into."""

    @property
    def spare_input(self) -> str:
        """Its label on the instrument."""

    def start_spare_shots(self, window_s: float) -> Sampling:
        """As `start_shots`, but `read_shot` then gives that input's own volts."""
