"""The contract tests. Import them all into a test module, or let `pytest --bench FILE` collect them.

On a simulated instrument they also compare with the bench's truth, and try what would be unsafe on a real one.
"""

import math
from typing import Any

import numpy as np
import pytest

from imsdaq.acquisition.instruments import create_driver
from imsdaq.acquisition.safety import SAFE_BELOW_V
from imsdaq.contracts.rig import Needs, Rig
from imsdaq.settings.bench import Role
from imsdaq_drivers import DriverContext, GateProgram, Identity, InstrumentError, Pulse, SetupError
from imsdaq_drivers.roles import flicker_V
from imsdaq_drivers.supply import ramp, sign_of

_UNITS = {"voltage": "V", "pressure": "Torr", "temperature": "K", "time": "s", "signal": "V"}
_METERS: tuple[Role, ...] = ("gate_1_voltage", "gate_2_voltage")
_TEST_V = 500.0
_SETTLING_S = 8.0
_LAST_DIGIT = 2e-4  # of a display that shows 0.1 K or 0.1 hPa
_UNSTATED_ACCURACY = 0.01
_EDGE_TOLERANCE_S = 2e-6
_LONGEST_LAG_S = 10e-6  # of the whole program, which costs nothing as long as the driver reports it
_PROGRAMS = (
    GateProgram(((Pulse(0.0, 479e-6),), "open"), 0.1),
    GateProgram(("open", (Pulse(0.0, 479e-6),)), 0.1),
    GateProgram(((Pulse(0.0, 200e-6),), (Pulse(10e-3, 200e-6),)), 0.05),
    GateProgram(("closed", "open"), 0.05),
)
_TRAIN = GateProgram(((Pulse(0.0, 1e-3), Pulse(3e-3, 2e-3), Pulse(9e-3, 1e-3)), "open"), 0.015)


def _contract(*roles: Role, needs: Needs = "nothing") -> pytest.MarkDecorator:
    """With no role, it holds for every instrument."""
    return pytest.mark.imsdaq_contract(roles=roles, needs=needs)


@_contract()
def test_a_new_driver_is_silent_and_states_its_accuracy(imsdaq_rig: Rig) -> None:
    case, wire = imsdaq_rig.case, []
    context = DriverContext(wire_log=lambda *entry: wire.append(entry))
    driver = create_driver(case.setup.bench, case.name, imsdaq_rig.surroundings.settings[case.name], context)
    assert driver.name == case.name
    assert driver.pace in ("polled", "operator", "afterwards")
    for quantity, accuracy in driver.accuracy().items():
        assert accuracy.unit == _UNITS[quantity]
        assert 0 <= accuracy.relative < 1 and accuracy.absolute >= 0 and accuracy.source
    driver.disconnect()
    assert wire == []


@_contract()
def test_it_is_the_same_instrument_after_reconnecting(imsdaq_rig: Rig) -> None:
    driver = imsdaq_rig.driver
    identity = driver.connect()
    assert isinstance(identity, Identity) and identity.maker and identity.model
    driver.disconnect()
    driver.disconnect()
    assert driver.connect() == identity


@_contract(*_METERS)
def test_a_voltmeter_reads_its_terminals(imsdaq_rig: Rig) -> None:
    meter = imsdaq_rig.connected()
    assert abs(meter.read_voltage_V()) <= meter.full_scale_V
    for share in (0.7, -0.3) if imsdaq_rig.truth else ():
        true_V = _put_on_terminals(imsdaq_rig, share * meter.full_scale_V)
        assert meter.read_voltage_V(true_V) == _as_stated(imsdaq_rig, "voltage", true_V, flicker_V(meter))


@_contract(*_METERS, needs="simulation")
def test_an_overloaded_voltmeter_gives_no_number(imsdaq_rig: Rig) -> None:
    meter = imsdaq_rig.connected()
    _put_on_terminals(imsdaq_rig, 2 * meter.full_scale_V)
    with pytest.raises(InstrumentError, match=meter.name):
        meter.read_voltage_V()


@_contract("pressure")
def test_a_gauge_reads_in_torr(imsdaq_rig: Rig) -> None:
    gauge, truth = imsdaq_rig.connected(), imsdaq_rig.truth
    if gauge.pace == "afterwards":
        with pytest.raises(InstrumentError, match=gauge.name):
            gauge.read_pressure_Torr()
        return
    usual_Torr = imsdaq_rig.case.setup.bench.tube.usual_pressure_Torr.value
    assert gauge.read_pressure_Torr() == pytest.approx(usual_Torr, rel=0.2), "far from the tube's usual_pressure"
    if truth:
        truth.weather.pressure_Pa *= 0.98  # so that an old reading shows
        pressure_Torr = gauge.read_pressure_Torr()
        assert pressure_Torr == _as_stated(imsdaq_rig, "pressure", truth.room_pressure_Pa() * 760 / 101325)


