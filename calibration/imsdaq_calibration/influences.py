"""Errors that are common to every field and every ion, and so never average down."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from imsdaq_calibration.mobility import Array

GAS_SPEED, GATE_DELAY, VOLTAGE_OFFSET, SHARED_SCATTER = OF_ONE_FIT = (
    "gas speed",
    "gate delay",
    "voltage offset",
    "shared scatter",
)
"""How the names of those errors start that come from one measurement's own scatter, and so differ in the next."""


@dataclass(frozen=True)
class Influence:
    """One independent source of error: how far one standard uncertainty of it moves each quantity.

    A shift is one number for all points, or an array with one for each. Two results that name the same
    influence are correlated through it.
    """

    name: str
    distribution: Literal["normal", "uniform"] = "normal"
    length_cm: float = 0.0
    time_s: Array | float = 0.0
    voltage_V: Array | float = 0.0
    pressure_Torr: Array | float = 0.0
    temperature_K: Array | float = 0.0

    def at(self, chosen: NDArray[np.bool_]) -> "Influence":
        """For some of the points."""
        shifts: dict[str, Any] = {
            name: each[chosen] for name, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, **shifts)


@dataclass(frozen=True)
class Budget:
    """Standard uncertainties of one result, relative to it. Signs are kept, for correlations."""

    common: dict[str, float] = field(default_factory=dict)
    independent: float | None = None
    """From this ion's own scatter; None where the data cannot tell."""

    @property
    def total(self) -> float | None:
        parts = [*self.common.values(), *([] if self.independent is None else [self.independent])]
        return float(sum(part**2 for part in parts) ** 0.5) if parts else None

    def scatter(self, names: str | tuple[str, ...] = OF_ONE_FIT) -> float | None:
        """The ion's own, together with the common errors whose names start so."""
        parts = (part for name, part in self.common.items() if name.startswith(names))
        return None if self.independent is None else math.hypot(self.independent, *parts)

    def inverted(self) -> "Budget":
        """Of the reciprocal, as CCS is of K0."""
        return Budget({name: -part for name, part in self.common.items()}, self.independent)

    def covariance_with(self, other: "Budget") -> float:
        """Relative covariance with another ion's result."""
        return sum(part * other.common.get(name, 0.0) for name, part in self.common.items())
