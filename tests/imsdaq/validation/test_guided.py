"""The guided checks, made by the simulated person on a tube whose effects are large and known."""

import re
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.benches import IDEAL_TUBE, edited
from benchmarks.guided_checks import printed, true_values
from imsdaq.acquisition import hosting
from imsdaq.acquisition.session import Session
from imsdaq.acquisition.stopping import Stop
from imsdaq.core.errors import Interrupted, UnsafeBench
from imsdaq.jobs.validate import validate
from imsdaq.settings.bench import parse_bench
from imsdaq.settings.files import SettingsFile, shipped_configs
from imsdaq.storage.run import read_run
from imsdaq.storage.validation_file import CalibrantIon, read_validation
from imsdaq.validation import calibrant, stages
from imsdaq.validation.bounds import bound_lines
from imsdaq_calibration.changed_runs import Found
from imsdaq_drivers.errors import InstrumentError
from tests.paths import FIXTURES

TUBE = {
    "gas_flow": "1 L/min",
    "gate_delay": "exactly -30 us",
    "gate_depletion": "exactly 0.3 mm",
    "space_charge": "exactly 1 nA",
}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Goes straight to the guided checks, with short runs. `answer` may stand in for the simulated person."""
    lab = SimpleNamespace(asked=[], answer=lambda question: None, folder=tmp_path / "out", stop=Stop())
    changes = {"instruments.supply.ramp": "10 kV/s", "simulation.noise": "1 mV", "simulation.tube": TUBE}
    lab.bench, real = edited(tmp_path, "bench.toml", IDEAL_TUBE | changes), hosting.surroundings_of

    @contextmanager
    def watched(*arguments):
        with real(*arguments) as around:

            def ask(question):
                assert not lab.truth.high_voltage.enabled
                assert abs(lab.truth.high_voltage.volts()) < 1
                lab.asked.append(question)
                answer = lab.answer(question)
                return around.operator.ask(question) if answer is None else answer

            lab.truth = around.truth
            yield replace(around, operator=SimpleNamespace(ask=ask))

    monkeypatch.setattr(hosting, "surroundings_of", watched)
    for earlier_stage in ("_loop_back", "_check_voltage", "_check_polarity"):
        monkeypatch.setattr(stages.Stages, earlier_stage, lambda self, session: None)
    monkeypatch.setattr(calibrant, "_AVERAGES", 2)
    monkeypatch.setattr(calibrant, "_SHARES_OF_TOP", (0.6, 1.0))
    monkeypatch.setattr(stages, "judge_calibrant", lambda *_: [CalibrantIon(ion="T5A", k0=1.07, u_k0=None)])
    options = {"out": lab.folder, "simulate": True, "mixture": "T5A, T8A", "measure_bounds": True, "stop": lab.stop}
    lab.validate = lambda *only: validate(lab.bench, only=only, **options)
    lab.runs = lambda: {path.stem for path in lab.folder.glob("*.h5")}
    return lab


def outcomes(validation):
    return {each.name: (each.status, each.cause) for each in validation.checks if each.stage == "bounds"}


def not_put_back(validation):
    return " ".join(each for each in validation.warnings if each.code == "not-put-back")


def test_the_printed_lines_hold_the_truth_and_everything_is_put_back(lab):
    validation = lab.validate()
    assert set(outcomes(validation).values()) == {("pass", "")}
    allowed, truth = printed(validation.bench_lines), true_values(lab.bench, 0)
    assert [key for key, true in truth.items() if not allowed[key][0] <= true <= allowed[key][1]] == []
    found = {each.name: each.value for each in validation.checks}
    for key in ("gas_speed", "gate_delay", "gate_depletion"):
        assert found[key] == pytest.approx(truth[key], rel=0.2)
    bench = lab.truth
    assert (bench.gas.flow_L_per_min, bench.ion_current, bench.pulser_delays_s[1]) == (1, 1, 0)
    assert (not_put_back(validation), len(lab.runs())) == ("", 9)
    assert read_validation(lab.folder / "validation.json") == validation
    assert "0.5 times the usual" in read_run(lab.folder / "flow-changed.h5").header.method_text


def test_a_stop_keeps_what_was_measured_and_says_what_to_put_back(lab):
    lab.answer = lambda question: lab.stop.request() if "Swap the two" in question else None
    with pytest.raises(Interrupted, match="The high voltage is off"):
        lab.validate("width", "pulsers")
    saved = read_validation(lab.folder / "validation.json")
    assert (list(printed(saved.bench_lines)), saved.passed) == (["gate_depletion"], False)
    assert "Swap the two pulsers back" in not_put_back(saved)
    assert lab.runs() == {"calibrant", "width-changed", "width-back"}


def test_only_a_clear_answer_lets_the_high_voltage_on_again(lab):
    answers = iter(["about one", "1 L/min", "500", "990 mL/min", "skip", "", "y", InstrumentError("nobody")])

    def answer(question):
        if isinstance(typed := next(answers), Exception):
            raise typed
        return typed

    lab.answer = answer
    validation = lab.validate("flow", "current", "pulsers")
    assert [each.startswith("That will not do") for each in lab.asked] == [0, 1, 0, 1, 1, 0, 1, 1]
    assert outcomes(validation)["gas_speed"] == ("not_run", "The operator skipped it.")
    assert outcomes(validation)["gate_delay"] == ("not_run", "Nobody was there to answer.")
    assert (lab.runs(), "ion current back" in not_put_back(validation)) == ({"calibrant"}, True)


@pytest.mark.parametrize(
    ("check", "shirked", "complaint"),
    [("flow", "flow back", "Check that everything was put back"), ("current", "Lower", "100% of their usual area")],
)
def test_a_change_that_was_not_made_or_not_undone_gives_no_line(lab, check, shirked, complaint):
    lab.answer = lambda question: "done" if shirked in question else None
    validation = lab.validate(check)
    assert all(status == "not_run" and complaint in cause for status, cause in outcomes(validation).values())
    assert validation.bench_lines == ""


@pytest.mark.parametrize("tripping", [1, 2], ids=["after the calibrant", "after the changed run"])
def test_after_a_trip_while_ramping_down_the_supply_stays_off(lab, monkeypatch, tripping):
    switch_off, times_on = Session._switch_off, []

    def with_an_arc(session):
        times_on.append(session)
        if len(times_on) == tripping:
            lab.truth.faults.plant("trip", "supply", 0, 1)
        return switch_off(session)

    monkeypatch.setattr(Session, "_switch_off", with_an_arc)
    validation = lab.validate("current", "pulsers")
    assert (len(times_on), bool(not_put_back(validation))) == (tripping, tripping == 2)
    assert "Look for an arc" in validation.failures[0].cause


def test_nobody_is_asked_to_touch_a_tube_that_a_probe_shows_as_charged(lab, monkeypatch):
    judge = stages.judge_calibrant

    def and_stay_charged(*arguments):
        lab.truth.chain.probes["meter_1"].thermal_V = 0.3
        return judge(*arguments)

    monkeypatch.setattr(stages, "judge_calibrant", and_stay_charged)
    with pytest.raises(UnsafeBench, match=r"meter_1 reads \d+ V at gate 1"):
        lab.validate("pulsers")
    assert lab.asked == []


def pasted(text, lines):
    """As their headings' comments say."""
    for block in lines.split("\n\n"):
        heading, *body = block.splitlines()
        if "is new" in heading:
            text += f"\n{block}\n"
            continue
        before, name, after = text.partition(f"\n{heading.split()[0]}\n")
        table, bracket, rest = after.partition("\n[")
        for key in tomllib.loads("\n".join(body)):
            table = re.sub(rf"(?m)^{key} = .*\n", "", f"{table}\n")
        text = before + name + "\n".join([*body, table]) + bracket + rest
    return text


