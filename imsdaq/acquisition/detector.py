"""What records the ions during a step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from imsdaq.core.notices import Source
from imsdaq.sequences.plan import Step
from imsdaq.storage.records import Trace
from imsdaq_drivers.roles import GateProgram

Tend = Callable[[float, Callable[[], Trace] | None], None]
"""Call often, with the share of the step that is done and a way to get the trace so far. It may raise."""


@dataclass(frozen=True)
class Recording:
    traces: dict[str, Trace]
    problems: dict[str, str] = field(default_factory=dict)
    """Messages by kind of problem; the kinds are those of `health.WHEN_REPEATS_FAIL`."""
    source: Source | None = None
    """The file that the traces were taken from, if another program recorded them."""
    warnings: tuple[str, ...] = ()


class Detector(Protocol):
    def record(self, step: Step, program: GateProgram, tend: Tend) -> Recording:
        """The gates are already running `program`, which is the step's as really quantised."""
