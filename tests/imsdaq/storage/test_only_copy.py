"""Nothing destroys the only copy of a step."""

import os
import shutil
import stat
import sys
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest

import imsdaq
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.journal import Journal, JournalReader
from imsdaq.storage.run import read_run
from imsdaq.storage.trips import note_trip
from imsdaq_drivers.errors import InstrumentError


def wire_lines(path):
    return [line for record in read_run_file(path) if record.kind == "wire" for line in record.lines]


def test_force_sets_each_unfinished_run_aside_whole(lab):
    lab.kill_after(5)
    wire = lab.out.with_name("run.h5.wire.log").read_text(encoding="utf-8").splitlines()
    assert "run_earlier.h5.journal" in str(lab.stop_after(1, force=True))
    lab.out.unlink()
    lab.kill_after(2)
    assert any("run_earlier_2.h5.journal" in each for each in lab.run(force=True).warnings)
    assert imsdaq.recover(lab.out.with_name("run_earlier.h5.journal")).steps == 5
    assert wire_lines(lab.out.with_name("run_earlier.h5")) == wire
    assert imsdaq.resume(lab.out.with_name("run_earlier_2.h5.journal")).status == "complete"


def test_a_run_that_cannot_connect_says_where_the_earlier_one_went(lab):
    lab.kill_after(5)
    with (
        mock.patch("imsdaq.acquisition.instruments.Instruments.connect", side_effect=InstrumentError("No reply.")),
        pytest.raises((InstrumentError, imsdaq.ImsdaqError), match=r"No reply.*run_earlier.h5.journal"),
    ):
        lab.run(force=True)
    assert imsdaq.recover(lab.out.with_name("run_earlier.h5")).steps == 5


def test_a_run_is_not_split_when_one_of_its_files_cannot_be_renamed(lab, monkeypatch):
    lab.kill_after(1)
    replace = Path.replace

    def held(path, target):
        if path.suffix == ".journal":
            raise PermissionError(13, "in use", str(path))
        return replace(path, target)

    monkeypatch.setattr("imsdaq.storage.atomic._RENAME_WAITS_S", ())
    monkeypatch.setattr(Path, "replace", held)
    with pytest.raises(imsdaq.ImsdaqError, match="journal is in the way"):
        lab.run(force=True)
    assert lab.files() == ["run.h5.journal", "run.h5.wire.log"]


@pytest.mark.parametrize("how", ["kill_after", "stop_after"])
def test_only_a_complete_run_replaces_a_finished_one(lab, how):
    lab.run(seed=1)
    finished = lab.out.read_bytes()
    getattr(lab, how)(1, force=True)
    assert any("run_earlier.h5" in each for each in imsdaq.recover(lab.out).warnings)
    lab.run(force=True)
    assert lab.files() == ["run.h5", "run_earlier.h5"]
    assert lab.out.with_name("run_earlier.h5").read_bytes() == finished


def test_force_keeps_a_resume_that_was_killed(lab):
    lab.stop_after(4)
    lab.out.with_name("run.h5.journal.partial").write_bytes(b"left by a kill")
    with lab.killed_after(2) as subscriber:
        imsdaq.resume(lab.out, subscribers=[subscriber])
    lab.run(force=True)
    assert imsdaq.recover(lab.out.with_name("run_earlier.h5")).steps == 6


@pytest.mark.parametrize("how", ["kill_after", "stop_after"])
def test_validate_with_force_keeps_the_calibrants_run(lab, how):
    lab.out = lab.out.with_name("calibrant.h5")
    getattr(lab, how)(3)
    result = imsdaq.validate(lab.settings[0], out=lab.out.parent, simulate=True, high_voltage=False, force=True)
    assert any("calibrant_earlier.h5" in each for each in result.warnings)
    assert imsdaq.recover(lab.out.with_name("calibrant_earlier.h5")).steps == 3
    assert not list(lab.out.parent.glob("calibrant.h5*"))


def test_a_journal_that_is_written_into_stops_the_run(lab):
    def scribble():
        with lab.out.with_name("run.h5.journal").open("ab") as file:
            file.write(b"hello")

    with pytest.raises(imsdaq.ImsdaqError, match="Another program has written"):
        lab.run(lab.after(2, scribble))
    assert len(read_run(lab.out).steps) == 2


@pytest.fixture
def unnumbered(monkeypatch):
    """As on a share that gives every file the number 0."""
    real = Path.stat
    monkeypatch.setattr(Path, "stat", lambda *a, **k: os.stat_result(((s := real(*a, **k))[0], 0, *s[2:])))


def test_a_share_that_numbers_no_files_raises_no_false_alarm(lab, unnumbered):
    lab.run()
    assert read_run(lab.out).incidents == []


