"""The budget of drift times from a table, what a correction or a fitted length makes of it, and `compare`'s En."""

import math

import numpy as np
import pytest
from scipy.stats import t as student

import imsdaq
from tests.by_hand import UNSEEN_EFFECTS, line_weights, lines_in, mason_schamp, read_rows, relative_line, write_rows

FIELDS = {
    "voltage_V": np.array([850.0, 1000.0, 1150.0, 1300.0, 1450.0]),
    "pressure_Torr": np.array([3.95, 3.97, 3.94, 3.96, 3.93]),
    "temperature_K": np.array([299.0, 299.5, 300.0, 299.2, 299.3]),
}
STATED = {"length": "78 +/- 0.09 cm", "u_voltage": "2 V", "u_pressure": "0.3 %", "u_temperature": "1.2 K"}
SHIFTS = {
    "length": {"length_cm": 0.09},
    "voltage": {"voltage_V": 2.0},
    "pressure": {"pressure_Torr": 0.003 * FIELDS["pressure_Torr"]},
    "temperature": {"temperature_K": 1.2},
}
NOISE = np.array([0.001, -0.002, 0.0005, 0.0015, -0.001])
TUNE_MIX = {"TM322": (322.048121, 153.73, 0.23), "TM622": (622.02896, 202.96, 0.27), "TM922": (922.009798, 243.64, 0.3)}
"""m/z, CCS and its repeatability, from Stow's Table 2."""


def abscissa(voltage_V, pressure_Torr, temperature_K):
    return pressure_Torr / 760 * 273.15 / temperature_K / voltage_V


def times_s(k0, noise=0.0):
    return 78**2 * abscissa(**FIELDS) / k0 * (1 + noise)


def arrivals(tmp_path, ions):
    """`ions` gives each name its m/z and its times."""
    rows = [
        {"ion": name, "mz": mz, "charge": 1, "arrival_s": time_s[field]} | {key: FIELDS[key][field] for key in FIELDS}
        for name, (mz, time_s) in ions.items()
        for field in range(5)
    ]
    return write_rows(tmp_path / "arrivals.csv", rows)


def analysed(tmp_path, ions, **options):
    analysis = imsdaq.analyze(arrivals(tmp_path, ions), out=tmp_path / "reference.csv", **STATED | options)
    return analysis.document(), read_rows(tmp_path / "reference.csv")


def by_hand(estimator, time_s):
    """K0's and CCS's lines, K0's relative scatter, and its degrees of freedom."""

    def k0(length_cm, **fields):
        x = abscissa(**fields)
        slopes = {"direct": 1 / np.mean(x / time_s), "slope-through-zero": x @ time_s / (x @ x)}
        return length_cm**2 / slopes.get(estimator, np.polyfit(x, time_s, 1)[0])

    def ccs(**inputs):
        return mason_schamp(k0(**inputs), 500.0, inputs["temperature_K"].mean())

    inputs, x = FIELDS | {"length_cm": 78.0}, abscissa(**FIELDS)
    lines = {
        quantity: {name: relative_line(measure, inputs, **shift) for name, shift in SHIFTS.items()}
        for quantity, measure in (("k0", k0), ("ccs", ccs))
    }
    if estimator == "direct":
        return lines, np.std(x / time_s, ddof=1) / np.mean(x / time_s) / math.sqrt(5), 4
    if estimator == "slope":
        (slope, _), covariance = np.polyfit(x, time_s, 1, cov=True)
        return lines, math.sqrt(covariance[0, 0]) / slope, 3
    slope = x @ time_s / (x @ x)
    return lines, math.sqrt(np.sum((time_s - slope * x) ** 2) / 4 / (x @ x)) / slope, 4


