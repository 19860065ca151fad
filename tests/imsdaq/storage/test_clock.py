"""A PC's clock that is set between a run and its resume changes no order and no number."""

import numpy as np
import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, quick_pair
from imsdaq.live.visits import LatestVisits
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.run import read_run
from tests.imsdaq.storage.conftest import Lab


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    """One visit and a half, then the rest an hour later, when the weather has changed."""
    folder = tmp_path_factory.mktemp("resumed")
    lab = Lab(quick_pair(folder, {"simulation.weather": 10, "simulation.error_free": True}), folder / "run.h5")
    lab.stop_after(6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("imsdaq.jobs.run._SIMULATED_GAP_S", 3600.0)
        imsdaq.resume(lab.out)
    return lab.out


def with_clock_set(source, path, by_s):
    """The same run, had the clock been set by that much in the pause."""
    pause_s = read_run(source).header.started_s + 1800

    def shifted(value, name=""):
        if name in ("time_s", "started_s", "ended_s"):
            moved = value + by_s * (np.asarray(value) > pause_s)
            return moved if isinstance(value, np.ndarray) else float(moved)
        if isinstance(value, dict):
            return {key: shifted(each) for key, each in value.items()}
        if hasattr(value, "model_copy"):
            return value.model_copy(update={key: shifted(each, key) for key, each in value})
        return value

    write_run_file(path, map(shifted, read_run_file(source)))
    return path


@pytest.mark.parametrize("change", ["back before the start", "back onto the first steps", "forward"])
def test_a_clock_that_was_set_changes_no_order_and_no_mobility(resumed, tmp_path, change):
    steps = read_run(resumed).steps
    onto_s = steps[0].started_s - steps[6].started_s + 0.01
    by_s = {"back before the start": -7200.0, "back onto the first steps": onto_s, "forward": 3600.0}[change]
    path = with_clock_set(resumed, tmp_path / "run.h5", by_s)
    order = [*range(1, 7), *range(5, 13)]
    assert [each.step for each in read_run(path).steps] == order
    analysis, unchanged = imsdaq.analyze(path), imsdaq.analyze(resumed)
    assert [each.k0 for each in analysis.ions] == pytest.approx([each.k0 for each in unchanged.ions], rel=2e-6)
    assert {each.ion: each.k0 for each in analysis.ions}["T8A"] == pytest.approx(NAYLOR_K0["T8A"], rel=2e-3)
    assert any("clock was set back" in each for each in analysis.warnings) == (by_s < 0)
    live = LatestVisits.stored_in(path).as_run()
    assert [each.step for each in live.steps] == list(range(1, 13))
    first = live.steps[:4]
    own_K = np.concatenate([each.readbacks["temperature"].values for each in first])
    log = live.conditions_at(first, "temperature")
    assert set(log.values[log.time_s <= first[-1].ended_s]) <= set(own_K)
    assert imsdaq.report([path], out=tmp_path / "report.html")


@pytest.mark.parametrize("by_s", [-3600.0, 3600.0])
def test_a_trip_after_the_clock_was_set_needs_the_operators_word(lab, monkeypatch, by_s):
    lab.stop_after(4)
    monkeypatch.setattr("imsdaq.jobs.run._SIMULATED_GAP_S", by_s)
    with monkeypatch.context() as patch, pytest.raises(imsdaq.ImsdaqError, match="trip"):
        patch.setattr("imsdaq_simulators.srs_ps300.SrsPs300Simulator.strikes", lambda _, kind: kind == "trip")
        imsdaq.resume(lab.out)
    with pytest.raises(imsdaq.ImsdaqError, match="Then add --after-trip"):
        imsdaq.resume(lab.out)
    assert imsdaq.resume(lab.out, after_trip=True).status == "complete"
    assert [each.step for each in read_run(lab.out).steps] == list(range(1, 9))
