import csv

import numpy as np
import pytest

import imsdaq
from imsdaq.analysis.reference_table import read_reference
from imsdaq.core.errors import InputError
from imsdaq.storage.table_files import write_table
from tests.paths import FIXTURES

FIXTURE = FIXTURES / "reference-v1.csv"
STOW_CCS = [121.30, 153.73, 202.96, 243.64, 282.20, 316.96]
NAYLOR_K0 = {"T5A": 1.073, "T8A": 0.782}
GAS = {"pressure_Torr": 690.0, "temperature_C": 24.0}
STOW_ROW = "mz,arrival_ms,voltage_V,pressure_Torr,temperature_K\n322.048,16.841,1250,3.945,299.4\n"


def drift_ms(k0, length_cm, field_V_per_cm):
    return 1e3 * length_cm / (k0 * 760 / 690 * 297.15 / 273.15 * field_V_per_cm)


def two_gate_rows(own_voltages=True):
    """Gate 1 is 14.5 cm from the plate and gate 2 is 4.1 cm, and the amplifier adds 0.2 ms."""
    return [
        {"ion": ion, "gate": gate, "arrival_ms": drift_ms(k0, to_plate_cm, field) + 0.2}
        | {"voltage_V": field * (to_plate_cm if own_voltages else 10.4), **GAS}
        for ion, k0 in NAYLOR_K0.items()
        for field in (250.0, 320.0, 400.0)
        for gate, to_plate_cm in ((1, 14.5), (2, 4.1))
    ]


def written(tmp_path, rows, name="arrivals.csv"):
    write_table(tmp_path / name, rows)
    return tmp_path / name


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def atds(data):
    return data / "drift-tube" / "agilent-tunemix-atds"


def test_real_traces_give_the_checked_ccs(cli, atds):
    result = cli("analyze", atds / "atds.csv", "--conditions", atds / "fields.csv", "--length", "78.236 cm", "--json")
    ions = result.json["ions"]
    assert [ion["ccs"] for ion in ions] == pytest.approx([120.1, 151.9, 200.8, 240.8, 278.4, 312.5], rel=0.003)
    assert 100 * ions[0]["u_ccs"] / ions[0]["ccs"] == pytest.approx(0.36, abs=0.01)
    assert result.json["primary"] and "lower bounds" in result.err


def test_autoccs_times_give_its_k0_and_the_mean_temperature_explains_the_rest(atds, tmp_path):
    peer, fields = rows_of(atds / "expected.csv"), rows_of(atds / "fields.csv")
    rows = [
        {"mz": ion["mz"], "arrival_ms": ion[f"autoccs_arrival_ms_{field['field']}"], **field}
        for ion in peer
        for field in fields
    ]
    mean = {"temperature_C": np.mean([float(field["temperature_C"]) for field in fields])}
    for table, tolerance in ((rows, 5e-4), ([row | mean for row in rows], 1e-9)):
        ions = imsdaq.analyze(written(tmp_path, table), length="78.236 cm").ions
        assert [ion.k0 for ion in ions] == pytest.approx([float(ion["autoccs_k0"]) for ion in peer], rel=tolerance)


def test_an_effective_length_brings_the_tune_mix_onto_stow_and_says_so(atds, tmp_path):
    inputs = {"source": atds / "atds.csv", "conditions": atds / "fields.csv", "length": "78.236 cm"}
    fitted = imsdaq.analyze(**inputs, fit_length=True, out=tmp_path / "scaled.csv")
    assert [ion.ccs for ion in fitted.ions] == pytest.approx(STOW_CCS, rel=0.003)
    assert all(ion.u_ccs / ion.ccs > 0.0027 for ion in fitted.ions)
    assert not fitted.document()["primary"] and "no longer a primary" in " ".join(fitted.warnings)
    row = rows_of(tmp_path / "scaled.csv")[0]
    assert row["traceability"].startswith("secondary") and row["calibrants"].startswith("TM118; TM322")
    assert "secondary" in " ".join(read_reference(tmp_path / "scaled.csv").warnings)
    again = imsdaq.analyze(**inputs, effective_length=f"{fitted.measurement.scaling.length_cm} cm")
    assert [ion.ccs for ion in again.ions] == pytest.approx([ion.ccs for ion in fitted.ions])
    assert not again.document()["primary"]


