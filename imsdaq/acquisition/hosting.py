"""The options that every job shares which works a bench."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Self

from imsdaq.acquisition.console import ConsoleOperator
from imsdaq.acquisition.events import Subscriber
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Simulate, Surroundings, surroundings_of
from imsdaq.acquisition.stopping import Stop
from imsdaq.core.errors import InputError
from imsdaq.sequences.method import Method
from imsdaq_drivers.context import Operator


@dataclass(frozen=True)
class Hosting:
    """Whether the bench is simulated, and who watches the job, answers its prompts and may stop it."""

    simulation: Simulate | None
    live: bool
    subscribers: tuple[Subscriber, ...]
    operator: Operator
    """The real person, even on a simulated bench."""
    stop: Stop

    @classmethod
    def of(
        cls,
        simulate: bool,
        seed: int | None = None,
        speed: float | None = None,
        live: bool = False,
        subscribers: Iterable[Subscriber] = (),
        operator: Operator | None = None,
        stop: Stop | None = None,
        *,
        watchable_speed: float = 10.0,
    ) -> Self:
        """The simulated clock runs at `watchable_speed` where a page is shown and no speed is given."""
        for option, value in (("--seed", seed), ("--speed", speed)):
            if value is not None and not simulate:
                raise InputError(f"{option} belongs to --simulate. Add it, or leave {option} out for a real bench.")
        simulation = Simulate(seed or 0, watchable_speed if live and speed is None else speed) if simulate else None
        return cls(simulation, live, tuple(subscribers), operator or ConsoleOperator(), stop or Stop())

    def surroundings(
        self, setup: BenchSetup, method: Method | None = None, **carried_on: Any
    ) -> AbstractContextManager[Surroundings]:
        """`carried_on` are the fields of `Simulate` that a stored run or campaign decides."""
        return surroundings_of(setup, self.operator, self.simulation and replace(self.simulation, **carried_on), method)
