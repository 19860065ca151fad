import hashlib
import math
import shutil

import numpy as np
import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, quick_pair
from benchmarks.campaign import QUICK_BENCH
from imsdaq.acquisition.ms.attaching import ms_attachments
from imsdaq.acquisition.stopping import Stop
from imsdaq.core.errors import ImsdaqError, InputError, Interrupted
from imsdaq.core.naming import typed_path
from imsdaq.storage.building import add_attachments
from imsdaq.storage.records import step_key
from imsdaq.storage.run import read_run

IONS = ("T5A", "T12A")
AFTERWARDS = {"mass_spectrometer.folder": None}
ONE_FILE = {
    "mass_spectrometer.records": "one_file",
    "simulation.mass_spectrometer.shots_per_frame": 8,
    "mass_spectrometer.margin": "0.8 s",
}


def record(folder, bench=None, method=None, **options):
    bench = QUICK_BENCH | {"simulation.mass_spectrometer.ions_per_push": 40} | (bench or {})
    method = {"mixture": ", ".join(IONS), "supply_voltages": ["7 kV", "10 kV"]} | (method or {})
    files = quick_pair(folder, bench, method, ("bench_ms.toml", "two_gate_ms.toml"))
    return imsdaq.run(*files, folder / "run.h5", simulate=True, **options)


def fault(kind, after):
    return {"simulation.faults": [{"kind": kind, "instrument": "mass_spectrometer", "after": after}]}


def files_of(folder):
    return sorted((folder / "run_ms").iterdir(), key=lambda path: int(path.stem.split("_")[1]))


def assert_true_k0(path):
    analysis = imsdaq.analyze(path)
    assert {ion.ion: ion.k0 for ion in analysis.ions} == pytest.approx({n: NAYLOR_K0[n] for n in IONS}, rel=1e-3)
    return analysis


def attach(path, files, **options):
    return add_attachments(path, ms_attachments(read_run(path), files, **options))


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    return record(tmp_path_factory.mktemp("watched")).path


@pytest.fixture(scope="module")
def unattached_original(tmp_path_factory):
    bench = AFTERWARDS | {"instruments.discovery.roles": ["gates"], "instruments.discovery.start_signal": None}
    return record(tmp_path_factory.mktemp("afterwards"), bench, {"supply_voltages": ["7 kV", "8 kV", "10 kV"]})


@pytest.fixture
def unattached(unattached_original, tmp_path):
    shutil.copytree(unattached_original.path.parent, tmp_path, dirs_exist_ok=True)
    return tmp_path / "run.h5"


def test_subtraction_removes_the_transfer_time(watched):
    assert not assert_true_k0(watched).measurement.missing
    run = read_run(watched)
    for name, mz in (("T5A", 298.3468), ("T12A", 690.785)):
        first, second = (
            np.average(each.time_s, weights=each.values**3) for each in (s.traces[name] for s in run.steps[:2])
        )
        # The field is uniform, so the 3.8 cm after gate 2 take 3.8/10.4 of the time between the gates.
        transfer_ms = 1e3 * (second - (first - second) * 3.8 / 10.4) - 0.95 / 2
        assert transfer_ms == pytest.approx(0.5 + 0.08 * math.sqrt(mz), abs=0.25)


def test_the_fastest_ion_is_listed_first(watched):
    assert [ion.ion for ion in imsdaq.analyze(watched).ions] == ["T5A", "T12A"]


def test_each_step_names_its_file_by_hash(watched):
    taken = [(each.details["picked_up_for"], each.source, each.sha256) for each in read_run(watched).attachments]
    files = enumerate(files_of(watched.parent), start=1)
    assert taken == [(f"{n:05d}", path.name, hashlib.sha256(path.read_bytes()).hexdigest()) for n, path in files]
    assert len(taken) == 8


