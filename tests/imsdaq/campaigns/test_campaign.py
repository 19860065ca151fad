import csv
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, STILL_GAS, edited
from benchmarks.campaign import QUICK_BENCH, QUICK_CAMPAIGN
from imsdaq.acquisition.stopping import Stop
from imsdaq.analysis.reference_table import read_reference, write_reference
from imsdaq.campaigns import merging
from imsdaq.campaigns.queue import needs_a_run
from imsdaq.core.errors import ImsdaqError, InputError, Interrupted, UnsafeBench
from imsdaq.core.notices import Notice
from imsdaq.jobs.campaign import campaign
from imsdaq.jobs.compare import compare
from imsdaq.settings.campaign import Limits, Sample
from imsdaq.storage.campaign_file import CampaignIon, CampaignRun, read_campaign
from imsdaq.storage.run import read_run
from imsdaq_simulators.operator import SimulatedOperator
from tests.paths import FIXTURES

THREE_MIXTURES = {
    "samples": [
        {"name": "TXA", "mixture": "T4A, T5A, T8A, T12A", "replicates": 2},
        {"name": "tune mix", "mixture": "TM322, TM622, TM922", "replicates": 1},
        {"name": "XTMA", "mixture": "10TMA, 12TMA, 14TMA", "replicates": 1, "withhold": True},
    ],
    "history": "references",
    "tims": {"model": "hernandez", "options": {"rounds": 10}},
    "twim": {"model": "power"},
}


def settings(folder, changes=None, bench=None, shipped="bench.toml"):
    bench = QUICK_BENCH | {"simulation.noise": "0.005 V"} | (bench or {})
    return edited(folder, shipped, bench), edited(folder, "campaign.toml", QUICK_CAMPAIGN | (changes or {}))


