"""Every line of a run's budget, with its sign, on simulated benches where each line matters.

K0 = L² (p / 760 Torr) (273.15 K / T) / (V t), and CCS goes with 1 / (K0 √T).
"""

import math
import shutil
from unittest import mock

import h5py
import numpy as np
import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, STILL_GAS, edited, quick_pair
from imsdaq_simulators.bench import Bench
from tests.by_hand import ROOT_3, UNSEEN_EFFECTS, line_weights, lines_in, read_rows, relative_line

BENCH_FILE = "instruments/keysight_inficon_lakeshore.toml"
STEADY = {"simulation.error_free": True, "simulation.weather": 0, "simulation.noise": "0.002 V"}
PROBE = {"ratio": "1000 +/- 0.12 %", "resistance": "1000 Mohm +/- 8 %", "max_voltage": "40 kV"}
BENCH = STEADY | {
    "tube.temperature_uncertainty": "0.7 K",
    "tube.pressure_uncertainty": "1.1 Torr",
    "instruments.meter_1.driver": "keysight_3446xa",
    "instruments.meter_1.reading_accuracy": "0.15 %",
    "instruments.meter_1.offset_accuracy": "4 mV",
    "instruments.meter_1.probe": PROBE,
    "instruments.meter_2.address": "COM8",
    "instruments.meter_2.reading_accuracy": "0.45 %",
    "instruments.meter_2.offset_accuracy": "7 mV",
    "instruments.meter_2.probe": PROBE | {"ratio": "1000 +/- 0.3 %"},
    "instruments.manometer.reading_accuracy": "0.2 %",
    "instruments.manometer.offset_accuracy": "0.9 Torr",
    "instruments.thermometer.inputs": ["A", "B"],
    "instruments.thermometer.temperature_accuracy": "0.8 K",
    "instruments.discovery.clock_accuracy": "0.25 %",
}
SUPPLY_V = np.array([6000.0, 8000.0, 10000.0])
MISREAD = np.array([1.0, 1.006, 1.0])
SPREAD_K = 2.0
FITTED = ("gas speed", "gate delay", "voltage offset")


def simulated_run(folder, bench, method=None, method_file="two_gate.toml"):
    method = {"mixture": "T5A, T8A, T12A", "averages": 20} | (method or {})
    settings = quick_pair(folder, bench, method, (BENCH_FILE, method_file))
    return imsdaq.run(*settings, folder / "run.h5", simulate=True, seed=1).path


def gate_V(path, gate):
    """At each field, from the meter's raw readings."""
    with h5py.File(path) as run:
        readings, steps = run[f"readbacks/gate_{gate}_voltage"], run["steps"]
        set_V = dict(zip(steps["key"][:], abs(steps["set_V"][:]), strict=True))
        fields = np.array([set_V[key] for key in readings["key"][:]])
        return np.array([1000 * readings["value"][:][fields == each].mean() for each in SUPPLY_V])


def reference_row(run, tmp_path, **options):
    imsdaq.analyze(run, out=tmp_path / "reference.csv", **options)
    return read_rows(tmp_path / "reference.csv")[1]


def missing_of_instruments(row):
    return set(row["missing_uncertainties"].split(" + ")) - {*UNSEEN_EFFECTS, *FITTED}


def without_scatter(lines):
    return {name: line for name, line in lines.items() if "scatter" not in name and name not in FITTED}


@pytest.fixture(scope="module")
def two_meters(tmp_path_factory):
    """One thermometer is warmer than the other, and the middle field is misread, so that both show."""
    path = simulated_run(tmp_path_factory.mktemp("two_meters"), BENCH)
    path.chmod(0o644)
    with h5py.File(path, "r+") as run:
        for group in ("conditions", "readbacks"):
            run[f"{group}/temperature_2/value"][:] += SPREAD_K
        middle = run["steps/key"][:][run["steps/set_V"][:] == SUPPLY_V[1]]
        for readings in (run["readbacks/gate_1_voltage"], run["readbacks/gate_2_voltage"]):
            readings["value"][:] *= np.where(np.isin(readings["key"][:], middle), MISREAD[1], 1.0)
    return path