@pytest.mark.parametrize(("kind", "cause"), [("lost_file", "No new"), ("short_file", "holds 0.1 s of a step")])
def test_a_missing_file_stops_the_run_and_resume_completes_it(tmp_path, kind, cause):
    with pytest.raises(ImsdaqError, match=f"{cause}.*high voltage is off"):
        record(tmp_path, fault(kind, 5) | {"mass_spectrometer.timeout": "10 s"})
    assert list(read_run(tmp_path / "run.h5").good_visits()) == [1]
    assert imsdaq.resume(tmp_path / "run.h5").status == "complete"
    assert_true_k0(tmp_path / "run.h5")


def test_a_file_that_rests_between_frames_is_not_taken_before_its_end(tmp_path):
    slow = {"simulation.mass_spectrometer.start_delay": "5 s", "mass_spectrometer.complete_after": "0.4 s"}
    run = read_run(record(tmp_path, slow, {"averages": 200, "supply_voltages": ["10 kV"]}).path)
    assert [step.traces["T5A"].shots for step in run.steps] == [100] * 4


def test_a_folder_that_is_not_there_is_refused_before_any_instrument_is_opened(tmp_path):
    files = quick_pair(tmp_path, {"mass_spectrometer.folder": "nowhere"}, None, ("bench_ms.toml", "two_gate_ms.toml"))
    with pytest.raises(InputError, match="nowhere, which is no folder"):
        imsdaq.run(*files, tmp_path / "run.h5")


def test_a_repeated_file_is_not_stored_and_the_field_is_measured_again(tmp_path):
    run = read_run(record(tmp_path, fault("repeated_file", 3)).path)
    assert [(step.step, step.traces) for step in run.steps if step.flags] == [(5, {})]
    assert_true_k0(run.path)


def test_a_stray_file_is_never_taken(tmp_path, watched):
    def drop_stray(event):
        if event.name == "step_done" and (event.data["step"], event.data["attempt"]) == (2, 1):
            shutil.copy(files_of(watched.parent)[4], tmp_path / "run_ms" / "other_0.uimf")

    run = read_run(record(tmp_path, subscribers=[drop_stray]).path)
    assert [each.problem for each in run.incidents] == ["stray file"]
    assert "other_0.uimf" not in [each.source for each in run.attachments]
    assert_true_k0(run.path)


def test_a_file_of_another_gate_in_place_of_the_missing_one_stops_the_run(tmp_path, watched):
    signals = []

    def swap(event):
        signals.append(event.name == "start_signal")
        if signals[-1] and sum(signals) == 6:
            shutil.copy(files_of(watched.parent)[7], tmp_path / "run_ms" / "other_0.uimf")

    with pytest.raises(ImsdaqError, match="another field or gate"):
        record(tmp_path, fault("lost_file", 5), subscribers=[swap], seed=1)
    assert list(read_run(tmp_path / "run.h5").good_visits()) == [1]


def test_a_run_says_that_its_data_is_still_to_be_attached(unattached_original):
    assert "still to be attached for 12 steps" in unattached_original.warnings[-1]
    with pytest.raises(InputError, match=r"still to be attached\. `imsdaq attach"):
        imsdaq.analyze(unattached_original.path)


def test_files_are_attached_in_the_order_in_which_people_count(unattached):
    files = files_of(unattached.parent)
    run = attach(unattached, sorted(files, reverse=True))
    assert [(each.source, *each.traces) for each in run.attachments] == [
        (path.name, f"{number:05d}") for number, path in enumerate(files, start=1)
    ]
    assert_true_k0(unattached)


def test_a_lost_file_must_be_named_and_costs_only_its_visit(unattached):
    files = files_of(unattached.parent)
    del files[5]
    with pytest.raises(InputError, match=r"needs 12 .* not 11"):
        attach(unattached, files)
    with pytest.raises(InputError, match="another field or gate"):
        attach(unattached, files, without_steps=[11])
    attach(unattached, files, without_steps=[6])
    assert any("1 of 3 visits" in each for each in assert_true_k0(unattached).warnings)


