"""Stanford Research Systems PS300 series high-voltage supplies.

Nothing on their wire has a checksum, and one garbled byte turns VSET 1000 into VSET 9000, or HVOF into HVON.
So every setting is read back, and the supply's own limit bounds a set point for the moment until it is corrected.
"""

import math

from pydantic import Field

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError, SupplyFault
from imsdaq_drivers.quantities import Accuracy, Amperes, Fraction, VoltsPerSecond
from imsdaq_drivers.roles import Identity, SupplyState
from imsdaq_drivers.supply import LoweredLimit, SupplySettings, require_within_limits, sign_of
from imsdaq_drivers.transport.instrument import LinkSettings, WiredInstrument, reply_number

_STABLE_BIT = 0x01
_TRIP_BITS = {0x02: "voltage trip", 0x04: "current trip"}
_CURRENT_LIMIT_BIT = 0x08
_HIGH_VOLTAGE_ON_BIT = 0x80
_ERROR_BITS = 0x3C
# Whichever byte is garbled, one HVOF gets through, and an HVOF that turns into HVON finds a set point of zero.
_OFF_COMMANDS = ("HVOF", "VSET 0", "HVOF")
_PANEL = "Check its front panel."
_UNREAD_TRIP = "possible trip (its status was lost on the wire)"
_CURRENT_ROUNDING, _CURRENT_STEP_A = 0.005, 1e-6  # it gives currents to three digits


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
        self._suspected_trip: str | None = None
        self._may_have_tripped = True
        self._expected_on = False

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
        try:
            self._may_have_tripped = self.link.ask("VSET?", reply_number) != 0  # an orderly end leaves it at zero
        finally:
            self.switch_off()
        return identity

    def switch_on(self) -> None:
        self.link.insist(self._switch_on)

    def set_voltage(self, set_V: float) -> None:
        require_within_limits(self, set_V)
        self.link.insist(lambda: self._set_point(round(set_V)))

    def read_supply(self) -> SupplyState:
        output_V = self._reading("VOUT?", self.allowed_V + self.accuracy()["voltage"].absolute)
        current_A = self._reading("IOUT?", self.current_limit_A)
        status = self._status()
        on = bool(status & _HIGH_VOLTAGE_ON_BIT)
        fault = self._trip or ("current limit" if on and status & _CURRENT_LIMIT_BIT else None)
        return SupplyState(on, output_V, current_A, fault)

    def switch_off(self) -> None:
        try:
            self.link.insist(self._switch_off)
        except InstrumentError:
            self.link.write_blind(*_OFF_COMMANDS)
            raise

    def pending_errors(self) -> tuple[str, ...]:
        return (f"error {self.link.query('LERR?')}",) if self.link.ask("*ESR?", int) & _ERROR_BITS else ()

    def _switch_on(self) -> None:
        self._require_no_trip()
        if self.link.ask("SMOD?", int) != 0:
            raise SetupError(f"{self.name} is set from its rear analog input. Switch it to the front panel.")
        limit_V = sign_of(self.polarity) * round(self.allowed_V)
        current_A = f"{self.current_limit_A:.3E}"
        self._set_point(0)
        self._set(f"VLIM {limit_V}", f"Is it really a {self.polarity} supply of at least {abs(limit_V)} V?")
        self._require("VLIM", str(limit_V), "Check its polarity.")
        for word in ("ILIM", "ITRP"):
            self._set(f"{word} {current_A}", "Lower current_limit.")
        self._set("TMOD 0")  # no restart by itself after a trip
        # All are read at the end, since one byte turns ILIM into VLIM.
        for word, value in (("VLIM", limit_V), ("ILIM", current_A), ("ITRP", current_A), ("TMOD", 0), ("VSET", 0)):
            self._require(word, str(value))
        self._set("TCLR")
        self._require_no_trip()
        self._may_have_tripped = self._expected_on = True
        self._set("HVON", "Put its HIGH VOLTAGE switch in the middle position.")
        if not self._require_no_trip() & _HIGH_VOLTAGE_ON_BIT:
            raise InstrumentError(f"{self.name} did not switch on. Check its front panel.")

    def _switch_off(self) -> None:
        self._expected_on = False
        self.link.write_at_once(*_OFF_COMMANDS)
        self.link.ask("*ESR?", int)  # the status decides, since VSET is refused while the rear input rules
        if self._status() & _HIGH_VOLTAGE_ON_BIT:
            raise InstrumentError(f"{self.name} was told to switch off, and says that its output is still on.")
        if self.link.ask("SMOD?", int) == 0:
            self._set_point(0)  # the set point survives power-off, and the panel switch would restore it

    def _require_no_trip(self) -> int:
        status = self._status()
        if self._trip:
            raise SupplyFault(f"{self.name} had a {self._trip}. Find the cause before starting again.")
        return status

    def _status(self) -> int:
        """The status byte. Bad news gets a second look, and a trip counts unless the output is still on."""
        status = self._read_status_byte()
        as_expected = bool(status & _HIGH_VOLTAGE_ON_BIT) == self._expected_on and not _trip_in(status)
        # The limit bit clears when read, so it is believed if the rest of the byte is in order.
        odd_limit = status & _CURRENT_LIMIT_BIT and status & ~(_HIGH_VOLTAGE_ON_BIT | _CURRENT_LIMIT_BIT | _STABLE_BIT)
        if (odd_limit or not as_expected) and self.link.tries > 1:
            self.link.doubt(f"its status is {status}.")
            status = self._read_status_byte()
        on = bool(status & _HIGH_VOLTAGE_ON_BIT)
        self._trip = self._trip or _trip_in(status) or (None if on else self._suspected_trip)
        self._suspected_trip = None
        self._may_have_tripped = self._expected_on = on
        return status

    def _read_status_byte(self) -> int:
        if not self.link.trusted:
            self.link.open()  # a failure here has erased nothing
        try:
            status = self.link.ask("*STB?", int)
        except LinkError:
            if self._may_have_tripped and self.link.tries > 1:
                self._suspected_trip = self._suspected_trip or _UNREAD_TRIP
            raise
        self._suspected_trip = _trip_in(status) or self._suspected_trip
        return status

    def _reading(self, query: str, highest: float) -> float:
        """One beyond the limit would end a run, so it is taken again at once."""
        value = self.link.ask(query, reply_number)
        return self.link.ask(query, reply_number) if abs(value) > highest and self.link.tries > 1 else value

    def _set_point(self, set_V: int) -> None:
        """It takes effect at once, so it is read back before anything else."""
        self.link.write(command := f"VSET {set_V}")
        try:
            self._require("VSET", str(set_V))
        except SetupError as mismatch:
            self._set(command)  # the correction must not wait for the next try, which reads it back
            raise InstrumentError(str(mismatch)) from None
        self._require_accepted(command)

    def _require(self, word: str, value: str, remedy: str = "Check the cable and its front panel.") -> None:
        found = self.link.ask(f"{word}?", reply_number)
        rounded = word.startswith("I") and math.isclose(
            found, float(value), rel_tol=_CURRENT_ROUNDING, abs_tol=_CURRENT_STEP_A
        )
        if found != float(value) and not rounded:
            raise SetupError(f"{self.name} did not keep {word} {value}, and reads it back as {found:g}. {remedy}")

    def _set(self, command: str, remedy: str = _PANEL) -> None:
        self.link.write(command)
        self._require_accepted(command, remedy)

    def _require_accepted(self, command: str, remedy: str = _PANEL) -> None:
        if self.link.ask("*ESR?", int) & _ERROR_BITS:
            raise InstrumentError(f"{self.name} refused {command} (error {self.link.query('LERR?')}). {remedy}")


def _trip_in(status: int) -> str | None:
    return next((trip for bit, trip in _TRIP_BITS.items() if status & bit), None)
