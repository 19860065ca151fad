"""The Keysight meters, against the bytes of their manuals and of real units."""

import pytest

from imsdaq_drivers import InstrumentError, LinkError, SetupError
from imsdaq_drivers.keysight_3446xa import Keysight3446xa
from imsdaq_drivers.keysight_34401a import Keysight34401a
from imsdaq_drivers.keysight_u1280 import KeysightU1280

BENCH_METER = {
    "SYST:ERR?": b'+0,"No error"\n',
    "INP:IMP:AUTO?": b"0\n",
    "VOLT:IMP:AUTO?": b"0\n",
    "SENS:VOLT:DC:RANG?": b"+1.00000000E+01\n",
    "READ?": b"+1.04530000E+01\n",
}
HP = BENCH_METER | {"*IDN?": b"HEWLETT-PACKARD,34401A,0,11-5-2\r\n"}
TRUEVOLT = BENCH_METER | {"*IDN?": b"Keysight Technologies,34465A,MY54500001,A.02.14-02.40-02.14-00.49-02-01\n"}
HANDHELD = {
    "*IDN?": b"Keysight Technologies,U1282A,MY00000001,V1.03\r\n",
    "CONF?": b'"VOLT +6.00000000E+00,+1.00000000E-04"\r\n',
    "STAT?": b'"000000000110L00000000"\r\n',
    "FETC?": b"-1.01140000E+00\r\n",
}


@pytest.mark.parametrize(("address", "remote"), [("COM1", True), ("GPIB0::22::INSTR", False)])
def test_the_34401a_is_put_in_remote_only_on_its_serial_port(scripted, address, remote):
    meter, script = scripted(Keysight34401a, HP, address=address)
    assert ("SYST:REM" in script.sent, meter.read_voltage_V()) == (remote, 10.453)
    assert script.sent.index("CONF:VOLT:DC") < script.sent.index("INP:IMP:AUTO OFF")


@pytest.mark.parametrize(
    ("range_V", "limit_V"), [(0.1, 8.5e-6), (1, 47e-6), (10, 400e-6), (100, 5.1e-3), (1000, 55e-3)]
)
def test_the_34401as_accuracy_gives_the_one_year_limits_of_its_gain_verification(scripted, range_V, limit_V):
    meter, _ = scripted(Keysight34401a, HP | {"SENS:VOLT:DC:RANG?": b"%g\n" % range_V}, range=f"{range_V} V")
    accuracy = meter.accuracy()["voltage"]
    assert accuracy.relative * range_V + accuracy.absolute == pytest.approx(limit_V)


def test_the_truevolt_has_its_own_commands_and_no_accuracy_until_all_of_it_is_stated(scripted):
    meter, script = scripted(Keysight3446xa, TRUEVOLT, reading_accuracy="0.003 %")
    assert {"VOLT:IMP:AUTO OFF", "VOLT:ZERO:AUTO ON"} <= set(script.sent) and "SYST:REM" not in script.sent
    assert (meter.identity.serial, meter.read_voltage_V(), meter.accuracy()) == ("MY54500001", 10.453, {})
    script.replies["READ?"] = b"+1.04530000E+01,+1.04570000E+01\n"
    with pytest.raises(LinkError, match="makes no sense"):
        meter.read_voltage_V()


def test_one_model_is_not_taken_for_the_other(scripted):
    with pytest.raises(SetupError, match="should be a 34401A"):
        scripted(Keysight34401a, TRUEVOLT)


def test_a_long_integration_is_waited_for(scripted):
    meter, _ = scripted(Keysight34401a, HP, power_line_cycles=100, timeout="3 s")
    assert meter.settings.timeout_s > 2 * 100 / 50


def test_the_error_queue_is_read_until_it_is_empty(rig):
    bench = rig("instruments/keysight_inficon_lakeshore.toml", "meter_1")
    meter = bench.connected()
    meter.link.write("NONSENSE")
    meter.link.write("VOLT:RANG 5000")
    assert meter.pending_errors() == ("-113, Undefined header", "-222, Data out of range")
    assert meter.pending_errors() == ()


@pytest.mark.parametrize("unasked", [b"", b"*2\r\n", b'"01058200100000"\r\n*0\r\n'])
def test_the_handheld_is_read_past_what_it_sends_unasked(scripted, unasked):
    replies = {command: unasked + reply for command, reply in HANDHELD.items()}
    meter, _ = scripted(KeysightU1280, replies, range="6 V")
    assert (meter.read_voltage_V(), meter.resolution_V) == (-1.0114, pytest.approx(1e-4))


@pytest.mark.parametrize(
    ("command", "reply", "told"),
    [
        ("STAT?", '"100000000110L00000000"', "max/min"),
        ("STAT?", '"010000000110L00000000"', "null"),
        ("STAT?", '"00M000000110L00000000"', "dB"),
        ("STAT?", '"000040000110L00000000"', "peak hold"),
        ("STAT?", '"000000010110L00000000"', "in hold"),
        ("STAT?", '"000000000111L00000000"', "in hold"),
        ("STAT?", '"000000000110L00001000"', "low battery"),
        ("CONF?", '"VOLT:AC +6.00000000E+00,+1.00000000E-04"', "VOLT:AC, not DC"),
        ("CONF?", '"VOLT:ACDC +6.00000000E+00,+1.00000000E-04"', "VOLT:ACDC, not DC"),
        ("CONF?", '"DIOD"', "DIOD, not DC"),
        ("CONF?", '"TEMP:K CEL"', "TEMP:K, not DC"),
        ("CONF?", '"VOLT +6.00000000E+01,+1.00000000E-03"', "on its 60 V range"),
        ("FETC?", "-9.90000000E+37", "overloaded"),
        ("FETC?", "*E", "answered FETC"),
        ("FETC?", "*B\r\n-1.01140000E+00", "empty battery"),
        ("FETC?", "*I\r\n-1.01140000E+00", "current socket"),
    ],
)
def test_the_handheld_gives_no_reading_once_a_key_or_the_dial_falsifies_it(scripted, command, reply, told):
    meter, script = scripted(KeysightU1280, HANDHELD, range="6 V")
    script.replies[command] = reply.encode() + b"\r\n"
    with pytest.raises(InstrumentError, match=told):
        meter.read_voltage_V()
