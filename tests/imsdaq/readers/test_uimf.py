import csv
import hashlib
import io
import sqlite3
from contextlib import closing

import h5py
import numpy as np
import pytest

from imsdaq.core.errors import InputError
from imsdaq.readers.ms.opening import open_mobility_file
from imsdaq.readers.ms.uimf import decompress


def literal(values, number_type="<i4"):
    data = np.array(values, number_type).tobytes()
    pieces = [data[start : start + 32] for start in range(0, len(data), 32)]
    return b"".join(bytes([len(piece) - 1]) + piece for piece in pieces)


def write_uimf(path, frames, overall=None, number_type="<i4"):
    """Only the newer tables. With this calibration, bin n is m/z (n / 1000)², and scan n is at n / 10 ms."""
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE Global_Params (ParamID, ParamValue)")
        database.execute("CREATE TABLE Frame_Params (FrameNum, ParamID, ParamValue)")
        database.execute("CREATE TABLE Frame_Scans (FrameNum, ScanNum, TIC, Intensities)")
        database.executemany("INSERT INTO Global_Params VALUES (?, ?)", ({5: "1"} | (overall or {})).items())
        for number, (parameters, scans) in enumerate(frames, start=1):
            for key, value in ({4: 1, 7: 10, 11: 100000, 12: 1} | parameters).items():
                database.execute("INSERT INTO Frame_Params VALUES (?, ?, ?)", (number, key, str(value)))
            for scan, values in scans.items():
                row = (number, scan, sum(each for each in values if each > 0), literal(values, number_type))
                database.execute("INSERT INTO Frame_Scans VALUES (?, ?, ?, ?)", row)
    return path


def test_every_expected_value_of_the_real_files(cli, data):
    folder = data / "formats" / "uimf"
    expected = list(csv.DictReader((folder / "expected.csv").read_text(encoding="utf-8").splitlines()))
    facts = {name: cli("inspect", folder / name, "--json").json for name in {row["file"] for row in expected}}
    assert sum(each["frames"] for each in facts.values()) == len(expected) == 13
    for row in expected:
        frame = facts[row["file"]]["per_frame"][int(row["frame"]) - 1]
        found = [frame[key] for key in ("frame", "stored_scans", "total_intensity", "points")]
        found += [frame["most_intense"][key] for key in ("intensity", "scan", "bin", "mz", "arrival_ms")]
        assert found == pytest.approx([float(value) for value in list(row.values())[1:]], abs=1e-6)
    for name, each in facts.items():
        assert each["total_intensity"] == sum(int(row["tic"]) for row in expected if row["file"] == name)
        assert each["sha256"] == hashlib.sha256((folder / name).read_bytes()).hexdigest()
        assert any("multiplexed" in text for text in each["warnings"]) == name.startswith("9pep")


def test_what_the_uimf_library_asserts_of_its_own_file(data):
    file = open_mobility_file(next((data / "formats" / "uimf").glob("Sarc*")))
    first, second, *others = file.frames()
    assert len(others) == 8
    assert first.intensity[first.intensity > 1][:10].tolist() == [66, 22, 255, 11, 295, 170, 161, 255, 172, 295]
    assert (first.intensity > 1).sum() == 19_614
    # The file counts from a time of day, stores its durations in ms, and names no time zone.
    assert (first.start_s, first.duration_s, file.started_s) == (0, 3.187, None)
    assert second.start_s == pytest.approx(3.187, abs=0.01)


@pytest.mark.parametrize("period", [1, 3, 7, 300, 5000])
def test_lzf_undoes_the_compressor_in_h5py(period):
    original = np.resize(np.random.default_rng(period).integers(0, 9, period, np.uint8), 20_000)
    with h5py.File(io.BytesIO(), "w") as file:
        dataset = file.create_dataset("x", data=original, chunks=original.shape, compression="lzf")
        skipped, packed = dataset.id.read_direct_chunk((0,))
    assert not skipped
    assert decompress(packed) == original.tobytes()


@pytest.mark.parametrize("packed", [b"\x05abc", b"\x00a\x20", b"\x00a\xe0", b"\x00a\x20\x05"])
def test_broken_lzf_is_refused(packed):
    with pytest.raises(ValueError, match="compressed spectrum"):
        decompress(packed)


def test_skips_zeros_and_the_old_writers_fault(tmp_path):
    scans = {2: [-20000, 5, 0, 7], 4: [-32768, 0, 9, -32768], 12: [0, 3]}
    path = write_uimf(tmp_path / "a #1 é.uimf", [({}, scans), ({4: 2}, {1: [100]}), ({}, {})])
    first, empty = open_mobility_file(path).frames()
    assert first.mz == pytest.approx([20.0**2, 20.002**2, 32.768**2, 0.001**2])
    assert first.mobility == pytest.approx([0.2, 0.2, 0.4, 1.2])
    assert first.intensity.tolist() == [5, 7, 9, 3]
    assert first.grid == pytest.approx(np.arange(13) / 10)
    assert (empty.number, len(empty.mz), len(empty.grid)) == (3, 0, 10)
    assert open_mobility_file(path).facts()["total_intensity"] == 124  # the MS2 frame too
    assert [each.name for each in tmp_path.iterdir()] == [path.name]


def test_short_integers_are_read_only_if_they_give_the_stored_totals(tmp_path):
    frames = [({}, {1: [-1000, 5, 6, 7]})]
    [frame] = open_mobility_file(write_uimf(tmp_path / "a.uimf", frames, {8: "TDC"}, "<i2")).frames()
    assert frame.intensity.tolist() == [5, 6, 7]
    with pytest.raises(InputError, match="do not add up"):
        list(open_mobility_file(write_uimf(tmp_path / "b.uimf", frames, {8: "FOLDED"})).frames())


@pytest.mark.parametrize(
    ("overall", "parameters", "cause"),
    [({15: "1"}, {}, "ppm steps"), ({}, {11: 0}, "AverageTOFLength"), ({}, {7: 10**9}, "impossible scan")],
)
def test_files_without_usable_axes_are_refused(cli, tmp_path, overall, parameters, cause):
    outcome = cli("extract", write_uimf(tmp_path / "a.uimf", [(parameters, {1: [5]})], overall), "--mz", 100)
    assert (outcome.code, cause in outcome.err) == (2, True)


@pytest.mark.parametrize("kept", [0, 50, 5000])
def test_a_file_that_is_cut_short_is_refused(cli, tmp_path, kept):
    path = write_uimf(tmp_path / "a.uimf", [({}, {1: [5]})])
    path.write_bytes(path.read_bytes()[:kept])
    outcome = cli("inspect", path)
    assert (outcome.code, "damaged" in outcome.err) == (2, True)
