import shutil
from contextlib import closing
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import imsdaq
from imsdaq.storage.building import add_attachments
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.journal import Journal, journal_path
from imsdaq.storage.records import Attachment, Series, StepRecord
from imsdaq.storage.run import read_run
from tests.paths import FIXTURES


def as_json(path):
    return [record.model_dump_json() for record in read_run_file(path)]


@pytest.fixture(scope="module")
def journal(quick_run, tmp_path_factory):
    """A journal's bytes with shortened traces, the offset at which its header ends, and each step's end."""
    path, ends = tmp_path_factory.mktemp("journal") / "whole", []
    with closing(Journal(path)) as file:
        for record in list(read_run_file(quick_run))[:5]:
            if isinstance(record, StepRecord):
                trace = record.traces["faraday"]
                short = trace.model_copy(update={"values": trace.values[:100]})
                record = record.model_copy(update={"traces": {"faraday": short}})
            file.append(record)
            ends.append(path.stat().st_size)
    return path.read_bytes(), ends[0], ends[1:]


@given(
    share=st.floats(0, 1), near_end=st.none() | st.tuples(st.integers(0, 3), st.integers(-9, 9)), zeros=st.booleans()
)
def test_a_journal_cut_at_any_byte_gives_every_whole_step(journal, tmp_path_factory, share, near_end, zeros):
    data, header_end, step_ends = journal
    cut = step_ends[near_end[0]] + near_end[1] if near_end else round(share * len(data))
    path = tmp_path_factory.mktemp("cut") / "run.h5"
    journal_path(path).write_bytes(data[:cut] + bytes(500 if zeros and cut >= header_end else 0))
    if cut < header_end:
        with pytest.raises(imsdaq.InputError, match="nothing had been measured"):
            imsdaq.recover(path)
        return
    summary = imsdaq.recover(path)
    assert (summary.steps, summary.status) == (sum(end <= cut for end in step_ends), "incomplete")
    assert [each.name for each in path.parent.iterdir()] == ["run.h5"]


def test_a_journal_damaged_in_the_middle_is_kept_and_the_loss_is_told(journal, tmp_path):
    data, _, step_ends = journal
    damaged = bytearray(data)
    damaged[step_ends[0] + 50] ^= 1
    journal_path(tmp_path / "run.h5").write_bytes(damaged)
    summary = imsdaq.recover(tmp_path / "run.h5")
    assert summary.steps == 1
    assert any("journal is damaged" in warning for warning in summary.warnings)
    assert (tmp_path / "run.h5.journal.damaged").read_bytes() == damaged


def test_an_old_copy_of_the_journal_takes_no_step_from_the_run(journal, quick_run, tmp_path):
    path = Path(shutil.copy(quick_run, tmp_path))
    journal_path(path).write_bytes(journal[0])
    assert any("older run" in warning for warning in imsdaq.analyze(path).warnings)
    with pytest.raises(imsdaq.InputError, match="holds more of this run"):
        imsdaq.recover(path)
    assert path.read_bytes() == quick_run.read_bytes()


def test_recovering_over_another_run_keeps_that_one(journal, tmp_path):
    other = next(FIXTURES.glob("run*.h5"))
    path = Path(shutil.copy(other, tmp_path / "run.h5"))
    journal_path(path).write_bytes(journal[0])
    summary = imsdaq.recover(path)
    assert (summary.steps, any("run_earlier.h5" in warning for warning in summary.warnings)) == (4, True)
    assert (tmp_path / "run_earlier.h5").read_bytes() == other.read_bytes()


def test_a_journal_that_cannot_be_deleted_does_not_fail_the_run(journal, tmp_path, monkeypatch):
    journal_path(tmp_path / "run.h5").write_bytes(journal[0])
    with monkeypatch.context() as patch:
        patch.setattr("imsdaq.storage.atomic._RENAME_WAITS_S", ())
        patch.setattr(Path, "unlink", mock.Mock(side_effect=PermissionError))
        assert imsdaq.recover(tmp_path / "run.h5").steps == 4
    assert imsdaq.recover(tmp_path / "run.h5").steps == 4
    assert [each.name for each in tmp_path.iterdir()] == ["run.h5"]


@pytest.mark.parametrize(("content", "told"), [(b"imsdaq journal 2\n", "newer imsdaq"), (b"PK\3\4", "not an imsdaq")])
def test_a_foreign_journal_is_left_alone(tmp_path, content, told):
    journal_path(tmp_path / "run.h5").write_bytes(content)
    with pytest.raises(imsdaq.InputError, match=told):
        imsdaq.recover(tmp_path / "run.h5")
    assert journal_path(tmp_path / "run.h5").read_bytes() == content


def test_records_survive_hdf5_unchanged(quick_run, tmp_path):
    write_run_file(tmp_path / "copy.h5", read_run_file(quick_run))
    assert as_json(tmp_path / "copy.h5") == as_json(quick_run)


def test_attaching_leaves_the_raw_data_alone(quick_run, tmp_path):
    path = Path(shutil.copy(quick_run, tmp_path))
    log = Series(unit="K", time_s=np.array([0.0, 4e9]), values=np.array([300.0, 300.0]))
    add_attachments(path, [Attachment(source="log.csv", sha256="0", channels={"temperature": log})])
    assert [each for each in as_json(path) if '"kind":"attachment"' not in each] == as_json(quick_run)
    assert list(read_run(path).conditions["temperature"].values) == [300, 300]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


def flipped_sample(path):
    with h5py.File(path) as file:
        offset = file["traces/faraday/signal"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset + 100] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("command", ["analyze", "inspect", "recover", "resume"])
@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: h5py.File(path, "w").close(), "not an imsdaq run"),
        (newer, "newer imsdaq"),
        (flipped_sample, "damaged"),
        (Path.unlink, "run.h5"),
    ],
)
def test_a_spoilt_run_file_gets_a_clear_message(cli, quick_run, tmp_path, command, spoil, told):
    spoil(path := Path(shutil.copy(quick_run, tmp_path)))
    outcome = cli(command, path)
    assert outcome.code == 2
    assert told in outcome.err


@pytest.mark.parametrize("name", ["run-v1.h5", "run-v1.h5.journal"])
def test_format_1_still_opens(tmp_path, name):
    shutil.copy(FIXTURES / name, tmp_path)
    assert imsdaq.recover(tmp_path / "run-v1.h5").steps == 4
    (ion,) = imsdaq.analyze(tmp_path / "run-v1.h5").ions
    assert (ion.ion, ion.k0) == ("T8A", pytest.approx(0.782, rel=5e-4))
