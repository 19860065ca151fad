"""What a real tube does to drift times: measured where they show it, and named where they cannot."""

import math
from dataclasses import replace

import numpy as np
import pytest

import imsdaq
from benchmarks.made_times import PRESSURE_TORR, TEMPERATURE_K, MadeTube
from imsdaq.analysis.result import derive
from imsdaq.settings.bench import Tube
from tests.by_hand import ROOT_3, UNSEEN_EFFECTS, lines_in, read_rows, write_rows

NAYLOR = MadeTube(shared=3e-4, own=5e-5)
ONE_GATE = replace(NAYLOR, length_cm=14.5, voltages_V=(3500.0, 4100.0, 4700.0, 5200.0, 5800.0), delay_s=3e-4)
THREE_FIELDS = NAYLOR.voltages_V[::2]
STATED = {"u_voltage": "0.12 %", "u_pressure": "0.15 Torr", "u_temperature": "0.23 K"}


@pytest.fixture
def analyzed(tmp_path):
    def analyze(tube, times_s=None, *, gates=2, mz=False, **options):
        """From gate 2 on, every ion takes 5 ms."""
        times_s, rows = tube.times_s() if times_s is None else times_s, []
        for ion, each in enumerate(times_s):
            for field, (time_s, voltage_V) in enumerate(zip(each, tube.voltages_V, strict=True)):
                row = {"ion": f"ion {ion}", "field": field, "voltage_V": voltage_V, "pressure_Torr": PRESSURE_TORR}
                row |= {"temperature_K": TEMPERATURE_K, "gas": "N2"}
                row |= {"mz": 330 / tube.k0[ion] ** 1.5, "charge": 1} if mz else {}
                arrivals_s = (time_s + 0.005, 0.005) if gates == 2 else (time_s,)
                rows += [row | {"gate": gate, "arrival_s": at} for gate, at in enumerate(arrivals_s, start=1)]
        options = STATED | {"length": f"{tube.length_cm} +/- 0.01 cm", "out": tmp_path / "out.csv"} | options
        return imsdaq.analyze(write_rows(tmp_path / "times.csv", rows), force=True, **options)

    return analyze


def notices(analysis):
    return {each.code: each for each in analysis.warnings if each.code != "uncertainty-missing"}


def assert_true(analysis, tube, most_percent):
    for ion, k0 in zip(analysis.ions, tube.k0, strict=True):
        assert abs(ion.k0 - k0) < 2 * ion.estimate.budget.scatter() * k0 < 2 * most_percent / 100 * k0


@pytest.mark.parametrize(
    ("change", "code", "key", "value", "words"),
    [
        ({"gas_cm_per_s": 3.14}, "gas-speed", "gas_speed_cm_per_s", 3.14, "against the ions"),
        ({"gas_cm_per_s": -2.0}, "gas-speed", "gas_speed_cm_per_s", -2.0, "with the ions"),
        ({"gas_cm_per_s": 25.0}, "gas-speed", "gas_speed_cm_per_s", 25.0, "against the ions"),
        ({"delay_s": 2e-4}, "gate-delay", "gate_delay_ms", 0.2, "gate 1 acts late"),
        ({"delay_s": -8e-4}, "gate-delay", "gate_delay_ms", -0.8, "gate 2 acts late"),
        ({"offset_V": 60.0}, "voltage-offset", "voltage_offset_V", 60.0, "probes"),
    ],
)
def test_each_cause_is_measured_corrected_for_and_named_alone(analyzed, change, code, key, value, words):
    analysis = analyzed(tube := replace(NAYLOR, **change))
    document = analysis.document()
    assert_true(analysis, tube, 0.3)
    assert abs(document[key] - value) < 2.5 * document[f"u_{key}"] < 0.5 * abs(value)
    assert list(notices(analysis)) == [code] and words in notices(analysis)[code]


def test_a_sound_tube_draws_no_notice_and_keeps_the_three_estimators(analyzed):
    analysis = analyzed(NAYLOR)
    ion = analysis.document()["ions"][0]
    assert (ion["estimator"], set(ion["estimators"])) == ("joint", {"joint", "direct", "slope", "slope_through_zero"})
    assert not notices(analysis)


