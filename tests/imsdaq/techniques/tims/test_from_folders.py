import csv
import re
import struct

import numpy as np
import pytest
import zstandard

from imsdaq.core.errors import InputError
from imsdaq.jobs.apply import apply
from imsdaq.jobs.calibrate_tims import calibrate_tims
from imsdaq.readers.bruker import open_bruker

DIA, LC, SPOT, TEN = (
    "proteowizard/diaPASEF.d",
    "mzmine/lc-tims-ms-pasef-a.d",
    "mzmine/tims_spot.d",
    "opentims/test.d",
)
# Bruker's compendium list, as in diaPASEF.d.
LISTED = {622.029: 0.9914586282065008, 922.0098: 1.1986128344624263, 1221.9906: 1.3933650439450114}


@pytest.fixture
def reference(table):
    """A drift tube whose K0 lie 4 % under Bruker's list, and are good to 0.3 %."""
    rows = [(mz, 0.96 / inverse, 0.003 * 0.96 / inverse, "N2", 297) for mz, inverse in LISTED.items()]
    return table("mz,k0,u_k0,gas,temperature_K", rows, "reference.csv")


@pytest.mark.parametrize("name", [DIA, LC, SPOT, TEN])
def test_brukers_own_fit_is_reproduced(data, name):
    with (data / "tims/calibrants.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["dataset"] == name]
    calibration = calibrate_tims(data / "tims" / name)
    expected = {"a": float(rows[0]["vendor_C6"]), "b": float(rows[0]["vendor_C7"])}
    assert calibration.parameters == pytest.approx(expected, abs=1e-9, rel=0)
    for found, row in zip(calibration.calibrants, rows, strict=True):
        assert found.measured == pytest.approx(float(row["voltage_V"]), abs=1e-9)
        assert 1 / found.fitted == pytest.approx(float(row["vendor_fitted_inv_k0"]), abs=1e-9)
        assert (found.origin, found.charge) == ("literature", int(row["polarity"] + "1"))


def test_without_a_reference_the_vendors_ccs_come_back(data, table, tmp_path):
    calibrate_tims(data / "tims" / SPOT, out=tmp_path / "cal.json")
    [row] = apply(tmp_path / "cal.json", table("m/z,1/K0", [(1033.9881, 1.2581827578)])).rows
    assert (row["ccs"], row["charge"]) == (pytest.approx(255.34, abs=0.01), -1)  # Stow's, from which the list was made


def test_a_feature_table_moves_to_the_drift_tubes_scale(cli, data, table, reference, tmp_path):
    folder, saved = data / "tims" / DIA, tmp_path / "cal.json"
    made = cli("calibrate", "tims", folder, "--reference", reference, "--out", saved, "--json").json
    assert (made["temperature_K"], {each["origin"] for each in made["calibrants"]}) == (297, {"table"})
    assert made["validation"]["side_by_side"]["literature"]["mean_percent"] == pytest.approx(100 / 0.96 - 100, abs=0.01)
    features = table("Precursor m/z,Charge,1/K0", [(700, 2, 1.1), (400, 0, 0.7), (500, 1, "")])
    result = cli("apply", saved, features, "--acquisition", folder, "--json").json
    inside, outside, empty = result["rows"]
    assert (inside["k0"], outside["k0"], empty["k0"]) == (pytest.approx(0.96 / 1.1), pytest.approx(0.96 / 0.7), None)
    assert inside["u_k0"] / inside["k0"] == pytest.approx(0.003, rel=0.1)
    assert [row["extrapolated"] for row in result["rows"]] == [False, True, False]


def test_a_run_at_another_pressure_than_its_calibration_is_flagged(data, table, tmp_path):
    calibrate_tims(data / "tims" / LC, out=tmp_path / "cal.json")
    result = apply(tmp_path / "cal.json", table("mz,inv_k0", [(700, 1.1)]), acquisition=data / "tims" / LC)
    assert any(re.search(r"pressure was 2\.4[23]\d mbar, but .* was 2\.529", each) for each in result.warnings)


@pytest.mark.parametrize(("other", "message"), [(LC, "other reference values"), (SPOT, "other polarity")])
def test_features_on_another_scale_are_refused(data, table, tmp_path, other, message):
    calibrate_tims(data / "tims" / DIA, out=tmp_path / "cal.json")
    with pytest.raises(InputError, match=message):
        apply(tmp_path / "cal.json", table("mz,inv_k0", [(700, 1.1)]), acquisition=data / "tims" / other)


def test_times_in_a_feature_table_are_refused(data, table, tmp_path):
    calibrate_tims(data / "tims" / DIA, out=tmp_path / "cal.json")
    with pytest.raises(InputError, match=r"row 2.*looks like a time"):
        apply(tmp_path / "cal.json", table("mz,Ion Mobility", [(700, 27.1)]))


def test_one_setting_cannot_give_teip(data):
    with pytest.raises(InputError, match="one pressure and one ramp rate"):
        calibrate_tims(data / "tims" / DIA, model="teip")


def test_the_lock_masses_of_a_real_run_calibrate_it(data):
    """Bruker's own calibration, four days older, found them at these voltages."""
    calibration = calibrate_tims(data / "tims" / DIA, from_frames=True)
    found = {each.ion: each.measured for each in calibration.calibrants}
    assert found == pytest.approx({"TM622": 132.83, "TM922": 161.44, "TM1222": 188.25}, rel=0.01)
    with pytest.raises(InputError, match="none of the"):
        calibrate_tims(data / "tims" / TEN, from_frames=True)


def test_ions_are_found_in_the_frames(data, altered, reference):
    """A frame is written with the tune mix at the scans where Bruker's software found it."""
    [real] = open_bruker(data / "tims" / DIA).frames()
    tof = open_bruker(data / "tims" / DIA).peaks(1).tof_index
    centres = dict(zip(LISTED, (132.83178, 161.43514, 188.25078), strict=True))
    voltages = 217.231997 + (74.713196 - 217.231997) * (np.arange(927) - 34) / 926
    counts, pairs = np.zeros(927, int), []
    for scan, voltage in enumerate(voltages):
        for mz, centre in centres.items():
            if height := round(5000 * np.exp(-0.5 * ((voltage - centre) / 0.8) ** 2)):
                counts[scan] = 1
                pairs += [tof[np.abs(real.mz - mz).argmin()] + 1, height]
    words = np.array([927, *(2 * counts[:-1]), *pairs], "<u4")
    block = zstandard.compress(words.view(np.uint8).reshape(-1, 4).T.tobytes())
    folder = altered(DIA, f"UPDATE Frames SET NumPeaks = {counts.sum()} WHERE Id = 1")
    (folder / "analysis.tdf_bin").write_bytes(struct.pack("<II", len(block) + 8, 927) + block)
    for given in (reference, None):
        calibration = calibrate_tims(folder, reference=given, from_frames=True)
        assert [each.measured for each in calibration.calibrants] == pytest.approx(list(centres.values()), abs=0.002)
