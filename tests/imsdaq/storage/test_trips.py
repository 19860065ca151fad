import subprocess
import sys
from contextlib import closing
from unittest import mock

import h5py
import pytest

import imsdaq
from benchmarks.benches import edited
from benchmarks.campaign import QUICK_BENCH, QUICK_CAMPAIGN
from imsdaq.acquisition.instruments import Instruments
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.journal import Journal, journal_path
from imsdaq.storage.records import Incident
from imsdaq.storage.run import read_run
from imsdaq.storage.trips import note_trip, open_trip, trip_cleared

ARC = "supply reported an arc."


def trip(time_s, response="stop"):
    return Incident(time_s=time_s, problem="trip", response=response, message=ARC)


def problems(path):
    return [each.problem for each in read_run(path).incidents]


def noting_on_connect(path):
    connect = Instruments.connect

    def late(self):
        note_trip(path, ARC, 1.0)
        return connect(self)

    return mock.patch.object(Instruments, "connect", late)


@pytest.mark.parametrize("how", ["kill_after", "stop_after"])
def test_a_noted_trip_needs_the_operators_word_once(lab, how):
    getattr(lab, how)(1)
    note_trip(lab.out, ARC, 1.0)
    for _ in range(2):
        with pytest.raises(imsdaq.ImsdaqError, match=r"an arc.*--after-trip"):
            imsdaq.resume(lab.out)
    assert sum(ARC in each for each in imsdaq.recover(lab.out).warnings) == 1
    with lab.killed_after(1) as subscriber:
        imsdaq.resume(lab.out, after_trip=True, subscribers=[subscriber])
    assert imsdaq.resume(lab.out).status == "complete"
    assert (problems(lab.out), lab.files()) == (["trip", "trip cleared"], ["run.h5"])


@pytest.mark.parametrize("content", [b"", b'{"time_s": 1, "mess', b"\xff\0\0", b"[1]\n", b'{"time_s": 1}\n'])
def test_a_torn_note_is_a_trip_all_the_same(lab, content):
    lab.kill_after(1)
    lab.out.with_name("run.h5.trip").write_bytes(content)
    with pytest.raises(imsdaq.ImsdaqError, match="--after-trip"):
        imsdaq.resume(lab.out)


def test_a_trip_that_is_noted_while_the_bench_is_connected_counts(lab):
    lab.stop_after(1)
    with noting_on_connect(lab.out), pytest.raises(imsdaq.ImsdaqError, match="--after-trip"):
        imsdaq.resume(lab.out)
    assert len(read_run(lab.out).steps) == 1


def test_a_trip_that_is_noted_while_the_run_is_built_is_kept(lab):
    def write(path, records):
        write_run_file(path, records)
        note_trip(path, ARC, 1.0)

    lab.kill_after(1)
    with mock.patch("imsdaq.storage.building.write_run_file", write):
        imsdaq.recover(lab.out)
    assert open_trip(read_run(lab.out)) == ARC


@pytest.mark.parametrize(("late", "recovered"), [(False, False), (True, False), (True, True)])
def test_a_trip_stays_with_the_run_that_is_set_aside(lab, late, recovered):
    lab.kill_after(1)
    if recovered:
        imsdaq.recover(lab.out)
    if not late:
        note_trip(lab.out, ARC, 1.0)
    with noting_on_connect(lab.out if late else lab.out.with_name("other.h5")):
        lab.stop_after(1, force=True)
    assert imsdaq.resume(lab.out).status == "complete"
    with pytest.raises(imsdaq.ImsdaqError, match="--after-trip"):
        imsdaq.resume(lab.out.with_name("run_earlier.h5"))


@pytest.mark.parametrize(
    ("incidents", "expected"),
    [
        ([trip(1.0)], ARC),
        ([trip(4e9), trip_cleared(1.0)], None),
        ([trip(2.0), trip_cleared(4e9), trip(1.0)], ARC),
    ],
)
def test_the_order_of_trip_and_clearing_counts_and_their_times_do_not(quick_run, tmp_path, incidents, expected):
    *records, ending = read_run_file(quick_run)
    for name, last in (("killed.h5", []), ("complete.h5", [ending])):
        with closing(Journal(journal_path(tmp_path / name))) as journal:
            for record in (*records[:2], *incidents, *last):
                journal.append(record)
        imsdaq.recover(tmp_path / name)
        assert (open_trip(read_run(tmp_path / name)), len(problems(tmp_path / name))) == (expected, len(incidents))


@pytest.mark.parametrize("response", ["stop", "note"])
def test_a_complete_run_that_records_no_clearing_has_no_open_trip(quick_run, tmp_path, response):
    header, *others = read_run_file(quick_run)
    write_run_file(tmp_path / "old.h5", [header, trip(4e9, response), *others])
    with h5py.File(tmp_path / "old.h5", "r+") as file:
        del file.attrs["tripped"]
    with closing(Journal(tmp_path / "unbuilt.h5.journal")) as journal:
        for record in (header, trip(4e9, response), *others):
            journal.append(record, sync=False)
    imsdaq.recover(tmp_path / "unbuilt.h5")
    assert [open_trip(read_run(tmp_path / name)) for name in ("old.h5", "unbuilt.h5")] == [None, None]


@pytest.mark.parametrize("moment", ["run_finished", "run_judged"])
def test_a_campaign_does_not_go_on_after_a_trip_at_the_end_of_a_run(tmp_path, moment):
    samples = {"samples": [{"name": "a", "mixture": "T5A", "replicates": 2}]}
    files = edited(tmp_path, "bench.toml", QUICK_BENCH), edited(tmp_path, "campaign.toml", QUICK_CAMPAIGN | samples)
    runs, heard = tmp_path / "out" / "runs", []

    def listen(event):
        heard.append(event.name)
        if event.name == moment and heard.count(moment) == 1:
            note_trip(runs / "001_a.h5", ARC, 1.0)

    for _ in range(2):
        with pytest.raises(imsdaq.ImsdaqError, match=r"an arc.*--after-trip"):
            imsdaq.campaign(*files, tmp_path / "out", simulate=True, subscribers=[listen])
    assert heard.count("run_started") == 1
    assert imsdaq.campaign(*files, tmp_path / "out", simulate=True, after_trip=True).campaign.status == "complete"


def test_noting_a_trip_needs_neither_a_folder_nor_numpy(tmp_path):
    code = (
        "import pathlib, sys; from imsdaq.storage.trips import note_trip; "
        "note_trip(pathlib.Path(sys.argv[1]), 'arc', 1.0); sys.exit('numpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "gone" / "run.h5"], check=True)
    assert list(tmp_path.iterdir()) == []
