import csv
import shutil

import numpy as np
import pytest

from imsdaq.jobs.apply import apply
from imsdaq.jobs.calibrate_twim import calibrate_twim
from imsdaq.jobs.inspect import inspect
from imsdaq.readers.twimextract import read_twimextract
from imsdaq.readers.waters import read_extern
from imsdaq_calibration.mobility import k0_from_ccs
from imsdaq_calibration.twim.blend import blend
from imsdaq_calibration.twim.cell import Cell
from imsdaq_calibration.twim.models import Model
from imsdaq_calibration.twim.published import PUBLISHED, published_ion
from imsdaq_calibration.twim.traces import arrival_time_ms

IMSCAL_PARAMETERS = {"g": 1.49568, "a": 0.513949, "d": 0.981966, "t0": "-0.00458756 s"}


@pytest.fixture
def imscal(data):
    return data / "twim" / "imscal-bsa-myoglobin"


@pytest.fixture
def dixit(data):
    return data / "twim" / "dixit-native-proteins" / "input_wv_300.0_wh_40.0.csv"


@pytest.fixture
def waters(data):
    return data / "twim" / "waters-majormix"


def sections(path):
    """Name -> (heading line, rows)."""
    blocks = [block.splitlines() for block in path.read_text(encoding="utf-8").strip().split("\n\n")]
    return {block[0]: (block[1], [line.split(",") for line in block[2:]]) for block in blocks}


def numbers(rows):
    return np.array([row[1:] for row in rows], dtype=float)


def test_the_blend_gives_imscals_model_velocities(imscal):
    _, charge, _, alpha, gamma, velocity, *_ = numbers(sections(imscal / "output_21_excerpt.dat")["[DIAGNOSTICS]"][1]).T
    ours = 800 * np.exp(0.981966 / np.sqrt(charge)) * blend(0.513949 * alpha, 1.49568 * gamma)
    assert ours == pytest.approx(velocity, rel=1e-5)


@pytest.mark.parametrize("charge", [21, 23])
def test_with_imscals_parameters_we_write_its_output_and_warn(imscal, tmp_path, charge):
    calibrate_twim(imscal / "reference.dat", model="blend-radial", out=tmp_path / "cal.json", **IMSCAL_PARAMETERS)
    result = apply(tmp_path / "cal.json", imscal / f"input_{charge}.dat", out=tmp_path / "out.dat")
    ours, theirs = sections(tmp_path / "out.dat"), sections(imscal / f"output_{charge}_excerpt.dat")
    assert {name: part[0] for name, part in ours.items()} == {name: part[0] for name, part in theirs.items()}
    assert ours["[PARAMETERS]"][1][0][::2] == theirs["[PARAMETERS]"][1][0][::2]
    # IMSCal rounds its physical constants, which moves its mobilities by 0.017 % and its velocities by twice that.
    for name, columns, tolerance in (("[DIAGNOSTICS]", 7, 4e-4), ("[CALIBRATED DATA]", 4, 0.0015)):
        assert [row[0] for row in ours[name][1]] == [row[0] for row in theirs[name][1]]
        assert numbers(ours[name][1])[:, :columns] == pytest.approx(
            numbers(theirs[name][1])[:, :columns], rel=tolerance
        )
    assert any("This calibration is poor" in each for each in result.warnings)


def test_our_own_fit_of_imscals_example_blames_the_settings(imscal):
    calibration = calibrate_twim(imscal / "reference.dat")
    assert calibration.rmse_percent < 0.5
    assert any("does not fit the times" in each and "poor" in each for each in calibration.warnings)


def test_native_proteins_need_the_blend_and_another_velocity(dixit, cli, tmp_path):
    result = cli("calibrate", "twim", dixit, "--model", "blend-radial", "--out", tmp_path / "cal.json", "--json").json
    rmse = {row["model"]: row["rmse_percent"] for row in result["validation"]["models"]}
    assert pytest.approx(result["rmse_percent"], rel=1e-12) == rmse["blend-radial"] < 1.6
    assert 3 < rmse["power"] <= 4.07  # the author's figure, for a fit of velocities, bounds ours, which fits CCS
    assert any("wave velocity (300 m/s)" in each and "does not fit" in each for each in result["warnings"])
    rows = cli("apply", tmp_path / "cal.json", dixit.with_name("unk_wv_300.0_wh_40.0.csv"), "--helium", "--json").json[
        "rows"
    ]
    assert [row["ccs"] for row in rows] == pytest.approx([3840, 3850], rel=0.01)
    assert [row["ccs_he_approximate"] for row in rows] == pytest.approx([3410, 3400], rel=0.02)


def test_the_authors_power_law_gives_the_authors_rmse(dixit):
    calibration = calibrate_twim(dixit, model="power", t0="0.61 ms")
    time_ms, mz, charge, ccs = np.array([(c.measured, c.mz, c.charge, c.reference) for c in calibration.calibrants]).T
    cell = Cell(edc=1.57)
    # He fits v = 44130.6 x^-3.01994, where x = CCS (nm²) √(reduced mass) / z.
    k0_times_x = k0_from_ccs(100.0, 1e9, 1, "N2", 300.0) * 28**0.5
    coordinates = np.array([np.log(44130.6 * k0_times_x**-3.01994), 3.01994, 0.0, 0.61])
    k0 = np.exp(Model.named("power", cell).log_k0(coordinates, cell.timed(time_ms, mz, charge)))
    errors = k0_from_ccs(ccs, mz, charge, "N2", 300.0) / k0 - 1
    assert 100 * np.sqrt(np.mean(errors**2)) == pytest.approx(4.070, abs=0.02)


