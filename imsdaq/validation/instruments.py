"""Each instrument on its own, with the high voltage off, and what mistake would explain an odd reading."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from imsdaq.acquisition.instruments import Instruments, connected
from imsdaq.acquisition.safety import SAFE_BELOW_V, switch_supply_off, unsafe_message
from imsdaq.acquisition.stopping import Stop
from imsdaq.core.errors import UnsafeBench
from imsdaq.settings.bench import VOLTAGE_ROLES, Bench, Role
from imsdaq.validation.sheet import Item, Sheet
from imsdaq_calibration.mobility import STANDARD_PRESSURE_TORR, STANDARD_TEMPERATURE_K
from imsdaq_drivers.diagnostics import ErrorQueue
from imsdaq_drivers.errors import InstrumentError, SetupError
from imsdaq_drivers.roles import GateProgram, Identity, Instrument, Pulse
from imsdaq_drivers.units import convert

_READINGS: dict[Role, str] = {
    "supply": "output off",
    "gate_1_voltage": "zero",
    "gate_2_voltage": "zero",
    "pressure": "pressure",
    "temperature": "temperature",
    "gates": "pulse",
    "digitizer": "baseline",
}
_TIMED_READINGS = 5
_LONGEST_REPLY_S = 1.5
_PULSE_S, _PERIOD_S = 479e-6, 0.02
_PULSE_ROUNDING = 0.01
_WEATHER = 0.05
_ROOM_SWING_K = 10.0
_LARGEST_SPREAD_K = 3.0
_AT_SEA_LEVEL = 0.03
_GAUGE_UNITS = ("Torr", "hPa", "kPa", "Pa", "psi", "inHg")


def instrument_items(bench: Bench) -> list[Item]:
    return [
        (name, check)
        for name, entry in bench.instruments.items()
        for check in ("identity", "settings", *_reading_checks(entry.roles), "latency", "error queue")
    ]


def _reading_checks(roles: tuple[Role, ...]) -> list[str]:
    return list(dict.fromkeys(check for role, check in _READINGS.items() if role in roles))


class InstrumentChecks:
    def __init__(self, instruments: Instruments, sheet: Sheet, stop: Stop) -> None:
        self._instruments = instruments
        self._bench = instruments.bench
        self._clock = instruments.context.clock
        self._sheet = sheet
        self._stop = stop
        self.identities: dict[str, Identity] = {}

    def run(self) -> None:
        """The supply comes first, so that the rest is done with it off; then the gates, which the digitizer needs."""
        first = (self._instruments.supply, self._instruments.gates)
        for driver in dict.fromkeys((*first, *self._instruments.by_name.values())):
            self._stop.check()
            if self._connect(driver):
                self._read(driver)
                self._time(driver)
                self._ask_for_errors(driver)
            self._sheet.skip_rest(f"{driver.name} is not connected.", driver.name)

    def _connect(self, driver: Instrument) -> bool:
        name, problem = driver.name, None
        try:
            identity: Identity | None = connected(driver, self._clock)
        except InstrumentError as error:
            identity, problem = getattr(driver, "identity", None), error
        if identity is None:
            self._sheet.fail((name, "identity"), str(problem))
            return False
        self.identities[name] = identity
        found = " ".join(filter(None, (identity.maker, identity.model, identity.serial)))
        if driver.pace != "polled":
            for check in ("identity", "settings", "latency", "error queue"):
                self._sheet.skip((name, check), "It has no link to this computer.")
            return True
        self._sheet.judge((name, "identity"), True, found, "a model that its driver knows", "")
        measured = "refused" if isinstance(problem, SetupError) else "no usable answer" if problem else "accepted"
        return self._sheet.judge((name, "settings"), not problem, measured, "as in the bench file", str(problem))

    def _read(self, driver: Instrument) -> None:
        readings: dict[str, Callable[[Item], None]] = {
            "output off": self._supply_is_off,
            "zero": self._meter_reads_zero,
            "pressure": partial(judge_pressure, self._instruments, self._sheet),
            "temperature": partial(judge_temperatures, self._instruments, self._sheet),
            "pulse": self._gates_take_a_pulse,
            "baseline": self._baseline,
        }
        for check in _reading_checks(self._bench.instruments[driver.name].roles):
            item = (driver.name, check)
            if driver.pace == "afterwards":
                self._sheet.skip(item, "Its readings come from a file after a run.")
                continue
            with self._sheet.failing_on_error(item):
                readings[check](item)

    def _supply_is_off(self, item: Item) -> None:
        supply = self._instruments.supply
        if problem := switch_supply_off(supply, self._clock):
            self._sheet.fail(item, problem)
            self._stop.check()
            if supply.pace == "polled":
                raise UnsafeBench(unsafe_message(problem))
        elif supply.pace != "polled":
            self._sheet.judge(item, True, "confirmed by the operator", "off", "")
        elif (state := supply.read_supply()).fault:
            self._sheet.fail(item, f"{supply.name} reports {state.fault}. Check its interlock and its front panel.")
        else:
            cause = "It rose again after it was switched off. Switch the supply off by hand."
            self._sheet.within(item, abs(state.output_V), (None, SAFE_BELOW_V), "V", cause)

    def _meter_reads_zero(self, item: Item) -> None:
        gate = next(gate for gate, name in self._bench.meters.items() if name == item[0])
        tube_V = self._instruments.meters[gate].read_voltage_V() * self._bench.probes[gate].ratio.value
        cause = "Treat the tube as live until you know better. Otherwise the meter is on hold or has an offset."
        self._sheet.within(item, tube_V, (-SAFE_BELOW_V, SAFE_BELOW_V), "V", cause, "at the probe's tip")

    def _gates_take_a_pulse(self, item: Item) -> None:
        gates = self._instruments.gates
        action = gates.program_gates(_test_program()).gates[0]
        gates.close_gates()
        width_s = action[0].width_s if isinstance(action, tuple) else 0.0
        limits_us = (1e6 * _PULSE_S * (1 - _PULSE_ROUNDING), 1e6 * _PULSE_S * (1 + _PULSE_ROUNDING))
        self._sheet.within(
            item, 1e6 * width_s, limits_us, "µs", "Its clock is too coarse for gate pulses.", "read back"
        )

    def _baseline(self, item: Item) -> None:
        digitizer, gates = self._instruments.digitizer, self._instruments.gates
        assert digitizer is not None
        if self._sheet.failed(gates.name):
            self._sheet.skip(item, f"It needs the trigger from {gates.name}.")
            return
        gates.program_gates(_test_program())
        try:
            digitizer.start_shots(0.9 * _PERIOD_S)
            first, second = (digitizer.read_shot(timeout_s=2.0) for _ in range(2))
            digitizer.stop_shots()
        finally:
            gates.close_gates()
        measured = f"{1e3 * np.median(first.signal_V):.1f} mV, noise {1e3 * first.signal_V.std():.1f} mV"
        clipped = first.clipped or second.clipped
        cause = (
            "The amplifier's output is off the digitizer's range even without ions. Zero it, or change range or offset."
            if clipped
            else "The digitizer returns the same record twice. Unplug it and plug it in again."
        )
        good = not clipped and not np.array_equal(first.signal_V, second.signal_V)
        self._sheet.judge(item, good, measured, "in range, and fresh", cause)

    def _time(self, driver: Any) -> None:
        if driver.pace != "polled":
            return
        item, roles = (driver.name, "latency"), self._bench.instruments[driver.name].roles
        methods: dict[Role, str] = {
            "supply": "read_supply",
            **dict.fromkeys(VOLTAGE_ROLES.values(), "read_voltage_V"),
            "pressure": "read_pressure_Torr",
            "temperature": "read_temperatures_K",
            "gates": "close_gates",
            "digitizer": "stop_shots",
        }
        if self._sheet.failed(driver.name) or not (timed := [methods[role] for role in methods if role in roles]):
            self._sheet.skip(item, "It gave no good reading to time.")
            return
        with self._sheet.failing_on_error(item):
            times_s = []
            for _ in range(_TIMED_READINGS):
                self._stop.check()
                began_s = self._clock.now_s()
                getattr(driver, timed[0])()
                times_s.append(self._clock.now_s() - began_s)
            limit_s = max(_LONGEST_REPLY_S, getattr(driver.settings, "timeout_s", 0.0) / 2)
            cause = "It answers slowly. Look for a long averaging time or a slow adapter, or raise its timeout."
            served = self._bench.simulation.served  # its clock may run fast, but timeouts do not
            usual_s = float(np.median(times_s)) / (served.speed if served else 1.0)
            self._sheet.within(item, usual_s, (None, limit_s), "s", cause)

    def _ask_for_errors(self, driver: Instrument) -> None:
        item = (driver.name, "error queue")
        if isinstance(driver, ErrorQueue):
            with self._sheet.failing_on_error(item):
                errors = "; ".join(dict.fromkeys(driver.pending_errors()))
                cause = f"It reports {errors}. Look that up in its manual; the wire log shows what it was sent."
                self._sheet.judge(item, not errors, errors or "empty", "empty", cause)
        elif driver.pace == "polled":
            self._sheet.skip(item, "Its driver has none to read.")


def _test_program() -> GateProgram:
    return GateProgram(((Pulse(0.0, _PULSE_S),), "closed"), _PERIOD_S)


def judge_pressure(instruments: Instruments, sheet: Sheet, item: Item) -> None:
    usual_Torr = instruments.bench.tube.usual_pressure_Torr.value
    read_Torr = instruments.pressure_gauge.read_pressure_Torr()
    limits_Torr = (usual_Torr * (1 - _WEATHER), usual_Torr * (1 + _WEATHER))
    cause = f"{_pressure_mistake(read_Torr, usual_Torr)} If the reading is right, correct tube.usual_pressure."
    sheet.within(item, read_Torr, limits_Torr, "Torr", cause)


def _pressure_mistake(read_Torr: float, usual_Torr: float) -> str:
    mix_ups = [
        f"{meant} taken as {taken}"
        for meant in _GAUGE_UNITS
        for taken in _GAUGE_UNITS
        if abs(convert(convert(read_Torr, "Torr", taken), meant, "Torr") / usual_Torr - 1) < _WEATHER
    ]
    if mix_ups:
        return f"The gauge seems to be in the wrong unit: this fits a number in {mix_ups[0]}. Check its unit setting."
    if usual_Torr < read_Torr and abs(read_Torr / STANDARD_PRESSURE_TORR - 1) < _AT_SEA_LEVEL:
        return "The gauge seems to give the pressure reduced to sea level. Set its height to zero."
    return "Check that the gauge reads absolute pressure, and that its port is open to the tube."


def judge_temperatures(instruments: Instruments, sheet: Sheet, item: Item) -> None:
    usual_K = instruments.bench.tube.usual_temperature_K.value
    read_K = instruments.thermometer.read_temperatures_K()
    if (spread_K := max(read_K) - min(read_K)) > _LARGEST_SPREAD_K:
        cause = "The sensors disagree. Let a heated tube settle, and check each sensor's mounting and curve."
        sheet.within(item, spread_K, (None, _LARGEST_SPREAD_K), "K", cause, "between the sensors")
        return
    mean_K = sum(read_K) / len(read_K)
    cause = f"{_temperature_mistake(mean_K, usual_K)} If the reading is right, correct tube.usual_temperature."
    sheet.within(item, mean_K, (usual_K - _ROOM_SWING_K, usual_K + _ROOM_SWING_K), "K", cause)


def _temperature_mistake(read_K: float, usual_K: float) -> str:
    celsius = read_K - STANDARD_TEMPERATURE_K
    mix_ups = {
        "°F taken as °C": (celsius - 32) / 1.8 + STANDARD_TEMPERATURE_K,
        "°C taken as °F": celsius * 1.8 + 32 + STANDARD_TEMPERATURE_K,
        "°C taken as K": read_K + STANDARD_TEMPERATURE_K,
        "K taken as °C": celsius,
    }
    for mix_up, meant_K in mix_ups.items():
        if abs(meant_K - usual_K) < _ROOM_SWING_K / 2:
            return f"The thermometer may be in the wrong unit: this fits a number in {mix_up}. Check its unit setting."
    return "Check that the sensor is in the drift gas, and that its type is set correctly."
