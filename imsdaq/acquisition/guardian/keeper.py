"""The rules for working a supply, which hold whoever calls it and in whichever process."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from imsdaq.acquisition.call_log import replayable_calls
from imsdaq.acquisition.instruments import PROTOCOLS
from imsdaq.acquisition.safety import is_safe, over_limit, trip_message
from imsdaq.core.errors import ImsdaqError
from imsdaq_drivers.diagnostics import SpareInput
from imsdaq_drivers.errors import InstrumentError, SupplyFault
from imsdaq_drivers.roles import HighVoltageSupply, Identity, LimitedSupply, SupplyState, flicker_V

FORGET_TRIP = "forget_trip"
_RULED = ("connect", "switch_on", "set_voltage", "read_supply", "switch_off", FORGET_TRIP)


class Calls(Protocol):
    """A keeper, here or in the guardian's process."""

    trip: str | None
    """What the supply reported when it tripped. It tells only once, and to whoever asks first."""

    @property
    def identity(self) -> Identity | None: ...

    def call(self, method: str, *arguments: Any, **named: Any) -> Any: ...


class Keeper:
    """After its first failure, nothing can switch the supply on or change its set point."""

    def __init__(
        self,
        driver: Any,
        new_driver: Callable[[], Any],
        tube_limit_V: float,
        on_failure: Callable[[Exception], None],
        on_trip: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.driver: HighVoltageSupply = driver
        self.failure: Exception | None = None
        self.may_be_on = False
        """From switching on until a readback has confirmed off."""
        self.meant_to_be_on = False
        self._new_driver = new_driver
        self._limit_V = min(tube_limit_V, self.driver.limit_V)
        self._on_failure = on_failure
        self._on_trip = on_trip
        self.trip: str | None = None

    @property
    def identity(self) -> Identity | None:
        return getattr(self.driver, "identity", None)

    def abort(self, failure: Exception) -> None:
        """May be called from any thread."""
        self.failure = self.failure or failure
        self._on_failure(self.failure)

    def call(self, method: str, *arguments: Any, **named: Any) -> Any:
        try:
            return getattr(self if method in _RULED else self.driver, method)(*arguments, **named)
        except SupplyFault as fault:
            self._note_trip("a fault", str(fault))
            self.abort(fault)
            raise

    def connect(self) -> Identity:
        self.meant_to_be_on = False
        return self.driver.connect()

    def forget_trip(self) -> None:
        """A driver remembers a trip for as long as it lives, and refuses to switch on."""
        with suppress(Exception):
            self.driver.disconnect()
        self.driver, self.trip = self._new_driver(), None

    def switch_on(self) -> None:
        self.may_be_on = True  # before the look at `failure`, which another thread may be setting
        self._refuse_after_failure()
        if isinstance(self.driver, LimitedSupply):
            self.driver.lower_limit(self._limit_V)
        self.driver.switch_on()
        self.meant_to_be_on = True

    def set_voltage(self, set_V: float) -> None:
        self._refuse_after_failure()
        if self._limit_V < abs(set_V) <= self.driver.limit_V:  # beyond its own limit, the driver has to refuse
            raise InstrumentError(f"{self.driver.name}: {set_V:g} V is above tube.max_voltage, {self._limit_V:g} V.")
        self.driver.set_voltage(set_V)

    def read_supply(self) -> SupplyState:
        if self.meant_to_be_on:
            self._refuse_after_failure()
        state = self.driver.read_supply()
        if state.fault or (self.meant_to_be_on and not state.on):
            self._note_trip(state.fault or "output off", message := trip_message(self.driver.name, state.fault))
            if self.meant_to_be_on:
                self.abort(SupplyFault(message))
        elif self.meant_to_be_on and over_limit(state.output_V, self._limit_V, self._readback_error_V()):
            self.abort(
                ImsdaqError(
                    f"{self.driver.name} read {state.output_V:.0f} V, which is above the limit of {self._limit_V:g} V. "
                    "Check the supply and its cable before you energise it again."
                )
            )
        if not self.meant_to_be_on and is_safe(state):
            self.may_be_on = False
        return state

    def switch_off(self) -> None:
        self.meant_to_be_on = False
        self.driver.switch_off()

    def _refuse_after_failure(self) -> None:
        if self.failure:
            raise self.failure

    def _note_trip(self, trip: str, message: str) -> None:
        if not self.trip:
            self.trip = trip
            self._on_trip(message)

    def _readback_error_V(self) -> float:
        accuracy = self.driver.accuracy().get("voltage")
        return flicker_V(self.driver) + (accuracy.absolute + accuracy.relative * self._limit_V if accuracy else 0.0)


class KeptSupply:
    """Stands in for the supply's driver, in all of its roles, and makes each call through a keeper."""

    def __init__(self, keeper: Calls, driver: HighVoltageSupply) -> None:
        """`driver` supplies only what needs no I/O, such as the polarity."""
        self._keeper = keeper
        self._driver = driver
        # Real attributes, since `isinstance` with a role's protocol does not ask `__getattr__`.
        members = {name for role in (*PROTOCOLS.values(), SpareInput) for name in dir(role) if name[0] != "_"}
        for name in {*members, *replayable_calls(), "name", "pace"} & set(dir(driver)):
            value = getattr(driver, name)
            setattr(self, name, partial(keeper.call, name) if callable(value) else value)
        self.accuracy = self._remembered_accuracy
        self._accuracy = driver.accuracy()

        def connect() -> Any:
            identity = keeper.call("connect")
            self._accuracy = keeper.call("accuracy")  # a driver may read it from its instrument
            return identity

        self.connect = connect

    @property
    def identity(self) -> Identity | None:
        return self._keeper.identity

    def __getattr__(self, name: str) -> Any:
        return getattr(self._driver, name)

    def _remembered_accuracy(self) -> Any:
        return self._accuracy
