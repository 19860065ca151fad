"""The Fluke, the SRS supply, the Vaisala and the manual drivers against scripted bytes."""

import pytest

from imsdaq_drivers import DriverContext, InstrumentError, LinkError, SetupError, SupplyFault
from imsdaq_drivers.fluke_884x import Fluke884x
from imsdaq_drivers.manual import ManualGauges, ManualMeter, ManualSupply
from imsdaq_drivers.srs_ps300 import SrsPs300
from imsdaq_drivers.vaisala import Vaisala

FLUKE = {
    "*IDN?": b"FLUKE, 8845A, 2540017, 08/02/10-11:53\r\n",
    "SYST:ERR?": b'+0,"No error"\r\n',
    "INP:IMP:AUTO?": b"0\r\n",
    "SENS:VOLT:DC:RANG?": b"+1.00000000E+01\r\n",
    "READ?": b"+1.00000000E+00\r\n",
}
SRS = {
    "*IDN?": b"StanfordResearchSystems,PS370,100003,1.00\n",
    "*ESR?": b"0\n",
    "SMOD?": b"0\n",
    "VSET?": b"0.0000E0\n",
    "VOUT?": b"-1.8998E4\n",
    "IOUT?": b"4.78E-4\n",
    "*STB?": b"1\n",
}
SRS_SETTINGS = {"polarity": "negative", "limit": "20 kV", "current_limit": "500 uA"}
VAISALA = {
    "?": b"?\r\nPTB330 / 1.14\r\nSerial number  : L2310094\r\nBatch number   : 1\r\n>",
    "ERRS": b"PASS\r\nNo errors\r\n",
    "SEND": b"P= 1013.2 hPa T= 31.1 'C RH= 38.3 %RH\r\n",
}


def test_the_fluke_is_set_to_ten_megohms_on_a_fixed_range(scripted):
    meter, script = scripted(Fluke884x, FLUKE)
    settings = [command for command in script.sent if not command.endswith("?")]
    assert settings[:4] == ["SYST:REM", "*CLS", "CONF:VOLT:DC", "SENS:VOLT:DC:RANG 10"]
    assert settings[-1] == "INP:IMP:AUTO OFF"
    assert (meter.identity.serial, meter.read_voltage_V()) == ("2540017", 1.0)
    accuracy = meter.accuracy()["voltage"]
    assert (accuracy.relative, accuracy.absolute) == pytest.approx((35e-6, 50e-6))


@pytest.mark.parametrize(
    ("command", "reply", "error", "told"),
    [
        ("READ?", b"+9.90000000E+37\r\n", InstrumentError, "overloaded"),
        ("READ?", b"+1,50000000E+00\r\n", LinkError, "makes no sense"),
        ("READ?", b"+1.500", LinkError, "never finished"),
        ("READ?", b"", LinkError, "did not answer"),
        ("INP:IMP:AUTO?", b"1\r\n", SetupError, "high input impedance"),
    ],
)
def test_the_fluke_gives_no_false_reading(scripted, command, reply, error, told):
    meter, script = scripted(Fluke884x, FLUKE)
    script.replies[command] = reply
    with pytest.raises(error, match=told):
        meter.read_voltage_V()


def test_a_late_reply_is_never_the_next_answer(scripted):
    meter, script = scripted(Fluke884x, FLUKE | {"READ?": b""})
    with pytest.raises(LinkError):
        meter.read_voltage_V()
    script.waiting, script.replies["READ?"], script.sent = b"+7.00000000E+00\r\n", b"+2.00000000E+00\r\n", []
    assert meter.read_voltage_V() == 2.0
    assert script.sent[0] == "*IDN?"
    assert "INP:IMP:AUTO OFF" in script.sent


def test_another_unit_after_a_reconnection_is_refused(scripted):
    meter, script = scripted(Fluke884x, FLUKE)
    meter.link.close()
    script.replies["*IDN?"] = b"FLUKE,8845A,999,08/02/10-11:53\r\n"
    with pytest.raises(SetupError, match="not number 2540017"):
        meter.read_voltage_V()


