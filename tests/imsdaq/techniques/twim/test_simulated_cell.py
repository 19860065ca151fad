import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import imsdaq
from benchmarks.twim_samples import (
    CONSOLES,
    MINIMAL_SET,
    WIDE_RANGE,
    ions_named,
    mz_and_charge,
    settings_on,
    true_ccs,
    write_ions,
)
from imsdaq.jobs.apply import apply
from imsdaq.jobs.calibrate_twim import calibrate_twim
from imsdaq.techniques.simulated import measure_on_simulated_twim
from imsdaq.techniques.twim.converting import convert
from imsdaq_calibration.mobility import ccs_from_k0
from imsdaq_simulators.sample import DEFAULT_SAMPLE, KNOWN_IONS, Ion
from imsdaq_simulators.twim import Console, Twim

FIXED = CONSOLES["fixed"]
SMALL = tuple(ions_named("caffeine", "sulfa", "Val", "verapamil", "leucine"))


@cache
def arrivals(ions, console=FIXED, twim=None):
    return (twim or Twim()).arrivals_ms(ions, console, seed=0)


def table_of(folder, ions, console=FIXED, twim=None):
    return write_ions(folder / "ions.csv", ions, arrivals(tuple(ions), console, twim))


def predicted(calibration, ions, console=FIXED, twim=None):
    return convert(calibration, np.array(arrivals(tuple(ions), console, twim)), *mz_and_charge(ions))


@pytest.mark.parametrize("name", CONSOLES)
def test_bsa_and_the_reverse_peptides_calibrate_150_Da_to_340_kDa(name, tmp_path):
    console = CONSOLES[name]
    calibration = calibrate_twim(table_of(tmp_path, MINIMAL_SET, console), u_reference="0 %", **settings_on(console))
    found, truth = predicted(calibration, WIDE_RANGE, console), true_ccs(WIDE_RANGE)
    assert calibration.model == "exact-radial"
    assert {each.code for each in calibration.warnings} == {"temperature-assumed", "literature-values"}
    assert found.ccs == pytest.approx(truth, rel=0.01)
    assert np.all(np.abs(found.ccs - truth) < 1.96 * found.u_ccs)
    assert found.extrapolated[[0, -1]].all()


def test_noise_in_a_small_set_does_not_move_the_heaviest_ions(tmp_path):
    console, quiet, chance = CONSOLES["velocity ramp"], Twim(timing_scatter=0.0), np.random.default_rng(0)
    for _ in range(8):
        times = arrivals(tuple(MINIMAL_SET), console, quiet) * chance.normal(1, 0.001, len(MINIMAL_SET))
        calibration = calibrate_twim(write_ions(tmp_path / "ions.csv", MINIMAL_SET, times), **settings_on(console))
        assert predicted(calibration, WIDE_RANGE, console, quiet).ccs == pytest.approx(true_ccs(WIDE_RANGE), rel=0.01)


def test_a_wrong_velocity_that_a_small_set_cannot_correct_widens_the_intervals(tmp_path):
    settings = settings_on(FIXED) | {"wave_velocity": "380 m/s"}
    calibration = calibrate_twim(table_of(tmp_path, MINIMAL_SET), u_reference="0 %", **settings)
    assert sum("does not fit" in each or "contradict" in each for each in calibration.warnings) == 1
    found = predicted(calibration, WIDE_RANGE[-2:])
    assert np.all(np.abs(found.ccs - true_ccs(WIDE_RANGE[-2:])) < 2.5 * found.u_ccs)


def test_the_power_law_fails_at_that(tmp_path):
    calibration = calibrate_twim(table_of(tmp_path, MINIMAL_SET), model="power-radial")
    assert np.abs(predicted(calibration, WIDE_RANGE).ccs / true_ccs(WIDE_RANGE) - 1).max() > 0.03


def test_a_is_free_fixed_or_scaled(tmp_path):
    def fitted(ions, twim=None, **options):
        return calibrate_twim(table_of(tmp_path, ions, twim=twim), **settings_on(FIXED), **options)

    assert fitted(MINIMAL_SET, a="free").settings["fixed"] == []
    assert fitted(MINIMAL_SET, a=1).settings["fixed"] == ["a"]
    assert fitted(MINIMAL_SET, a="scaled").parameters["a"] == pytest.approx(0.77 + 0.0004 * 700)
    thin_gas = fitted(WIDE_RANGE[1:], Twim(gauge_factor=0.85))
    assert thin_gas.parameters["a"] == pytest.approx(1 / 0.85, rel=0.04)