@pytest.mark.parametrize("estimator", ["direct", "slope", "slope-through-zero"])
def test_each_line_of_a_table(tmp_path, estimator):
    time_s = times_s(1.1, NOISE)
    document, (row,) = analysed(tmp_path, {"A": (500.0, time_s)}, estimator=estimator)
    lines, scatter, freedom = by_hand(estimator, time_s)
    (ion,) = document["ions"]
    for quantity, common in lines.items():
        expected = common | {"scatter": scatter}
        total, largest = math.hypot(*expected.values()), max(expected, key=lambda name: abs(expected[name]))
        assert lines_in(row, quantity) == pytest.approx(expected, rel=1e-5)
        assert ion[f"u_{quantity}"] / ion[quantity] == pytest.approx(total, rel=1e-5)
        halved = math.hypot(*(expected | {largest: expected[largest] / 2}).values())
        advice = {"share_percent": 100 * (expected[largest] / total) ** 2, "u_percent": 100 * total}
        assert ion["improve_first"][quantity].pop("source") == largest
        assert ion["improve_first"][quantity] == pytest.approx(advice | {"u_percent_if_halved": 100 * halved}, rel=1e-5)
    sizes = {name: 100 * abs(line) for name, line in lines["k0"].items()} | {"scatter": 100 * scatter}
    assert ion["budget_percent"] == pytest.approx(sizes, rel=1e-5)
    reach = math.hypot(*(1.959964 * line for line in lines["k0"].values()), student.ppf(0.975, freedom) * scatter)
    assert ion["coverage_factor_95"] * ion["u_k0"] / ion["k0"] == pytest.approx(reach, rel=1e-5)


@pytest.mark.parametrize(
    ("option", "text", "line"),
    [
        ("u_voltage", "0.4 %", -0.004),
        ("u_pressure", "0.02 mbar", np.mean(0.02 * 760 / 1013.25 / FIELDS["pressure_Torr"])),
        ("u_temperature", "0.5 %", -0.005),
        ("u_temperature", "1.5 degC", -np.mean(1.5 / FIELDS["temperature_K"])),
        ("u_voltage", "0.4 % uniform", -0.004),  # the number is the standard uncertainty, not the half width
    ],
)
def test_an_uncertainty_in_other_units(tmp_path, option, text, line):
    _, (row,) = analysed(tmp_path, {"A": (500.0, times_s(1.1))}, estimator="direct", **{option: text})
    assert lines_in(row, "k0")[option[2:]] == pytest.approx(line)


@pytest.mark.parametrize(("shape", "factor"), [("", 1.96), (" uniform", 0.95 * math.sqrt(3))])
@pytest.mark.parametrize("option", STATED)
def test_monte_carlo_draws_each_input_from_its_own_distribution(tmp_path, option, shape, factor):
    alone = dict.fromkeys(STATED) | {"length": "78 cm", option: STATED[option] + shape}
    _, (row,) = analysed(tmp_path, {"A": (500.0, times_s(1.1))}, monte_carlo=True, **alone)
    for quantity, lines in by_hand("slope", times_s(1.1))[0].items():
        u = abs(lines[option.removeprefix("u_")]) * float(row[quantity])
        drawn, low, high = (float(row[f"monte_carlo_{name}_{quantity}"]) for name in ("u", "low", "high"))
        assert (drawn, (high - low) / 2) == pytest.approx((u, factor * u), rel=0.015)


def test_what_nobody_stated_is_missing_and_a_stated_zero_is_not(tmp_path):
    unstated = {"length": "78 cm", "u_pressure": None, "u_voltage": "0 V", "voltage_correction": "1.002"}
    one_field = write_rows(tmp_path / "one.csv", read_rows(arrivals(tmp_path, {"A": (500.0, times_s(1.1))}))[:1])
    cases = ({}, "length", UNSEEN_EFFECTS), ({"effective_length": "77 cm"}, "effective length", UNSEEN_EFFECTS[3:])
    for length, missing, unseen in cases:
        out = tmp_path / f"{missing}.csv"
        document = imsdaq.analyze(one_field, estimator="direct", out=out, **STATED | unstated | length).document()
        assert set(lines_in(read_rows(out)[0], "k0")) == {"temperature", "voltage"}
        assert set(document["missing_uncertainties"]) == {missing, "pressure", "gas speed", *unseen}
        assert document["ions"][0]["budget_percent"] == pytest.approx({"temperature": 120 / 299, "voltage": 0})