@pytest.mark.parametrize(("first", "second"), [(0, 1), (3, 4), (1, 9), (7, 8)])
def test_swapped_files_are_refused(unattached, first, second):
    files = files_of(unattached.parent)
    one, other = files[first].read_bytes(), files[second].read_bytes()
    files[first].write_bytes(other)
    files[second].write_bytes(one)
    with pytest.raises(InputError, match="another field or gate"):
        attach(unattached, [unattached.parent / "run_ms"])


def test_simulated_files_cannot_join_a_measurement(unattached):
    run = read_run(unattached)
    run.header = run.header.model_copy(update={"simulated": False})
    with pytest.raises(InputError, match="is simulated"):
        ms_attachments(run, files_of(unattached.parent))


def test_a_copy_is_refused(unattached):
    files = files_of(unattached.parent)
    shutil.copy(files[1], files[2])
    with pytest.raises(InputError, match="repeats"):
        attach(unattached, files)


def test_files_that_are_not_arrival_times_are_refused(unattached, data):
    lost = list(range(2, 13))
    with pytest.raises(InputError, match="1/K0"):
        attach(unattached, [data / "formats" / "mzml" / "diaPASEF.mzML"], without_steps=lost)


def test_one_file_is_cut_into_steps_without_the_frames_at_each_change(tmp_path):
    run = read_run(record(tmp_path, ONE_FILE).path)
    (attachment,) = run.attachments
    assert len(attachment.traces) == 8 and int(attachment.details["frames_dropped"]) >= 8 * 2
    assert_true_k0(run.path)


def test_one_file_that_began_late_needs_its_delay(tmp_path):
    late = {"simulation.mass_spectrometer.start_delay": "1.9 s"}
    path = record(tmp_path, ONE_FILE | AFTERWARDS | late, {"averages": 60}).path
    with pytest.raises(InputError, match="--delay"):
        attach(path, files_of(tmp_path))
    attach(path, files_of(tmp_path), delay="2 s")
    assert_true_k0(path)


def stopped_at_step_6(folder, bench, monkeypatch, pause_s):
    """A negative pause stands for a clock that is set back before the resume."""
    stop = Stop()
    with pytest.raises(Interrupted) as failure:
        record(folder, bench, stop=stop, subscribers=[lambda event: event.data.get("step") == 6 and stop.request()])
    monkeypatch.setattr("imsdaq.jobs.run._SIMULATED_GAP_S", pause_s)
    return folder / "run.h5", str(failure.value)


@pytest.mark.parametrize("pause_s", [60.0, -70.0, -3600.0])
def test_a_resumed_run_has_one_file_for_each_stretch(tmp_path, monkeypatch, pause_s):
    path, told = stopped_at_step_6(folder := tmp_path / "my runs", ONE_FILE, monkeypatch, pause_s)
    assert "keep its file" in told
    assert f"4 steps: `imsdaq attach {typed_path(path)} FILE" in " ".join(imsdaq.resume(path).warnings)
    assert read_run(path).clock_set_back == (pause_s < 0)
    attach(path, files_of(folder)[:1])
    assert len(assert_true_k0(path).ions[0].times.points.time_s) == 2


def test_files_find_their_steps_after_the_clock_was_set_back(tmp_path, monkeypatch):
    path, _ = stopped_at_step_6(tmp_path, AFTERWARDS, monkeypatch, -70.0)
    imsdaq.resume(path)
    run = attach(path, files_of(tmp_path))
    assert run.clock_set_back
    assert [(each.source, *each.traces) for each in run.attachments][-4:] == [
        (file.name, step_key(step, 2)) for step, file in enumerate(files_of(tmp_path)[-4:], start=5)
    ]
    assert_true_k0(path)


def test_the_gates_must_follow_the_mass_spectrometer(tmp_path):
    with pytest.raises(ImsdaqError, match='trigger = "external"'):
        record(tmp_path, method={"trigger": "internal"})
