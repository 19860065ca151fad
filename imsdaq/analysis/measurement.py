"""Drift times by ion, with what is known of their errors: what every input is reduced to."""

from dataclasses import dataclass, field
from typing import Literal

from imsdaq.core.ions import Ion
from imsdaq.core.notices import Evidence, Source
from imsdaq.sequences.arrivals import Arrivals
from imsdaq.settings.bench import Bounds
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peaks import Hum, Peak, PeakMethod, TraceFit
from imsdaq_calibration.stepped_field import DriftTimes
from imsdaq_drivers.quantities import Measured


@dataclass(frozen=True)
class IonTimes:
    ion: Ion
    points: DriftTimes
    resolving_power: float | None = None
    """Time from gate 1 over the peak's full width at half maximum, averaged over the fields."""
    flags: tuple[str, ...] = ()
    """Reasons to think that this is not the ion that it is named as."""
    details: dict[str, str | int | float] = field(default_factory=dict)
    """Further columns of the result, such as the run and the adduct."""
    sources: tuple[Source, ...] = ()
    """Its own inputs, where the measurement has many."""
    peaks: tuple[Peak, ...] = ()
    """Those of the measurement's traces that its times come from."""

    @property
    def label(self) -> str:
        return self.ion.label


@dataclass(frozen=True)
class FittedTrace:
    """One trace with its peaks, kept so that a report can show them."""

    name: str
    field: str
    gate: int
    time_s: Array
    signal: Array
    peaks: list[Peak]
    background: Array | None = None
    """The fitted baseline, with any hum and ringing."""
    hums: tuple[Hum, ...] = ()
    humps_s: tuple[float, ...] = ()
    """The times of what was too wide to be a peak."""
    method: PeakMethod = "gaussian"

    @classmethod
    def of(cls, name: str, field: str, arrivals: Arrivals, fit: TraceFit, method: PeakMethod) -> "FittedTrace":
        time_s, signal = arrivals.time_s, arrivals.signal
        found = fit.peaks, fit.background(time_s, signal), fit.hums, fit.humps_s
        return cls(name, field, 2 if arrivals.route == "gate 2 to detector" else 1, time_s, signal, *found, method)


@dataclass(frozen=True)
class Scaling:
    """An effective length, which ties the results to someone else's values."""

    length_cm: float
    u_length_cm: float | None
    nominal_length_cm: float
    reference: str
    residuals_percent: dict[str, float] = field(default_factory=dict)
    """How far each ion that set the length is still from its reference value."""


@dataclass
class Measurement:
    ions: list[IonTimes]
    subtracted: bool
    """Whether the times are differences between two gates, and so hold no time outside the drift region."""
    gas: str
    evidence: Evidence
    missing: list[str] = field(default_factory=list)
    """Uncertainties that nobody supplied."""
    traces: list[FittedTrace] = field(default_factory=list)
    method: str = ""
    """How the times were found, where that is not plain pulsing."""
    detector: Literal["Faraday plate", "mass spectrometer"] | None = None
    gas_speed: Measured | None = None
    """As stated: in cm/s on the axis, against the ions."""
    bounds: Bounds = field(default_factory=lambda: Bounds.model_validate({}))
    corrections: list[str] = field(default_factory=list)
    scaling: Scaling | None = None
    bench: str = ""
    """Results with the same mark share their instruments' errors."""
    date: str = ""
    circumstances: dict[str, str | float] = field(default_factory=dict)
    """What was recorded of the gas and the sample, by the reference table's headings."""

    @property
    def simulated(self) -> bool:
        return self.evidence.simulated

    @property
    def method_name(self) -> str:
        return self.method or ("two-gate subtraction" if self.subtracted else "single gate")

    @property
    def traceability(self) -> str:
        return f"secondary, scaled to {self.scaling.reference}" if self.scaling else "primary"
