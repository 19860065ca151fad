import csv
import json

import numpy as np
import pytest

from benchmarks import tims as bench
from benchmarks.benches import NAYLOR_K0
from imsdaq.core.errors import InputError
from imsdaq.jobs.apply import apply
from imsdaq.jobs.calibrate_tims import calibrate_tims
from imsdaq.techniques.simulated import measure_on_simulated_tims, simulated_tims_rows
from imsdaq_simulators.sample import DEFAULT_SAMPLE, KNOWN_IONS
from tests.paths import FIXTURES

FIXTURE = FIXTURES / "calibration-tims-v1.json"
# Naylor et al. 2019, Table 3.
IONS = ("10TMA", "12TMA", "14TMA", "18TMA", "TM322")
VOLTS = (-54.9, -62.8, -70.1, -81.4, -51.3)
DRIFT_TUBE = (1.265, 1.168, 1.097, 1.007, 1.330)
BY_LITERATURE = (1.321, 1.221, 1.140, 1.034, 1.374)
BY_DRIFT_TUBE = (1.272, 1.175, 1.097, 0.996, 1.323)


def on_line(k0):
    return 40.46 - 121.34 / k0


@pytest.mark.parametrize(
    ("k0", "line", "worst"), [(BY_DRIFT_TUBE, (40.46, -121.34), 1.1), (BY_LITERATURE, (40.37, -125.92), 4.5)]
)
def test_naylors_lines(cli, table, tmp_path, k0, line, worst):
    path = table("voltage_V,k0", zip(VOLTS, k0, strict=True))
    made = cli("calibrate", "tims", path, "--json").json
    assert list(made["parameters"].values()) == pytest.approx(line, abs=0.005)
    assert any("No uncertainty was supplied for the references" in each for each in made["warnings"])
    assert {each["u_reference"] for each in made["calibrants"]} == {None}
    assert cli("calibrate", "tims", path, "--out", tmp_path / "cal.json").code == 0
    found = np.array([row["k0"] for row in apply(tmp_path / "cal.json", path).rows])
    assert round(100 * np.abs(found / DRIFT_TUBE - 1).max(), 1) == worst


def test_table_3_side_by_side(cli, table):
    """The paper prints no voltages for its calibrants, so they are put on its line."""
    measured = NAYLOR_K0 | {"T3A": 1.444, "T4A": 1.236}
    calibrants = [*((ion, on_line(k0)) for ion, k0 in measured.items()), *zip(IONS, VOLTS, strict=True)]
    known = measured | dict(zip(IONS, DRIFT_TUBE, strict=True))
    reference = table("ion,k0,gas,temperature_K", [(*each, "N2", 297) for each in known.items()], "reference.csv")
    arguments = ["calibrate", "tims", table("ion,voltage_V", calibrants), "--reference", reference]
    arguments += ["--exit-voltage", "36 V", *(word for ion in IONS for word in ("--withhold", ion))]
    validation = cli(*arguments, "--json").json["validation"]
    rows = [row for row in validation["side_by_side"]["rows"] if row["withheld"]]
    assert [row["k0_by_calibration"] for row in rows] == pytest.approx(BY_DRIFT_TUBE, abs=0.001)
    assert [row["k0_by_literature"] for row in rows] == pytest.approx(BY_LITERATURE, abs=0.003)
    assert round(validation["held_out"]["max_percent"], 1) == 1.1
    assert validation["exit_voltage"]["intercept_minus_exit_V"] == pytest.approx(4.46)
    assert "by literature" in cli(*arguments).out


def test_literature_values_stand_in_with_their_temperature(table):
    stow = {322.0481: 1.3707, 622.029: 1.0180, 922.0098: 0.8421, 1521.9715: 0.6435}
    calibration = calibrate_tims(table("mz,voltage_V", [(mz, 130 / k0) for mz, k0 in stow.items()]))
    assert [each.reference for each in calibration.calibrants] == pytest.approx(list(stow.values()), abs=1e-4)
    assert (calibration.temperature_K, calibration.calibrants[0].origin) == (299.4, "literature")


