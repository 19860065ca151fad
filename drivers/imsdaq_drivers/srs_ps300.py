"""Stanford Research Systems PS300 series high-voltage supplies."""

from pydantic import Field

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import InstrumentError, SetupError, SupplyFault
from imsdaq_drivers.quantities import Accuracy, Amperes, Fraction, VoltsPerSecond
from imsdaq_drivers.roles import Identity, SupplyState
from imsdaq_drivers.supply import LoweredLimit, SupplySettings, require_within_limits, sign_of
from imsdaq_drivers.transport.instrument import LinkSettings, WiredInstrument, reply_number

_TRIP_BITS = {0x02: "voltage trip", 0x04: "current trip"}
_CURRENT_LIMIT_BIT = 0x08
_HIGH_VOLTAGE_ON_BIT = 0x80
_ERROR_BITS = 0x3C


class SrsPs300Settings(LinkSettings, SupplySettings):
    current_limit_A: Amperes = Field(description="The supply trips above this current.")
    ramp_V_per_s: VoltsPerSecond = Field(500.0, description="Rate of the software ramp.")
    readback_accuracy: Fraction = Field(0.001, description="Limit of the readback's error, of `limit`.")


class SrsPs300(WiredInstrument[SrsPs300Settings], LoweredLimit):
    Settings = SrsPs300Settings
    settings: SrsPs300Settings

    def __init__(self, name: str, settings: SrsPs300Settings, context: DriverContext) -> None:
        super().__init__(name, settings, context)
        self._trip: str | None = None  # kept here because reading the status byte clears it there

    @property
    def current_limit_A(self) -> float:
        return self.settings.current_limit_A

    @property
    def ramp_V_per_s(self) -> float:
        return self.settings.ramp_V_per_s

    def accuracy(self) -> dict[str, Accuracy]:
        return {"voltage": Accuracy(0.0, self.settings.readback_accuracy * self.limit_V, "V", "bench file")}

    def identify(self) -> Identity:
        return self.identify_by_idn(r"Stanford\s*Research\s*Systems", r"PS3\d\d", "an SRS PS300 supply")

    def configure(self) -> None:
        self.link.ask("*ESR?", int)  # clears errors from before; the limits survive even a power cut

    def connect(self) -> Identity:
        identity = super().connect()
        self.switch_off()
        return identity

    def switch_on(self) -> None:
        if self._trip:
            raise SupplyFault(f"{self.name} had a {self._trip}. Find the cause before starting again.")
        if self.link.ask("SMOD?", int) != 0:
            raise SetupError(f"{self.name} is set from its rear analog input. Switch it to the front panel.")
        limit_V = sign_of(self.polarity) * round(self.allowed_V)
        self._set("VSET 0")
        self._set(f"VLIM {limit_V}", f"Is it really a {self.polarity} supply of at least {abs(limit_V)} V?")
        if self.link.ask("VLIM?", reply_number) != limit_V:
            raise SetupError(f"{self.name} did not keep the limit {limit_V} V. Check its polarity.")
        for command in ("ILIM", "ITRP"):
            self._set(f"{command} {self.settings.current_limit_A:.3E}", "Lower current_limit.")
        self._set("TMOD 0")  # no restart by itself after a trip
        self._set("TCLR")
        self.link.ask("*STB?", int)  # drops trip bits that were latched before this run
        self._set("HVON", "Put its HIGH VOLTAGE switch in the middle position.")

    def set_voltage(self, set_V: float) -> None:
        require_within_limits(self, set_V)
        self._set(f"VSET {round(set_V)}")

    def read_supply(self) -> SupplyState:
        output_V = self.link.ask("VOUT?", reply_number)
        current_A = self.link.ask("IOUT?", reply_number)
        status = self.link.ask("*STB?", int)
        self._trip = self._trip or next((trip for bit, trip in _TRIP_BITS.items() if status & bit), None)
        fault = self._trip or ("current limit" if status & _CURRENT_LIMIT_BIT else None)
        return SupplyState(bool(status & _HIGH_VOLTAGE_ON_BIT), output_V, current_A, fault)

    def switch_off(self) -> None:
        try:
            self._set("HVOF")
        except InstrumentError:
            self.link.write_blind("HVOF")
            raise
        if self.link.ask("SMOD?", int) == 0:
            self._set("VSET 0")  # the set point survives power-off, and the panel switch would restore it

    def pending_errors(self) -> tuple[str, ...]:
        return (f"error {self.link.query('LERR?')}",) if self.link.ask("*ESR?", int) & _ERROR_BITS else ()

    def _set(self, command: str, remedy: str = "Check its front panel.") -> None:
        self.link.write(command)
        if self.link.ask("*ESR?", int) & _ERROR_BITS:
            raise InstrumentError(f"{self.name} refused {command} (error {self.link.query('LERR?')}). {remedy}")