def lines_of_two_meters(first_V, second_V, temperature_K, weights=None):
    """Of K0. A gate's error counts by that gate's voltage over the difference, and gate 2's has the other sign."""

    def over_drop(error_V):
        return np.average(error_V / (first_V - second_V), weights=weights)

    return {
        "length": 2 * 0.01 / 10.4,
        "time base": -0.0025 / ROOT_3,
        "meter_1 probe ratio": -over_drop(0.0012 * first_V),
        "meter_1 gain": -over_drop(0.0015 / ROOT_3 * first_V),
        "meter_1 offset": -over_drop(1000 * 0.004 / ROOT_3),
        "meter_2 probe ratio": over_drop(0.003 * second_V),
        "meter_2 gain": over_drop(0.0045 / ROOT_3 * second_V),
        "meter_2 offset": over_drop(1000 * 0.007 / ROOT_3),
        "pressure sensor": (0.002 + 0.9 / 700) / ROOT_3,
        "gas pressure": 1.1 / 700,
        "temperature sensor": -0.8 / ROOT_3 / temperature_K,
        "gas temperature": -0.7 / temperature_K,
    }


@pytest.mark.parametrize("quantity", ["k0", "ccs"])
def test_two_gates_with_a_meter_on_each(two_meters, tmp_path, quantity):
    row = reference_row(two_meters, tmp_path, estimator="direct")
    temperature_K, k0_by_field = float(row["temperature_K"]), 1 / MISREAD
    expected = lines_of_two_meters(gate_V(two_meters, 1), gate_V(two_meters, 2), temperature_K, k0_by_field)
    expected["temperature spread"] = -SPREAD_K / 2 / ROOT_3 / temperature_K
    if quantity == "ccs":
        expected = {name: -line / (2 if "temperature" in name else 1) for name, line in expected.items()}
    lines = lines_in(row, quantity)
    assert without_scatter(lines) == pytest.approx(expected, rel=1e-3)

    # The mean of three values has the uncertainty s/√3 (GUM 4.2.3). The misreading is the same for all three ions,
    # but of their 2 × 2 degrees of freedom and one more, that one's share stays with each.
    scatter = k0_by_field.std(ddof=1) / k0_by_field.mean() / ROOT_3
    sign = 1 if quantity == "k0" else -1
    assert lines["shared scatter"] == pytest.approx(sign * scatter * math.sqrt(4 / 5), rel=0.01)
    assert lines["scatter"] == pytest.approx(scatter * math.sqrt(1 / 5), rel=0.01)
    total = math.hypot(*expected.values(), scatter)
    assert float(row[f"u_{quantity}"]) / float(row[quantity]) == pytest.approx(total, rel=1e-3)
    assert not missing_of_instruments(row)


@pytest.fixture(scope="module")
def one_meter(tmp_path_factory):
    """Its probe is moved from gate to gate and then removed, and the supply is negative."""
    bench = {name: value for name, value in BENCH.items() if "meter_2" not in name} | {
        "instruments.meter_2": None,
        "instruments.meter_1.roles": ["gate_1_voltage", "gate_2_voltage"],
        "instruments.supply.polarity": "negative",
        "simulation.ions": [
            {"name": "TM302-", "mz": 301.998, "k0": 1.51, "charge": -1},
            {"name": "TM602-", "mz": 601.979, "k0": 1.14, "charge": -1},
            {"name": "TM1034-", "mz": 1033.988, "k0": 0.8, "charge": -1},
        ],
        "divider.probes": "removed",
        "divider.supply_to_gate_1": "26 Mohm +/- 5 %",
        "divider.gate_1_to_gate_2": "26 Mohm +/- 7 %",
        "divider.gate_2_to_ground": "10.25 Mohm +/- 9 %",
    }
    method = {"mixture": "TM302-, TM602-, TM1034-", "supply_voltages": [f"{-each} V" for each in SUPPLY_V]}
    return simulated_run(tmp_path_factory.mktemp("one_meter"), bench, method)


