"""From the simulated bench, through the real drivers, to K0."""

import h5py
import numpy as np
import pytest

import imsdaq
from benchmarks.benches import IDEAL_TUBE, NAYLOR_K0, quick_pair
from benchmarks.coverage import errors
from imsdaq.analysis.reference_table import read_reference
from imsdaq.storage.run import read_run
from imsdaq_calibration.reference import relative_covariance

EXACT = {"simulation.error_free": True, "simulation.noise": "3 mV"}
ONE_METER = ("bench_one_meter.toml", "two_gate.toml")


def measure(folder, bench=None, method=None, shipped=("bench.toml", "two_gate.toml"), seed=0):
    return imsdaq.run(*quick_pair(folder, bench, method, shipped), folder / "run.h5", simulate=True, seed=seed).path


def k0_by_ion(analysis):
    return {ion.ion: ion.k0 for ion in analysis.ions}


@pytest.mark.parametrize(
    "shipped",
    [
        ("bench.toml", "two_gate.toml"),
        ONE_METER,
        ("bench_manual.toml", "two_gate.toml"),
        ("bench.toml", "stepped_field.toml"),
        ("bench_one_meter.toml", "stepped_field.toml"),
    ],
    ids="+".join,
)
def test_error_free_instruments_give_the_truth(tmp_path, shipped):
    analysis = imsdaq.analyze(measure(tmp_path, EXACT, shipped=shipped))
    assert k0_by_ion(analysis) == pytest.approx(NAYLOR_K0, rel=5e-4)


def test_default_uncertainty_is_under_half_a_percent(quick_run):
    analysis = imsdaq.analyze(quick_run)
    assert all(0.001 < ion.u_k0 / ion.k0 < 0.005 for ion in analysis.ions)
    assert analysis.document()["missing_uncertainties"] == []


def test_without_the_probe_correction_k0_is_high_by_what_circuit_theory_says(tmp_path):
    analysis = imsdaq.analyze(measure(tmp_path, EXACT, shipped=ONE_METER), loading_correction=False)

    def read(above, below):  # megohms; the probe is 1000
        return below / (above + below) / (1 + above * below / (above + below) / 1000)

    too_high = 26 / 62.25 / (read(26, 36.25) - read(52, 10.25))
    assert too_high > 1.015
    assert k0_by_ion(analysis) == pytest.approx({ion: k0 * too_high for ion, k0 in NAYLOR_K0.items()}, rel=5e-4)
    assert any("loading is not corrected" in warning for warning in analysis.warnings)


@pytest.mark.parametrize(
    ("wrong_gates", "told"),
    [(["gate_1"], "appear as dips"), (["gate_2"], "No ions arrive"), (["gate_1", "gate_2"], "No ions arrive")],
)
def test_a_wrong_polarity_changes_the_signal_as_physics_says(tmp_path, wrong_gates, told):
    with pytest.raises(imsdaq.ImsdaqError, match=told):
        measure(tmp_path, {f"instruments.discovery.{gate}.open_when": "low" for gate in wrong_gates})
    signal_V = read_run(tmp_path / "run.h5").steps[0].traces["faraday"].values
    # Gate 1 inverted lets the whole beam through, less the pulse. Gate 2 inverted is shut when it should be open.
    assert (np.median(signal_V) > 1.0) == (wrong_gates == ["gate_1"])


def test_active_low_pulsers_an_inverting_amplifier_and_an_external_trigger(tmp_path):
    bench = {f"instruments.discovery.gate_{gate}.open_when": "low" for gate in (1, 2)}
    bench |= {"simulation.pulsers_open_when": ["low", "low"], "instruments.discovery.peaks_point": "down"}
    analysis = imsdaq.analyze(measure(tmp_path, EXACT | bench, {"trigger": "external"}))
    assert k0_by_ion(analysis) == pytest.approx(NAYLOR_K0, rel=5e-4)


def test_negative_ions(tmp_path):
    truth = {"TM302-": 1.47, "TM602-": 1.10}
    ions = [{"name": name, "mz": 500, "k0": k0, "charge": -1} for name, k0 in truth.items()]
    bench = EXACT | {"instruments.supply.polarity": "negative", "simulation.ions": ions}
    analysis = imsdaq.analyze(measure(tmp_path, bench, {"mixture": "TM302-, TM602-"}))
    assert k0_by_ion(analysis) == pytest.approx(truth, rel=5e-4)
    assert {ion.charge for ion in analysis.ions} == {-1}


def test_a_negative_supply_makes_anions_of_unnamed_peaks(tmp_path):
    ions = [{"name": "a", "mz": 500, "k0": 1.1, "charge": -1}]
    bench = EXACT | {"instruments.supply.polarity": "negative", "simulation.ions": ions}
    run = measure(tmp_path, bench, {"mixture": None, "slowest_k0": 0.9})
    assert [(ion.charge, ion.charge_assumed) for ion in imsdaq.analyze(run).ions] == [(-1, True)]
    assert "ion-conflict" in [notice.code for notice in imsdaq.analyze(run, mixture="T5A").warnings]