@pytest.mark.parametrize(("estimator", "share"), [("slope", 3 / 4), ("direct", 4 / 5)])
def test_scatter_that_two_ions_have_alike_is_shared_but_for_one_degree_of_freedom(tmp_path, estimator, share):
    ions = {"A": (500.0, times_s(1.1, NOISE)), "B": (900.0, times_s(0.85, NOISE))}
    _, (row, _) = analysed(tmp_path, ions, estimator=estimator)
    _, scatter, _ = by_hand(estimator, ions["A"][1])
    found = [lines_in(row, "k0")[name] for name in ("shared scatter", "scatter")]
    assert found == pytest.approx([scatter * math.sqrt(share), scatter * math.sqrt(1 - share)])


def test_an_autoccs_project_may_really_have_had_each_fields_own_temperature(tmp_path):
    """All fields get the mean, and the readings' differences from it are taken as limits."""
    settings = {"mz_tolerance": 30, "suffix_raw": "_{0}.peaks", "num_fields": 5, "neutral_mass": 28.014}
    settings |= {"drift_tube_length": 78.0, "old_drift_tube_length": 78.0}
    settings["adducts"] = '<adduct mass="1.007276" name="H" charges="+1"/>'
    parameters = "".join(f'<parameter name="{name}">{value}</parameter>' for name, value in settings.items())
    (tmp_path / "config.xml").write_text(f"<configuration>{parameters}</configuration>", encoding="utf-8")
    write_rows(tmp_path / "targets.csv", [{"CompoundID": "A", "ExactMass": 500.0}])
    inputs = FIELDS | {"temperature_K": np.full(5, FIELDS["temperature_K"].mean())}
    time_s, frames = 78**2 * abscissa(**inputs) / 1.1 + 0.004, "FrameMethodId\tImsField\tImsPressure\tImsTemperature\n"
    for field, (voltage_V, pressure_Torr, temperature_K) in enumerate(zip(*FIELDS.values(), strict=True)):
        frames += f"{field + 1}\t{voltage_V / 78}\t{pressure_Torr}\t{temperature_K - 273.15}\n"
        peak = {"row ID": 1, "a Peak m/z": 501.007276, "a Peak RT": 1e3 * time_s[field], "a Peak area": 900}
        write_rows(tmp_path / f"mix_pos_{field + 1}.peaks.csv", [peak])
    (tmp_path / "mix_pos_FrameMetadata.txt").write_text(frames, encoding="utf-8")
    (ion,) = imsdaq.analyze(tmp_path / "config.xml").document()["ions"]
    shift_K = (FIELDS["temperature_K"] - inputs["temperature_K"]) / math.sqrt(3)
    line = relative_line(lambda **each: np.polyfit(abscissa(**each), time_s, 1)[0], inputs, temperature_K=shift_K)
    assert (ion["k0"], ion["budget_percent"]["temperature between fields"]) == pytest.approx(
        (1.1, 100 * abs(line)), rel=1e-5
    )


def test_a_voltage_correction_adds_its_line_and_leaves_the_others(tmp_path):
    time_s = times_s(1.1, NOISE)
    _, (row,) = analysed(tmp_path, {"A": (500.0, time_s)}, voltage_correction="1.05 +/- 0.002")
    lines, scatter, _ = by_hand("slope", time_s)
    expected = lines["k0"] | {"scatter": scatter, "voltage correction": -0.002 / 1.05}
    assert lines_in(row, "k0") == pytest.approx(expected, rel=1e-5)


def test_a_given_effective_length_replaces_the_lengths_line(tmp_path):
    time_s = times_s(1.1, NOISE)
    _, (row,) = analysed(tmp_path, {"A": (500.0, time_s)}, effective_length="76 +/- 0.14 cm")
    lines, scatter, _ = by_hand("slope", time_s)
    expected = lines["k0"] | {"scatter": scatter, "effective length": 2 * 0.14 / 76}
    del expected["length"]
    assert lines_in(row, "k0") == pytest.approx(expected, rel=1e-5)


def tune_mix(ccs_errors):
    """Free of scatter, in a tube that is 2 % shorter than stated."""
    return {
        name: (mz, 0.98**2 * times_s(mason_schamp(ccs * (1 + error), mz, 299.4)))
        for (name, (mz, ccs, _)), error in zip(TUNE_MIX.items(), ccs_errors, strict=True)
    }


