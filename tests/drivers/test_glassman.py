"""The Glassman: the packets of its manual and of InstrumentKit's tests, and its watchdog."""

import threading

import pytest

from imsdaq_drivers import DriverContext, InstrumentError, LinkError, SetupError, SupplyFault
from imsdaq_drivers.context import SystemClock
from imsdaq_drivers.glassman import Glassman

BENCH = "instruments/glassman_u1280_ibthx.toml"
QUERY, OFF, RESET = "\x01Q51", "\x01S0000000000001C4", "\x01S0000000000004C7"
ON_AT_ZERO, TO_A_FIFTH = "\x01S0003330000002CE", "\x01S3333330000000D5"
REPLIES = {"\x01V56": b"B2567\r", QUERY: b"R00000000040044\r"} | dict.fromkeys(
    ("\x01C073", OFF, RESET, ON_AT_ZERO, TO_A_FIFTH), b"A\r"
)
FR50R6 = {
    "polarity": "negative",
    "full_scale": "50 kV",
    "full_scale_current": "6 mA",
    "limit": "10 kV",
    "current_limit": "1.2 mA",
}


def test_the_watchdog_is_enabled_and_a_new_set_point_never_says_on(scripted):
    supply, script = scripted(Glassman, REPLIES, **FR50R6)
    supply.switch_on()
    supply.set_voltage(-10000)
    assert [each for each in script.sent if each not in (QUERY, "\x01V56")] == ["\x01C073", OFF, ON_AT_ZERO, TO_A_FIFTH]
    assert supply.identity.firmware == "25"


@pytest.mark.parametrize(
    ("reply", "state"),
    [
        (b"R3FF3FF000400A2\r", (True, -50000, 0.006, None)),
        (b"R00000000000040\r", (False, 0, 0, None)),
        (b"R00000000050045\r", (True, 0, 0, "current limit")),
        (b"R00000000020042\r", (False, 0, 0, "a fault")),
    ],
)
def test_the_monitors_run_to_3ff(scripted, reply, state):
    supply, _ = scripted(Glassman, REPLIES | {QUERY: reply}, **FR50R6)
    assert tuple(vars(supply.read_supply()).values()) == pytest.approx(state)


@pytest.mark.parametrize(
    ("reply", "error", "told"),
    [
        (b"R10000000040044\r", LinkError, "Check the cable"),
        (b"A\r", LinkError, "Check the cable"),
        (b"E131\r", LinkError, "unknown command"),
        (b"E232\r", LinkError, "wrong checksum"),
        (b"E333\r", LinkError, "too many bytes"),
        (b"E434\r", InstrumentError, "error 4"),
        (b"E535\r", SupplyFault, "fault"),
        (b"E636\r", InstrumentError, "error 6"),
    ],
)
def test_a_damaged_packet_or_an_error_is_no_reading(scripted, reply, error, told):
    supply, _ = scripted(Glassman, REPLIES | {QUERY: reply}, **FR50R6)
    with pytest.raises(error, match=told):
        supply.read_supply()


def test_a_deaf_supply_is_still_told_to_switch_off(scripted):
    supply, script = scripted(Glassman, REPLIES, **FR50R6)
    script.replies.clear()
    with pytest.raises(LinkError):
        supply.read_supply()
    with pytest.raises(LinkError):
        supply.switch_off()
    assert script.sent[-1] == OFF
    assert RESET not in script.sent  # it would erase a fault unread


def test_off_is_sent_while_the_feeding_waits_for_a_reply(scripted):
    supply, script = scripted(Glassman, REPLIES, **FR50R6)
    supply.switch_on()
    waiting, read = threading.Event(), script.read_some
    told_off, write = threading.Event(), script.write
    script.write = lambda data: (write(data), OFF in script.sent[-1:] and told_off.set())
    script.read_some = lambda timeout_s: (waiting.set(), in_time.append(told_off.wait(20)), read(timeout_s))[-1]
    in_time = []
    assert waiting.wait(60)
    supply.switch_off()
    assert all(in_time)


@pytest.mark.parametrize("change", [{"limit": "51 kV"}, {"current_limit": "7 mA"}, {"current_limit": "1 uA"}])
def test_limits_beyond_the_rating_are_refused(change):
    with pytest.raises(ValueError, match="full_scale"):
        Glassman.Settings.model_validate({"address": "COM1", **FR50R6, **change})


def energised(rig, changes=None):
    bench = rig(BENCH, "supply", changes)
    bench.connected().switch_on()
    bench.driver.set_voltage(5000)
    return bench


def test_the_watchdog_is_fed_through_a_long_silence_and_leaves_the_wire_log_alone(rig, tmp_path):
    bench = energised(rig)
    bench.wait(60)
    assert bench.truth.high_voltage.volts() == pytest.approx(5000, rel=0.005)
    assert (tmp_path / "wire.log").read_text(encoding="utf-8").count("Q51") == 2


def test_the_watchdog_is_fed_by_a_thread_under_the_real_clock(scripted):
    supply, script = scripted(Glassman, REPLIES, **FR50R6)
    assert isinstance(supply.context.clock, SystemClock)
    supply.switch_on()
    fed, write = threading.Semaphore(0), script.write
    script.write = lambda data: (write(data), fed.release())
    assert fed.acquire(timeout=60) and fed.acquire(timeout=60)  # this thread is stuck, as at a prompt
    assert script.sent[-1] == QUERY


def test_the_output_drops_once_the_program_is_gone_even_if_someone_had_disabled_the_watchdog(rig):
    bench = rig(BENCH, "supply")
    bench.surroundings.simulators["supply"].watchdog_enabled = False
    bench.connected().switch_on()
    bench.driver.disconnect()
    bench.wait(1.4)
    assert bench.truth.high_voltage.enabled
    bench.wait(0.3)
    assert not bench.truth.high_voltage.enabled


def test_a_supply_that_dropped_out_is_not_energised_by_the_next_set_point(rig):
    bench = energised(rig, {"instruments.supply.timeout": "0.2 s"})
    bench.truth.faults.plant("line_noise", "supply", times=6)
    bench.wait(3)
    bench.driver.set_voltage(6000)
    assert "1.5 s without a command" in bench.driver.read_supply().fault
    assert not bench.truth.high_voltage.enabled


def test_one_lost_reply_does_not_cost_the_high_voltage(rig):
    bench = energised(rig)
    fault = bench.truth.faults.plant("unplug", "supply")
    bench.wait(5)
    assert (fault.struck, bench.driver.read_supply().on) == (1, True)


@pytest.mark.parametrize("wait_s", [0, 1])
def test_after_a_trip_it_can_be_switched_off_but_not_on(rig, wait_s):
    bench = energised(rig)
    bench.truth.faults.plant("trip", "supply")
    bench.wait(wait_s)
    bench.driver.switch_off()
    with pytest.raises(SupplyFault, match="had a fault"):
        bench.driver.switch_on()
    assert not bench.truth.high_voltage.enabled


def test_an_open_interlock_is_named(rig):
    with pytest.raises(SetupError, match="interlock"):
        energised(rig, {"simulation.faults": [{"kind": "interlock", "instrument": "supply"}]})


def test_another_program_switches_it_off_without_connecting(rig):
    bench = energised(rig)
    bench.driver.disconnect()
    rescuer = Glassman("supply", bench.driver.settings, DriverContext(bench.surroundings.clock))
    rescuer.switch_off()
    rescuer.disconnect()
    assert not bench.truth.high_voltage.enabled