def test_interleaved_gates_cancel_a_lively_drift(tmp_path):
    bench = EXACT | {"simulation.weather": 8}
    analysis = imsdaq.analyze(measure(tmp_path, bench, {"averages": 400, "checks.gas_drift": "1 %"}))
    assert np.ptp(read_run(tmp_path / "run.h5").conditions["temperature"].values) > 0.3
    assert k0_by_ion(analysis) == pytest.approx(NAYLOR_K0, rel=5e-4)


def test_an_impurity_beside_a_calibrant_is_refused(tmp_path):
    run = measure(tmp_path, EXACT | {"simulation.ions": [{"name": "dirt", "mz": 420, "k0": 0.878}]})
    with pytest.raises(imsdaq.InputError, match=r"more than one peak could be T7A"):
        imsdaq.analyze(run)


def test_an_impurity_far_from_all_calibrants_is_named_and_left_out(tmp_path):
    impurity = {"simulation.ions": [{"name": "x", "mz": 150, "k0": 1.6}]}
    analysis = imsdaq.analyze(measure(tmp_path, EXACT | IDEAL_TUBE | impurity))
    assert k0_by_ion(analysis) == pytest.approx(NAYLOR_K0, rel=5e-4)
    assert any("1.600 belong to no ion" in warning for warning in analysis.warnings)


def test_a_missing_calibrant_is_refused_until_the_mixture_says_so(tmp_path):
    present = "T5A, T6A, T8A, T10A, T12A"
    run = measure(tmp_path, EXACT | {"simulation.sample": present})
    with pytest.raises(imsdaq.InputError, match="no peak of its own fits T7A"):
        imsdaq.analyze(run)
    assert k0_by_ion(imsdaq.analyze(run, mixture=present))["T8A"] == pytest.approx(0.782, rel=5e-4)


def test_an_unstated_uncertainty_is_reported_as_missing(tmp_path):
    bench = {"tube.gate_1_to_gate_2": "10.4 cm", "instruments.barometer.pressure_accuracy": None}
    document = imsdaq.analyze(measure(tmp_path, bench)).document()
    assert document["missing_uncertainties"] == ["length", "pressure sensor"]
    assert "length" not in document["ions"][0]["budget_percent"]
    assert any("lower bounds" in warning for warning in document["warnings"])


def test_the_budget_matches_a_calculation_by_hand(quick_run):
    budget = imsdaq.analyze(quick_run).document()["ions"][0]["budget_percent"]
    gate_1_V, gate_2_V = 3438, 965
    assert budget["length"] == pytest.approx(100 * 2 * 0.01 / 10.4, rel=0.01)  # the stated gas speed stays
    assert budget["meter_1 probe ratio"] == pytest.approx(0.1 * gate_1_V / (gate_1_V - gate_2_V), rel=0.01)
    assert budget["temperature sensor"] == pytest.approx(100 * 0.2 / 3**0.5 / 297.15, rel=0.01)


def test_the_reference_table_keeps_values_and_correlations(quick_run, tmp_path):
    analysis = imsdaq.analyze(quick_run, out=tmp_path / "reference.csv")
    reference = read_reference(tmp_path / "reference.csv")
    covariance = relative_covariance([value.k0_budget for value in reference.values])
    assert [value.k0 for value in reference.values] == [ion.k0 for ion in analysis.ions]
    assert np.sqrt(np.diag(covariance)) == pytest.approx([ion.u_k0 / ion.k0 for ion in analysis.ions])
    assert covariance[0, 5] / np.sqrt(covariance[0, 0] * covariance[5, 5]) > 0.95
    assert reference.simulated


def test_run_h5_explains_itself_to_plain_h5py(quick_run):
    with h5py.File(quick_run) as file:
        nodes = []
        file.visititems(lambda name, node: nodes.append(node))
        assert [node.name for node in nodes if isinstance(node, h5py.Dataset) and "units" not in node.attrs] == []
        assert (file.attrs["status"], file.attrs["format_version"]) == ("complete", 1)
        assert "SIMULATED" in file.attrs["notice"]
        assert file["settings/bench"].asstr()[()] == (quick_run.parent / "bench.toml").read_text(encoding="utf-8")
        assert list(file["steps/set_V"]) == [6000] * 4 + [8000] * 4 + [10000] * 4
        assert list(file["traces/faraday/shots"]) == [20] * 12
        assert "8846A" in file["instruments/meter_1"].attrs["identity_json"]
        assert "HVOF" in [line for line in file["wire_log"].asstr()[()] if "\tHVO" in line][-1]
    assert sorted(path.name for path in quick_run.parent.glob("run*")) == ["run.h5"]


def test_a_seed_gives_the_same_numbers_again(quick_run, tmp_path):
    assert k0_by_ion(imsdaq.analyze(measure(tmp_path, seed=1))) == pytest.approx(k0_by_ion(imsdaq.analyze(quick_run)))


def test_stated_uncertainties_match_the_real_errors():
    method = {"averages": 16, "supply_voltages": ["6 kV", "7 kV"]}
    rows = np.array([errors(seed, bench={"simulation.noise": "10 mV"}, method=method) for seed in range(20)])
    # The ions of one run share their errors, so there are 20 trials. Chance alone stays within these
    # bounds 99 times in 100 (binomial and chi-squared).
    assert rows[:, :, 2].mean() >= 0.8
    assert 0.61 < np.sqrt(np.mean((rows[:, :, 0] / rows[:, :, 1]) ** 2)) < 1.42
