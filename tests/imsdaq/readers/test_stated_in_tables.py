"""What a table says of its gas, polarity, masses and references counts alike in every command."""

import math

import pytest

import imsdaq
from imsdaq.core.errors import InputError

# Stow et al. 2017, Table 2, and the K0 that they give at 299.4 K.
TUNE_MIX = [(322.0481, 153.73, 1.3707), (622.0290, 202.96, 1.0180), (922.0098, 243.64, 0.8421)]
CONDITIONS = "arrival_ms,voltage_V,pressure_Torr,temperature_K"
TEN_CM = {"length": "10 cm"}


@pytest.fixture
def table(tmp_path):
    def write(heading, rows, name="table.csv"):
        (tmp_path / name).write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
        return tmp_path / name

    return write


def arrivals(k0, *cells, voltages_V=(3000, 4000, 5000)):
    return [(*cells, 1e5 / k0 / voltage, voltage, 760, 273.15) for voltage in voltages_V]


def single_field_rows(*cells, shift_Da=0, gas_Da=28.0134):
    masses = [(mz + shift_Da, ccs) for mz, ccs, _ in TUNE_MIX]
    return [(mz, ccs, 0.13 * ccs * math.sqrt(mz / (mz + gas_Da)) + 0.4, *cells) for mz, ccs in masses]


def test_analyze_takes_the_tables_gas(table):
    path = table(f"mz,gas,{CONDITIONS}", arrivals(4.5, 300, "helium"))
    analysis = imsdaq.analyze(path, **TEN_CM)
    reduced_mass_Da = 300 * 4.0026 / 304.0026
    assert analysis.ions[0].ccs == pytest.approx(18510 / 4.5 / math.sqrt(reduced_mass_Da * 273.15), rel=1e-3)
    with pytest.raises(InputError, match="measured in He, not N2"):
        imsdaq.analyze(path, gas="N2", **TEN_CM)


def test_analyze_keeps_polarities_apart_and_takes_a_mass(table):
    rows = arrivals(1.1, "X", 600, 2, "positive") + arrivals(1.12, "X", 600, 2, "negative")
    ions = imsdaq.analyze(table(f"ion,mass_Da,charge,polarity,{CONDITIONS}", rows), **TEN_CM).ions
    assert [(ion.mz, ion.charge, round(ion.k0, 6)) for ion in ions] == [(300, 2, 1.1), (300, -2, 1.12)]


@pytest.mark.parametrize(
    ("heading", "one", "other"), [("polarity", "pos", "neg"), ("adduct", "[M+H]+", "M+Na"), ("conformer", "A", "B")]
)
def test_ions_of_one_name_are_not_pooled(table, heading, one, other):
    path = table(f"ion,{heading},{CONDITIONS}", arrivals(1.1, "X", one) + arrivals(1.12, "X", other))
    assert [round(ion.k0, 6) for ion in imsdaq.analyze(path, **TEN_CM).ions] == [1.1, 1.12]
    paths = [table(f"ion,{heading},ccs", [("X", one, 150 + n), ("X", other, 152 + n)], f"{n}.csv") for n in (0, 1)]
    assert [ion["mean"] for ion in imsdaq.compare(paths).document()["ions"]] == [150.5, 152.5]


def test_two_gates_need_one_field_and_gate_2_may_be_at_zero(table):
    rows = [("X", 1, 30, 4000, 760, 273.15), ("X", 2, 5, 0, 760, 273.15)]
    assert imsdaq.analyze(table(f"ion,gate,{CONDITIONS}", rows), **TEN_CM).ions[0].k0 == pytest.approx(1.0)
    rows = [("X", 1, 30, 400, 760, 273.15), ("X", 2, 5, 300, 760, 273.15)]
    with pytest.raises(InputError, match=r"rows 2 and 3: .* at one field"):
        imsdaq.analyze(table("ion,gate," + CONDITIONS.replace("voltage_V", "field_V_per_cm"), rows), **TEN_CM)


def test_one_warning_for_many_ions_and_no_rounding_noise(cli, table):
    rows = [row for n in range(12) for row in arrivals(1 + n / 10, f"ion {n}", voltages_V=(3000, 4000))]
    warnings = imsdaq.analyze(table(f"ion,{CONDITIONS}", rows), estimator="slope", **TEN_CM).warnings
    (warning,) = [each for each in warnings if each.code == "scatter-unknown"]
    assert "ion 7 and 4 more" in warning
    text = cli("analyze", table(f"ion,{CONDITIONS}", arrivals(1.1, "X")), "--length", "10 cm").out
    assert "e-" not in text and "0000000" not in text and "improve" not in text


def test_a_stray_point_is_named(table):
    rows = arrivals(1.1, "X", voltages_V=(3000, 3500, 4500, 5000)) + arrivals(1.0, "X", voltages_V=(4000,))
    assert "the point at 4000 V" in imsdaq.analyze(table(f"ion,{CONDITIONS}", rows), **TEN_CM).warnings[0]