def test_from_the_drift_tubes_run_to_withheld_ions(quick_run, tmp_path):
    measure_on_simulated_tims(DEFAULT_SAMPLE, 0, tmp_path / "tims.csv")
    calibration = calibrate_tims(tmp_path / "tims.csv", reference=quick_run, withhold=["T6A", "t8a"])
    assert [each.ion for each in calibration.calibrants] == ["T5A", "T7A", "T10A", "T12A"]
    for row in calibration.validation["withheld"]:
        assert abs(row["error_percent"]) < 0.3
        assert not row["extrapolated"]
        assert abs(row["predicted"] - NAYLOR_K0[row["ion"]]) < 3 * row["u_predicted"]


def test_a_simulated_table_marks_its_calibration(tmp_path):
    measure_on_simulated_tims(DEFAULT_SAMPLE, 0, tmp_path / "tims.csv")
    calibration = calibrate_tims(tmp_path / "tims.csv")
    assert calibration.simulated
    assert calibration.warnings[0].startswith("SIMULATED")


def test_common_errors_do_not_average_down_and_a_thermometer_moves_ccs_half_as_far(table, tmp_path):
    rows = [(ion, k0, -0.004 * k0, 200, 0.4, "N2", 297) for ion, k0 in NAYLOR_K0.items()]
    heading = "ion,k0,u_k0 from temperature,ccs,u_ccs from temperature,gas,temperature_K"
    path = table("ion,mz,voltage_V", [(ion, KNOWN_IONS[ion].mz, on_line(k0)) for ion, k0 in NAYLOR_K0.items()])
    calibrate_tims(path, reference=table(heading, rows, "reference.csv"), out=tmp_path / "cal.json")
    for row in apply(tmp_path / "cal.json", path).rows:
        assert (row["u_k0"] / row["k0"], row["u_ccs"] / row["ccs"]) == pytest.approx((0.004, 0.002))


def test_intervals_cover_the_truth(tmp_path):
    share, blamed = bench.coverage(tmp_path, 60, 0.0025, 0.0002, ())
    assert 0.87 < share < 1
    assert blamed == 0


def test_elution_times_give_the_time_outside_the_tunnel(table, tmp_path):
    def rows(k0s, ramps):
        return [(k0, 4.2 + ramp * (on_line(k0) + 170) / 190, ramp, -170, 20) for k0 in k0s for ramp in ramps]

    heading = "k0,elution_ms,ramp_ms,ramp_start_V,ramp_end_V"
    calibration = calibrate_tims(table(heading, rows(NAYLOR_K0.values(), (100, 250, 500))), out=tmp_path / "cal.json")
    assert calibration.parameters == pytest.approx({"intercept_V": 40.46, "slope": -121.34, "outside_ms": 4.2})
    [row] = apply(tmp_path / "cal.json", table(heading, rows([0.9], [300]))).rows
    assert (row["k0"], row["extrapolated"]) == (pytest.approx(0.9), False)
    assert apply(tmp_path / "cal.json", table("voltage_V", [[on_line(0.9)]])).rows[0]["k0"] == pytest.approx(0.9)
    with pytest.raises(InputError, match="another ramp time"):
        calibrate_tims(table(heading, rows(NAYLOR_K0.values(), [100])))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_electrodes_voltage_is_not_the_voltage_across(table, sign):
    path = table("charge,k0,voltage_V", [(sign, k0, sign * (36 - 120 / k0)) for k0 in NAYLOR_K0.values()])
    assert any("electrode's own" in each for each in calibrate_tims(path, model="michelmann").warnings)
    right = calibrate_tims(path, model="michelmann", exit_voltage=f"{sign * 36} V", intercept=False)
    assert right.parameters == pytest.approx({"b": 120})
    assert any("exit voltage of" in each for each in calibrate_tims(path, exit_voltage=f"{-sign * 36} V").warnings)