@_contract("temperature")
def test_a_thermometer_reads_in_kelvin(imsdaq_rig: Rig) -> None:
    thermometer, truth = imsdaq_rig.connected(), imsdaq_rig.truth
    if thermometer.pace == "afterwards":
        with pytest.raises(InstrumentError, match=thermometer.name):
            thermometer.read_temperatures_K()
        return
    usual_K = imsdaq_rig.case.setup.bench.tube.usual_temperature_K.value
    first_K = thermometer.read_temperatures_K()
    assert isinstance(first_K, tuple) and first_K
    assert first_K == pytest.approx((usual_K,) * len(first_K), rel=0.2), "far from the tube's usual_temperature"
    if truth:
        truth.weather.temperature_K += 3
        later_K = thermometer.read_temperatures_K()
        assert len(later_K) == len(first_K)
        assert np.mean(later_K) == _as_stated(imsdaq_rig, "temperature", truth.room_temperature_K())


@_contract("supply")
def test_a_supply_switches_off_without_being_connected(imsdaq_rig: Rig) -> None:
    supply = imsdaq_rig.driver
    supply.switch_off()
    supply.switch_off()
    assert not supply.read_supply().on
    assert supply.polarity in ("positive", "negative") and supply.limit_V > 0


@_contract("supply", needs="high voltage")
def test_a_supply_starts_at_zero_follows_holds_and_goes_off(imsdaq_rig: Rig) -> None:
    supply, truth = imsdaq_rig.connected(), imsdaq_rig.truth
    set_V = sign_of(supply.polarity) * min(_TEST_V, supply.limit_V, imsdaq_rig.case.setup.bench.tube.max_voltage_V)
    stated = supply.accuracy().get("voltage")
    expected_V = pytest.approx(set_V, abs=0.02 * abs(set_V) + flicker_V(supply) + (stated.absolute if stated else 0))
    with imsdaq_rig.high_voltage():
        supply.switch_on()
        state = supply.read_supply()
        assert state.on and abs(state.output_V) < SAFE_BELOW_V
        list(ramp(supply, imsdaq_rig.surroundings.clock, 0.0, set_V))
        imsdaq_rig.wait(_SETTLING_S)  # without a word to it, as during a prompt
        state = supply.read_supply()
        assert (state.on, state.fault, state.output_V) == (True, None, expected_V)
        assert truth is None or truth.high_voltage.volts() == expected_V
        supply.switch_off()
        assert not supply.read_supply().on
        assert truth is None or not truth.high_voltage.enabled


@_contract("supply", needs="simulation")
def test_a_supply_refuses_the_wrong_sign_and_too_much(imsdaq_rig: Rig) -> None:
    supply, truth = imsdaq_rig.connected(), imsdaq_rig.truth
    assert truth is not None
    with imsdaq_rig.high_voltage():
        supply.switch_on()
        for set_V in (-100.0, 1.01 * supply.limit_V, math.nan):
            with pytest.raises(InstrumentError):
                supply.set_voltage(sign_of(supply.polarity) * set_V)
            assert truth.high_voltage.target_V == 0


@_contract("supply", needs="simulation")
def test_a_supply_that_takes_a_lower_limit_keeps_to_it(imsdaq_rig: Rig) -> None:
    case, around = imsdaq_rig.case, imsdaq_rig.surroundings
    context = DriverContext(around.clock, around.operator)
    supply: Any = create_driver(case.setup.bench, case.name, around.settings[case.name], context)
    limit_V, accuracy, sign = supply.limit_V, supply.accuracy(), sign_of(supply.polarity)
    if not hasattr(supply, "lower_limit"):
        return
    for share in (0.5, 2.0):
        supply.lower_limit(share * limit_V)
    assert (supply.limit_V, supply.accuracy()) == (limit_V, accuracy)
    try:
        with pytest.raises(InstrumentError, match=case.name):
            supply.set_voltage(sign * 0.51 * limit_V)
    finally:
        supply.disconnect()


@_contract("supply", needs="simulation")
def test_only_switch_on_energises_a_supply(imsdaq_rig: Rig) -> None:
    supply, truth = imsdaq_rig.connected(), imsdaq_rig.truth
    assert truth is not None
    with imsdaq_rig.high_voltage():
        supply.set_voltage(sign_of(supply.polarity) * min(_TEST_V, supply.limit_V))
        assert not truth.high_voltage.enabled
        supply.switch_on()
        assert (truth.high_voltage.enabled, truth.high_voltage.target_V) == (True, 0)
        if supply.pace == "polled":
            supply.connect()
            assert not truth.high_voltage.enabled, "connect must switch off a supply that was left on"


@_contract("gates")
def test_gates_play_what_they_are_given_and_say_so(imsdaq_rig: Rig) -> None:
    gates = imsdaq_rig.connected()
    try:
        assert imsdaq_rig.truth is None or imsdaq_rig.truth.gates_closed()
        for program in _PROGRAMS:
            _require_played(imsdaq_rig, program, gates.program_gates(program))
    finally:
        gates.close_gates()
    assert imsdaq_rig.truth is None or imsdaq_rig.truth.gates_closed()