def test_a_length_fitted_to_the_users_own_values(tmp_path):
    (tmp_path / "known.csv").write_text("ion,k0\nT5A,1.073\n", encoding="utf-8")
    path = written(tmp_path, two_gate_rows())
    analysis = imsdaq.analyze(path, length="10.2 cm", fit_length=True, reference=tmp_path / "known.csv")
    assert analysis.measurement.scaling.length_cm == pytest.approx(10.4)
    assert analysis.ions[1].k0 == pytest.approx(0.782)
    assert analysis.measurement.missing == ["reference values"]


@pytest.mark.parametrize("own_voltages", [True, False])
def test_two_gate_arrivals_in_any_order(tmp_path, own_voltages):
    rows = two_gate_rows(own_voltages)
    np.random.default_rng(0).shuffle(rows)
    analysis = imsdaq.analyze(written(tmp_path, rows, "arrivals.xlsx"), length="104 mm")
    assert {ion.ion: ion.k0 for ion in analysis.ions} == pytest.approx(NAYLOR_K0)
    assert analysis.document()["method"] == "two-gate subtraction"


def test_two_gate_traces(tmp_path):
    time_ms, noise = np.arange(0, 80, 0.05), np.random.default_rng(1)
    traces, conditions = [], []
    for number, field in enumerate((250.0, 320.0, 400.0), start=1):
        conditions.append({"field": number, "field_V_per_cm": field, **GAS})
        for gate, to_plate_cm in ((1, 14.5), (2, 4.1)):
            peaks = [np.exp(-8 * (time_ms - drift_ms(k0, to_plate_cm, field)) ** 2) for k0 in NAYLOR_K0.values()]
            signal = sum(peaks) + noise.normal(0, 0.002, len(time_ms))
            traces += [
                {"field": number, "gate": gate, "arrival_ms": t, "current (nA)": y}
                for t, y in zip(time_ms.tolist(), signal.tolist(), strict=True)
            ]
    paths = written(tmp_path, traces), written(tmp_path, conditions, "fields.csv")
    analysis = imsdaq.analyze(paths[0], conditions=paths[1], length="10.4 cm", mixture="T5A, T8A", estimator="direct")
    assert {ion.ion: ion.k0 for ion in analysis.ions} == pytest.approx(NAYLOR_K0, rel=1e-4)


def test_a_simulated_table_stays_simulated(cli, tmp_path):
    path = written(tmp_path, [row | {"simulated": "yes"} for row in two_gate_rows()])
    assert cli("analyze", path, "--length", "10.4 cm", "--out", tmp_path / "out.csv").out.startswith("SIMULATED")
    assert read_reference(tmp_path / "out.csv").simulated


def test_an_ion_that_was_not_seen_at_one_field(tmp_path):
    rows = [row for row in two_gate_rows() if row["gate"] == 1]
    rows[0]["arrival_ms"] = None
    analysis = imsdaq.analyze(written(tmp_path, rows), length="14.5 cm")
    assert [ion.k0 for ion in analysis.ions] == pytest.approx(list(NAYLOR_K0.values()))
    assert "rows-left-out" in [notice.code for notice in analysis.warnings]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[1:], "one row of gate 2 for each"),
        (lambda rows: [row | {"gate": 3 - row["gate"]} for row in rows], "swapped"),
        (lambda rows: [row | {"gate": 3} for row in rows], "neither 1 nor 2"),
        (lambda rows: [row | {"temperature_C": 2400} for row in rows], "no temperature of a drift gas"),
        (lambda rows: [row | {"voltage_V": 0} for row in rows], "cannot be zero"),
        (lambda rows: [{k.removesuffix("_Torr"): v for k, v in row.items()} for row in rows], "has no unit"),
        (lambda rows: rows[:1], "one field only"),
    ],
)
def test_a_bad_table_gets_a_sentence(cli, tmp_path, change, message):
    result = cli("analyze", written(tmp_path, change(two_gate_rows())), "--length", "10.4 cm")
    assert result.code == 2 and message in result.err and "arrivals.csv" in result.err