def test_another_estimator_says_what_it_leaves_out(analyzed):
    analysis = analyzed(replace(NAYLOR, gas_cm_per_s=3.14), estimator="direct")
    speeds_cm_per_s = 1.073 * 760 / 700 * 297 / 273.15 * np.array(NAYLOR.voltages_V) / 10.4
    assert analysis.ions[0].k0 == pytest.approx(1.073 * (1 - np.mean(3.14 / speeds_cm_per_s)), rel=3e-4)
    assert "leaves out a gas speed of 3." in notices(analysis)["intercept"] and "gas speed" in analysis.missing


@pytest.mark.parametrize(
    ("delay_s", "mz", "notice"),
    [
        (3e-4, False, "one-delay-assumed"),
        (tuple(5e-4 + 1e-3 / k0 for k0 in ONE_GATE.k0), True, None),
        (tuple(5e-4 + 3e-3 / k0 for k0 in ONE_GATE.k0), False, "own-delays"),
    ],
)
def test_one_gate_before_a_plate_or_a_mass_spectrometer(analyzed, delay_s, mz, notice):
    analysis = analyzed(tube := replace(ONE_GATE, gas_cm_per_s=1.57, delay_s=delay_s), gates=1, mz=mz)
    assert_true(analysis, tube, 0.6)
    assert set(notices(analysis)) - {"gas-speed"} == {notice} - {None}


def test_a_modest_offset_with_one_gate_is_corrected_and_both_causes_are_named(analyzed):
    analysis = analyzed(tube := replace(ONE_GATE, offset_V=45.0), gates=1)
    assert_true(analysis, tube, 0.4)
    assert {each.code for each in analysis.ions[0].doubts} == {"voltage-offset", "one-delay-assumed"}  # either fits


@pytest.mark.parametrize(("gas_cm_per_s", "scatter", "estimator"), [(8.0, 1e-5, "joint"), (2.0, 1e-3, "slope")])
def test_one_ion_from_one_gate_is_corrected_only_if_its_line_clearly_bends(analyzed, gas_cm_per_s, scatter, estimator):
    tube = replace(ONE_GATE, k0=(0.6,), gas_cm_per_s=gas_cm_per_s, shared=0.0, own=scatter)
    analysis = analyzed(tube, gates=1)
    assert (analysis.ions[0].estimator, "gas speed" in analysis.missing) == (estimator, estimator == "slope")
    assert_true(analyzed(tube, gates=1, estimator="joint"), tube, 5.0)


def test_an_ion_at_one_field_takes_the_delay_of_the_others():
    measurement = ONE_GATE.measurement(subtracted=False)
    points = measurement.ions[0].points
    first = {name: getattr(points, name)[:1] for name in ("time_s", "voltage_V", "pressure_Torr", "temperature_K")}
    measurement.ions[0] = replace(measurement.ions[0], points=replace(points, **first))
    assert_true(analysis := derive(measurement), ONE_GATE, 0.3)
    assert not analysis.ions[0].doubts


@pytest.mark.parametrize(("gates", "gas_cm_per_s"), [(2, 0.0), (1, 0.0), (2, 12.0)])
def test_heating_in_a_thin_gas_is_not_taken_for_a_fault_of_the_tube(tmp_path, gates, gas_cm_per_s):
    """At 60 Torr and 4 to 13 Td. The drift speed v solves v = K E / √(1 + M v² / 3 k T)."""
    k0, voltages_V = np.array([[2.1], [1.6], [1.2], [0.9]]), np.linspace(800, 2500, 6)
    cold_m_per_s = k0 * 760 / 60 * 300 / 273.15 * voltages_V / 10 / 100
    heating = 28.0134 * 1.66054e-27 * cold_m_per_s**2 / (3 * 1.380649e-23 * 300)
    speed_cm_per_s = 100 * cold_m_per_s * np.sqrt(2 / (1 + np.sqrt(1 + 4 * heating))) - gas_cm_per_s
    rows = [
        {"ion": f"ion {ion}", "field": field, "gate": gate, "voltage_V": voltages_V[field], "pressure_Torr": 60}
        | {"temperature_K": 300, "arrival_s": 2e-4 + (10 / speed if gate == 1 else 0)}
        for (ion, field), speed in np.ndenumerate(speed_cm_per_s)
        for gate in range(1, gates + 1)
    ]
    analysis = imsdaq.analyze(write_rows(tmp_path / "thin.csv", rows), length="10 cm")
    assert [ion.k0_zero_field for ion in analysis.ions] == pytest.approx(k0.ravel(), rel=5e-4)
    assert not {"gate-delay", "voltage-offset"} & set(notices(analysis))