@pytest.mark.parametrize("ccs_errors", [(0, 0, 0), (0.004, -0.005, 0.001)])
def test_a_fitted_length_trades_the_benchs_lines_for_stows(tmp_path, ccs_errors):
    _, rows = analysed(tmp_path, tune_mix(ccs_errors), fit_length=True)
    # The mean of three ratios is as uncertain as their repeatabilities say, or as their spread, if that is more.
    repeatability = math.hypot(*(each / ccs for _, ccs, each in TUNE_MIX.values())) / 3
    fit = max(repeatability, np.log1p(ccs_errors).std(ddof=1) / math.sqrt(3))
    expected = dict.fromkeys((*SHIFTS, "scatter"), 0) | {"published: stow 2017": 0.0027, "length fit": -fit}
    assert lines_in(rows[1], "ccs") == pytest.approx(expected, abs=1e-8)
    # CCS now rests on Stow's, so the thermometer is left only with its half in Mason-Schamp.
    assert lines_in(rows[1], "k0")["temperature"] == pytest.approx(-1.2 / 299.4 / 2, rel=1e-4)


@pytest.mark.parametrize("stated", ["78 cm", "78 +/- 0.09 cm"])
def test_a_fitted_length_owes_nothing_to_the_stated_one(tmp_path, stated):
    """It takes up, by half, every other error that moves CCS."""
    document, _ = analysed(tmp_path, tune_mix((0, 0, 0)), fit_length=True, length=stated)
    length = document["effective_length"]
    fit = math.hypot(*(each / ccs for _, ccs, each in TUNE_MIX.values())) / 3
    bench = by_hand("slope", times_s(1.0))[0]["ccs"]
    of_ccs = math.hypot(0.0027, fit, bench["voltage"], bench["pressure"], bench["temperature"])
    assert (length["length_cm"], length["u_length_cm"]) == pytest.approx((0.98 * 78, 0.98 * 78 * of_ccs / 2), rel=1e-4)


def test_a_length_fitted_to_a_list_of_k0(tmp_path):
    row = {"ion": "A", "mz": 500.0, "charge": 1, "k0": 1.12, "u_k0": 0.0056, "gas": "N2", "temperature_K": 299.4}
    reference = write_rows(tmp_path / "known.csv", [row])
    document, _ = analysed(tmp_path, {"A": (500.0, times_s(1.1))}, fit_length=True, reference=reference)
    assert (document["ions"][0]["k0"], document["ions"][0]["u_k0"]) == pytest.approx((1.12, 0.0056))


@pytest.mark.parametrize("quantity", ["ccs", "k0"])
def test_stows_error_cancels_between_his_values_and_those_scaled_to_them(tmp_path, quantity):
    analysed(tmp_path, tune_mix((0, 0, 0)), fit_length=True, u_temperature=None)
    ions = imsdaq.compare([tmp_path / "reference.csv"], reference="literature", quantity=quantity).ions
    own = {name: each / ccs for name, (_, ccs, each) in TUNE_MIX.items()}
    expected = {name: 100 * math.hypot(each, math.hypot(*own.values()) / 3) for name, each in own.items()}
    assert {ion["ion"]: ion["results"][0]["u_bias_percent"] for ion in ions} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_the_lines_come_back_from_the_reference_table_with_their_signs(tmp_path, suffix):
    """A TIMS that adds no error of its own hands the drift tube's lines on to an unknown."""
    k0 = {"A": 1.3, "B": 1.0, "C": 0.85, "D": 0.7}
    ions = {name: (650 / each**2, times_s(each)) for name, each in k0.items()}
    reference = tmp_path / f"reference{suffix}"
    imsdaq.analyze(arrivals(tmp_path, ions), out=reference, **STATED)
    rows = [{"ion": name, "mz": ions[name][0], "charge": 1, "voltage_V": 40 - 120 / each} for name, each in k0.items()]
    imsdaq.calibrate_tims(write_rows(tmp_path / "tims.csv", rows), reference=reference, out=tmp_path / "tims.json")
    row = imsdaq.apply(tmp_path / "tims.json", tmp_path / "tims.csv").rows[1]
    for quantity, lines in by_hand("slope", times_s(1.0))[0].items():
        assert row[f"u_{quantity}"] / row[quantity] == pytest.approx(math.hypot(*lines.values()), rel=1e-5)