def test_one_probe_that_is_removed(one_meter, tmp_path):
    first_V, second_V = gate_V(one_meter, 1), gate_V(one_meter, 2)

    def k0(scale, offset_V, probe, top, middle, bottom):
        """But for a constant. Each tap is loaded by the resistances above and below it in parallel, in MΩ."""
        first = (scale * first_V + offset_V) * (1 + 1 / (1 / top + 1 / (middle + bottom)) / probe)
        second = (scale * second_V + offset_V) * (1 + 1 / (1 / (top + middle) + 1 / bottom) / probe)
        return 1 / abs(first - second)

    inputs = {"scale": 1.0, "offset_V": 0.0, "probe": 1000.0, "top": 26.0, "middle": 26.0, "bottom": 10.25}
    shifts = {
        "meter_1 probe ratio": {"scale": 0.0012},
        "meter_1 gain": {"scale": 0.0015 / ROOT_3},
        "meter_1 offset": {"offset_V": 1000 * 0.004 / ROOT_3},  # which all but cancels between the gates
        "meter_1 probe resistance": {"probe": 80.0},
        "resistance supply to gate 1": {"top": 0.05 * 26},
        "resistance gate 1 to gate 2": {"middle": 0.07 * 26},
        "resistance gate 2 to ground": {"bottom": 0.09 * 10.25},
    }
    expected = {name: relative_line(k0, inputs, **shift).mean() for name, shift in shifts.items()}
    lines = lines_in(reference_row(one_meter, tmp_path, estimator="direct"), "k0")
    assert {name: lines[name] for name in lines if "meter" in name or "resistance" in name} == pytest.approx(
        expected, rel=1e-3
    )


@pytest.fixture(scope="module")
def one_gate(tmp_path_factory):
    """Its meter is a Fluke, whose limits the driver knows. Four other uncertainties are left unstated."""
    bench = STEADY | {
        "instruments.meter_1.driver": "fluke_884x",
        "instruments.meter_1.power_line_cycles": 1,
        "instruments.meter_1.probe": PROBE | {"ratio": "1000"},
        "instruments.meter_2.address": "COM8",
        "instruments.thermometer.inputs": ["A"],
        "instruments.thermometer.temperature_accuracy": None,
        "instruments.manometer.offset_accuracy": None,
        "tube.pressure_uncertainty": None,
    }
    return simulated_run(tmp_path_factory.mktemp("one_gate"), bench, method_file="stepped_field.toml")


def test_one_gate_and_what_nobody_stated(one_gate, tmp_path):
    row, voltage_V = reference_row(one_gate, tmp_path, estimator="slope"), gate_V(one_gate, 1)
    with h5py.File(one_gate) as run:
        model = "8846A" if "8846A" in str(dict(run["instruments/meter_1"].attrs)) else "8845A"
    # The manual's one-year limits on the 10 V range: a share of the reading, and 0.0005 % of the range,
    # with 0.001 % more for a reading of one cycle.
    gain, offset_V = {"8845A": 0.0035e-2, "8846A": 0.0024e-2}[model] / ROOT_3, 1000 * 0.0015e-2 * 10 / ROOT_3
    # K0 goes with 1/slope of t against x = 1/V. An offset moves each x by -offset × x², which tilts the line.
    x = 1 / voltage_V
    tilt = (line_weights(x, 1) - line_weights(x, 0)) @ x**2
    expected = {
        "length": 2 * 0.02 / 14.5,
        "time base": -0.0001 / ROOT_3,
        "meter_1 gain": -gain,
        "meter_1 offset": -offset_V * tilt,
        "gas temperature": -0.2 / float(row["temperature_K"]),
    }
    assert without_scatter(lines_in(row, "k0")) == pytest.approx(expected, rel=1e-3)
    missing = {"meter_1 probe ratio", "pressure sensor", "gas pressure", "temperature sensor"}
    assert missing_of_instruments(row) == missing


def test_a_typed_length_brings_its_own_uncertainty(one_gate, tmp_path):
    row = reference_row(one_gate, tmp_path, length="14.4 +/- 0.05 cm")
    assert lines_in(row, "k0")["length"] == pytest.approx(2 * 0.05 / 14.4, rel=1e-4)
    row = reference_row(one_gate, tmp_path, length="14.4 cm", force=True)
    assert "length" in row["missing_uncertainties"] and "length" not in lines_in(row, "k0")


