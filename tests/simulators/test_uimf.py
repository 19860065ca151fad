import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imsdaq.readers.ms.opening import open_mobility_file
from imsdaq.readers.ms.uimf import decompress
from imsdaq_simulators.uimf import FlightTube, UimfWriter, encoded_spectrum, lzf_compressed


def test_lzf_bytes_are_those_worked_out_by_hand_from_the_format():
    assert lzf_compressed(b"abc") == b"\x02abc"
    assert lzf_compressed(b"abcabcabc") == b"\x02abc" + bytes([4 << 5, 2])
    assert lzf_compressed(b"a" * 21) == b"\x00a" + bytes([7 << 5, 11, 0])


@given(st.lists(st.sampled_from([b"\0" * 300, b"ab", b"\xff", bytes(range(70))]), max_size=150).map(b"".join))
def test_the_reader_of_real_files_undoes_it(data):
    assert bytes(decompress(lzf_compressed(data))) == data


def test_empty_bins_are_skipped_by_a_negative_number():
    assert bytes(decompress(encoded_spectrum([(0, 7), (1, 2), (100, 5)]))) == struct.pack("<4i", 7, 2, -98, 5)


def test_a_written_file_reads_back(tmp_path):
    tube = FlightTube()
    writer = UimfWriter(path := tmp_path / "a.uimf", tube, 1e9)
    writer.add_frame(30.0, 2.5, 25, 600, [(10, round(tube.bin_of(622.029)), 4), (10, 400_000, 1), (599, 5000, 2)])
    writer.close()
    (frame,) = open_mobility_file(path).frames()
    assert (frame.start_s, frame.duration_s, len(frame.grid)) == (30.0, 2.5, 600)
    assert frame.mz[0] == pytest.approx(622.029, rel=5e-6)
    np.testing.assert_allclose(frame.mobility, [1.62, 1.62, 97.038])
    assert frame.intensity.tolist() == [4, 1, 2]


def test_its_tables_have_the_columns_of_a_real_file(tmp_path, data):
    UimfWriter(ours := tmp_path / "a.uimf", FlightTube(), 1e9).close()
    real = next((data / "formats" / "uimf").glob("TAA_G1*"))

    def columns(path):
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            tables = ("Global_Params", "Frame_Param_Keys", "Frame_Params", "Frame_Scans")
            return [[row[1:3] for row in database.execute(f"PRAGMA table_info({table})")] for table in tables]

    assert columns(ours) == columns(real)
