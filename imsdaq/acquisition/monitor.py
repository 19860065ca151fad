"""Reads the supply, the meters and the gauges, and keeps the log of conditions."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.safety import trip_message
from imsdaq.acquisition.stopping import Stop, vigil_over
from imsdaq.analysis.runs.circumstances import HUMIDITY
from imsdaq.sequences.flight import usual_gas
from imsdaq.settings.bench import VOLTAGE_ROLES
from imsdaq.storage.records import Conditions, Incident, Series
from imsdaq_drivers.context import Pending
from imsdaq_drivers.errors import InstrumentError, LinkError, SupplyFault
from imsdaq_drivers.roles import Pace
from imsdaq_drivers.supply import ramp

T = TypeVar("T")
SUPPLY_VOLTAGE, SUPPLY_CURRENT, PRESSURE, TEMPERATURE = (
    "supply_voltage",
    "supply_current",
    "pressure",
    "temperature",
)
LINK_TRIES = 4
_RETRY_WAIT_S = 1.0
_GAS_JUMP, _FAR_FROM_USUAL, _MOST_REREADINGS = 0.001, 0.01, 3
_HUMIDITY_TRIES = 3  # in a row, since each that fails may cost a timeout
_POSSIBLE = {"Torr": (1e-4, 1e4), "K": (50.0, 1000.0)}


class Reading(NamedTuple):
    channel: str
    unit: str
    time_s: float
    value: float


def as_series(readings: Iterable[Reading]) -> dict[str, Series]:
    channels: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for reading in readings:
        channels[reading.channel, reading.unit].append((reading.time_s, reading.value))
    arrays = {key: np.array(pairs).T for key, pairs in channels.items()}
    return {
        name: Series(unit=unit, time_s=times_s, values=values) for (name, unit), (times_s, values) in arrays.items()
    }


class Monitor:
    """Reading may happen on a second thread. Only `flush`, on the runner's thread, publishes."""

    def __init__(self, instruments: Instruments, publish: Subscriber, stop: Stop) -> None:
        self._instruments = instruments
        self._clock = instruments.context.clock
        self._publish = publish
        self._stop = stop
        self.vigil = vigil_over(stop)
        self._readings: deque[Reading] = deque()
        self._incidents: deque[Incident] = deque()
        self._abandoned = False
        self._humidity_failures = 0
        usual = usual_gas(instruments.bench)
        self._gas_expected: dict[str, tuple[tuple[float, ...], float]] = {
            PRESSURE: ((usual.pressure_Torr,), _FAR_FROM_USUAL),
            TEMPERATURE: ((usual.temperature_K,), _FAR_FROM_USUAL),
        }

    def retrying(self, exchange: Callable[[], T]) -> T:
        """A failed link reopens itself on its next use; this bounds how often it may."""
        for tries_left in reversed(range(LINK_TRIES)):
            try:
                return exchange()
            except LinkError as error:
                if not tries_left or self._abandoned:
                    raise
                now_s = self._clock.now_s()
                self._incidents.append(Incident(time_s=now_s, problem="link", response="retry", message=str(error)))
                self._stop.check()
                self._clock.sleep(_RETRY_WAIT_S)
        raise AssertionError

    def read_supply(self) -> list[Reading]:
        """Raises SupplyFault unless it is on and well."""
        supply = self._instruments.supply
        state = self.retrying(supply.read_supply)
        readings = [self._log(SUPPLY_VOLTAGE, "V", state.output_V)]
        if state.current_A is not None:
            readings.append(self._log(SUPPLY_CURRENT, "A", state.current_A))
        if state.fault or not state.on:
            raise self.vigil.failure or SupplyFault(trip_message(supply.name, state.fault))
        if self.vigil.failure:  # such as a reading above the limit
            raise self.vigil.failure
        return readings

    def ramp(self, from_V: float, to_V: float) -> None:
        """Looks for a trip and for a stop at every step. After a lost link it carries on from where it was."""
        supply = self._instruments.supply

        def carry_on() -> None:
            nonlocal from_V
            for reached_V in ramp(supply, self._clock, from_V, to_V):
                from_V = reached_V
                self._stop.check()
                if supply.pace == "polled":
                    self.read_supply()

        self._stop.check()
        self.retrying(carry_on)

    def read_meter(self, gate: int, set_V: float) -> Reading:
        expected_V = self._instruments.reading_per_volt[gate] * set_V
        reading_V = self.retrying(partial(self._instruments.meters[gate].read_voltage_V, expected_V))
        return self._log(VOLTAGE_ROLES[gate], "V", reading_V)

    def read_gauges(self, pace: Pace) -> list[Reading]:
        gauge, thermometer = self._instruments.pressure_gauge, self._instruments.thermometer
        readings = []
        if gauge.pace == pace:
            (pressure_Torr,) = self._believed(PRESSURE, pace, lambda: (gauge.read_pressure_Torr(),))
            readings.append(self._log(PRESSURE, "Torr", pressure_Torr))
        if thermometer.pace == pace:
            for sensor, value_K in enumerate(self._believed(TEMPERATURE, pace, thermometer.read_temperatures_K), 1):
                readings.append(self._log(TEMPERATURE + f"_{sensor}" * (sensor > 1), "K", value_K))
        if pace == "polled":
            self._log_humidity()
        return readings

    def read_unattended(self, set_V: float) -> list[Reading]:
        """Everything that needs nobody at the bench."""
        instruments = self._instruments
        readings = self.read_supply() if instruments.supply.pace == "polled" else []
        if instruments.bench.divider.probes == "stay":
            polled = [gate for gate, meter in instruments.meters.items() if meter.pace == "polled"]
            readings += [self.read_meter(gate, set_V) for gate in polled if not self._abandoned]
        return readings if self._abandoned else readings + self.read_gauges("polled")

    @contextmanager
    def watching(self, set_V: float, interval_s: float, readings: list[Reading]) -> Iterator[Callable[[], None]]:
        """Adds to `readings` in the background, at least once. Call what it yields often."""
        read = partial(self.read_unattended, set_V)
        due_s = self._clock.now_s() + interval_s
        pending: Pending[list[Reading]] | None = self._clock.alongside(read)

        def tend() -> None:
            nonlocal pending, due_s
            if pending is not None and pending.done():
                finished, pending = pending, None
                readings.extend(finished.result())
                self.flush()
            if pending is None and self._clock.now_s() >= due_s:
                due_s, pending = self._clock.now_s() + interval_s, self._clock.alongside(read)

        try:
            yield tend
            if pending is not None:
                readings.extend(pending.result())
            if self._instruments.supply.pace == "polled":  # or a trip in the last seconds would go unseen
                readings.extend(self.read_supply())
        except BaseException:
            self._abandoned = True
            if pending is not None:  # the clean-up needs the supply's link to itself
                with suppress(BaseException):
                    pending.result()
            self._abandoned = False
            raise

    def flush(self) -> None:
        while self._incidents:
            self._publish(incident_event(self._incidents.popleft()))
        if readings := [self._readings.popleft() for _ in range(len(self._readings))]:
            latest = {f"{each.channel}_{each.unit}": each.value for each in readings}
            data = {"time_s": readings[-1].time_s, **latest}
            self._publish(Event("conditions", data, Conditions(channels=as_series(readings))))

    def _log_humidity(self) -> None:
        """It is only for the record, so it belongs to no step and nothing that goes wrong with it is raised."""
        hygrometer = self._instruments.hygrometer
        if hygrometer is None or self._abandoned or self._humidity_failures >= _HUMIDITY_TRIES:
            return
        try:
            percent = hygrometer.read_humidity_percent()
            if percent is not None and 0 <= percent <= 100:
                self._log(HUMIDITY, "percent", float(percent))
        except Exception:
            self._humidity_failures += 1
        else:
            self._humidity_failures = 0

    def _believed(self, quantity: str, pace: Pace, read: Callable[[], tuple[float, ...]]) -> tuple[float, ...]:
        """A garbled digit leaves a reply well formed. So a reading that jumps is taken again until it repeats."""
        values, (before, allowed) = self.retrying(read), self._gas_expected[quantity]
        for _ in range(_MOST_REREADINGS if pace == "polled" else 0):
            if np.allclose(values, np.resize(before, len(values)), rtol=allowed):
                break
            before, allowed, values = values, _GAS_JUMP, self.retrying(read)
        self._gas_expected[quantity] = values, _GAS_JUMP
        return values

    def _log(self, channel: str, unit: str, value: float) -> Reading:
        lowest, highest = _POSSIBLE.get(unit, (-math.inf, math.inf))
        if not lowest < value < highest:
            raise InstrumentError(f"The {channel} reads {value:g} {unit}, which cannot be. Check its instrument.")
        self._readings.append(reading := Reading(channel, unit, self._clock.now_s(), value))
        return reading


def incident_event(incident: Incident) -> Event:
    return Event("incident", incident.model_dump(exclude={"kind"}), incident)