@pytest.fixture(scope="module")
def unknown_meter(tmp_path_factory):
    """Half of a specification is none."""
    bench = {name: value for name, value in BENCH.items() if name != "instruments.meter_1.offset_accuracy"}
    return simulated_run(tmp_path_factory.mktemp("unknown_meter"), bench, method_file="stepped_field.toml")


def test_a_meter_of_unknown_accuracy_is_missing_from_the_budget_and_leaves_k0_alone(unknown_meter, tmp_path):
    row = reference_row(unknown_meter, tmp_path, estimator="slope")
    assert missing_of_instruments(row) == {"meter_1 accuracy"}
    assert [name for name in lines_in(row, "k0") if "meter" in name] == ["meter_1 probe ratio"]
    assert float(row["k0"]) == pytest.approx(NAYLOR_K0["T8A"], rel=1e-4)


def campaign_in(folder, subscribers=()):
    campaign = {
        "method.supply_voltages": [f"{each} V" for each in SUPPLY_V],
        "method.averages": 20,
        "spray": {"readings": 2, "wait": "60 s", "tolerance": "20 %"},
        "samples": [
            {"name": "salts", "mixture": "T5A-T12A", "replicates": 2},
            {"name": "tune mix", "mixture": "TM322, TM622, TM922", "replicates": 1},
        ],
        "blanks": False,
    } | dict.fromkeys(("history", "tims", "twim"))
    settings = (
        edited(folder, BENCH_FILE, BENCH | STILL_GAS | {"simulation.noise": "0.03 V"}),
        edited(folder, "campaign.toml", campaign),
    )
    imsdaq.campaign(*settings, folder / "out", simulate=True, subscribers=subscribers)
    return folder


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """After the first run the tube grows by 0.02 %, which no run's own scatter shows."""
    benches, finished, build = [], [], Bench.__init__

    def remember(bench, *arguments):
        build(bench, *arguments)
        benches.append(bench)

    def grow(event):
        if event.name == "run_finished" and not finished:
            finished.append(event)
            benches[-1].between_gates_cm *= 1 + 2e-4

    with mock.patch.object(Bench, "__init__", remember):
        return campaign_in(tmp_path_factory.mktemp("campaign"), [grow])


def test_a_campaign_keeps_the_benchs_lines_whole_and_adds_what_its_runs_differ_by(campaign, tmp_path):
    folder = shutil.copytree(campaign, tmp_path / "copy")
    (folder / "out" / "reference.csv").unlink()
    rows = read_rows(campaign_in(folder) / "out" / "reference.csv")
    runs = sorted((folder / "out" / "runs").glob("*.h5"))
    first, second = (imsdaq.analyze(run).document()["ions"] for run in runs[:2])
    bench = lines_of_two_meters(gate_V(runs[0], 1), gate_V(runs[0], 2), float(rows[0]["temperature_K"]))
    bench = {name: line for name, line in bench.items() if "offset" not in name}  # these depend on the fields' weights
    excesses = []
    for row, one, other in zip(rows[:6], first, second, strict=True):
        lines = lines_in(row, "k0")
        assert {name: lines[name] for name in bench} == pytest.approx(bench, rel=1e-3)
        # The mean of two has a standard error of half their difference. Their own scatter explains some of it.
        k0 = [ion["estimators"]["direct"]["k0"] for ion in (one, other)]
        standard_error = (k0[0] - k0[1]) / sum(k0)
        parts = (part for ion in (one, other) for name, part in ion["budget_percent"].items() if "scatter" in name)
        explained = math.hypot(*parts) / 100 / 2
        excesses.append(math.sqrt(max(standard_error**2 - explained**2, 0)))
        assert abs(lines.get("shared scatter between runs of salts", 0)) == pytest.approx(excesses[-1], rel=1e-3)
    assert any(excesses), "no ion's runs differ by more than their scatter, so that line went unchecked"
    assert not any("between runs of tune mix" in name for name in rows[-1])  # a single run cannot tell