@pytest.mark.parametrize("stated", [{"gas_speed": "5 m/s"}, {"gas_flow": "1 L/min", "bore": "26 m"}])
def test_a_gas_that_cannot_be_is_refused(analyzed, stated):
    lengths = {"gate_1_to_gate_2": "10 cm", "gate_1_to_detector": "14 cm", "max_voltage": "10 kV"}
    with pytest.raises(ValueError, match="unit"):
        Tube.model_validate({"gas": "N2"} | lengths | stated)
    with pytest.raises(imsdaq.InputError, match="more than the slowest ion"):
        analyzed(NAYLOR, gas_speed="5 m/s")


def test_times_that_count_from_too_late_are_doubted(analyzed):
    assert "intercept-negative" in notices(analyzed(replace(ONE_GATE, delay_s=-1e-3), gates=1))


def test_too_few_times_leave_the_gas_speed_missing_until_it_is_stated(analyzed):
    tube = MadeTube(k0=(0.8,), voltages_V=THREE_FIELDS, gas_cm_per_s=4.0, own=1e-4)
    unstated = analyzed(tube)
    assert (unstated.ions[0].estimator, unstated.document()["gas_speed_cm_per_s"]) == ("direct", None)
    assert "gas speed" in unstated.missing and "0.35%" in notices(unstated)["gas-speed-unknown"]  # 1 of 287 cm/s
    with pytest.raises(imsdaq.InputError, match="too few fields"):
        analyzed(tube, estimator="joint")
    stated = analyzed(tube, gas_speed="4.1 +/- 0.2 cm/s", bounds=["gate_delay=5 us", "voltage offset = 2 V"])
    assert_true(stated, tube, 0.15)
    assert "gas speed" not in stated.missing
    assert "gas speed" in analyzed(tube, gas_speed="40 mm/s").missing


@pytest.mark.parametrize(
    ("change", "options", "code"),
    [
        ({"gas_cm_per_s": 4.0}, {"gas_speed": "1 +/- 0.2 cm/s"}, "gas-speed"),
        ({"gas_cm_per_s": 4.0}, {"gas_speed": "0 cm/s"}, "gas-speed"),
        ({"delay_s": 2e-4}, {"bounds": ["gate_delay=5 us"]}, "gate-delay"),
    ],
)
def test_what_is_stated_gives_way_to_times_that_contradict_it(analyzed, change, options, code):
    analysis = analyzed(tube := replace(NAYLOR, **change), **options)
    assert_true(analysis, tube, 0.2)
    assert notices(analysis)[code].gravity == "doubt" and notices(analysis)[code] in analysis.ions[0].doubts


@pytest.mark.parametrize(
    ("stated", "speed"),
    [
        ({}, None),
        ({"gas_flow": "1 L/min"}, None),
        ({"gas_flow": "0 L/min"}, (0, 0)),
        ({"gas_flow": "1000 mL/min", "bore": "26 mm"}, (1.5 * 3.139, 3.139 / math.sqrt(12))),
        ({"gas_flow": "1 +/- 0.2 L/min", "bore": "26 +/- 2.6 mm"}, (4.709, math.hypot(0.906, 0.942, 0.942))),
        ({"gas_flow": "1 L/min", "bore": "26 mm", "gas_speed": "4 +/- 0.1 cm/s"}, (4, 0.1)),
    ],
)
def test_the_axis_moves_at_one_to_two_times_the_mean_speed(stated, speed):
    lengths = {"gate_1_to_gate_2": "10 cm", "gate_1_to_detector": "14 cm", "max_voltage": "10 kV"}
    found = Tube.model_validate({"gas": "N2"} | lengths | stated).axial_gas_speed_cm_per_s
    assert (found and (found.value, found.uncertainty)) == (speed and pytest.approx(speed, rel=1e-3))


