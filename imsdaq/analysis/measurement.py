"""Drift times by ion, with what is known of their errors: what every input is reduced to."""

from dataclasses import dataclass, field

from imsdaq.readers.text import Source
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import Peak
from imsdaq_calibration.stepped_field import DriftTimes


@dataclass(frozen=True)
class IonTimes:
    ion: str | None
    mz: float | None
    charge: int
    points: DriftTimes
    resolving_power: float | None = None
    """Time from gate 1 over the peak's full width at half maximum, averaged over the fields."""

    @property
    def label(self) -> str:
        return self.ion or f"m/z {self.mz:.4f}"


@dataclass(frozen=True)
class FittedTrace:
    """One trace with its peaks, kept so that a report can show them."""

    name: str
    field: str
    gate: int
    time_s: Array
    signal: Array
    peaks: list[Peak]


@dataclass
class Measurement:
    ions: list[IonTimes]
    subtracted: bool
    """Whether the times are differences between two gates, and so hold no time outside the drift region."""
    gas: str
    sources: list[Source]
    missing: list[str] = field(default_factory=list)
    """Uncertainties that nobody supplied."""
    warnings: list[str] = field(default_factory=list)
    traces: list[FittedTrace] = field(default_factory=list)
    simulated: bool = False