@pytest.mark.parametrize(
    "wrong",
    [{"wave_velocity": "300 m/s"}, {"wave_velocity": "2000 m/s"}, {"wave_height": "15 V"}, {"pressure": "6 mbar"}],
)
def test_a_wrong_setting_is_reported_and_does_not_bend_the_fit(wrong, tmp_path):
    calibration = calibrate_twim(table_of(tmp_path, WIDE_RANGE), **settings_on(FIXED) | wrong)
    assert any("does not fit the times" in each for each in calibration.warnings)
    assert calibration.rmse_percent < 0.6


def test_fast_heavy_ions_need_the_exact_model(tmp_path):
    """Gamma reaches 0.85 and alpha 1.3."""
    ions = [Ion(f"ion{mz}", mz, k0, 30) for mz, k0 in ((3000, 1.0), (5000, 1.4), (4000, 1.8), (4500, 2.1), (1500, 2.0))]
    ccs = [ccs_from_k0(ion.k0, ion.mz, 30, "N2", 300.0) for ion in ions]
    table = write_ions(tmp_path / "ions.csv", ions, arrivals(tuple(ions)), ccs=ccs)
    assert calibrate_twim(table, **settings_on(FIXED)).rmse_percent < 0.1
    assert any("blend departs" in each for each in calibrate_twim(table, model="blend", **settings_on(FIXED)).warnings)


def test_a_forgotten_injection_time_is_reported(tmp_path):
    late = write_ions(tmp_path / "late.csv", SMALL, [time + 10 for time in arrivals(SMALL)])
    calibration = calibrate_twim(late, **settings_on(FIXED))
    assert calibration.parameters["t0_ms"] == pytest.approx(10.6, abs=0.1)
    assert any("--injection-time" in each for each in calibration.warnings)


def test_a_cyclic_instrument_mixes_passes(tmp_path):
    twim, console = Twim(length_m=0.98), Console(velocity_m_per_s=(600.0, 600.0), injection_s=0.01)
    passes = [1, 2, 1, 1, 2, 1]
    times = [
        twim.arrivals_ms([ion], replace(console, passes=count), 0)[0] for ion, count in zip(SMALL, passes, strict=True)
    ]
    options = {"instrument": "cyclic", "injection_time": "10 ms", "out": tmp_path / "cal.json", **settings_on(console)}
    calibration = calibrate_twim(write_ions(tmp_path / "ions.csv", SMALL, times, passes=passes), **options)
    assert {each.code for each in calibration.warnings} == {"temperature-assumed", "literature-values"}
    unknown = ions_named("Ala4")
    times = twim.arrivals_ms(unknown, replace(console, passes=4), 0)
    (row,) = apply(tmp_path / "cal.json", write_ions(tmp_path / "new.csv", unknown, times, passes=[4])).rows
    assert row["ccs"] == pytest.approx(166, rel=0.003)


def test_a_wave_that_is_no_sine_needs_its_waveform(tmp_path):
    twim, z = Twim(overtones=(0.0, 0.25)), np.arange(12) * math.tau / 12
    ions, console = [*SMALL, *ions_named("avidin", "Ala13", "Ala20")], replace(FIXED, height_V=(27.0, 27.0))
    table, waveform = (
        table_of(tmp_path, ions, console, twim),
        ", ".join(f"{x:.5f}" for x in np.cos(z) + np.cos(3 * z) / 4),
    )
    shaped, sine = (calibrate_twim(table, waveform=each, **settings_on(console)) for each in (waveform, None))
    # The overtone makes the wave a quarter taller. A sine fits too, but only with an a that is far from the truth.
    assert (shaped.parameters["g"], shaped.parameters["a"]) == pytest.approx((1.25 * 0.42 / 0.4417, 1), rel=0.05)
    assert shaped.rmse_percent < 0.15
    assert sine.parameters["a"] > 1.15


def test_surfing_ions_get_no_value(tmp_path):
    surfer = Ion("surfer", 60.0, 3.5)
    times = [*arrivals(SMALL), *Twim().arrivals_ms([surfer], FIXED, 0)]
    table = write_ions(tmp_path / "ions.csv", [*SMALL, surfer], times, ccs=[*true_ccs(SMALL), 70.0])
    calibration = calibrate_twim(table, out=tmp_path / "cal.json", **settings_on(FIXED))
    assert any("surfer: left out as surfing" in each for each in calibration.warnings)
    result = apply(tmp_path / "cal.json", table)
    assert [(row["surfing"], row["ccs"] is None, row["extrapolated"]) for row in result.rows] == [
        *[(False, False, False)] * len(SMALL),
        (True, True, True),
    ]
    assert "surfing" in result.warnings[0]