def test_the_intercept_has_the_uncertainty_of_a_line_at_zero(tmp_path):
    time_s, x = times_s(1.1, NOISE) + 0.003, abscissa(**FIELDS)
    document, _ = analysed(tmp_path, {"A": (500.0, time_s)})
    (_, t0_s), covariance = np.polyfit(x, time_s, 1, cov=True)

    def intercept_s(length_cm, **fields):
        return line_weights(abscissa(**fields), 0) @ time_s

    common = [t0_s * relative_line(intercept_s, FIELDS | {"length_cm": 78.0}, **shift) for shift in SHIFTS.values()]
    u_s = math.hypot(math.sqrt(covariance[1, 1]), *common)
    p_value = 2 * student.sf(t0_s / u_s, 3 * u_s**4 / covariance[1, 1] ** 2)
    expected = {"t0_ms": 1e3 * t0_s, "u_t0_ms": 1e3 * u_s, "p_value": p_value}
    assert document["ions"][0]["intercept"] == pytest.approx(expected, rel=1e-4, abs=0)


OURS = {"length": 0.004, "published: a paper": 0.003, "shared scatter": 0.0012, "length fit": 0.001, "scatter": 0.002}
THEIRS = {
    "length": 0.0025,
    "published: a paper": 0.002,
    "shared scatter": 0.0007,
    "length fit": 0.002,
    "scatter": 0.001,
}


@pytest.mark.parametrize(("their_bench", "shared"), [("ours", ["length"]), ("theirs", [])])
def test_en_is_the_bias_over_twice_what_does_not_cancel(tmp_path, their_bench, shared):
    """A published value's error is everybody's, the length is one bench's, and any scatter is one table's."""
    paths = []
    for ccs, bench, lines in ((206.0, "ours", OURS), (200.0, their_bench, THEIRS)):
        row = {"ion": "A", "mz": 600.0, "charge": 1, "ccs": ccs, "bench": bench}
        paths.append(write_rows(tmp_path / f"{ccs}.csv", [row | {f"u_ccs from {k}": ccs * lines[k] for k in lines}]))
    (result,) = imsdaq.compare(paths[:1], reference=paths[1]).ions[0]["results"]
    left = [
        OURS[name] - THEIRS[name] if name in (*shared, "published: a paper") else math.hypot(OURS[name], THEIRS[name])
        for name in OURS
    ]
    u_bias = 1.03 * math.hypot(*left)
    found = [result[key] for key in ("u", "bias_percent", "u_bias_percent", "en")]
    assert found == pytest.approx([206 * math.hypot(*OURS.values()), 3, 100 * u_bias, 0.03 / (2 * u_bias)])


@pytest.mark.parametrize(("quantity", "unit", "size"), [("ccs", "nm2", 100), ("k0", "m2/(V s)", 1e4)])
def test_a_bare_uncertainty_is_read_in_its_own_unit(tmp_path, quantity, unit, size):
    value = {"ccs": 200.0, "k0": 1.0}[quantity]
    rows = [
        {"ion": "A", "mz": 600.0, "charge": 1, quantity: value, f"u_{quantity} [{unit}]": u * value / size, "run": u}
        for u in (0.0, 0.004)
    ]
    results = imsdaq.compare([write_rows(tmp_path / "both.csv", rows)], by="run").ions[0]["results"]
    assert [each["u"] for each in results] == pytest.approx([0, 0.004 * value])


def test_a_bare_uncertainty_is_each_results_own_in_a_comparison(tmp_path):
    rows = [
        {"ion": "A", "mz": 600.0, "charge": 1, "ccs": ccs, "u_ccs": u, "laboratory": "ours", "run": run}
        for run, ccs, u in ((1, 201.0, 0.6), (2, 200.0, 0.8))
    ]
    results = imsdaq.compare([write_rows(tmp_path / "both.csv", rows)], by="run").ions[0]["results"]
    assert [each["en"] for each in results] == pytest.approx([0.5, -0.5], rel=2e-3)  # 1 / (2 √(0.6² + 0.8²))