def test_teip_holds_where_it_was_not_fitted_and_eq_2_does_not(tmp_path):
    ions = [KNOWN_IONS[name] for name in ("TM322", "TM622", "TM922", "TM1522")]
    fitted = simulated_tims_rows(ions, 0, bench.scans((2.0, 2.3, 2.55, 2.8), (1.0, 0.3, 0.1)))
    others = simulated_tims_rows(DEFAULT_SAMPLE, 1, bench.scans((2.15, 2.7), (0.6, 0.15)))
    calibration = bench.calibrated(tmp_path, bench.with_true_k0(fitted), orders="4,2,1", leave_out=10, rounds=50)
    assert calibration.validation["leave_k_out"]["predictions"] == 500
    rows = bench.applied(tmp_path, [*others, others[0] | {"pressure_mbar": 3.1}])
    assert np.percentile(np.abs(bench.true_errors_percent(rows[:-1])), 95) < 0.5
    assert [row["extrapolated"] for row in rows] == [False] * len(others) + [True]
    bench.calibrated(tmp_path, bench.with_true_k0(simulated_tims_rows(ions, 0)), model="michelmann")
    rows = bench.applied(tmp_path, others)
    assert np.abs(bench.true_errors_percent(rows)).mean() > 3
    assert all(row["extrapolated"] for row in rows)


@pytest.mark.parametrize(
    ("changes", "finding"),
    [
        ({"T6A": 0.855, "T7A": 0.948}, "T6A and T7A seem to be swapped"),
        ({"T7A": 0.855 * 1.03}, "T7A is an outlier"),
        ({"T12A": 0.620 * 0.97}, "T12A is an outlier"),
    ],
)
def test_the_calibrant_to_blame_is_named(table, changes, finding):
    noise = (0.05, -0.08, 0.02, 0.06, -0.04, 0.03)
    rows = [(ion, changes.get(ion, k0), on_line(k0) + n) for (ion, k0), n in zip(NAYLOR_K0.items(), noise, strict=True)]
    assert any(finding in each for each in calibrate_tims(table("ion,k0,voltage_V", rows)).warnings)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"pressure": "2.6 mbar"}, "pressure was 2.6 mbar"),
        ({"ramp_rate": "2 V/ms"}, "ramp rate was 2000 V/s"),
        ({"ramp_rate": "1.3 V/ms", "pressure": "1.875 Torr"}, None),
    ],
)
def test_the_stored_calibration_opens_and_knows_its_setting(table, options, warning):
    """The fixture is of the simulated TIMS, in which T8A elutes at -91.5 V."""
    result = apply(FIXTURE, table("mz,voltage_V", [(466.5346, -91.5)]), **options)
    [row] = result.rows
    assert abs(row["k0"] - NAYLOR_K0["T8A"]) < 2 * row["u_k0"] < 0.005
    assert row["extrapolated"] == any(str(warning) in each for each in result.warnings) == bool(warning)


def test_rows_that_the_calibration_cannot_serve(table):
    result = apply(FIXTURE, table("charge,voltage_V", [(1, 91.5), (-1, -91.5), (1, -200)]))
    assert [(row["k0"] is None, row["ccs"], row["extrapolated"]) for row in result.rows] == [
        (True, None, True),
        (False, None, True),
        (False, None, True),
    ]
    assert any("other polarity" in each for each in result.warnings)
    with pytest.raises(InputError, match="--acquisition"):
        apply(FIXTURE, table("mz,inv_k0", [(500, 1.1)]))
    with pytest.raises(InputError, match="holds times"):
        apply(FIXTURE, table("mz,arrival_ms", [(500, 21.1)]))


@pytest.mark.parametrize("damage", [{"model": "teip"}, {"settings": {}}, {"valid_range": {}}])
def test_a_damaged_calibration(table, tmp_path, damage):
    saved = json.loads(FIXTURE.read_text(encoding="utf-8")) | damage
    (tmp_path / "cal.json").write_text(json.dumps(saved), encoding="utf-8")
    with pytest.raises(InputError, match="damaged"):
        apply(tmp_path / "cal.json", table("voltage_V", [[-90]]))


