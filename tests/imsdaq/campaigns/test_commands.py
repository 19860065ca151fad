import re

import pytest

from benchmarks.benches import edited
from benchmarks.campaign import QUICK_BENCH, QUICK_CAMPAIGN


def files(folder, changes=None):
    return edited(folder, "bench.toml", {}), edited(folder, "campaign.toml", changes or {})


def test_check_takes_a_campaign(tmp_path, cli):
    found = cli("check", *files(tmp_path, {"blanks": False}), "--json").json
    assert found["ok"] and list(found["samples"]) == ["TXA", "tune mix", "XTMA"]
    assert [each["steps"] for each in found["samples"].values()] == [16] * 3  # four fields, in the order 1, 2, 2, 1
    assert found["duration_s"] == pytest.approx(2 * sum(each["duration_s"] for each in found["samples"].values()))
    assert "Each run of tune mix" in cli("check", *files(tmp_path)).out


@pytest.mark.parametrize("command", [["check"], ["campaign", "--simulate"]])
def test_a_sample_that_would_wrap_is_refused_by_name(tmp_path, cli, command):
    outcome = cli(*command, *files(tmp_path, {"method.period": "70 ms"}))
    assert outcome.code == 1 and "sample 'tune mix'" in outcome.err and "XTMA" not in outcome.err
    assert not (tmp_path / "campaign_simulated").exists()


def test_a_file_in_the_wrong_place_is_called_what_it_is(tmp_path, cli):
    (bench, campaign), method = files(tmp_path), edited(tmp_path, "two_gate.toml", {})
    for words, told in (
        (["check", method, bench], "is a method file. The bench file comes first"),
        (["campaign", campaign, bench, "--simulate"], "is a campaign file. The bench file comes first"),
        (["run", bench, campaign, "--simulate", "--out", tmp_path / "run.h5"], "`imsdaq campaign` runs it"),
    ):
        outcome = cli(*words)
        assert outcome.code == 2 and told in outcome.err


def test_it_needs_no_out_and_counts_each_runs_steps_afresh(tmp_path, cli):
    changes = QUICK_CAMPAIGN | {
        "blanks": True,
        "samples": [{"name": name, "mixture": "T5A", "replicates": 1} for name in "ab"],
    }
    bench = edited(tmp_path, "bench.toml", QUICK_BENCH | {"simulation.noise": "0.005 V"})
    outcome = cli("campaign", bench, edited(tmp_path, "campaign.toml", changes), "--simulate")
    assert outcome.code == 0 and (tmp_path / "campaign_simulated" / "reference.csv").is_file()
    assert max(int(step) / int(steps) for step, steps in re.findall(r"step (\d+)/(\d+)", outcome.err)) <= 1
