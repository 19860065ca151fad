"""The simulators, read by other people's clients and by the bytes of the manuals."""

import socket
from contextlib import closing

import pytest
from pymeasure.instruments.hp import HP34401A

from imsdaq_drivers import InstrumentError, LinkError

KEYSIGHT, GLASSMAN = "instruments/keysight_inficon_lakeshore.toml", "instruments/glassman_u1280_ibthx.toml"
MIPS = "instruments/gaa_mips.toml"
PRESSURE, TEMPERATURE, VOLTAGE = "read_pressure_Torr", "read_temperatures_K", "read_voltage_V"


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_reads_the_34401a(rig):
    bench = rig(KEYSIGHT, "meter_1")
    bench.truth.high_voltage.drive(8000, enabled=True)
    bench.wait(20)
    rated_V = bench.truth.meter_terminal_V("meter_1")
    meter = HP34401A(bench.driver.settings.address, visa_library="@py", read_termination="\r\n")
    with closing(meter.adapter):
        meter.reset()
        meter.function_ = "DCV"
        assert (meter.id.split(",")[1], meter.autorange) == ("34401A", True)
        assert (meter.reading, meter.range_) == (pytest.approx(rated_V, rel=1e-4), 10)
        meter.range_, meter.nplc, meter.autozero_enabled, meter.trigger_source = 10, 1, False, "IMM"
        assert (meter.autorange, meter.nplc, meter.autozero_enabled, meter.check_errors()) == (False, 1, False, [])
        meter.auto_input_impedance_enabled = True
        assert meter.reading == pytest.approx(rated_V / 0.9, rel=0.005)  # the probe's 1.11 MΩ, no longer shunted
        meter.range_ = 1
        assert meter.reading == 9.9e37
        meter.write("NONSENSE")
        assert meter.check_errors()[0][0] == -113


@pytest.mark.parametrize(
    ("shipped", "name", "exchanges"),
    [
        (
            GLASSMAN,
            "supply",
            [
                (b"\x01V56\r", b"B1465\r"),
                (b"\x01Q51\r", b"R00000000000040\r"),
                (b"\x01C174\r", b"A\r"),
                (b"\x01S0000000000002C5\r", b"A\r"),
                (b"\x01Q51\r", b"R00000000040044\r"),
                (b"\x01123ABC5C\r", b"E131\r"),
                (b"\x01Q52\r", b"E232\r"),
                (b"\x01Q123ABCAD\r", b"E333\r"),
                (b"\x01S0000000000003C6\r", b"E434\r"),
            ],
        ),
        (
            MIPS,
            "mips",
            [
                (b"SMOD,LOC\n", b"\x15?\n\r"),
                (b"GERR\n", b"\x063\r\n"),
                (b"GTBLFRQ\r", b"\x06656250\r\n"),
                (b"STBLDAT;0:[A:100,0:A:1,131:A:0,6563:B:1,6694:B:0,32813:];\n", b"\x06\n\r"),
                (b"SMOD,TBL\n", b"\x06\n\rTBLRDY\n\r\n"),
                (b"SMOD,TBL\n", b"\x15?\n\r"),
                (b"GERR\n", b"\x064\r\n"),
            ],
        ),
        (GLASSMAN, "meter", [(b"CONF?\n", b'"VOLT +6.00000000E+00,+1.00000000E-04"\r\n'), (b"X?\n", b"*E\r\n")]),
        (GLASSMAN, "barometer", [(b"*SRXX\r", b"ERROR!\r")]),
        (KEYSIGHT, "thermometer", [(b"RDGST? A\n", b"000\r\n"), (b"X;RDGST? D;*ESR?\n", b"001;032\r\n")]),
    ],
    ids=["glassman", "mips", "u1282a", "ibthx", "336"],
)
def test_the_documented_bytes(rig, shipped, name, exchanges):
    port = rig(shipped, name).surroundings.simulators[name].port
    with socket.create_connection(("127.0.0.1", port), timeout=30) as client, client.makefile("rb") as replies:
        for sent, expected in exchanges:
            client.sendall(sent)
            assert replies.read(len(expected)) == expected


@pytest.mark.parametrize(
    ("shipped", "name", "read", "fault", "told"),
    [
        (KEYSIGHT, "meter_1", VOLTAGE, "high_impedance", "high input impedance"),
        (KEYSIGHT, "meter_2", VOLTAGE, "high_impedance", "high input impedance"),
        (KEYSIGHT, "meter_2", VOLTAGE, "overload", "overloaded"),
        (KEYSIGHT, "manometer", PRESSURE, "overload", "beyond its 1000 Torr"),
        (KEYSIGHT, "manometer", PRESSURE, "gauge_error", "internal error"),
        (KEYSIGHT, "manometer", PRESSURE, "zeroing", "its zero"),
        (KEYSIGHT, "manometer", PRESSURE, "cold", "warm up"),
        (KEYSIGHT, "thermometer", TEMPERATURE, "overload", "open or overloaded sensor on input A"),
        (KEYSIGHT, "thermometer", TEMPERATURE, "shorted_sensor", "shorted"),
        (GLASSMAN, "barometer", PRESSURE, "overload", "refused"),
        (GLASSMAN, "meter", VOLTAGE, "hold", "in hold"),
        (GLASSMAN, "meter", VOLTAGE, "null", "null"),
        (GLASSMAN, "meter", VOLTAGE, "max_min", "max/min"),
        (GLASSMAN, "meter", VOLTAGE, "peak_hold", "peak hold"),
        (GLASSMAN, "meter", VOLTAGE, "ac", "not DC"),
        (GLASSMAN, "meter", VOLTAGE, "other_range", "60 V range"),
        (GLASSMAN, "meter", VOLTAGE, "battery", "battery"),
        (GLASSMAN, "meter", VOLTAGE, "wrong_socket", "socket"),
    ],
)
def test_each_planted_fault_reaches_the_user_by_name(rig, shipped, name, read, fault, told):
    bench = rig(shipped, name, {"instruments.manometer.heated": True} if fault == "cold" else None)
    driver = bench.connected()
    # A refusal may come of a garbled command, so it counts only when it repeats.
    bench.truth.faults.plant(fault, name, times=3 if told == "refused" else 1)
    with pytest.raises(InstrumentError, match=told):
        getattr(driver, read)()


@pytest.mark.parametrize("fault", ["unplug", "late_reply"])
@pytest.mark.parametrize(
    ("shipped", "name", "first", "second", "expected"),
    [
        (GLASSMAN, "barometer", TEMPERATURE, PRESSURE, pytest.approx(700, abs=2)),
        (GLASSMAN, "meter", VOLTAGE, VOLTAGE, pytest.approx(0, abs=1e-3)),
        (KEYSIGHT, "thermometer", TEMPERATURE, TEMPERATURE, pytest.approx((293.15,) * 3, abs=0.4)),
        (MIPS, "mips", "close_gates", "close_gates", None),
    ],
    ids=["ibthx", "u1282a", "336", "mips"],
)
def test_a_driver_is_back_in_step_after_a_broken_exchange(rig, shipped, name, first, second, expected, fault):
    bench = rig(shipped, name, {f"instruments.{name}.timeout": "0.3 s"})
    driver = bench.connected()
    bench.truth.faults.plant(fault, name)
    with pytest.raises(LinkError):
        getattr(driver, first)()
    try:
        outcome = getattr(driver, second)()
    except LinkError:  # the handshake met the late reply, and the runner tries again
        outcome = getattr(driver, second)()
    assert outcome == expected
