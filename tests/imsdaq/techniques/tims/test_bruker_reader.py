"""Expected values are from each data folder's SOURCES.md, or were written by Bruker's own software."""

import numpy as np
import pytest

from imsdaq.core.errors import InputError
from imsdaq.readers.bruker import open_bruker
from imsdaq.readers.bruker.calibrants import mz_of

DIA, LC, SPOT, TEN = (
    "proteowizard/diaPASEF.d",
    "mzmine/lc-tims-ms-pasef-a.d",
    "mzmine/tims_spot.d",
    "opentims/test.d",
)
SWITCH = "(SELECT Id FROM PropertyDefinitions WHERE PermanentName = 'IMS_Active')"


@pytest.mark.parametrize(
    ("name", "frame", "expected"),
    [
        (DIA, 1, (205921, 17891311, 115690916, 53787058826)),
        (LC, 22, (3744, 245394, 2629461, 712657363)),
        (SPOT, 1, (2343, 179275, 1588039, 315564812)),
        (TEN, 1, (5, 197, 256, 1133259)),
    ],
)
def test_peak_counts_and_sums(data, name, frame, expected):
    peaks = open_bruker(data / "tims" / name).peaks(frame)
    assert (len(peaks.scan), peaks.intensity.sum(), peaks.scan.sum(), peaks.tof_index.sum()) == expected


def test_the_vendors_inverse_mobility_and_mz(data):
    vendor = np.loadtxt(data / "tims/proteowizard/diaPASEF_vendor_inv_k0.csv", delimiter=",", skiprows=1)
    [frame] = open_bruker(data / "tims" / DIA).frames()
    assert frame.axis == "inv_k0"
    assert len(vendor) == 876
    assert np.unique(frame.mobility)[::-1] == pytest.approx(vendor[:, 1], abs=1e-9, rel=0)
    assert frame.mz[frame.intensity.argmax()] == pytest.approx(895.94443, abs=5e-6)  # as in diaPASEF.mzML


@pytest.mark.parametrize(("name", "polarity"), [(LC, "+"), (SPOT, "-"), (TEN, "+")])
def test_the_second_mz_model_gives_the_vendors_corrected_masses(data, name, polarity):
    database = open_bruker(data / "tims" / name).database
    info = database.rows("SELECT * FROM CalibrationInfo WHERE KeyPolarity = ?", polarity)
    stored = {row["KeyName"]: row["Value"] for row in info}
    calibration = database.by_id("MzCalibration")[1]
    found = mz_of(np.frombuffer(stored["MeasuredTimesOfFlight"]), calibration, calibration)
    assert found == pytest.approx(np.frombuffer(stored["MassesCorrectedCalibration"]), rel=1e-9)


def test_each_frame_has_its_own_calibration_pressure_and_ramp(data):
    file = open_bruker(data / "tims" / LC)
    facts, tops = file.facts(), {frame.number: frame.grid[-1] for frame in file.frames()}
    assert [each["frames"] for each in facts["frame_calibrations"]] == [32, 29]
    assert tops[1] == tops[32] > tops[max(tops)]
    assert facts["pressure_mbar"] == pytest.approx([2.43, 2.43], abs=0.005)
    assert facts["ramp_V_per_s"][1] == pytest.approx((215.705 - 37.024) / 0.100016, rel=1e-4)
    assert file.calibrations["+"].pressure_mbar == pytest.approx(2.529, abs=5e-4)
    assert file.started_s == pytest.approx(1705494216.623, abs=1e-3)  # 2024-01-17 12:23:36.623 UTC


def test_inspect_leaves_the_folder_as_it_was(cli, altered):
    folder = altered(SPOT)
    before = {file.name: file.read_bytes() for file in folder.iterdir()}
    assert cli("inspect", folder, "--json").json["total_intensity"] == 179275
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == before


def test_with_tims_off_the_scans_are_times(altered):
    folder = altered(DIA, f"UPDATE GroupProperties SET Value = 0 WHERE Property = {SWITCH}")
    [frame] = open_bruker(folder).frames()
    assert frame.axis == "arrival_ms"
    assert (frame.grid[0], frame.grid[-1]) == pytest.approx((0, 100.008))  # Frames.RampTime


@pytest.mark.parametrize(
    "statement", [f"DELETE FROM PropertyDefinitions WHERE Id = {SWITCH}", "UPDATE TimsCalibration SET C3 = C2"]
)
def test_a_file_that_cannot_tell_asks(altered, statement):
    folder = altered(TEN, statement)
    with pytest.raises(InputError, match=r"times or mobilities.*--transmission"):
        list(open_bruker(folder).frames())
    assert [frame.axis for frame in open_bruker(folder, transmission=True).frames()] == ["arrival_ms"]


def test_old_compression_is_refused_by_name(cli, data):
    outcome = cli("calibrate", "tims", data / "tims/proteowizard/ThyroglobMRM000003.d")
    assert outcome.code == 2
    assert "old compression (TimsCompressionType 1)" in outcome.err


@pytest.mark.parametrize(
    ("name", "message"), [("analysis.tsf", "TIMS off"), ("analysis.tdf", "damaged"), ("other", "no analysis.tdf")]
)
def test_other_folders_are_refused(tmp_path, name, message):
    (tmp_path / name).write_bytes(b"not a database" * 20)
    with pytest.raises(InputError, match=message):
        open_bruker(tmp_path)


@pytest.mark.parametrize("kept_bytes", [0, 70, 4000])
def test_a_binary_file_that_is_cut_short(altered, kept_bytes):
    binary = altered(SPOT) / "analysis.tdf_bin"
    binary.write_bytes(binary.read_bytes()[:kept_bytes])
    with pytest.raises(InputError, match="cut short at frame 1"):
        open_bruker(binary).facts()


def test_an_acquisition_that_was_cut_off_says_so(altered):
    folder = altered(TEN, "UPDATE GlobalMetadata SET Value = '0' WHERE Key = 'ClosedProperly'")
    assert "cut off" in next(open_bruker(folder).frames()).warnings[0]