@_contract("gates")
def test_gates_play_a_train_or_refuse_it_and_refuse_an_overlong_pulse(imsdaq_rig: Rig) -> None:
    gates = imsdaq_rig.connected()
    try:
        with pytest.raises(SetupError, match=gates.name):
            gates.program_gates(GateProgram(((Pulse(0.04, 0.02),), "open"), 0.05))
        try:
            _require_played(imsdaq_rig, _TRAIN, gates.program_gates(_TRAIN))
        except SetupError as refusal:
            assert gates.name in str(refusal)
    finally:
        gates.close_gates()


@_contract("gates", needs="simulation")
def test_gates_that_were_left_open_close_without_being_connected(imsdaq_rig: Rig) -> None:
    case, around, truth = imsdaq_rig.case, imsdaq_rig.surroundings, imsdaq_rig.truth
    assert truth is not None
    imsdaq_rig.connected().program_gates(_PROGRAMS[0])
    imsdaq_rig.driver.disconnect()
    context = DriverContext(around.clock, around.operator)
    rescuer = type(imsdaq_rig.driver)(case.name, around.settings[case.name], context)
    rescuer.close_gates()
    rescuer.disconnect()
    assert truth.gates_closed()


@_contract("digitizer")
def test_a_digitizer_records_fresh_shots_over_the_window(imsdaq_rig: Rig) -> None:
    digitizer, gates = imsdaq_rig.connected(), imsdaq_rig.session.instruments.gates
    gates.connect()
    try:
        gates.program_gates(_PROGRAMS[0])
        sampling = digitizer.start_shots(0.08)
        first_V, second_V = (digitizer.read_shot(timeout_s=2.0).signal_V.copy() for _ in range(2))
        digitizer.stop_shots()
    finally:
        gates.close_gates()
    assert sampling.first_s == pytest.approx(0, abs=1e-3)
    assert sampling.samples * sampling.interval_s == pytest.approx(0.08, rel=0.05)
    assert first_V.shape == second_V.shape == (sampling.samples,)
    assert np.isfinite(first_V).all() and not np.array_equal(first_V, second_V)


@_contract("start_signal", needs="simulation")
def test_a_start_signal_is_given_once_and_only_when_asked(imsdaq_rig: Rig) -> None:
    assert imsdaq_rig.truth is not None
    starts: list[bool] = []
    imsdaq_rig.truth.on_start_signal[:] = [lambda: starts.append(True)]
    driver = imsdaq_rig.connected()
    assert not starts
    driver.signal_start()
    assert len(starts) == 1


def _as_stated(rig: Rig, quantity: str, true: float, step: float = 0.0) -> object:
    stated = rig.driver.accuracy().get(quantity)
    limit = stated.relative * abs(true) + stated.absolute if stated else _UNSTATED_ACCURACY * abs(true)
    return pytest.approx(true, abs=limit + max(step, _LAST_DIGIT * abs(true)))


def _put_on_terminals(rig: Rig, wanted_V: float) -> float:
    """By driving the simulated tube itself, so that no supply is involved."""
    truth = rig.truth
    assert truth is not None
    probe = truth.chain.probes[rig.case.name]
    probe.gate = 1
    share = truth.chain.solve(1.0)[0] * probe.low_ohm / probe.total_ohm
    truth.high_voltage.drive(wanted_V / share, enabled=True)
    rig.wait(3 * _SETTLING_S)
    return truth.meter_terminal_V(rig.case.name)


def _first_edge_s(program: GateProgram) -> float:
    return min((action[0].start_s for action in program.gates if not isinstance(action, str)), default=0.0)


def _require_played(rig: Rig, asked: GateProgram, told: GateProgram) -> None:
    assert told.period_s == pytest.approx(asked.period_s, abs=_EDGE_TOLERANCE_S) and told.trigger == asked.trigger
    lag_s = _first_edge_s(told) - _first_edge_s(asked)
    assert abs(lag_s) <= _LONGEST_LAG_S
    for gate, (wanted, real) in enumerate(zip(asked.gates, told.gates, strict=True), start=1):
        if isinstance(wanted, str) or isinstance(real, str):
            assert real == wanted
            open_s, moment_s2 = told.period_s * (real == "open"), 0.0
        else:
            edges_s = [np.array([(pulse.start_s, pulse.width_s) for pulse in each]) for each in (real, wanted)]
            assert edges_s[0] - (lag_s, 0.0) == pytest.approx(edges_s[1], abs=_EDGE_TOLERANCE_S)
            open_s = sum(pulse.width_s for pulse in real)
            moment_s2 = sum(pulse.width_s * (pulse.start_s + pulse.width_s / 2) for pulse in real)
        if rig.truth:
            share = rig.truth.open_share(gate)
            cell_s = rig.truth.period_s / len(share)
            assert rig.truth.period_s == pytest.approx(told.period_s, rel=1e-3)
            assert share.sum() * cell_s == pytest.approx(open_s, rel=1e-3, abs=1e-9), f"gate {gate}'s open time"
            if moment_s2:
                middle_s = cell_s * np.average(np.arange(len(share)), weights=share)
                assert middle_s == pytest.approx(moment_s2 / open_s, abs=_EDGE_TOLERANCE_S), f"gate {gate}'s delay"