def test_stows_budget_from_the_command_line(cli, tmp_path):
    (tmp_path / "stow.csv").write_text(STOW_ROW, encoding="utf-8")
    arguments = ["analyze", tmp_path / "stow.csv", "--estimator", "direct", "--monte-carlo"]
    arguments += ["--length", "78.302 +/- 0.0132 cm uniform", "--u-voltage", "0.3 V uniform"]
    arguments += ["--u-pressure", "0.2 %", "--u-temperature", "1.1 K"]
    (ion,) = cli(*arguments, "--json").json["ions"]
    assert (round(ion["ccs"], 2), round(100 * ion["u_ccs"] / ion["ccs"], 2)) == (152.78, 0.27)
    assert ion["monte_carlo"]["draws"] == 50_000
    assert ion["monte_carlo"]["ccs"]["uncertainty"] == pytest.approx(ion["u_ccs"], rel=0.01)
    assert ion["improve_first"]["ccs"]["source"] == "pressure"
    assert ion["improve_first"]["ccs"]["share_percent"] == pytest.approx(53, abs=0.5)
    assert "For K0, improve first: temperature" in cli(*arguments).out


def test_stows_correction_factors(tmp_path):
    path = tmp_path / "stow.csv"
    path.write_text(
        STOW_ROW.replace("mz,", "z,mz,").replace("\n3", "\n1,3") + "-1,302,16.841,1250,3.945,299.4", "utf-8"
    )

    def ccs(**options):
        return np.array(
            [ion.ccs for ion in imsdaq.analyze(path, length="78.302 cm", estimator="direct", **options).ions]
        )

    assert ccs(voltage_correction="positive 1.00284, negative 1.0013") / ccs() == pytest.approx([1.00284, 1.0013])
    assert ccs(temperature_correction="1.0019") / ccs() == pytest.approx([1.0019] * 2)
    assert ccs(temperature_correction="+1.1 °C") / ccs() == pytest.approx([1.0019] * 2, abs=1e-4)
    with pytest.raises(InputError, match="no factor for them"):
        ccs(voltage_correction="pos 1.00284")
    with pytest.raises(InputError, match="too much"):
        ccs(temperature_correction="1.1")


@pytest.mark.parametrize("name", ["reference.csv", "reference.xlsx"])
def test_the_reference_table_keeps_names_and_correlations(tmp_path, name):
    rows = [row | {"ion": f"={row['ion']}", "mz": 300 / NAYLOR_K0[row["ion"]]} for row in two_gate_rows()]
    imsdaq.analyze(written(tmp_path, rows), length="10.4 +/- 0.052 cm", estimator="direct", out=tmp_path / name)
    first, second = read_reference(tmp_path / name).values
    assert (first.ion, first.k0, first.temperature_K) == ("=T5A", pytest.approx(1.073), pytest.approx(297.15))
    assert first.k0_budget.covariance_with(second.k0_budget) == pytest.approx(0.01**2)
    assert first.ccs_budget.common["length"] == pytest.approx(-0.01)


def test_a_reference_table_of_format_1_opens_with_its_conditions():
    value = read_reference(FIXTURE).values[0]
    assert (value.ion, value.gas, value.k0) == ("T5A", "N2", pytest.approx(1.073))
    assert value.k0_budget.common["length"] == pytest.approx(2 * 0.01 / 10.4)
    row = rows_of(FIXTURE)[0]
    assert (row["notation"], row["traceability"], row["calibrants"]) == ("DTCCS_N2", "primary", "none")
    assert float(row["highest_E_over_N_Td"]) == pytest.approx(1.784, abs=0.001)


def test_a_list_of_ccs_needs_its_gas_or_an_assumption(tmp_path):
    (tmp_path / "list.csv").write_text("m/z,CCS,u_ccs\n322.048121,153.73,0.4\n", encoding="utf-8")
    with pytest.raises(InputError, match="no column gas"):
        read_reference(tmp_path / "list.csv")
    (value,) = read_reference(tmp_path / "list.csv", ("N2", 299.4)).values
    assert (value.k0, value.k0_budget.total) == pytest.approx((1.3707, 0.4 / 153.73), abs=5e-5)


def test_a_pulse_width_is_refused_for_arrival_times(tmp_path):
    with pytest.raises(InputError, match="--pulse-width is only for a table of traces"):
        imsdaq.analyze(written(tmp_path, two_gate_rows()), length="10.4 cm", pulse_width="200 us")