@pytest.mark.parametrize("has_bounds", [True, False])
def test_pasting_the_lines_gives_a_valid_bench_file(tmp_path, has_bounds):
    path = shipped_configs() / "bench.toml" if has_bounds else edited(tmp_path, "bench.toml", IDEAL_TUBE)
    findings = {
        "gas_speed": Found(4.512, 0.203),
        "clustering": Found(1e-4, 1e-4),
        "gate_depletion": Found(-1e-3, 1.01e-4),
        "gate_delay": Found(2e-6, 1.1e-6),
    }
    before = parse_bench(SettingsFile.read(path))
    lines = bound_lines(before, findings)
    tube = parse_bench(SettingsFile("pasted", pasted(Path(path).read_text(encoding="utf-8"), lines))).tube
    assert vars(tube.gas_speed_cm_per_s) == pytest.approx({"value": 4.51, "uncertainty": 0.20})
    assert (tube.bounds.gate_depletion, tube.bounds.gate_delay_s) == pytest.approx((0.0013, 4.2e-6))
    assert tube.bounds.clustering == before.tube.bounds.clustering
    assert ("By hand, uneven_field" in lines) != has_bounds


def test_format_2_still_opens():
    assert outcomes(read_validation(FIXTURES / "validation-v2.json"))["gate_delay"] == ("pass", "")
