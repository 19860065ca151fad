"""What every simulated instrument has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from imsdaq_simulators.bench import Bench


@dataclass(frozen=True)
class Placement:
    """An instrument's place on the bench. `settings` are its driver's, as plain values in SI or named units."""

    name: str
    roles: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)


class Simulator(ABC):
    fault_kinds: ClassVar[tuple[str, ...]] = ()
    """Those that a bench file may plant in it, besides those of its base classes."""

    def __init__(self, bench: Bench, placement: Placement) -> None:
        self.bench = bench
        self.name = placement.name
        self.placement = placement

    @abstractmethod
    def start(self) -> dict[str, Any]:
        """Become reachable. Returns the driver settings to replace, such as the address."""

    @abstractmethod
    def stop(self) -> None: ...

    @classmethod
    def known_faults(cls) -> set[str]:
        return {kind for each in cls.__mro__ for kind in vars(each).get("fault_kinds", ())}

    def strikes(self, fault: str) -> bool:
        return self.bench.faults.strikes(fault, self.name)

    def error_within(self, what: str, limit: float) -> float:
        return self.bench.chance.error_within(f"{self.name} {what}", limit)

    @property
    def serial_number(self) -> str:
        return str(self.placement.settings.get("serial_number") or f"SIMULATED-{self.name}")
