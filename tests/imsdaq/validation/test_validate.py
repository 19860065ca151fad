import json
import socket
import tomllib
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import pytest

from benchmarks.benches import NAYLOR_K0, edited
from benchmarks.validation import FAULTS, cause_given, shipped_benches, true_reference, validated_with
from imsdaq.acquisition import hosting
from imsdaq.acquisition.console import OperatorAt
from imsdaq.acquisition.instruments import create_driver
from imsdaq.acquisition.session import Session
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Simulate, surroundings_of
from imsdaq.acquisition.stopping import Stop
from imsdaq.core.errors import InputError, Interrupted, UnsafeBench
from imsdaq.jobs.replay import replay
from imsdaq.jobs.simulate import simulate
from imsdaq.jobs.validate import validate
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.validation_file import junit_xml, read_validation
from imsdaq_drivers.context import DriverContext, NobodyThere
from imsdaq_simulators.analog_discovery.pattern import PatternGenerator
from tests.paths import FIXTURES

FAST = {"instruments.supply.ramp": "10 kV/s"}
# The benchmark plants these as well.
SLOW = ("slow_amplifier", "no_spray", "longer_tube", "open_resistor_1", "open_resistor_3", "heavy_probe")


class Person:
    def __init__(self, answer=""):
        self.answer, self.asked = answer, []

    def ask(self, question):
        self.asked.append(question)
        return self.answer


def check(validation, title):
    return next(each for each in validation.checks if f"{each.subject}: {each.name}" == title)


def statuses(validation, stage):
    return {each.status for each in validation.checks if each.stage == stage}


def planted(kind, instrument, **when):
    return {"simulation.faults": [{"kind": kind, "instrument": instrument, **when}]}


@pytest.fixture
def truths(monkeypatch):
    """The simulated benches that `validate` has worked on."""
    seen, real = [], hosting.surroundings_of

    @contextmanager
    def watched(*arguments):
        with real(*arguments) as around:
            seen.append(around.truth)
            yield around

    monkeypatch.setattr(hosting, "surroundings_of", watched)
    return seen


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("healthy")
    bench = edited(folder, "bench.toml", FAST)
    return validate(bench, out=folder / "out", simulate=True, reference=true_reference(folder), operator=NobodyThere())


def test_a_healthy_bench_passes_everything_unattended(healthy):
    assert [f"{each.subject}: {each.name}" for each in healthy.checks if each.status != "pass"] == [
        "discovery: error queue"
    ]
    assert {ion.ion: ion.k0 for ion in healthy.ions} == pytest.approx(NAYLOR_K0, rel=0.01)
    assert check(healthy, "gate 2: delay after gate 1").value == pytest.approx(1600, abs=0.5)
    # 26 MΩ in parallel with 36.25 MΩ, over 1000 MΩ.
    assert check(healthy, "gate 1: probe loading").value == pytest.approx(1.51, rel=0.05)


def test_it_is_saved_as_json_text_and_junit_and_says_simulated(healthy):
    folder = Path(healthy.folder)
    assert read_validation(folder / "validation.json") == healthy
    assert "not a measurement" in (folder / "validation.txt").read_text(encoding="utf-8").splitlines()[1]
    assert "not a measurement" in healthy.bench_lines
    root = ElementTree.parse(folder / "junit.xml").getroot()
    assert "SIMULATED" in root.get("name")
    assert (len(root.findall(".//testcase")), len(root.findall(".//skipped"))) == (len(healthy.checks), 1)
    assert (folder / "calibrant.h5").is_file()


@pytest.mark.parametrize("bench", shipped_benches(), ids=lambda path: path.stem)
def test_every_shipped_bench_passes_and_its_wire_log_replays(bench, tmp_path):
    validation = validate(bench, out=tmp_path, simulate=True, up_to="1 kV")
    assert validation.failures == []
    assert statuses(validation, "gates") == {"pass"}
    assert check(validation, "gate 1: gain").status == "pass"
    if "manual" not in bench.name:
        assert replay(tmp_path / "wire.log").passed