def go(folder, changes=None, bench=None, shipped="bench.toml", **options):
    return campaign(*settings(folder, changes, bench, shipped), folder / "out", simulate=True, **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return go(tmp_path_factory.mktemp("campaign"), THREE_MIXTURES)


@pytest.fixture
def copy(finished, tmp_path):
    shutil.copytree(finished.folder.parent, tmp_path, dirs_exist_ok=True)
    return tmp_path


def test_naylors_result_comes_out(finished):
    assert [each.technique for each in finished.campaign.calibrations] == ["tims", "twim"]
    for calibration in finished.campaign.calibrations:
        assert [each.ion for each in calibration.withheld] == ["10TMA", "12TMA", "14TMA"]
        assert all(abs(each.error_percent) < 1 for each in calibration.withheld)
        assert all(3 < abs(each.literature_error_percent) < 5 for each in calibration.withheld)
        fitted = json.loads((finished.folder / calibration.file).read_text(encoding="utf-8"))
        assert fitted["simulated"] and not [each for each in fitted["calibrants"] if "TMA" in each["ion"]]


def test_replicates_do_not_average_the_common_errors_away(finished):
    values = {each.ion: each for each in read_reference(finished.folder / "reference.csv").values}
    assert values["T8A"].k0 == pytest.approx(NAYLOR_K0["T8A"], rel=5e-4)
    # 0.01 cm in 10.4 cm, and the length enters squared; T8A has two runs, and TM622 is of another sample.
    for name in ("T8A", "TM622"):
        assert values[name].k0_budget.common["length"] == pytest.approx(2 * 0.01 / 10.4, rel=1e-3)
    one, other = values["T8A"].k0_budget, values["TM622"].k0_budget
    assert one.covariance_with(other) / (one.total * other.total) > 0.99


def test_runs_that_disagree_widen_the_uncertainty(finished, monkeypatch, tmp_path):
    paths = [finished.folder / run.file for run in finished.campaign.runs[:2]]
    analyses = {path: merging.analysis_of(path) for path in paths}
    first = analyses[paths[0]].measurement
    slower = [replace(ion, points=replace(ion.points, time_s=1.01 * ion.points.time_s)) for ion in first.ions]
    analyses[paths[1]] = merging.derive(replace(first, ions=slower))
    monkeypatch.setattr(merging, "analysis_of", analyses.get)
    analysis, _ = merging.merged(dict.fromkeys(paths, "TXA"))
    # Two values 1 % apart have a standard error of 0.5 %.
    common = analysis.ions[0].fit.k0["direct"].budget.common
    assert common["shared scatter between runs of TXA"] == pytest.approx(-0.005, rel=0.02)
    # Another campaign on this bench has runs of its own, so only the bench's errors cancel between the two.
    for name in ("new.csv", "old.tsv"):
        write_reference(analysis, tmp_path / name)
    (result,) = compare([tmp_path / "new.csv"], reference=tmp_path / "old.tsv", quantity="k0").ions[0]["results"]
    assert result["u_bias_percent"] > 0.98 * 0.5 * 2**0.5


def test_the_merged_table_keeps_each_ions_doubts_from_any_of_its_runs(finished, monkeypatch, tmp_path):
    paths = [finished.folder / run.file for run in finished.campaign.runs[:2]]
    analyses = {path: merging.analysis_of(path) for path in paths}
    second = analyses[paths[1]]
    planted = {"T5A": Notice("odd-peak", "It has a shoulder.", "T5A"), "T8A": Notice("odd-fit", "It is bent.", "T8A")}
    ions = [replace(ion, doubts=(planted[ion.ion],)) if ion.ion in planted else ion for ion in second.ions]
    analyses[paths[1]] = replace(second, ions=tuple(ions))
    monkeypatch.setattr(merging, "analysis_of", analyses.get)
    write_reference(merging.merged(dict.fromkeys(paths, "TXA"))[0], tmp_path / "merged.csv")
    with (tmp_path / "merged.csv").open(encoding="utf-8-sig", newline="") as file:
        doubts = {row["ion"]: re.findall(r"(odd-\w+): (\S+):", row["doubts"]) for row in csv.DictReader(file)}
    name = paths[1].name
    assert doubts == {"T4A": [], "T5A": [("odd-peak", name)], "T8A": [("odd-fit", name)], "T12A": []}


@pytest.mark.parametrize(
    ("other", "pooled"),
    [
        (("t5a", 298.347, 1), True),
        ((None, 298.348, 1), True),
        (("T5A", 298.347, -1), False),
        (("T5A", 149.177, 2), False),
        (("T5A", 466.535, 1), False),
        (("its isomer", 298.347, 1), False),
    ],
)
def test_only_the_same_ion_is_pooled(other, pooled):
    ions = [
        CampaignIon(ion=name, mz=mz, charge=charge, k0=1.0, u_k0=None, ccs=None, u_ccs=None)
        for name, mz, charge in (("T5A", 298.347, 1), other)
    ]
    assert len(merging.replicates_among(ions)) == (1 if pooled else 2)


def test_warnings_keep_their_codes_in_the_stored_campaign(finished):
    stored = read_campaign(finished.folder).warnings
    assert [each.document() for each in stored] == [each.document() for each in finished.campaign.warnings]
    assert stored[0].code == "simulated" and "uncoded" not in {each.code for each in finished.warnings}


def test_the_run_waits_until_the_spray_has_built_up(tmp_path):
    result = go(tmp_path, {"spray": {"wait": "0 s", "tolerance": "3 %"}}, {"simulation.spray_settling": "30 s"})
    run = read_run(result.folder / result.campaign.runs[0].file)
    signal = run.logged["ion_signal"]
    assert np.ptp(signal.values[-3:]) <= 0.03 * signal.values[-3:].max() < np.ptp(signal.values[:3])
    assert signal.time_s[-1] <= run.steps[0].started_s


def test_a_spray_that_never_comes_stops_the_campaign(tmp_path):
    with pytest.raises(ImsdaqError, match=r"ion signal was absent.*high voltage is off.*same command"):
        go(tmp_path, {"spray": {"timeout": "2 s"}}, {"simulation.spray_settling": "100 h"})


def test_a_dirty_blank_is_repeated_a_bounded_number_of_times(tmp_path):
    under_t8a = {"simulation.ions": [{"name": "phthalate", "mz": 391.28, "k0": 0.782, "abundance": 0.15}]}
    clean = {"simulation.carry_over": "0 %"}
    with pytest.raises(ImsdaqError, match="The blank of T8A") as failure:
        go(tmp_path, {"blanks": True, "limits.repeats": 1, "history": "references"}, under_t8a | clean)
    state = failure.value.summary.campaign
    assert [(run.blank, run.status) for run in state.runs] == [(True, "accepted"), (False, "rejected")] * 2
    shares = {ion.ion: ion.blank_percent for ion in state.runs[-1].ions}
    assert shares == pytest.approx({"T5A": 0, "T8A": 100 * 0.15 / (0.85 + 0.15), "T12A": 0}, abs=1)
    assert (state.status, state.reference) == ("failed", None) and not (tmp_path / "references").exists()


@pytest.mark.parametrize(
    ("k0", "more"), [((1.0,), True), ((1.0, 1.001), False), ((1.0, 1.01), True), ((1.0, 1.02, 1.0, 1.02), False)]
)
def test_runs_that_disagree_are_added_to_within_the_bound(k0, more):
    ions = (CampaignIon(ion="T5A", mz=None, charge=1, k0=each, u_k0=None, ccs=None, u_ccs=None) for each in k0)
    runs = [CampaignRun(file="", sample="a", blank=False, status="accepted", ions=(ion,)) for ion in ions]
    assert needs_a_run(Sample(name="a", replicates=2), runs, Limits(repeats=2)) == more


def test_runs_are_not_repeated_for_what_one_joint_fit_cannot_pin_down():
    stated = {"ion": "10TMA", "mz": None, "charge": 1, "u_k0": None, "ccs": None, "u_ccs": None}
    ions = (CampaignIon(k0=k0, k0_alone=alone, **stated) for k0, alone in ((1.0, 0.98), (1.01, 0.9801)))
    runs = [CampaignRun(file="", sample="a", blank=False, status="accepted", ions=(ion,)) for ion in ions]
    assert not needs_a_run(Sample(name="a", replicates=2), runs, Limits(repeats=2))


def test_it_resumes_within_a_run_and_is_off_at_every_change(tmp_path, monkeypatch):
    seen, ask = [], SimulatedOperator.ask

    def watch(operator, question):
        seen.append((question.split("'")[-2], abs(operator._bench.high_voltage.volts()) < 50))
        return ask(operator, question)

    monkeypatch.setattr(SimulatedOperator, "ask", watch)
    changes, stop, events = {"blanks": True}, Stop(), []
    bench = STILL_GAS | {"simulation.mass_spectrometer.ions_per_push": 100}

    def stop_in_second_visit(event):
        if event.name == "step_done" and event.data["step"] == 5:
            stop.request()

    with pytest.raises(Interrupted, match="same command"):
        go(tmp_path, changes, bench, "bench_ms.toml", stop=stop, subscribers=[stop_in_second_visit])
    with pytest.raises(InputError, match="changed in 'method'"):
        go(tmp_path, changes | {"method.averages": 30}, bench, "bench_ms.toml")
    result = go(tmp_path, changes, bench, "bench_ms.toml", subscribers=[events.append])
    assert [event.data["step"] for event in events if event.name == "step_done"] == [5, 6, 7, 8]
    assert seen == [("blank", True), ("TXA", True), ("TXA", True)]
    assert {ion.ion: ion.k0 for ion in result.campaign.ions} == pytest.approx(
        {name: NAYLOR_K0[name] for name in ("T5A", "T8A", "T12A")}, rel=1e-3
    )


def test_nobody_is_sent_to_the_source_unless_off_is_confirmed(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq.acquisition.rescue.switch_supply_off", lambda *_, **__: "It does not answer.")
    calls = []
    with pytest.raises(UnsafeBench, match="MAY STILL BE ON"):
        go(tmp_path, sample_changer=calls.append)
    assert not calls


def test_a_trip_at_the_very_end_of_a_run_keeps_the_next_from_starting(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq.acquisition.session.latched_fault", lambda supply: "current trip")
    with pytest.raises(ImsdaqError, match="current trip"):
        go(tmp_path, THREE_MIXTURES)
    assert len(list((tmp_path / "out" / "runs").glob("*.h5"))) == 1


def test_a_sample_changer_is_told_the_vial_and_its_failure_stops_the_campaign(tmp_path):
    calls = []

    def jammed(change):
        calls.append(change)
        raise OSError("jammed")

    with pytest.raises(ImsdaqError, match=r"could not load 'a' \(OSError: jammed"):
        go(tmp_path, {"samples": [{"name": "a", "mixture": "T5A", "position": "B3"}]}, sample_changer=jammed)
    assert calls == [imsdaq.SampleChange("a", "T5A", "B3", blank=False)]


def test_a_trip_needs_the_operators_word(tmp_path):
    bench = {"simulation.faults": [{"kind": "trip", "instrument": "supply", "after": 20}]}
    for _ in range(2):
        with pytest.raises(ImsdaqError, match="supply reports") as failure:
            go(tmp_path, bench=bench)
    assert "--after-trip" in str(failure.value)
    assert go(tmp_path, bench=bench, after_trip=True).campaign.status == "complete"


def test_a_finished_campaign_is_left_as_it_is(copy, cli):
    before = {path: path.read_bytes() for path in copy.rglob("*.csv")}
    outcome = cli("campaign", copy / "bench.toml", copy / "campaign.toml", "--simulate", "--out", copy / "out")
    assert outcome.code == 0 and "already complete" in outcome.err and outcome.out.startswith("SIMULATED")
    assert "on literature values" in outcome.out
    assert before == {path: path.read_bytes() for path in copy.rglob("*.csv")}
    assert cli("campaign", copy / "bench.toml", copy / "campaign.toml", "--out", copy / "out").code == 2


def test_the_instruments_table_may_come_later(copy):
    (copy / "out" / "tims.json").unlink()
    changes = THREE_MIXTURES | {"tims": {"model": "hernandez", "calibrants": "mine.csv", "options": {"rounds": 10}}}
    waiting = go(copy, changes)
    assert "no TIMS calibration yet" in " ".join(waiting.warnings)
    assert [each.technique for each in waiting.campaign.calibrations] == ["twim"]
    rows = (copy / "out" / "simulated_tims.csv").read_text(encoding="utf-8").splitlines()
    (copy / "mine.csv").write_text("\n".join(row for row in rows if "14TMA" not in row), encoding="utf-8")
    result = go(copy, changes)
    assert [each.ion for each in result.campaign.calibrations[-1].withheld] == ["10TMA", "12TMA"]
    assert "mine.csv lacks 14TMA" in " ".join(result.warnings)


def test_a_new_reference_is_compared_with_the_history(copy):
    drifted = {"simulation.ions": [{"name": "T8A", "mz": 466.5346, "k0": 1.02 * NAYLOR_K0["T8A"]}]}
    earlier_runs = set((copy / "out" / "runs").iterdir())
    result = go(copy, {"history": "references"}, drifted, force=True)
    rows = {each.ion: each for each in result.campaign.history.ions}
    assert rows["T8A"].difference_percent == pytest.approx(2, abs=0.05)
    # Were the bench's 0.25 % not shared by both tables, 2 % would give an En of only 2.8.
    assert rows["T8A"].en > 10 and abs(rows["T5A"].difference_percent) < 0.05
    assert "most for T8A" in result.warnings[-1]
    assert len(list((copy / "references" / "simulated").iterdir())) == 2
    assert earlier_runs < set((copy / "out" / "runs").iterdir()) and not (copy / "out" / "tims.json").exists()
    assert (copy / "out" / "replaced_1" / "tims.json").is_file()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"samples": [{"name": "Blank", "mixture": "T5A"}]}, "is taken"),
        ({"samples": [{"name": "a", "mixture": "T99"}]}, "no known mixture"),
        ({"method.averges": 3}, "Did you mean 'averages'"),
        ({"tims": {"model": "linear"}}, "tims.model"),
        ({"twim": {"model": "power", "options": {"wave_speed": "1 m/s"}}}, "has no 'wave_speed'"),
        ({"twim": {"model": "power", "options": {"pressure": 3}}}, "needs quotes"),
        ({"sample_changer": "robot"}, "robot"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_measured(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        go(tmp_path, changes)
    assert not (tmp_path / "out").exists()


def test_the_first_format_still_opens():
    state = read_campaign(FIXTURES / "campaign-v1.json")
    assert (state.status, state.reference.name, len(state.calibrations)) == ("complete", "reference.csv", 2)
