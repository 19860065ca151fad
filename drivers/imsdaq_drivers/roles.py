"""The jobs an instrument can do on a bench. A driver implements one or more of them.

Creating a driver does no I/O, so that a plan can be checked against its limits without hardware.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.quantities import Accuracy, SettingsModel

Polarity = Literal["positive", "negative"]
Trigger = Literal["internal", "external"]
Pace = Literal["polled", "operator", "afterwards"]
"""How readings arrive: whenever asked, typed by a person (so ask seldom), or from a file after the run."""


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str = ""
    firmware: str = ""


@dataclass(frozen=True)
class Pulse:
    """One opening of a gate, timed from the start of the shot."""

    start_s: float
    width_s: float


GateAction = Literal["open", "closed"] | tuple[Pulse, ...]


@dataclass(frozen=True)
class GateProgram:
    """What both gates do in every shot. With an external trigger, `period_s` is the expected one."""

    gates: tuple[GateAction, GateAction]
    period_s: float
    trigger: Trigger = "internal"


@dataclass(frozen=True)
class Sampling:
    """A digitizer's real time axis, from the start of the shot."""

    first_s: float
    interval_s: float
    samples: int


@dataclass(frozen=True)
class Shot:
    """One record, with ions pointing upward."""

    signal_V: NDArray[np.float64]
    clipped: bool


@dataclass(frozen=True)
class SupplyState:
    on: bool
    output_V: float
    current_A: float | None = None
    fault: str | None = None


@runtime_checkable
class Instrument(Protocol):
    """Its class also has `Settings`, the SettingsModel that the bench file is read into."""

    pace: ClassVar[Pace]
    name: str

    def __init__(self, name: str, settings: SettingsModel, context: DriverContext) -> None: ...

    def connect(self) -> Identity:
        """Check what is there, make its outputs safe and apply the settings."""

    def disconnect(self) -> None:
        """Release the instrument. Harmless when it is not connected."""

    def accuracy(self) -> dict[str, Accuracy]:
        """By quantity: "voltage", "pressure", "temperature", "time", "signal". Unknown ones are left out."""


@runtime_checkable
class GateGenerator(Instrument, Protocol):
    def program_gates(self, program: GateProgram) -> GateProgram:
        """Start the program, and return it as the hardware really quantised it."""

    def close_gates(self) -> None: ...


@runtime_checkable
class StartSignal(Instrument, Protocol):
    def signal_start(self) -> None:
        """Tell the mass spectrometer to begin recording."""


@runtime_checkable
class Digitizer(Instrument, Protocol):
    def start_shots(self, window_s: float) -> Sampling:
        """Record about this long after the start of each shot."""

    def read_shot(self, timeout_s: float) -> Shot: ...

    def stop_shots(self) -> None: ...


@runtime_checkable
class Voltmeter(Instrument, Protocol):
    @property
    def full_scale_V(self) -> float: ...

    def read_voltage_V(self, expected_V: float | None = None) -> float:
        """At the meter's own terminals. `expected_V` lets a typed reading be questioned."""


@runtime_checkable
class HighVoltageSupply(Instrument, Protocol):
    """Voltages carry the sign of the polarity, except the limit."""

    @property
    def polarity(self) -> Polarity: ...

    @property
    def limit_V(self) -> float: ...

    @property
    def current_limit_A(self) -> float | None: ...

    @property
    def ramp_V_per_s(self) -> float | None:
        """How fast to step the set point; None for a supply that is given its target at once."""

    def switch_on(self) -> None:
        """Set the limits, then enable the output at zero."""

    def set_voltage(self, set_V: float) -> None: ...

    def read_supply(self) -> SupplyState: ...

    def switch_off(self) -> None:
        """At once, and even over a link that has stopped answering."""


@runtime_checkable
class LimitedSupply(Protocol):
    """A supply that can be held below its own limit, for a tube that stands less."""

    def lower_limit(self, limit_V: float) -> None:
        """Refuse set points beyond this magnitude from now on. Does no I/O, and never raises the limit.

        The next `switch_on` sets it in the supply too, where the supply has a limit of its own.
        `limit_V` and `accuracy` stay as the settings say.
        """


@runtime_checkable
class PressureGauge(Instrument, Protocol):
    def read_pressure_Torr(self) -> float: ...


@runtime_checkable
class Thermometer(Instrument, Protocol):
    def read_temperatures_K(self) -> tuple[float, ...]:
        """One value for each sensor along the tube."""


@runtime_checkable
class Hygrometer(Protocol):
    """A pressure gauge or thermometer that may also sense humidity. It is asked just after its other readings."""

    def read_humidity_percent(self) -> float | None:
        """Relative humidity at its sensor, or None if it has none to give. An error here never stops a run."""


@runtime_checkable
class LimitedGates(Protocol):
    """A gate generator that can tell beforehand which programs it cannot play."""

    def gate_problem(self, program: GateProgram) -> str | None:
        """A sentence or two with the remedy, or None. Does no I/O."""


def flicker_V(instrument: Instrument) -> float:
    """How far two readings of one steady voltage may lie apart: one step passes, and two do not.

    A meter or supply whose steps are coarse enough to matter states them as `resolution_V`.
    """
    return 1.5 * getattr(instrument, "resolution_V", 0.0)