@pytest.mark.parametrize("fault", [each for each in FAULTS if each.kind not in SLOW], ids=lambda each: each.kind)
def test_the_cause_of_a_planted_fault_is_named(fault, tmp_path, truths):
    validation = validated_with(fault, tmp_path, whole=False)
    assert fault.cause in cause_given(validation, fault)
    assert {each.stage for each in validation.failures} == {fault.stage}
    assert not truths[0].high_voltage.enabled
    if fault.stage == "voltage":
        assert validation.bench_lines == ""
    if fault.kind.startswith("open_resistor"):
        assert [step.set_V for step in validation.voltage_steps] == [1000]


def test_a_gate_clock_that_is_off_fails_the_period(tmp_path, monkeypatch):
    build = PatternGenerator.__init__
    monkeypatch.setattr(PatternGenerator, "__init__", lambda it, bench, pins, _, io: build(it, bench, pins, 1.001, io))
    validation = validate(edited(tmp_path, "bench.toml"), out=tmp_path / "out", simulate=True, high_voltage=False)
    period = check(validation, "gate 1: period")
    assert (period.status, period.value) == ("fail", pytest.approx(4004, abs=0.5))


def test_a_real_instrument_is_handled_by_the_real_operator(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq_simulators.operator._REACTION_S", 0.0)
    setup = BenchSetup.parse(SettingsFile.read(edited(tmp_path, "bench.toml", {"simulation.real": ["meter_2"]})))
    with surroundings_of(setup, Person("done"), Simulate()) as around:  # which connects to nothing
        answers = [
            OperatorAt(name, around.operator).ask(f"{name}: take its probe off the tube.")
            for name in ("meter_1", "meter_2")
        ]
        assert (answers, [probe.gate for probe in around.truth.chain.probes.values()]) == (["", "done"], [None, 2])


def test_any_prompt_of_a_real_instruments_driver_goes_to_the_real_operator(tmp_path):
    setup = BenchSetup.parse(SettingsFile.read(edited(tmp_path, "bench.toml", {"simulation.real": ["meter_2"]})))
    with surroundings_of(setup, Person("done"), Simulate()) as around:
        context = DriverContext(around.clock, around.operator)
        driver = create_driver(setup.bench, "meter_2", around.settings["meter_2"], context)  # it opens no port
        assert driver.context.operator.ask("Press the range key.") == "done"


def test_a_negative_bench_with_one_probe_passes(tmp_path):
    changes = FAST | {"instruments.supply.polarity": "negative", "instruments.meter_2": None}
    validation = validate(edited(tmp_path, "bench.toml", changes), out=tmp_path / "out", simulate=True)
    assert validation.passed
    assert [check(validation, title).status for title in ("gate 1: gain", "divider: ratio")] == ["pass", "not_run"]


def test_a_pasted_divider_is_the_true_one(tmp_path, truths):
    rough = {"divider.supply_to_gate_1": "26 Mohm +/- 2 %", "divider.gate_2_to_ground": "10.25 Mohm +/- 2 %"}
    validation = validate(
        edited(tmp_path, "bench.toml", FAST | rough), out=tmp_path / "out", simulate=True, up_to="10 kV", seed=3
    )
    pasted = tomllib.loads(validation.bench_lines)["divider"]
    for text, true_ohm in zip(pasted.values(), truths[0].chain.sections_ohm[::2], strict=True):
        value, _, uncertainty, _ = text.split()
        assert abs(float(value) - true_ohm / 1e6) < 3 * float(uncertainty) < 0.012 * float(value)
    again = edited(tmp_path, "bench.toml", {f"divider.{key}": text for key, text in pasted.items()})
    assert validate(again, out=tmp_path / "again", simulate=True, high_voltage=False).passed


def test_an_uncalibrated_probe_gets_its_true_ratio(tmp_path, truths):
    rough = {f"instruments.meter_{gate}.probe.ratio": "1000 +/- 2 %" for gate in (1, 2)}
    validation = validate(
        edited(tmp_path, "bench.toml", FAST | rough), out=tmp_path / "out", simulate=True, up_to="10 kV", seed=3
    )
    pasted = tomllib.loads(validation.bench_lines)
    assert "divider" not in pasted
    for meter, probe in truths[0].chain.probes.items():
        value, _, uncertainty = pasted["instruments"][meter]["probe"]["ratio"].split()
        assert abs(float(value) - probe.total_ohm / probe.low_ohm) < 3 * float(uncertainty) < 8


@pytest.fixture
def served(tmp_path):
    """A bench in its own right, which `validate` cannot tell from a real one but by its serial numbers."""
    bench = edited(tmp_path, "bench_one_meter.toml", FAST)
    with simulate(bench, out=tmp_path / "served.toml", speed=200) as instruments:
        yield instruments


@pytest.mark.parametrize("person", [NobodyThere(), Person(""), Person("y")], ids=["nobody", "enter", "y"])
def test_without_consent_the_high_voltage_never_comes_on(served, person, tmp_path):
    validation = validate(served.bench_file, out=tmp_path / "out", operator=person)
    assert "consent" in check(validation, "gate 1: gain").cause
    assert statuses(validation, "voltage") == statuses(validation, "calibrant") == {"not_run"}
    assert "HVON" not in (tmp_path / "out" / "wire.log").read_text(encoding="utf-8")


def test_a_typed_yes_is_consent(served, tmp_path):
    person = Person(" Yes")
    validation = validate(served.bench_file, out=tmp_path / "out", operator=person, up_to="600 V")
    assert [question for question in person.asked if "up to 600 V" in question] == person.asked != []
    assert (check(validation, "gate 1: gain").status, validation.simulated) == ("pass", True)


def test_a_real_meter_is_checked_on_a_bench_that_is_otherwise_simulated(served, tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq_simulators.operator._REACTION_S", 0.0)  # a mixed bench runs in real time
    changes = {
        "simulation.real": ["meter"],
        "instruments.meter.address": served.addresses["meter"],
    }
    bench = edited(tmp_path / "mixed", "bench_one_meter.toml", changes)
    validation = validate(bench, out=tmp_path / "out", simulate=True, high_voltage=True)
    assert {each.status for each in validation.checks if each.subject == "meter"} == {"pass"}
    assert validation.identities["meter"].serial == "SIMULATED-meter"
    assert check(validation, "gate 1: gain").cause == "meter is real and supply is simulated."
    assert (validation.passed, statuses(validation, "gates")) == (True, {"pass"})
    assert validation.simulated
    assert "not a measurement" in validation.warnings[0]


def test_an_absent_instrument_fails_alone(tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # and never listens
        address = f"TCPIP::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        with simulate(edited(tmp_path, "bench.toml"), out=tmp_path / "served.toml", speed=200) as served:
            text = served.bench_file.read_text(encoding="utf-8").replace(served.addresses["meter_2"], address)
            served.bench_file.write_text(text, encoding="utf-8")
            validation = validate(served.bench_file, out=tmp_path / "out", high_voltage=True)
    assert [(each.subject, each.name) for each in validation.failures] == [("meter_2", "identity")]
    assert check(validation, "gate 1: gain").cause == "Mend what failed first: meter_2."


def test_a_stop_leaves_the_supply_off_and_the_findings_saved(tmp_path, truths):
    class StopWhenLive(Stop):
        def check(self):
            if truths[0].high_voltage.volts() > 3000:
                self.request()
            super().check()

    with pytest.raises(Interrupted, match="The high voltage is off"):
        validate(edited(tmp_path, "bench.toml", FAST), out=tmp_path / "out", simulate=True, stop=StopWhenLive())
    assert not truths[0].high_voltage.enabled
    assert truths[0].gates_closed()
    saved = read_validation(tmp_path / "out" / "validation.json")
    assert (saved.passed, statuses(saved, "gates"), statuses(saved, "voltage")) == (False, {"pass"}, {"not_run"})
    assert ElementTree.parse(tmp_path / "out" / "junit.xml").getroot().get("errors") == "1"


def test_a_supply_that_stays_on_is_shouted_about(tmp_path):
    bench = edited(tmp_path, "bench.toml", FAST | planted("stuck_on", "supply", times=100))
    with pytest.raises(UnsafeBench, match="MAY STILL BE ON"):
        validate(bench, out=tmp_path / "out", simulate=True, up_to="1 kV")
    assert "MAY STILL BE ON" in read_validation(tmp_path / "out" / "validation.json").stopped


def test_the_command_exits_1_on_a_failure_with_one_document(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench = edited(tmp_path, "bench.toml", planted("swapped_leads", "discovery"))
    as_json, as_text = (cli("validate", bench, "--simulate", "--no-high-voltage", *more) for more in (["--json"], []))
    assert (as_json.code, as_json.json["passed"], as_json.json["counts"]["fail"]) == (1, False, 2)
    assert as_text.code == 1
    assert "FAIL gate 1 lead" in " ".join(as_text.out.split())
    assert "swapped" in as_text.err
    assert len(list(tmp_path.glob("validation-*/junit.xml"))) == 2


@pytest.mark.parametrize("tripping", [1, 6], ids=["before a probe is lifted", "before the calibrant's run"])
def test_after_a_trip_while_ramping_down_the_supply_stays_off(cli, tmp_path, monkeypatch, tripping):
    switch_off, surroundings, faults, times_on = Session._switch_off, hosting.surroundings_of, [], []

    @contextmanager
    def remembered(*arguments):
        with surroundings(*arguments) as around:
            faults.append(around.truth.faults)
            yield around

    def with_an_arc(session):
        times_on.append(session)
        if len(times_on) == tripping:
            faults[0].plant("trip", "supply", 0, 1)
        return switch_off(session)

    monkeypatch.setattr(hosting, "surroundings_of", remembered)
    monkeypatch.setattr(Session, "_switch_off", with_an_arc)
    bench = edited(tmp_path, "bench.toml", FAST)
    outcome = cli("validate", bench, "--simulate", "--high-voltage", "--mixture", "T5A", "--out", tmp_path / "out")
    assert (outcome.code, len(times_on), "Look for an arc" in outcome.out + outcome.err) == (1, tripping, True)


def test_a_fault_that_had_no_chance_is_pointed_out(cli, tmp_path):
    bench = edited(tmp_path, "bench.toml", planted("trip", "supply"))
    outcome = cli("validate", bench, "--simulate", "--no-high-voltage", "--out", tmp_path / "out")
    assert outcome.code == 0
    assert "'trip' of supply never struck" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--up-to", "11 kV"], "to 10000 V"),
        (["--up-to", "5"], "--up-to"),
        (["--mixture", "coffee"], "--mixture"),
        (["--mixture", "tune-mix-negative"], "positive supply"),
        (["--mixture", "TM622", "--reference", "reference.csv"], "no ion of TM622"),
        (["--only", "voltage"], "not one of width, flow, current, pulsers"),
        (["--measure-bounds", "--no-high-voltage"], "need high voltage"),
        (["--measure-bounds", "--up-to", "8 kV"], "need a calibrant"),
        (["--reference", "nowhere.csv"], "nowhere.csv"),
        (["--out", "bench.toml"], "cannot be written"),
        (["--out", "."], "--force"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_touched(cli, tmp_path, monkeypatch, arguments, complaint):
    monkeypatch.chdir(tmp_path)
    bench, earlier = edited(tmp_path, "bench.toml"), tmp_path / "validation.json"
    true_reference(tmp_path)
    earlier.write_text("earlier", encoding="utf-8")
    outcome = cli("validate", bench, "--simulate", *arguments)
    assert (outcome.code, earlier.read_text(encoding="utf-8")) == (2, "earlier")
    assert complaint in outcome.err
    assert not list(tmp_path.rglob("wire.log"))


def test_format_1_still_opens_and_others_are_refused(tmp_path):
    saved = read_validation(FIXTURES / "validation-v1.json")
    assert "Torr taken as hPa" in saved.failures[0].cause
    document = json.loads((FIXTURES / "validation-v1.json").read_text(encoding="utf-8"))
    for change, complaint in (({"format_version": 3}, "newer"), ({"checks": 1}, "damaged"), ({"format": ""}, "not an")):
        (tmp_path / "other.json").write_text(json.dumps(document | change), encoding="utf-8")
        with pytest.raises(InputError, match=complaint):
            read_validation(tmp_path / "other.json")


def test_an_instruments_garbage_stays_text_in_the_xml():
    saved = read_validation(FIXTURES / "validation-v1.json")
    garbled = saved.model_copy(update={"checks": [saved.failures[0].model_copy(update={"cause": '<a b="&\x01'})]})
    assert ElementTree.fromstring(junit_xml(garbled).encode()).find(".//failure").get("message") == '<a b="&\ufffd'