def test_each_line_of_the_joint_budget(analyzed, tmp_path):
    """Where the gas's speed is fitted freely, K0 goes with L² p / (V T) as it does in still gas."""
    bounds = ["temperature_gradient=2 K", "uneven_field=10 %", "gate_depletion=0.2 %", "space_charge=0.1 %"]
    tube = replace(NAYLOR, gas_cm_per_s=5.0, own=1e-6)
    analysis = analyzed(tube, mz=True, bounds=[*bounds, "clustering=1 %"], monte_carlo=True)
    # Two one-sided errors of up to 0.5 and 1 % have the mean square (0.5² + 1²) / 12 + 0.75², shared by their sizes.
    expected = {
        "length": 2 * 0.01 / 10.4,
        "voltage": -0.0012,
        "pressure": 0.15 / 700,
        "temperature": -0.23 / 297,
        "temperature gradient": -2 / 297 / ROOT_3,
        "uneven field": -0.01 * math.sqrt(0.25 / 12 + 0.75**2 / 3),
        "gate depletion": -0.002 / ROOT_3,
        "space charge": -0.001 / ROOT_3,
        "clustering": -0.01 * math.sqrt(1 / 12 + 0.75**2 * 2 / 3),
    }
    row = read_rows(tmp_path / "out.csv")[0]
    k0, ccs = lines_in(row, "k0"), lines_in(row, "ccs")
    assert {name: k0[name] for name in expected} == pytest.approx(expected, rel=2e-3)
    of_ccs = {name: -line / (2 if "temp" in name else 1) for name, line in k0.items()} | {"scatter": k0["scatter"]}
    assert ccs == pytest.approx(of_ccs, rel=2e-3)
    assert not analysis.missing and "uncertainty-missing" not in [each.code for each in analysis.warnings]
    drawn, ion = analysis.ions[0].monte_carlo["k0"], analysis.ions[0]
    assert (drawn.mean, drawn.uncertainty) == (pytest.approx(ion.k0, rel=3e-4), pytest.approx(ion.u_k0, rel=0.02))


def test_an_effect_is_missing_until_it_is_bounded(analyzed, tmp_path):
    assert analyzed(NAYLOR).document()["missing_uncertainties"] == list(UNSEEN_EFFECTS)
    analysis = analyzed(NAYLOR, bounds="Clustering = 0 %")
    assert analysis.missing == UNSEEN_EFFECTS[:-1]
    assert read_rows(tmp_path / "out.csv")[0]["missing_uncertainties"] == " + ".join(UNSEEN_EFFECTS[:-1])


def test_bounds_on_what_is_not_fitted_are_lines_too(analyzed, tmp_path):
    analysis = analyzed(NAYLOR, estimator="direct", bounds=["gate_delay=30 us", "voltage_offset=6 V"])
    lines, points = lines_in(read_rows(tmp_path / "out.csv")[0], "k0"), analysis.ions[0].times.points
    expected = -np.mean(30e-6 / points.time_s) / ROOT_3, -np.mean(6 / points.voltage_V) / ROOT_3
    assert (lines["gate delay"], lines["voltage offset"]) == pytest.approx(expected, rel=1e-3)
    assert analysis.missing == ("gas speed", *UNSEEN_EFFECTS)


@pytest.mark.parametrize(
    ("bound", "words"),
    [
        ("clustering", "such as"),
        ("wind=1 %", "not one of"),
        ("clustering=1 K", "measures"),
        ("clustering=-1 %", "zero"),
    ],
)
def test_a_bad_bound_gets_a_sentence(analyzed, bound, words):
    with pytest.raises(imsdaq.InputError, match=f"--bound.*{words}"):
        analyzed(NAYLOR, bounds=[bound])


