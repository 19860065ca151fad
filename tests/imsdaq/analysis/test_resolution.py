"""Against Dodds, May and McLean 2017."""

import pytest

import imsdaq
from imsdaq.jobs.resolution import resolution
from tests.paths import FIXTURES

SINGLE_FIELD = FIXTURES / "calibration-single-field-v1.json"


def table(tmp_path, text, name="peaks.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


@pytest.mark.parametrize(
    ("power", "percent", "expected", "separation"),
    [
        (332, 0.4, 0.78, "ten_percent"),
        (268, 0.8, 1.26, "baseline"),
        (251, 1.2, 1.77, "baseline"),
        (58, 2.3, 0.79, "ten_percent"),
    ],
)
def test_table_2(cli, power, percent, expected, separation):
    (pair,) = cli("resolution", "--difference", f"{percent} %", "--resolving-power", power, "--json").json["pairs"]
    assert (round(pair["predicted_resolution"], 2), pair["separation"]) == (expected, separation)


def test_half_a_percent_needs_about_280(cli):
    (pair,) = cli("resolution", "--ccs", 199.5, "--ccs", 200.5, "--json").json["pairs"]
    assert pair["needed_resolving_power"]["half_height"] == pytest.approx(280, abs=2)
    assert "282" in cli("resolution", "--difference", "0.5 %").out


def test_leucine_and_isoleucine_measured_and_predicted(tmp_path):
    rows = "".join(f"{ion},{ccs},{ccs / 58}\n" for ion, ccs in (("Leu", 101.15), ("Ile", 98.85)))
    (pair,) = resolution(table(tmp_path, f"ion,ccs,fwhm\n{rows}"), out=tmp_path / "pairs.csv").pairs
    assert (pair["a"], round(pair["measured_resolution"], 2), round(pair["predicted_resolution"], 2)) == (
        "Ile",
        0.79,
        0.79,
    )
    assert "needed_resolving_power_baseline" in (tmp_path / "pairs.csv").read_text(encoding="utf-8")


def test_time_outside_the_tube_lowers_the_resolving_power(cli, tmp_path):
    path = table(tmp_path, "mz,arrival_ms,fwhm_us\n400,20.4,400\n400,21.2,400\n")
    powers = resolution(path, calibration=SINGLE_FIELD).peaks[0]["resolving_power"]
    assert powers == pytest.approx({"time": 51, "k0": 50, "ccs": 50}, rel=2e-4)
    bare = cli("resolution", path)
    assert "1.18" in bare.out and "predicts nothing" in bare.err


def test_a_twim_time_resolving_power_of_18_is_40_in_ccs(cli, tmp_path):
    """With CCS proportional to the time to the power 0.45."""
    rows = "".join(
        f"{mz},1,{t},{100 * t**0.45 / (mz / (mz + 28.0134)) ** 0.5}\n"
        for mz, t in ((200, 2), (350, 3), (500, 5), (700, 7), (900, 9))
    )
    calibrants = table(tmp_path, f"mz,charge,arrival_ms,ccs\n{rows}", "calibrants.csv")
    assert cli("calibrate", "twim", calibrants, "--model", "power", "--out", tmp_path / "cal.json").code == 0
    (peak,) = resolution(
        table(tmp_path, "mz,arrival_ms,fwhm_ms\n491,4.5,0.25"), calibration=tmp_path / "cal.json"
    ).peaks
    assert (peak["resolving_power"]["time"], peak["resolving_power"]["ccs"]) == pytest.approx((18, 40), rel=0.002)


def test_tims_resolving_power_counts_from_the_exit_voltage(cli, tmp_path):
    """Naylor's Table 3 gives V = 40.46 - 121.34 / K0."""
    rows = "-54.9,1.272\n-62.8,1.175\n-70.1,1.097\n-81.4,0.996\n-51.3,1.323\n"
    calibrants = table(tmp_path, f"voltage_V,k0\n{rows}", "calibrants.csv")
    assert cli("calibrate", "tims", calibrants, "--model", "hernandez", "--out", tmp_path / "cal.json").code == 0
    (peak,) = resolution(table(tmp_path, "voltage_V,fwhm_V\n-60,1"), calibration=tmp_path / "cal.json").peaks
    assert peak["resolving_power"] == pytest.approx({"voltage": 60, "k0": 100.46, "ccs": 100.46}, rel=0.001)


def test_nearest_neighbours(cli, tmp_path):
    path = table(tmp_path, "ion,ccs\nC,110\nA,99.9\nB,100.1\nD,120\nE,120\n")
    result = resolution(path, resolving_power=60)
    assert [peak["nearest"] for peak in result.peaks] == ["D", "B", "A", "E", "D"]
    assert (result.neighbours["pairs_separated_percent"], result.neighbours["ions_separated_percent"]) == (50, 20)
    needs = [each["resolving_power"] for each in result.neighbours["needed_at_half_height"]]
    assert needs == [pytest.approx(0.83 / 0.00589 / (1000 / 115)), None, None, None]
    assert "no Rp does" in cli("resolution", path, "--resolving-power", 60).out


def test_a_run(quick_run):
    result = resolution(quick_run)
    expected = [ion.times.resolving_power for ion in imsdaq.analyze(quick_run).ions]
    assert [peak["resolving_power"]["ccs"] for peak in result.peaks] == pytest.approx(expected)
    assert "isomers" in result.warnings[-1]
    assert result.simulated and len(result.pairs) == len(expected) - 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give a table"),
        (("--ccs", 100), "at least two"),
        (("--difference", "1 ms"), "--difference"),
        (("--ccs", "nan"), "greater"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    result = cli("resolution", *arguments)
    assert result.code == 2 and message in result.err


def test_a_width_needs_its_unit(cli, tmp_path):
    assert "has no unit" in cli("resolution", table(tmp_path, "arrival_ms,ccs,fwhm\n20,150,0.4")).err


@pytest.mark.parametrize(
    ("text", "doubts"),
    [
        ("ccs\n1.52\n1.55", ["implausible-ccs"]),  # nm²
        ("ccs\n1520000\n1550000", ["implausible-ccs"]),  # pm²
        ("mz,z,ccs\n300,1,1520\n300,1,155", ["implausible-ccs"]),
        ("ccs,fwhm_A2\n1.52,0.02\n1.55,0.02", ["implausible-ccs"]),
        ("k0,fwhm (cm2/Vs)\n25.1,0.3\n25.9,0.3", ["implausible-k0"]),
        ("ccs\n152\n21000", []),
        ("ccs,gas\n31,He\n33,He", []),
        ("ccs,gas\n152,SF6\n155,SF6", []),
    ],
)
def test_a_value_that_no_ion_has_is_told_of(tmp_path, text, doubts):
    (path := tmp_path / "list.csv").write_text(text)
    assert [each.code for each in imsdaq.resolution(path).warnings if each.gravity == "doubt"] == doubts


def test_a_typed_ccs_that_no_ion_has_is_told_of():
    assert [len(imsdaq.resolution(ccs=each).warnings) for each in ([1.52, 1.55], [31, 33])] == [1, 0]