def test_single_field_takes_the_tables_gas(table, tmp_path):
    path = table("mz,ccs,arrival_ms,gas", single_field_rows("He", gas_Da=4.0026))
    calibration = imsdaq.calibrate_single_field(path, out=tmp_path / "cal.json")
    assert (calibration.gas, calibration.parameters) == ("He", pytest.approx({"beta": 0.13, "tfix_ms": 0.4}, rel=1e-4))
    with pytest.raises(InputError, match="measured in N2, but the calibration is for He"):
        imsdaq.apply(tmp_path / "cal.json", table("mz,arrival_ms,gas", [(500, 25, "N2")]))
    warnings = imsdaq.apply(tmp_path / "cal.json", table("mz,arrival_ms,charge", [(500, 25, -1)])).warnings
    assert "other polarity" in warnings[0]


def test_single_field_does_not_average_down_a_bare_uncertainty(table, tmp_path):
    path = table("mz,ccs,arrival_ms,u_ccs", [(*row, 0.02 * row[1]) for row in single_field_rows(shift_Da=5)])
    imsdaq.calibrate_single_field(path, out=tmp_path / "cal.json")
    assert [row["u_ccs"] / row["ccs"] for row in imsdaq.apply(tmp_path / "cal.json", path).rows] == pytest.approx(
        [0.02] * 3
    )


def test_repeated_calibrants_add_no_certainty(table):
    rows = [(mz, ccs + 0.3 * (n == 1), time) for n, (mz, ccs, time) in enumerate(single_field_rows(shift_Da=5))]
    once, thrice, two = (
        imsdaq.calibrate_single_field(table("mz,ccs,arrival_ms", each)) for each in (rows, rows * 3, rows[:2] * 2)
    )
    assert thrice.covariance[0] == pytest.approx(once.covariance[0])
    assert thrice.validation["left_out_rmse_percent"] == pytest.approx(once.validation["left_out_rmse_percent"])
    assert two.settings["scatter"] is None and "fit-unchecked" in [each.code for each in two.warnings]


@pytest.mark.parametrize("reference", [None, "literature"])
def test_stows_values_keep_their_name_and_uncertainty_in_a_tims(table, reference):
    path = table("mz,voltage_V", [(mz, 40 - 121 / k0) for mz, _, k0 in TUNE_MIX])
    for each in imsdaq.calibrate_tims(path, reference=reference).calibrants:
        assert each.origin == "literature" and 0.0027 < each.u_reference / each.reference < 0.0033


def test_a_tims_takes_a_plain_list_as_its_reference(table):
    path = table("ion,voltage_V", [(f"ion {mz}", 40 - 121 / k0) for mz, _, k0 in TUNE_MIX])
    listed = table("ion,mz,ccs", [(f"ion {mz}", mz, ccs) for mz, ccs, _ in TUNE_MIX], "list.csv")
    calibration = imsdaq.calibrate_tims(path, reference=listed, temperature="299.4 K")
    assert calibration.parameters == pytest.approx({"intercept_V": 40, "slope": -121}, abs=0.05)
    unstated = imsdaq.calibrate_tims(path, reference=listed)
    assert unstated.temperature_K == 305 and "temperature-assumed" in [each.code for each in unstated.warnings]


def test_a_tims_reads_polarity_mass_and_temperature(table, tmp_path):
    path = table("voltage_V,k0,polarity", [(121 / k0 - 40, k0, "negative") for *_, k0 in TUNE_MIX])
    assert imsdaq.calibrate_tims(path, out=tmp_path / "cal.json").settings["polarity"] == "-"
    rows = [(81, 900, 2, "-", 350), (81, 900, 2, "+", 350)]
    applied = imsdaq.apply(tmp_path / "cal.json", table("voltage_V,mass_Da,charge,polarity,temperature_K", rows))
    assert [(row["mz"], row["charge"], row["extrapolated"]) for row in applied.rows] == [
        (450, -2, False),
        (450, 2, True),
    ]
    assert "another temperature" in applied.warnings[0]


def test_a_swap_comes_before_the_routine_warnings(table):
    k0 = [1.37, 1.018, 0.842, 0.726, 0.6435]
    path = table("voltage_V,k0", [(40 - 121 / k0[n], k0[m]) for n, m in enumerate((0, 1, 2, 4, 3))])
    assert "swapped" in imsdaq.calibrate_tims(path).warnings[0]


def test_a_tims_refuses_celsius_given_as_kelvin(table):
    rows = [(40 - 121 / k0, k0, 25) for *_, k0 in TUNE_MIX]
    for heading, options in (("temperature_K", {}), ("note", {"temperature": "25 K"})):
        with pytest.raises(InputError, match="25 K is no temperature"):
            imsdaq.calibrate_tims(table(f"voltage_V,k0,{heading}", rows), **options)
