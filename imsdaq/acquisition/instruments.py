"""The drivers of one bench, by role."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

from imsdaq.acquisition.addresses import plain_address
from imsdaq.acquisition.console import OperatorAt
from imsdaq.core import plugins
from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.core.locks import InUse, holder_words, holding
from imsdaq.sequences.flight import expected_reading_V
from imsdaq.settings.bench import Bench, Role
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.records import InstrumentRecord
from imsdaq_drivers.context import Clock, DriverContext
from imsdaq_drivers.errors import InstrumentError, LinkError, SetupError
from imsdaq_drivers.quantities import SettingsModel
from imsdaq_drivers.roles import (
    Digitizer,
    GateGenerator,
    HighVoltageSupply,
    Hygrometer,
    Identity,
    Instrument,
    PressureGauge,
    StartSignal,
    Thermometer,
    Voltmeter,
)

_RESCUE_WAIT_S = 90.0
_SECOND_TRY_AFTER_S = 1.0
PROTOCOLS: dict[Role, type] = {
    "gates": GateGenerator,
    "digitizer": Digitizer,
    "start_signal": StartSignal,
    "supply": HighVoltageSupply,
    "gate_1_voltage": Voltmeter,
    "gate_2_voltage": Voltmeter,
    "pressure": PressureGauge,
    "temperature": Thermometer,
}


def driver_settings(file: SettingsFile, bench: Bench, name: str) -> SettingsModel:
    entry = bench.instruments[name]
    try:
        driver = plugins.load("driver", entry.driver)
    except InputError as error:
        raise InputError(f"{file.name}, instruments.{name}: {error}") from error
    return cast(SettingsModel, file.validate(driver.Settings, entry.driver_values, "instruments", name))


def create_driver(bench: Bench, name: str, settings: SettingsModel, context: DriverContext) -> Instrument:
    entry = bench.instruments[name]
    context = replace(context, operator=OperatorAt(name, context.operator))
    driver: Instrument = plugins.create("driver", entry.driver, name, settings, context)
    for role in entry.roles:
        if not isinstance(driver, PROTOCOLS[role]):
            able = ", ".join(each for each, protocol in PROTOCOLS.items() if isinstance(driver, protocol))
            raise InputError(f"{name}: the driver {entry.driver} cannot have the role '{role}', only: {able}.")
    if problem := getattr(driver, "role_problem", lambda roles: None)(entry.roles):
        raise InputError(f"{name}: {problem}")
    return driver


@contextmanager
def reserved(
    bench: Bench, settings: Mapping[str, SettingsModel], wait_s: float = 0.0, *, rescuing: bool = False
) -> Iterator[None]:
    """Locks each instrument by its address, so that two bench files cannot share one either.

    A guardian that is `rescuing` the bench will soon be done, so a newcomer waits for it and is not refused.
    """
    names = {resource_of(bench, name, each): name for name, each in settings.items()}
    with ExitStack() as locks:
        for resource, name in sorted(names.items()):
            try:
                with ExitStack() as briefly:
                    (locks if rescuing else briefly).enter_context(holding(f"rescue {resource}", "", _RESCUE_WAIT_S))
                locks.enter_context(holding(resource, "", wait_s))
            except InUse:
                raise InUse(
                    f"Another imsdaq is using {name}{holder_words(resource)}. Stop it with Ctrl-C in its window, or "
                    "wait until it ends."
                ) from None
        yield


def resource_of(bench: Bench, name: str, settings: SettingsModel) -> str:
    """The name of an instrument's lock."""
    if address := getattr(settings, "address", None):
        return plain_address(address)
    served = bench.simulation.served
    return f"{bench.instruments[name].driver} {getattr(settings, 'serial_number', None)} {served and served.port}"


def connected(driver: Instrument, clock: Clock) -> Identity:
    try:
        return driver.connect()
    except LinkError:  # a killed program's connection may linger, and some units restart when opened
        clock.sleep(_SECOND_TRY_AFTER_S)
        return driver.connect()


class Instruments:
    def __init__(
        self,
        bench: Bench,
        settings: Mapping[str, SettingsModel],
        context: DriverContext,
        drivers: dict[str, Any] | None = None,
    ) -> None:
        """The drivers are created from their settings, unless they are given."""
        self.bench = bench
        self.context = context
        self.by_name: dict[str, Instrument] = drivers or {
            name: create_driver(bench, name, each, context) for name, each in settings.items()
        }
        self.supply: HighVoltageSupply = self._with_role("supply")
        self.gates: GateGenerator = self._with_role("gates")
        self.digitizer: Digitizer | None = self._with_role("digitizer")
        self.start_signal: StartSignal | None = self._with_role("start_signal")
        self.pressure_gauge: PressureGauge = self._with_role("pressure")
        self.thermometer: Thermometer = self._with_role("temperature")
        polled = [gauge for gauge in (self.thermometer, self.pressure_gauge) if gauge and gauge.pace == "polled"]
        self.hygrometer = next((gauge for gauge in polled if isinstance(gauge, Hygrometer)), None)
        self.meters = {gate: cast(Voltmeter, self.by_name[name]) for gate, name in bench.meters.items()}

    @cached_property
    def reading_per_volt(self) -> dict[int, float]:
        """By gate: what its meter should read for each volt from the supply."""
        return {gate: expected_reading_V(self.bench, gate, 1.0) for gate in self.meters}

    def operator_at(self, name: str) -> OperatorAt:
        return OperatorAt(name, self.context.operator)

    def connect(self) -> dict[str, InstrumentRecord]:
        """Tries all of them, the supply first, so that one message lists everything that needs attention."""
        records, failures = {}, []
        for driver in sorted(self.by_name.values(), key=lambda each: each is not self.supply):
            entry = self.bench.instruments[driver.name]
            try:
                identity = connected(driver, self.context.clock)
            except InstrumentError as error:
                failures.append(error)
                continue
            records[driver.name] = InstrumentRecord(
                driver=entry.driver, roles=entry.roles, identity=identity, accuracy=driver.accuracy()
            )
        if failures:
            failures.sort(key=lambda error: not isinstance(error, SetupError))
            kind = InputError if isinstance(failures[0], SetupError) else ImsdaqError
            raise kind("\n".join(map(str, failures))) from failures[0]
        return records

    def disconnect(self) -> None:
        for driver in self.by_name.values():
            with suppress(Exception):
                driver.disconnect()

    def _with_role(self, role: Role) -> Any:
        return self.by_name.get(self.bench.instrument_for(role) or "")