def test_the_supply_is_read_in_the_form_of_its_manual(scripted):
    supply, script = scripted(SrsPs300, SRS, **SRS_SETTINGS)
    script.replies["*STB?"] = b"129\n"
    state = supply.read_supply()
    assert (state.on, state.output_V, state.current_A, state.fault) == (True, -18998, 4.78e-4, None)


@pytest.mark.parametrize("set_V", [100, -20001, float("nan")])
def test_a_voltage_beyond_the_limit_never_reaches_the_supply(scripted, set_V):
    supply, script = scripted(SrsPs300, SRS, **SRS_SETTINGS)
    script.sent.clear()
    with pytest.raises(InstrumentError, match="outside"):
        supply.set_voltage(set_V)
    assert script.sent == []


def test_a_trip_is_remembered_after_the_status_byte_has_forgotten_it(scripted):
    supply, script = scripted(SrsPs300, SRS | {"*STB?": b"4\n"}, **SRS_SETTINGS)
    supply.read_supply()
    script.replies["*STB?"] = b"1\n"
    assert supply.read_supply().fault == "current trip"
    with pytest.raises(SupplyFault):
        supply.switch_on()


@pytest.mark.parametrize(
    ("reply", "pressure_Torr", "temperature_K"),
    [
        (VAISALA["SEND"], 759.962, 304.25),
        (b"P= 14.696 psi T= 77.0 'F\r\n", 760.003, 298.15),
        (b"T= 25.0 \xb0C P= 101.325 kPa\r", 760.0, 298.15),
        (b"P= 760.0 mmHg T= 25.0 \xc2\xb0C\n", 760.0, 298.15),
    ],
)
def test_the_vaisalas_units_are_read_from_each_reply(scripted, reply, pressure_Torr, temperature_K):
    gauge, _ = scripted(Vaisala, VAISALA | {"SEND": reply})
    assert (gauge.identity.model, gauge.identity.serial) == ("PTB330", "L2310094")
    assert (gauge.read_pressure_Torr(), *gauge.read_temperatures_K()) == pytest.approx(
        (pressure_Torr, temperature_K), abs=1e-3
    )


def test_the_vaisalas_asterisks_and_errors_are_refused(scripted):
    gauge, _ = scripted(Vaisala, VAISALA | {"SEND": b"P= ****** hPa T= 31.1 'C\r\n"})
    with pytest.raises(InstrumentError, match="no pressure reading"):
        gauge.read_pressure_Torr()
    with pytest.raises(SetupError, match="out of range"):
        scripted(Vaisala, VAISALA | {"ERRS": b"FAIL\r\nError: Pressure out of range\r\n"})


class Typist:
    def __init__(self, *answers):
        self.answers, self.questions = list(answers), []

    def ask(self, question):
        self.questions.append(question)
        return self.answers.pop(0)


def by_hand(driver_class, typist, **settings):
    return driver_class("it", driver_class.Settings.model_validate(settings), DriverContext(operator=typist))


def test_typed_readings_are_questioned():
    typist = Typist("5.823", "5,823 V", "-5.823 V", "5823 V", "5.283 V", "5,8230 V")
    assert by_hand(ManualMeter, typist, range="10 V").read_voltage_V(expected_V=5.8) == 5.823
    complaints = ["unit is missing", "ambiguous", "cannot be right", "cannot be right", "Expected about 5.8"]
    assert all(told in question for told, question in zip(complaints, typist.questions[1:], strict=True))


def test_an_unlikely_reading_counts_when_typed_twice():
    gauges = by_hand(ManualGauges, Typist("24 K", "60 C", "60 °C", "1013.25 mbar"))
    assert gauges.read_temperatures_K() == pytest.approx((333.15,))
    assert gauges.read_pressure_Torr() == pytest.approx(760)


def test_a_manual_supply_is_off_only_when_the_operator_says_so():
    supply = by_hand(ManualSupply, Typist(*[""] * 6), polarity="positive", limit="10 kV")
    with pytest.raises(InstrumentError, match="did not confirm"):
        supply.switch_off()