def test_a_fitted_length_takes_up_what_the_joint_fit_leaves_common(analyzed, tmp_path):
    known = write_rows(tmp_path / "known.csv", [{"ion": f"ion {n}", "k0": k0} for n, k0 in enumerate(NAYLOR.k0)])
    tube = replace(NAYLOR, gas_cm_per_s=4.0)
    lines = np.array([list(ion.estimate.budget.common.values()) for ion in analyzed(tube).ions])
    scaled = analyzed(tube, fit_length=True, reference=known, length="10.2 cm")
    found = [ion.estimate.budget.common["gas speed"] for ion in scaled.ions]
    assert found == pytest.approx(lines[:, 0] - lines[:, 0].mean(), abs=1e-5)
    assert all(abs(ion.k0 - k0) < 2 * ion.u_k0 < 1e-3 * k0 for ion, k0 in zip(scaled.ions, tube.k0, strict=True))


@pytest.mark.parametrize("ions", [1, 6])
@pytest.mark.parametrize(("gates", "field", "error"), [(1, 0, 0.03), (1, 4, -0.02), (2, 0, 0.03), (2, 2, 0.02)])
def test_the_stray_field_is_named(analyzed, gates, field, error, ions):
    tube = replace(NAYLOR if gates == 2 else ONE_GATE, k0=NAYLOR.k0[:ions], gas_cm_per_s=3.0)
    times_s = tube.times_s() * (1 + error * (np.arange(5) == field))
    message = notices(analyzed(tube, times_s, gates=gates))["point-off"]
    assert f"at {tube.voltages_V[field]:.0f} V" in message and ("late" if error > 0 else "early") in message


def test_a_stray_point_costs_only_its_own_ion(analyzed):
    times_s = (tube := replace(NAYLOR, gas_cm_per_s=4.0)).times_s()
    times_s[2, 0] *= 1.05
    analysis = analyzed(tube, times_s)
    assert [len(ion.doubts) for ion in analysis.ions] == [0, 0, 1, 0, 0, 0]
    assert_true(analysis, tube, 1.5)
    assert np.median([ion.estimate.budget.scatter() for ion in analysis.ions]) < 0.002


def test_an_ion_that_follows_the_field_unlike_the_others_is_doubted(analyzed):
    times_s = NAYLOR.times_s()
    times_s[3] += 4e-4
    assert [[each.code for each in ion.doubts] for ion in analyzed(NAYLOR, times_s).ions][2:5] == [
        [],
        ["intercept"],
        [],
    ]


@pytest.mark.parametrize(
    ("gas", "gas_Da", "k0", "warned"),
    [("N2", 28.0134, 1.88, True), ("He", 4.0026, 8.0, True), ("N2", 28.0134, 0.5, False)],
)
def test_field_heating_goes_by_each_ions_own_speed(tmp_path, gas, gas_Da, k0, warned):
    """Speeds are chosen, and the fields follow from them. The slow ion is as far up in E/N as the others."""
    speeds_m_per_s = np.linspace(25, 45, 6) * k0
    heating_K = gas_Da * 1.66054e-27 * speeds_m_per_s**2 / 3 / 1.380649e-23
    voltage_V = 78 * 100 * speeds_m_per_s * np.sqrt(1 + heating_K / 300) / (k0 * 760 / 4 * 300 / 273.15)
    rows = [
        {"ion": "X", "arrival_s": 0.004 + 0.78 / speed, "voltage_V": each, "pressure_Torr": 4, "temperature_K": 300}
        for speed, each in zip(speeds_m_per_s, voltage_V, strict=True)
    ]
    analysis = imsdaq.analyze(write_rows(tmp_path / "hot.csv", rows), length="78 +/- 0.1 cm", gas=gas)
    (ion,) = analysis.document()["ions"]
    assert (ion["k0_zero_field"], ion["field_heating_K"]) == pytest.approx((k0, heating_K.max()), rel=2e-5)
    assert ("high-field" in notices(analysis), "field heating" in analysis.missing) == (warned, warned)
    assert ion["estimator"] == "slope"


@pytest.mark.parametrize("voltages_V", [np.linspace(2000, 6000, 7), (3000, 4000, 5000)])
def test_a_free_slope_covers_with_few_fields_and_with_proportional_scatter(voltages_V):
    tube = MadeTube(k0=(1.0,) * 400, voltages_V=tuple(voltages_V), own=1e-3)
    ions = derive(tube.measurement(subtracted=False), "slope").ions
    assert 0.93 <= np.mean([abs(ion.k0 - 1) < ion.estimate.coverage_factor * ion.u_k0 for ion in ions]) <= 0.975