def test_with_one_charge_the_radial_term_is_left_out_but_its_doubt_is_not(tmp_path):
    calibration = calibrate_twim(
        table_of(tmp_path, SMALL), model="blend-radial", u_reference="0 %", **settings_on(FIXED)
    )
    assert (calibration.model, list(calibration.parameters)) == ("blend", ["g", "a", "t0_ms"])
    assert "radial-term-left-out" in [each.code for each in calibration.warnings]
    found, truth = predicted(calibration, WIDE_RANGE), true_ccs(WIDE_RANGE)
    assert np.abs(found.ccs / truth - 1).max() > 0.02
    assert np.all(np.abs(found.ccs - truth) < 1.96 * found.u_ccs)


def test_a_shared_error_of_the_references_does_not_average_down(tmp_path):
    table = table_of(tmp_path, SMALL)
    for stated, share in ((None, 0.015), ("3 %", 0.03)):
        found = predicted(calibrate_twim(table, u_reference=stated, **settings_on(FIXED)), SMALL)
        assert found.u_ccs / found.ccs == pytest.approx(share, rel=0.03)
    own = write_ions(tmp_path / "own.csv", SMALL, arrivals(SMALL), ccs=1.01 * true_ccs(SMALL))  # not as published
    assert "uncertainty-missing" in [each.code for each in calibrate_twim(own, **settings_on(FIXED)).warnings]
    each_alone = calibrate_twim(own, accuracy="2 %", **settings_on(FIXED))
    assert each_alone.calibrants[0].u_reference == pytest.approx(0.02 * 1.01 * 138.2)
    assert "missing" in each_alone.warnings[0]


@pytest.mark.parametrize("name", ["ccs", "k0"])
def test_a_tables_bare_uncertainties_do_not_average_down_but_still_weigh(name, tmp_path):
    values = true_ccs(SMALL) if name == "ccs" else np.array([ion.k0 for ion in SMALL])
    doubtful = np.arange(len(SMALL)) == 2
    columns = {name: values * (1 + 0.05 * doubtful), f"u_{name}": values * np.where(doubtful, 0.1, 0.01)}
    table = write_ions(tmp_path / "own.csv", SMALL, arrivals(SMALL), **columns)
    found = predicted(calibrate_twim(table, **settings_on(FIXED)), SMALL)
    assert found.ccs == pytest.approx(true_ccs(SMALL), rel=0.002)
    assert found.u_ccs / found.ccs == pytest.approx(0.01, rel=0.1)


def test_unknowns_at_another_pressure_are_corrected(tmp_path):
    calibrate_twim(table_of(tmp_path, SMALL), out=tmp_path / "cal.json", **settings_on(FIXED))
    rows = apply(
        tmp_path / "cal.json", table_of(tmp_path, SMALL, replace(FIXED, pressure_mbar=3.15)), pressure="315 Pa"
    ).rows
    assert [row["ccs"] for row in rows] == pytest.approx(true_ccs(SMALL), rel=0.003)


def test_the_drift_tube_calibrates_the_twim(quick_run, tmp_path, cli):
    analysis = imsdaq.analyze(quick_run, out=tmp_path / "reference.csv")
    settings = measure_on_simulated_twim(DEFAULT_SAMPLE, 1, tmp_path / "twim.csv")
    flags = [each for name, value in settings.items() for each in (f"--{name.replace('_', '-')}", value)]
    flags += ["--reference", tmp_path / "reference.csv", "--withhold", "t7a", "--out", tmp_path / "cal.json"]
    result = cli("calibrate", "twim", tmp_path / "twim.csv", *flags, "--json").json
    assert result["simulated"]
    assert [each["origin"] for each in result["calibrants"]] == ["drift tube"] * 5
    (withheld,) = result["validation"]["withheld"]
    assert withheld["ion"] == "T7A"
    assert abs(withheld["error_percent"]) < 0.5
    unknowns = [KNOWN_IONS[name] for name in ("18TMA", "TM622")]
    measure_on_simulated_twim(unknowns, 1, tmp_path / "new.csv")
    tube = analysis.document()["ions"][0]
    for ion, row in zip(unknowns, apply(tmp_path / "cal.json", tmp_path / "new.csv").rows, strict=True):
        assert abs(row["k0"] - ion.k0) < 3 * row["u_k0"] < 0.03 * ion.k0
        assert row["u_ccs"] / row["ccs"] > 0.8 * tube["u_ccs"] / tube["ccs"]
    text = cli("calibrate", "twim", tmp_path / "twim.csv", *flags, "--force").out
    assert all(words in text for words in ("SIMULATED", "Withheld", "used", "700 m/s"))
