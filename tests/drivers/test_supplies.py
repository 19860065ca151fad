"""Limits, trips and switching off, against the simulators and over a wire that changes chosen bytes."""

import pytest

from imsdaq_drivers import InstrumentError, LinkError, SupplyFault

SRS, GLASSMAN = "bench.toml", "instruments/glassman_u1280_ibthx.toml"


def swapping(old, new, times=1, after=0):
    turns = iter([old] * after + [new] * times)
    return lambda data: next(turns, old) if data == old else data


def energised(wire, set_V=5000):
    supply = wire.new_driver()
    supply.connect()
    supply.lower_limit(8000)
    supply.switch_on()
    supply.set_voltage(set_V)
    return supply


def tripped_unseen(wire):
    energised(wire).disconnect()
    wire.truth.faults.plant("trip", "supply")
    wire.simulator.answer(b"Q51" if hasattr(wire.simulator, "fault") else b"VOUT?")  # neither clears it
    assert not wire.truth.high_voltage.enabled


def test_every_limit_is_read_back_before_the_output_is_enabled(wire):
    line = wire(SRS, "supply")
    energised(line, 8000)
    before = line.sent[line.sent.index("TMOD 0") : line.sent.index("HVON")]
    assert {"VLIM?", "ILIM?", "ITRP?", "TMOD?", "VSET?"} <= set(before)
    assert line.simulator.values == {"VSET": 8000, "VLIM": 8000, "ILIM": 3e-4, "ITRP": 3e-4, "TMOD": 0, "SMOD": 0}


SETTINGS = [
    (b"VLIM 8000\n", b"VLIM 9000\n"),
    (b"ILIM 3.000E-04\n", b"ILIM 9.000E-04\n"),
    (b"ITRP 3.000E-04\n", b"ITRP 9.000E-04\n"),
    (b"TMOD 0\n", b"TMOD 1\n"),
]


@pytest.mark.parametrize(
    ("old", "new"),
    [*SETTINGS, (b"ILIM 3.000E-04\n", b"VLIM 3.000E-04\n"), (b"HVON\n", b"HVOF\n"), (b"VSET 5000\n", b"VSET 7000\n")],
)
def test_a_garbled_setting_is_sent_again(wire, old, new):
    line = wire(SRS, "supply")
    line.simulator.values["ILIM"] = 3e-4  # as the run before left it
    line.to_unit = swapping(old, new)
    energised(line)
    assert line.sent.count(old.decode().strip()) > 1 and line.simulator.on
    assert line.simulator.values == {"VSET": 5000, "VLIM": 8000, "ILIM": 3e-4, "ITRP": 3e-4, "TMOD": 0, "SMOD": 0}


@pytest.mark.parametrize(("old", "new"), SETTINGS)
def test_a_setting_that_never_holds_is_named_and_the_output_stays_off(wire, old, new):
    line = wire(SRS, "supply")
    line.to_unit = swapping(old, new, times=99)
    with pytest.raises(InstrumentError, match=f"did not keep {old.decode().strip()}"):
        energised(line)
    assert "HVON" not in line.sent


def test_a_garbled_set_point_is_corrected_without_a_wait_and_never_passes_the_limit(wire):
    line = wire(SRS, "supply")
    supply = energised(line, 1000)
    line.to_unit, line.sent = swapping(b"VSET 1100\n", b"VSET 7100\n"), []
    supply.set_voltage(1100)
    assert line.sent[:3] == ["VSET 1100", "VSET?", "VSET 1100"]
    line.to_unit = swapping(b"VSET 8000\n", b"VSET 9000\n")
    supply.set_voltage(8000)
    assert line.highest_V == line.truth.high_voltage.target_V == 8000


@pytest.mark.parametrize("after", [0, 1])
@pytest.mark.parametrize("garbled", [b"HVON\n", b"HVOX\n", b"HVOFx"])
def test_a_garbled_off_command_still_ends_off_and_at_zero(wire, garbled, after):
    line = wire(SRS, "supply")
    supply = energised(line)
    line.to_unit = swapping(b"HVOF\n", garbled, after=after)
    try:
        supply.switch_off()
    except LinkError:  # it swallowed the query that followed
        assert garbled == b"HVOFx"
    assert (line.simulator.on, line.simulator.values["VSET"]) == (False, 0)


def test_a_supply_that_stays_on_is_an_error(wire):
    line = wire(SRS, "supply")
    supply = energised(line)
    line.truth.faults.plant("stuck_on", "supply", times=99)
    with pytest.raises(InstrumentError, match="still on"):
        supply.switch_off()


@pytest.mark.parametrize("bench", [SRS, GLASSMAN])
@pytest.mark.parametrize("fresh", [False, True])
def test_off_goes_out_before_any_wait_on_a_link_that_gives_no_replies(wire, bench, fresh):
    line = wire(bench, "supply")
    supply = energised(line)
    line.from_unit = lambda reply: b""
    with pytest.raises(LinkError):
        supply.read_supply()
    on_while_waiting, read = [], line.read_some
    line.read_some = lambda timeout_s: (on_while_waiting.append(line.simulator.on), read(timeout_s))[1]
    with pytest.raises(LinkError):
        (line.new_driver() if fresh else supply).switch_off()
    assert on_while_waiting and not any(on_while_waiting)


@pytest.mark.parametrize("bench", [SRS, GLASSMAN])
@pytest.mark.parametrize("call", ["connect", "switch_off"])
def test_a_latched_trip_is_told_by_the_driver_that_cleared_it_and_the_next_starts_clean(wire, bench, call):
    line = wire(bench, "supply")
    tripped_unseen(line)
    supply = line.new_driver()
    getattr(supply, call)()
    assert supply.read_supply().fault in ("current trip", "a fault")
    with pytest.raises(SupplyFault):
        supply.switch_on()
    assert energised(line).read_supply().fault is None


@pytest.mark.parametrize("bench", [SRS, GLASSMAN])
def test_switch_on_reads_a_latched_trip_first(wire, bench):
    line = wire(bench, "supply")
    tripped_unseen(line)
    with pytest.raises(SupplyFault):
        line.new_driver().switch_on()
    assert not line.simulator.on


@pytest.mark.parametrize("call", ["connect", "switch_off"])
def test_a_trip_whose_only_report_is_unreadable_is_not_lost(wire, call):
    line = wire(SRS, "supply")
    tripped_unseen(line)
    supply = line.new_driver()
    line.from_unit = lambda reply: b"?\n" if line.sent[-1] == "*STB?" and int(reply) & 4 else reply
    with pytest.raises(LinkError):
        getattr(supply, call)()
    getattr(supply, call)()
    assert "possible trip" in supply.read_supply().fault


@pytest.mark.parametrize("garbled", [b"124\n", b"029\n", b"139\n", b"169\n", b"1\n9\n"])
def test_a_garbled_status_is_told_from_a_real_one(wire, garbled):
    line = wire(SRS, "supply")
    supply = energised(line)
    line.clock.sleep(30)
    line.from_unit, line.sent = swapping(b"129\n", garbled), []
    state = supply.read_supply()
    assert (state.on, state.fault, line.sent.count("*STB?")) == (True, None, 2)


def test_a_readback_beyond_the_limit_is_taken_again(wire):
    line = wire(SRS, "supply")
    supply = energised(line)
    line.clock.sleep(30)
    line.from_unit = swapping(b"5.0000E3\n", b"9.0000E3\n")
    assert supply.read_supply().output_V == 5000
    line.from_unit = swapping(b"5.0000E3\n", b"9.0000E3\n", times=2)
    assert supply.read_supply().output_V == 9000
