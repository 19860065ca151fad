import csv
import math

import numpy as np
import pytest

import imsdaq
from imsdaq.jobs.calibrate_single_field import calibrate_single_field
from imsdaq.storage.table_files import write_table
from imsdaq_calibration.single_field import fit_single_field
from tests.paths import FIXTURES

FIXTURE = FIXTURES / "calibration-single-field-v1.json"
TUNE_MIX = {118.086255: 121.30, 322.048121: 153.73, 622.028960: 202.96, 922.009798: 243.64}
OVERRIDE = """<?xml version="1.0" encoding="utf-8"?><OverrideImsCalibration><SingleFieldCcsCalibration>
<DriftGas mass="28.006148">N2</DriftGas><TFix>-0.03528247661068562</TFix><Beta>0.12991516042484708</Beta>
</SingleFieldCcsCalibration></OverrideImsCalibration>"""


def arrival_ms(mz, ccs, charge=1, slower=1.0):
    """Stow's eq. 3, with Beta 0.13 and TFix 0.4 ms."""
    return 0.13 * slower / charge * math.sqrt(mz * charge / (mz * charge + 28.0134)) * ccs + 0.4


def written(tmp_path, name, rows):
    write_table(tmp_path / name, rows)
    return tmp_path / name


@pytest.fixture
def calibrants(tmp_path):
    return written(tmp_path, "tune.csv", [{"mz": mz, "arrival_ms": arrival_ms(mz, c)} for mz, c in TUNE_MIX.items()])


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_plain_table_needs_no_option(cli, calibrants):
    document = cli("calibrate", "single-field", calibrants, "--json").json
    assert document["parameters"] == pytest.approx({"beta": 0.13, "tfix_ms": 0.4})
    assert document["covariance"][0][0] ** 0.5 / 0.13 > 0.0027  # no better than Stow's own scale
    assert "tfix_ms = 0.4" in cli("calibrate", "single-field", calibrants).out


@pytest.mark.parametrize("case", ["test_pos", "guide_pos"])
def test_the_tables_of_deimos(data, tmp_path, case):
    folder = data / "drift-tube" / "deimos-single-field"
    rows, expected = (
        [r for r in rows_of(folder / name) if r["case"] == case] for name in ("calibrants.csv", "expected.csv")
    )
    calibration = calibrate_single_field(written(tmp_path, "in.csv", rows))
    line = {name: float(expected[0][name]) for name in ("slope", "intercept")}
    assert calibration.validation["reduced_ccs_line"] == pytest.approx(line, abs=0.001)
    assert calibration.validation["r_squared"] == pytest.approx(float(expected[0]["r2"]), abs=1e-8)
    fitted = [float(row["fitted_ccs_A2"]) for row in expected]
    assert [each.fitted for each in calibration.calibrants] == pytest.approx(fitted, rel=1e-6)


def test_a_peak_list_and_its_frame_metadata_as_they_are(data, tmp_path):
    folder = data / "drift-tube" / "agilent-single-field"
    (tune, sample), (tune_frames, frames) = (sorted((folder / name).iterdir()) for name in ("features", "metadata"))
    known = folder / "Calibrants-CCS_AgilentTuneMix.txt"
    calibrate_single_field(tune, reference=known, acquisition=tune_frames, out=tmp_path / "cal.json")
    rows = imsdaq.apply(tmp_path / "cal.json", sample, acquisition=frames).rows
    published = [float(row["ccs_A2"]) for row in rows_of(folder / "expected.csv") if row["run"] == "sample"]
    np.testing.assert_allclose([row["ccs"] for row in rows], published, rtol=1e-4)


def test_pressure_and_temperature_are_corrected_between_runs(tmp_path):
    slower = 4.05 / 3.95 * math.sqrt(300 / 305)  # Stow's eq. 4
    rows = [{"mass_Da": 1000.0, "charge": "2+", "arrival_ms": arrival_ms(500, 330, 2, slower)}]
    rows += [{"mass_Da": 2000.0, "charge": 1, "arrival_ms": time_ms} for time_ms in (50.0, 0.1)]
    path = written(tmp_path, "unknowns.csv", rows)
    inside, outside, impossible = imsdaq.apply(FIXTURE, path, pressure="4.05 Torr", temperature="305 K").rows
    assert (inside["ccs"], inside["extrapolated"], outside["extrapolated"]) == (pytest.approx(330), False, True)
    assert impossible["ccs"] is None
    columns = written(tmp_path, "columns.csv", [rows[0] | {"pressure_Torr": 4.05, "temperature_K": 305}])
    assert imsdaq.apply(FIXTURE, columns).rows[0]["ccs"] == pytest.approx(330)
    assert "pressure of this run (--pressure) is not known" in " ".join(imsdaq.apply(FIXTURE, path).warnings)


def test_agilents_file_both_ways(cli, calibrants, tmp_path):
    (tmp_path / "OverrideImsCal.xml").write_text(OVERRIDE, encoding="utf-8-sig")
    unknown = written(tmp_path, "unknown.csv", [{"mz": 322.048121, "arrival_ms": 19.13204}])
    (row,) = cli("apply", tmp_path / "OverrideImsCal.xml", unknown, "--json").json["rows"]
    assert (row["ccs"], row["u_ccs"]) == (pytest.approx(153.82, abs=0.005), None)
    assert cli("calibrate", "single-field", calibrants, "--agilent-xml", tmp_path / "ours.xml").code == 0
    assert [row["ccs"] for row in imsdaq.apply(tmp_path / "ours.xml", calibrants).rows] == pytest.approx(
        [*TUNE_MIX.values()]
    )


def test_two_calibrants_give_no_uncertainty(tmp_path):
    path = written(tmp_path, "two.csv", [{"ion": "TM322", "arrival_ms": 19.0}, {"ion": "TM922", "arrival_ms": 31.0}])
    assert "fit-unchecked" in [each.code for each in calibrate_single_field(path, out=tmp_path / "cal.json").warnings]
    assert imsdaq.apply(tmp_path / "cal.json", path).rows[0]["u_ccs"] is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ion,arrival_ms\nTM322,19", "at least two"),
        ("ion,arrival_ms\nTM322,31\nTM922,19", "do not rise"),
        ("ion,arrival_ms\nTM322,19\nTM922,", "row 3"),
        ("mz,arrival_ms\n200,19\n300,25", "no K0 or CCS is known"),
        ("ion,arrival_ms,field_V_per_cm\nTM322,19,18\nTM922,31,17", "several fields"),
    ],
)
def test_bad_calibrants(cli, tmp_path, content, message):
    (tmp_path / "bad.csv").write_text(content, encoding="utf-8")
    result = cli("calibrate", "single-field", tmp_path / "bad.csv")
    assert result.code == 2 and message in result.err


def test_another_field_is_refused(cli, tmp_path):
    path = written(tmp_path, "other.csv", [{"mz": 300, "arrival_ms": 20, "field_V_per_cm": 15.0}])
    assert "calibrate at the same field" in cli("apply", FIXTURE, path).err


def test_an_unknowns_95_percent_interval_covers():
    generator, times_ms, scores = np.random.default_rng(3), np.linspace(14, 40, 7), []
    for _ in range(2000):
        true = (times_ms - 0.4) / 0.13 + generator.normal(0, 0.5, 7)
        line = fit_single_field(times_ms[:6], true[:6], np.zeros((6, 6)), np.zeros(6)).line
        value, uncertainty = line.reduced_ccs(times_ms[6:])
        scores.append(abs(value[0] - true[6]) / uncertainty[0])
    assert np.mean(np.array(scores) < 2.776) == pytest.approx(0.95, abs=0.015)