def test_a_wrong_velocity_does_not_bend_the_result(dixit):
    wrong, plausible = calibrate_twim(dixit), calibrate_twim(dixit, wave_velocity="1000 m/s")
    assert not any("does not fit" in each for each in plausible.warnings)
    assert [each.fitted for each in wrong.calibrants] == pytest.approx(
        [c.fitted for c in plausible.calibrants], rel=0.012
    )


def test_the_power_law_fits_polyalanine_without_wave_settings(data, cli):
    path = data / "twim" / "ccscal-polyalanine" / "external_data1.csv"
    result = cli("calibrate", "twim", path, "--model", "power", "--edc", "1.35", "--json").json
    assert result["rmse_percent"] < 0.3
    assert 1 / result["parameters"]["c"] == pytest.approx(0.519377, abs=0.005)


def test_a_raw_folder_gives_calibrants_and_settings(waters):
    assert read_extern(waters).settings == {
        "wave_velocity": "650 m/s",
        "wave_height": "30 V",
        "pressure": "2.66 mbar",
        "edc": "1.35",
    }
    calibration = calibrate_twim(waters, a=1)
    assert calibration.model == "exact"
    assert calibration.parameters == pytest.approx({"g": 0.844, "a": 1, "t0_ms": 0.41}, abs=0.01)


def test_the_vendors_calibration_is_applied_as_it_stands(waters, tmp_path):
    (table := tmp_path / "unknowns.csv").write_text("mz,charge,arrival_ms\n400,1,5\n400,2,3\n", encoding="utf-8")
    result = apply(waters / "mob_cal.csv", table)
    expected = [
        208.037 * (time - 1.35 * 20 / 1000 + 2) ** 0.798364 * z * (1 / (400 * z) + 1 / 28.0134) ** 0.5
        for z, time in ((1, 5), (2, 3))
    ]
    assert [row["ccs"] for row in result.rows] == pytest.approx(expected, rel=1e-9)
    assert result.calibration.rmse_percent == pytest.approx(0.963201, abs=0.001)
    assert [row["extrapolated"] for row in result.rows] == [False, True]


def test_traces_give_the_published_arrival_times(imscal, tmp_path):
    for name, expected_ms in (("BSA_15_raw.csv", 12.224611), ("myoglobin_20_raw.csv", 7.171735)):
        traces = read_twimextract(imscal / name)
        assert arrival_time_ms(traces.axis, traces.intensities["intensity"], None) == pytest.approx(
            expected_ms, abs=1e-4
        )
        shutil.copy(imscal / name, tmp_path)
    (table := tmp_path / "calibrants.csv").write_text(
        "ion,charge,arrival_ms,trace\nBSA,15,,BSA_15_raw.csv\nmyoglobin,20,,myoglobin_20_raw.csv\n"
        "BSA,16,10.857933,\nmyoglobin,16,9.056717,\nmyoglobin,18,7.933984,\nmyoglobin,23,6.087699,\n",
        encoding="utf-8",
    )
    calibration = calibrate_twim(table, model="power", out=tmp_path / "cal.json")
    assert [each.measured for each in calibration.calibrants[:2]] == pytest.approx([12.224611, 7.171735], rel=0.002)
    assert [source.name for source in calibration.inputs][1:] == ["BSA_15_raw.csv", "myoglobin_20_raw.csv"]
    result = apply(tmp_path / "cal.json", imscal / "BSA_15_raw.csv", mz=4427, charge=15, helium=True)
    assert result.document()["peaks"][0]["ccs"] == pytest.approx(4490, rel=0.01)
    assert result.document()["peaks"][0]["ccs_he_approximate"] == pytest.approx(4100, rel=0.02)
    assert len(result.rows) == 200
    assert max(result.rows, key=lambda row: row["intensity"])["ccs"] == pytest.approx(4490, rel=0.02)


def test_the_shipped_tables_hold_the_published_values(data):
    checked = set()
    for name in ("bush_positive.csv", "waters_major_mix_positive.csv", "reverse_peptides.csv"):
        with (data / "reference" / name).open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                if row["ccs_n2_A2"] and row.get("class") != "small molecule" and row.get("source", "Dixit")[0] == "D":
                    mz = float(row.get("mz") or float(row["neutral_mass_Da"]) / int(row["z"]) + 1.00728)
                    ion = published_ion(row["name"], mz, int(row["z"]))
                    assert (ion.ccs, ion.mz) == pytest.approx((float(row["ccs_n2_A2"]), mz), rel=1e-6)
                    assert "ccs_he_A2" not in row or (ion.ccs_helium or 0) == float(row["ccs_he_A2"] or 0)
                    checked.add(ion)
    assert checked == set(PUBLISHED)


def test_each_kind_of_file_is_recognised(imscal, waters, data):
    files = (waters, waters / "mob_cal.csv", imscal / "BSA_15_raw.csv", imscal / "reference.dat")
    kinds = ["Waters settings", "Waters calibration", "TWIMExtract traces", "IMSCal ions"]
    assert [inspect(path).kind for path in files] == kinds
    assert inspect(data / "reference" / "bush_positive.csv").kind == "table"