@pytest.mark.parametrize("model", ["hernandez", "michelmann"])
@pytest.mark.parametrize(
    ("heading", "rows", "message"),
    [
        ("voltage_V,k0", [(100, 1.3), (130, 1.0)], "too few calibrants"),
        ("voltage_V,k0", [(100, 1.3), (130, 1.0), (130, 1.0), (160, 0.8)], "row 4: K0 = 1 is repeated from row 3"),
        ("voltage_V,ion", [(100, "T5A"), (130, "T8A"), (131, "t8a"), (160, "T12A")], "t8a is repeated"),
        ("voltage_V,k0", [(100, 0.8), (115, 0.9), (130, 1.0), (160, 1.3)], "not monotonic"),
        ("voltage_V,k0", [(100, 1.3), (120, 0.8), (140, 0.7), (160, 1.1)], "not monotonic"),
        ("voltage_V,k0", [(100, 1.3), (100, 1.0), (100, 0.8)], "not monotonic"),
        ("voltage_V,k0", [(100, 19.1), (130, 25.8), (160, 31.2)], "looks like a time"),
        ("voltage_V,inv_k0", [(100, 19.1), (130, 25.8), (160, 31.2)], "looks like a time"),
        ("voltage_V,k0 (ms)", [(100, 1.3), (130, 1.0), (160, 0.8)], "measures a time"),
        ("voltage_V,mz,ccs", [(100, 322, 19.1), (130, 622, 25.8), (160, 922, 31.2)], "not a time"),
        ("arrival_ms,k0", [(10, 1.3), (13, 1.0), (16, 0.8)], "holds times"),
        ("voltage_V,k0", [(100, 1.3), (1e300, 1.0), (160, 0.8)], "row 3: no TIMS has"),
        ("voltage,k0", [(100, 1.3), (130, 1.0), (160, 0.8)], "has no unit"),
        ("voltage_V,k0,charge", [(100, 1.3, 1), (-130, 1.0, -1), (160, 0.8, 1)], "cations and anions"),
    ],
)
def test_bad_calibrants(cli, table, tmp_path, model, heading, rows, message):
    outcome = cli("calibrate", "tims", table(heading, rows), "--model", model, "--out", tmp_path / "cal.json")
    assert outcome.code == 2
    assert message in outcome.err
    assert not (tmp_path / "cal.json").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--withhold", "T9A"), "no calibrant is named T9A"),
        (tuple(word for ion in IONS for word in ("--withhold", ion)), "too few calibrants"),
        (("--leave-out", "4"), "allow 1 to 3"),
        (("--model", "hernandez", "--no-intercept"), "for the model michelmann"),
        (("--model", "teip"), "TEIP needs a column pressure_mbar"),
        (("--exit-voltage", "36"), "unit is missing"),
        (("--export-list", "list.csv"), "needs --reference"),
    ],
)
def test_bad_options(cli, table, options, message):
    outcome = cli("calibrate", "tims", table("ion,voltage_V,k0", zip(IONS, VOLTS, DRIFT_TUBE, strict=True)), *options)
    assert (outcome.code, message in outcome.err) == (2, True)


def test_the_list_for_the_vendors_software(cli, table, tmp_path):
    reference = table("ion,mz,charge,k0,gas,temperature_K", [("=A", 601.979, -1, 1.25, "N2", 298)])
    arguments = ("calibrate", "tims", "--reference", reference, "--export-list", tmp_path / "list.csv")
    assert "-1.2 %" in cli(*arguments).err
    [row] = csv.DictReader((tmp_path / "list.csv").read_text(encoding="utf-8").splitlines())
    assert [row[key] for key in ("ion", "mz", "charge", "inv_k0", "u_inv_k0")] == ["'=A", "601.979", "-1", "0.8", ""]
    assert cli(*arguments).code == 2
