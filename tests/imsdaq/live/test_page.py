"""The live page in real Chromium."""

import re

import pytest
from playwright.sync_api import expect

import imsdaq
from benchmarks.benches import IDEAL_TUBE, edited, quick_pair
from benchmarks.campaign import QUICK_BENCH, QUICK_CAMPAIGN
from benchmarks.fault_trials import FOR_EVER, SHORT
from imsdaq.jobs.campaign import campaign
from imsdaq.jobs.tune import tune
from tests.browser import MARKUP
from tests.imsdaq.live.watching import watching

PLACES = "title subject activity reason incident-list ions k0-note k0-warnings caption trace-plot"


def shows(tab, selector, text):
    expect(tab.page.locator(selector)).to_contain_text(text, timeout=120_000)


def test_a_campaign_from_start_to_end(tmp_path, browser):
    period = {"method.period": "100 ms"}  # so 20 shots at each report of progress
    files = (
        edited(tmp_path, "bench.toml", QUICK_BENCH),
        edited(tmp_path, "campaign.toml", QUICK_CAMPAIGN | {"name": MARKUP, "method.averages": 50} | period),
    )
    with watching(campaign, *files, tmp_path / "out", simulate=True) as job:
        job.until("sample_change")
        tab = browser(job.url)
        shows(tab, "#high-voltage", "high voltage off")
        assert tab.page.inner_text("h1") == MARKUP and tab.page.is_visible("#simulated")

        tab.page.route("**/next", lambda route: None)  # asked, and never answered
        shows(tab, "#high-voltage", "No contact: high voltage may be on")
        assert not re.search(r"\boff\b", tab.text)
        tab.page.unroute("**/next")

        job.until("progress", step=5)
        shows(tab, "#high-voltage", "HIGH VOLTAGE ON")
        shows(tab, "#caption", "10 kV, gate 1 to detector, 20 shots")
        shows(tab, "#ions", "T8A0.78")
        for text in ("TXA (sample 1 of 1)", "step 5 of 8", "left in this run", "10.000 kV", "700.", "297."):
            assert text in tab.text
        assert tab.page.locator("#trace-plot path").count() == 1

        job.finish().result()
        shows(tab, "#high-voltage", "No longer watching")
        shows(tab, "#k0-note", "from 2 visits")
        shows(tab, "#activity", "Finished")
    assert (tab.ran_markup, tab.outside_requests, tab.errors) == (False, [], [])


def test_a_supply_that_stays_on_is_an_alarm_and_all_text_stays_text(tmp_path, browser):
    stuck = {"simulation.faults": [{"kind": "stuck_on", "instrument": "supply", "times": FOR_EVER}]}
    with watching(imsdaq.run, *quick_pair(tmp_path, stuck, SHORT), tmp_path / "run.h5", simulate=True) as job:
        job.until("step_done", step=2)
        tab, state = browser(job.url), job.state()
        shows(tab, "#high-voltage", "HIGH VOLTAGE ON")
        state |= dict.fromkeys(("title", "subject", "sample", "activity", "reason"), MARKUP)
        state |= {"incidents": [{"time_s": 0, "message": MARKUP, "response": "note"}], "incident_count": 1}
        state |= {"ended": True, "ended_at_s": 0}
        state["k0"] = {"ions": [{"ion": MARKUP, "text": "1"}], "note": MARKUP, "warnings": [MARKUP]}
        state["trace"]["lines"][0]["name"] = state["trace"]["caption"] = MARKUP
        tab.page.route("**/next", lambda route: route.fulfill(json=state))
        for place in PLACES.split():
            shows(tab, f"#{place}", MARKUP)
        assert (tab.page.locator("img, b").count(), tab.ran_markup, tab.errors) == (0, False, [])

        tab.page.unroute("**/next")
        tab.page.reload()
        shows(tab, "#title", "run.h5")
        assert isinstance(job.finish().exception(), imsdaq.UnsafeBench)
    shows(tab, "#high-voltage", "DANGER: high voltage may be on")


@pytest.mark.parametrize(
    ("faults", "expected"),
    [([], r"Signal at 5\d\.\d ms\s*1\d\d mV"), ([{"kind": "no_spray", "instrument": "discovery"}], "no peak")],
)
def test_tuning(tmp_path, browser, faults, expected):
    with watching(
        tune, *quick_pair(tmp_path, IDEAL_TUBE | {"simulation.faults": faults}), simulate=True, rounds=3
    ) as job:
        job.until("tuning_round", round=3)
        tab = browser(job.url)
        shows(tab, "#tuning", re.compile(expected))
        assert ("No ions arrive" in tab.text) == bool(faults)
        assert "HIGH VOLTAGE ON" in tab.text and "NaN" not in tab.text and tab.page.is_hidden("#k0")
    assert tab.errors == []
