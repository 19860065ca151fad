"""One garbled byte, in each message of a short session in turn, for every wired driver."""

import re
import tomllib
from itertools import count

import pytest

from imsdaq.core import plugins
from imsdaq.settings.files import shipped_configs
from imsdaq_drivers import GateProgram, InstrumentError, LinkError, Pulse, SetupError, WiredInstrument

WIRED = {
    entry["driver"]: (path.relative_to(shipped_configs()).as_posix(), name)
    for path in sorted(shipped_configs().rglob("*.toml"), reverse=True)
    for name, entry in tomllib.loads(path.read_text(encoding="utf-8")).get("instruments", {}).items()
    if issubclass(plugins.load("driver", entry["driver"]), WiredInstrument)
}
NUMBER = rb"[+-]?[\d.]+(?:E[+-]?\d+)?"
READING = re.compile(rb"%s\s*|P=.*" % NUMBER, re.DOTALL)


def retried(call, *arguments):
    """Once is enough for one fault."""
    try:
        return call(*arguments)
    except LinkError:
        return call(*arguments)


def session(line):
    """What must be exactly so, and the readings."""
    driver, readings = line.new_driver(), []
    facts = [retried(driver.connect)]
    if is_supply := hasattr(driver, "switch_on"):
        driver.lower_limit(8000)
        retried(driver.switch_on)
        retried(driver.set_voltage, 8000)
        settings = dict(getattr(line.simulator, "values", {}))
        for word in settings.keys() & {"ILIM", "ITRP"}:  # a garbled fourth digit is within what a supply may round
            assert settings.pop(word) == pytest.approx(driver.current_limit_A, rel=0.005)
        facts += [line.truth.high_voltage.target_V, settings]
    else:
        for probe in line.truth.chain.probes.values():
            probe.gate = probe.gate or 1  # one that is moved by hand would read only noise
        line.truth.high_voltage.drive(5000, enabled=True)
    line.clock.sleep(10)
    for _ in range(2):
        for name in ("read_voltage_V", "read_pressure_Torr", "read_temperatures_K"):
            if hasattr(driver, name):
                value = retried(getattr(driver, name))
                readings += value if isinstance(value, tuple) else [value]
        if is_supply:
            state = retried(driver.read_supply)
            facts += [state.on, state.fault]
            readings += [state.output_V, state.current_A]
        if hasattr(driver, "program_gates"):
            retried(driver.program_gates, GateProgram(((Pulse(0, 200e-6),), "open"), 0.05))
            readings.append((line.truth.gate_lines, line.truth.period_s, line.truth.sync_running))
            retried(driver.close_gates)
            facts.append(line.truth.gates_closed())
        driver.link.close()  # so that a handshake in mid-run is garbled too
    if is_supply:
        retried(driver.switch_off)
        assert not line.truth.high_voltage.enabled
    driver.disconnect()
    return facts, readings


def outcome_of(line, sound):
    """Anything but "right" needs a garbled message that is itself well formed, and costs at most one reading."""
    try:
        facts, readings = session(line)
    except InstrumentError as error:
        sent, arrived = line.simulator.garbled[0]
        assert not line.truth.high_voltage.enabled
        false_trip = "trip" in str(error) and re.fullmatch(rb"\d\n", sent) and re.fullmatch(rb"\d+\s", arrived)
        assert false_trip or arrived == b"SMOD1\n", (error, sent, arrived)
        return "refused"
    assert line.highest_V <= 8000 or "switch_on" not in dir(line.new_driver()), line.simulator.garbled
    assert facts == sound[0], line.simulator.garbled
    near = [each if isinstance(each, tuple) else pytest.approx(each, rel=2e-3) for each in sound[1]]
    wrong = sum(reading != right for reading, right in zip(readings, near, strict=True))
    if wrong:
        sent, arrived = line.simulator.garbled[0]
        other_question = {sent[1:], arrived[1:]} == {b"OUT?\n"} or re.fullmatch(rb"\*SR\w+\r|KRDG\? \w\n", arrived)
        assert wrong == 1 and (READING.fullmatch(sent) or sent.startswith(b"STBLDAT") or other_question), sent
    return "misread" if wrong else "right"


def sweep(wire, driver, kind, seeds):
    bench, name = WIRED[driver]
    for seed in seeds:
        sound = session(wire(bench, name, seed))
        for after in count():
            line = wire(bench, name, seed)
            line.simulator._line_noise = line.truth.chance.stream(f"{after}")  # or each would be garbled alike
            fault = line.truth.faults.plant(kind, name, after)
            outcome = outcome_of(line, sound)
            if not fault.struck:
                break
            yield outcome, line.simulator.garbled[0]


@pytest.mark.parametrize(
    ("driver", "kind"),
    [
        (driver, kind)
        for driver in sorted(WIRED)
        for kind in ("garbled_command", "garbled_reply")
        if (driver, kind) != ("inficon_cdg", "garbled_command")  # it is sent nothing
    ],
)
def test_a_session_survives_one_garbled_byte_anywhere(wire, driver, kind):
    outcomes = [outcome for outcome, _ in sweep(wire, driver, kind, range(3))]
    assert "right" in outcomes


@pytest.mark.parametrize("kind", ["garbled_command", "garbled_reply"])
def test_the_fault_changes_exactly_one_byte_and_the_seed_decides_which(wire, kind):
    first, again = (list(sweep(wire, "glassman", kind, [5])) for _ in range(2))
    assert first == again
    changes = [[pair for pair in zip(*garbled, strict=True) if pair[0] != pair[1]] for _, garbled in first]
    assert {len(each) for each in changes} == {1}
    assert {bytes(each[0]).isdigit() for each in changes} == {True, False}


def test_a_set_up_that_is_truly_wrong_is_not_mended_in_silence(wire):
    line = wire(*WIRED["fluke_884x"])
    meter = line.new_driver()
    meter.connect()
    line.simulator.high_impedance = True
    with pytest.raises(SetupError, match="high input impedance"):
        meter.read_voltage_V()


def test_half_a_reply_is_not_taken_for_the_next_answer(wire):
    line = wire(*WIRED["omega_ibthx"])
    gauge = line.new_driver()
    gauge.connect()
    true_K = gauge.read_temperatures_K()
    line.from_unit = lambda reply: reply.replace(b".", b"\r")
    gauge.read_pressure_Torr()
    line.from_unit = lambda reply: reply
    assert gauge.read_temperatures_K() == pytest.approx(true_K, abs=0.2)


def test_stray_bytes_ahead_of_a_reading_are_no_wrong_set_up(wire):
    line = wire(*WIRED["vaisala"])
    gauge = line.new_driver()
    gauge.connect()
    line.from_unit = lambda reply: b"\xb5\xea" + reply
    assert gauge.read_pressure_Torr() == pytest.approx(700, abs=1)
    line.from_unit = lambda reply: reply.replace(b"P=", b"Q=")
    with pytest.raises(SetupError, match="FORM /"):
        gauge.read_pressure_Torr()