if sys.platform != "win32":  # there, an open file keeps its name

    def replaced(journal):
        journal.with_name("other").write_bytes(b"somebody's")
        journal.with_name("other").replace(journal)

    LOSSES = {
        "deleted": Path.unlink,
        "renamed": lambda journal: journal.rename(journal.with_name("x")),
        "replaced": replaced,
        "folder deleted": lambda journal: shutil.rmtree(journal.parent),
        "folder moved": lambda journal: journal.parent.rename(journal.parent.with_name("moved")),
    }

    @pytest.mark.parametrize("loss", LOSSES)
    def test_a_journal_has_its_name_back_before_the_next_step_is_reported(lab, loss):
        journal, found = lab.out.with_name("run.h5.journal"), []

        def look():
            found.extend(each.step for each in JournalReader(journal) if each.kind == "step")

        summary = lab.run(lab.after(2, lambda: LOSSES[loss](journal)), lab.after(3, look))
        assert (found, summary.steps, summary.status) == ([1, 2, 3], 8, "complete")
        assert sum("written out again" in each for each in summary.warnings) == 1
        if loss == "replaced":
            assert lab.out.with_name("run_earlier.h5.journal").read_bytes() == b"somebody's"

    @pytest.mark.parametrize("loss", LOSSES)
    @pytest.mark.parametrize("moment", ["last record", "building"])
    def test_a_journal_that_loses_its_name_at_the_very_end_gives_the_whole_run(lab, loss, moment):
        losses = [LOSSES[loss]]

        def lose(now):
            if now and losses:
                losses.pop()(lab.out.with_name("run.h5.journal"))

        def write(path, records):
            lose(moment == "building")
            write_run_file(path, records)

        with mock.patch("imsdaq.storage.building.write_run_file", write):
            lab.run(lambda event: lose(event.name == "run_finished" and moment == "last record"))
        run = read_run(lab.out)
        assert (len(run.steps), run.ending.status, run.incidents[0].problem) == (8, "complete", "journal")

    @pytest.mark.parametrize(("event_name", "steps"), [("step_done", 1), ("run_finished", 8)])
    def test_a_journal_that_cannot_go_back_is_saved_elsewhere(lab, tmp_path, event_name, steps):
        def block(event):
            if event.name == event_name and lab.out.parent.is_dir():
                shutil.rmtree(lab.out.parent)
                lab.out.parent.write_bytes(b"")

        with pytest.raises(imsdaq.ImsdaqError, match="high voltage is off") as failure:
            lab.run(block)
        (saved,) = tmp_path.glob("imsdaq-rescued-*/run.h5")
        assert f"{saved} holds {steps} of 8" in str(failure.value)
        assert imsdaq.resume(saved).steps == 8

    def test_a_replaced_journal_is_noticed_on_a_share_that_numbers_no_files(quick_run, tmp_path, unnumbered):
        header, step, *_ = read_run_file(quick_run)
        with closing(Journal(path := tmp_path / "run.h5.journal")) as journal:
            journal.append(header)
            replaced(path)
            journal.append(step)
        assert [each.kind for each in JournalReader(path)] == ["header", "step", "incident"]


@pytest.fixture
def disk(lab, monkeypatch):
    """What is asked of the disk, in order. A sync is listed only if nothing is written to its file until the next
    entry, since it would otherwise be of no use.
    """
    calls, synced = [], []

    def note(text):
        while synced:
            path, size = synced.pop()
            if calls and path.exists() and path.stat().st_size != size:
                calls.pop()
        calls.append(text)

    def fsync(descriptor):
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            note("sync folder" if os.path.samestat(status, lab.out.parent.stat()) else "sync another folder")
        for path in lab.out.parent.iterdir():
            if os.path.samestat(status, path.stat()):
                note(f"sync {path.name}")
                synced.append((path, status.st_size))

    def watched(verb, call):
        def watch(path, *arguments, **keywords):
            if path.parent == lab.out.parent and path.exists():
                note(f"{verb} {path.name}")
            return call(path, *arguments, **keywords)

        return watch

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(Path, "replace", watched("rename", Path.replace))
    monkeypatch.setattr(Path, "unlink", watched("delete", Path.unlink))
    return calls, note


FOLDER = [] if sys.platform == "win32" else ["sync folder"]
BUILD = ["sync run.h5.partial", "rename run.h5.partial", *FOLDER, "delete run.h5.journal"]


def test_a_step_is_synced_before_it_is_reported_and_the_run_before_its_journal_goes(lab, disk):
    calls, note = disk
    lab.run(lambda event: event.name in ("run_started", "step_done", "run_finished") and note(event.name))
    reported = ["run_started", *["step_done"] * 8, "run_finished"]
    each_synced = [call for name in reported for call in ("sync run.h5.journal", name)]
    assert calls == [*FOLDER, *each_synced, *BUILD, "delete run.h5.wire.log"]


def test_a_reopened_journal_is_synced_before_it_has_its_name(lab, disk):
    calls, note = disk
    lab.stop_after(4)
    calls.clear()
    imsdaq.resume(lab.out, subscribers=[lambda event: event.name == "run_started" and note(event.name)])
    reopening = [*FOLDER, "sync run.h5.journal.partial", "rename run.h5.journal.partial", *FOLDER]
    assert calls[: calls.index("run_started")] == reopening


def test_a_noted_trip_is_synced_and_outlives_the_journal(lab, disk):
    calls, _ = disk
    lab.kill_after(1)
    calls.clear()
    note_trip(lab.out, "An arc.", 1.0)
    imsdaq.recover(lab.out)
    assert calls == ["sync run.h5.trip", *FOLDER, *BUILD, "delete run.h5.trip", "delete run.h5.wire.log"]
