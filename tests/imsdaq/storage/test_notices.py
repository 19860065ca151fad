"""The codes of what is said about runs, benches and stored results."""

from dataclasses import replace

import pytest

import imsdaq
from benchmarks.benches import quick_pair
from imsdaq.storage.records import Incident
from imsdaq.storage.run import read_run
from tests.paths import FIXTURES


@pytest.mark.parametrize(
    ("problem", "code", "gravity"),
    [
        ("frozen gauge", "frozen-gauge", "doubt"),
        ("subscriber", "subscriber", "remark"),
        ("new kind", "new-kind", "doubt"),
    ],
)
def test_a_noted_incident_is_a_notice_named_after_its_problem(quick_run, problem, code, gravity):
    incident = Incident(time_s=0, problem=problem, response="note", message="Look.")
    notices = replace(read_run(quick_run, with_data=False), incidents=[incident]).summary().document()["notices"]
    assert [(each["code"], each["gravity"]) for each in notices] == [("simulated", "simulated"), (code, gravity)]


def test_a_supply_that_may_be_on_is_the_first_thing_said(tmp_path, monkeypatch):
    monkeypatch.setattr("imsdaq.acquisition.rescue.switch_supply_off", lambda *_: "It does not answer.")
    first = imsdaq.safe(quick_pair(tmp_path)[0], simulate=True).document()["notices"][0]
    assert (first["code"], first["gravity"]) == ("high-voltage-unsafe", "danger")


@pytest.mark.parametrize("name", ["campaign-v1.json", "validation-v1.json", "run-v1.h5", "run-v1.h5.journal"])
def test_a_file_of_the_first_release_has_a_notice_for_each_warning(name):
    document = imsdaq.inspect(FIXTURES / name).document()
    assert [each["message"] for each in document["notices"]] == document["warnings"]
    assert document["notices"][0]["code"] == "simulated"
