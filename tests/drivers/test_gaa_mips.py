"""The MIPS: the bytes of its firmware, and its tables as the simulator plays them."""

import numpy as np
import pytest

from imsdaq_drivers import GateProgram, InstrumentError, LinkError, Pulse, SetupError
from imsdaq_drivers.gaa_mips import GaaMips

BENCH = "instruments/gaa_mips.toml"
ACK, NAK = b"\x06\n\r", b"\x15?\n\r"
WIRING = {
    "gate_1": {"output": "A", "open_when": "high"},
    "gate_2": {"output": "B", "open_when": "low"},
    "sync_output": "C",
}
TWO_PULSES = GateProgram(((Pulse(0, 200e-6),), (Pulse(10e-3, 200e-6),)), 0.05)
# At 10.5 MHz, 200 us are 2100 ticks and 10 ms are 105000.
TABLE = "STBLDAT;0:[A:0,0:A:1:B:1:C:1,2100:A:0:C:0,105000:B:0,107100:B:1,525000:];"
START = ["STBLCLK,10500000", "STBLTRG,SW", TABLE, "SMOD,TBL", "TBLSTRT"]
CLOSE = ["SMOD,LOC", "SDIO,A,0", "SDIO,B,1", "SDIO,C,0"]
REPLIES = dict.fromkeys(("MUTE,OFF", "ECHO,FALSE", "STBLREPLY,FALSE", *START, *CLOSE), ACK) | {
    "GVER": b"\x06Version 1.264ab, June 4, 2025\r\n",
    "GNAME": b"\x06MIPS-A\r\n",
    "SMOD,LOC": NAK,
    "GERR": b"\x063\r\n",
    "GDIO,A": b"\x060\r\n",
    "GDIO,B": b"\x061\r\n",
    "GDIO,C": b"\x060\r\n",
    "GTBLFRQ": b"\x0610500000\r\n",
    "SMOD,TBL": ACK + b"TBLRDY\n\r\n",
    "GTBLSTA": b"TBLTRIG\n\r\n\x06TRIGGERED\r\n",
}


def test_the_gates_are_closed_before_a_table_is_loaded_and_started(scripted):
    mips, script = scripted(GaaMips, REPLIES, **WIRING)
    assert (mips.identity.serial, mips.identity.firmware) == ("MIPS-A", "1.264ab")
    script.sent.clear()
    assert mips.program_gates(TWO_PULSES) == TWO_PULSES
    assert [command for command in script.sent if not command.startswith("G")] == CLOSE + START


def test_a_refusal_comes_with_its_code(scripted):
    mips, script = scripted(GaaMips, REPLIES, **WIRING)
    script.replies |= {"SMOD,LOC": ACK, "SMOD,TBL": NAK, "GERR": b"\x065\r\n"}
    with pytest.raises(InstrumentError, match=r"refused SMOD,TBL \(error 5\)"):
        mips.program_gates(TWO_PULSES)


def test_a_deaf_box_is_still_told_to_close_the_gates(scripted):
    mips, script = scripted(GaaMips, REPLIES, **WIRING)
    script.replies.clear()
    with pytest.raises(LinkError):
        mips.close_gates()
    assert script.sent[-4:] == CLOSE


@pytest.mark.parametrize(
    ("program", "told"),
    [
        (GateProgram(((Pulse(0, 20e-6),), "open"), 0.05), "20.0 us apart"),
        (GateProgram(((Pulse(0, 479e-6),), (Pulse(500e-6, 479e-6),)), 0.05), "21.0 us apart at 0.479 ms"),
        (GateProgram(((Pulse(0.04, 0.00999),), "open"), 0.05), "10.0 us apart"),
        (GateProgram(((Pulse(0.04, 0.01),), "open"), 0.05, "external"), "0.0 us apart"),
        (GateProgram(("open", "open"), 300), "more than 204 s"),
    ],
)
def test_what_it_cannot_time_is_known_without_asking_it(scripted, program, told):
    mips, _ = scripted(GaaMips, REPLIES, **WIRING)
    assert told in mips.gate_problem(program)
    assert mips.gate_problem(TWO_PULSES) is None


@pytest.mark.parametrize("last_bit", [0, 1])
def test_a_train_of_1024_slots_is_played_slot_for_slot(rig, last_bit):
    bits, slot_s = [*np.random.default_rng(1).integers(0, 2, 1023), last_bit], 100.03e-6
    train = tuple(Pulse(slot * slot_s, slot_s) for slot, bit in enumerate(bits) if bit)
    bench = rig(BENCH, "mips", {"simulation.error_free": True})
    bench.connected().program_gates(GateProgram((train, "open"), 1024 * slot_s))
    middles = bench.truth.open_share(1).reshape(1024, 16)[:, 1:].mean(axis=1)
    assert middles == pytest.approx(bits, abs=1e-6)
    assert bench.truth.sync_running


def test_an_abort_at_the_knob_closes_the_gates_and_is_reported(rig):
    bench = rig(BENCH, "mips")
    bench.truth.faults.plant("knob_pressed", "mips")
    with pytest.raises(InstrumentError, match="reports ABORTED"):
        bench.connected().program_gates(GateProgram(((Pulse(0, 1e-3),), "open"), 0.05))
    assert bench.truth.gates_closed() and not bench.truth.sync_running


def test_a_table_that_is_too_big_is_named(rig):
    bench = rig(BENCH, "mips")
    bench.truth.faults.plant("overload", "mips")
    with pytest.raises(SetupError, match="no room for this many pulses"):
        bench.connected().program_gates(TWO_PULSES)
