"""Each gating mode from its pattern, through the simulator and the drivers, to K0; and real multiplexed traces."""

import csv

import numpy as np
import pytest

import imsdaq
from benchmarks.benches import IDEAL_TUBE, NAYLOR_K0, edited
from benchmarks.known_peaks import planned
from imsdaq.core import plugins
from imsdaq.sequences.arrivals import Arrivals, Observed
from imsdaq.sequences.method import Method
from imsdaq.storage.records import Trace
from imsdaq.storage.run import read_run
from imsdaq_drivers.roles import GateProgram, Pulse

EXACT = IDEAL_TUBE | {"simulation.error_free": True, "simulation.noise": "5 mV"}
ONE_FIELD = {"supply_voltages": ["10 kV"], "averages": 2, "checks.repeats": 0}
SCAN = {"mixture": "T6A, T7A, T8A", "k0_range": [0.77, 0.88], "selected": "T7A, T8A"}  # the scan begins on T6A's flank
SCAN_TIMING = {"supply_voltages": ["10 kV"], "pulse_width": "0.9 ms", "period": "100 ms"}
SWEEP = {"mixture": "T3A, T5A", "frequency_step": "18 Hz", "highest_frequency": "1.2 kHz"}


def measure(folder, name, method=None, bench=None):
    files = (
        edited(folder, "bench.toml", EXACT | (bench or {})),
        edited(folder, f"{name}.toml", ONE_FIELD | (method or {})),
    )
    return imsdaq.run(*files, folder / "run.h5", simulate=True).path


@pytest.mark.parametrize(
    ("name", "method", "ions", "called"),
    [
        ("dual_gate_scan", SCAN, ["T7A", "T8A"], "dual-gate scan"),
        ("mobility_selection", {}, ["T8A"], "mobility selection"),
        ("fourier", SWEEP, ["T3A", "T5A"], "Fourier"),
        ("hadamard", {}, list(NAYLOR_K0), "Hadamard"),
        ("hadamard", {"order": 8, "trigger": "external"}, list(NAYLOR_K0), "Hadamard"),
    ],
)
def test_a_mode_gives_the_simulators_k0(tmp_path, cli, name, method, ions, called):
    document = cli("analyze", measure(tmp_path, name, method), "--json").json
    truth = NAYLOR_K0 | {"T3A": 1.444}
    found = {ion["ion"]: ion["k0"] for ion in document["ions"]}
    assert found == pytest.approx({ion: truth[ion] for ion in ions}, rel=5e-4)
    assert called in document["method"]
    assert all(0 < ion["budget_percent"]["scatter"] < 0.1 for ion in document["ions"])


def test_a_sweep_is_not_held_up_by_its_meters_and_still_reads_the_supply_in_time(tmp_path):
    run = read_run(measure(tmp_path, "dual_gate_scan", {"mixture": "T8A", "checks.log_interval": "2 s"}))
    read = [step for step in run.steps if step.readbacks]
    assert read[0] is run.steps[0] and read[-1] is run.steps[-1] and len(read) < len(run.steps) / 5
    times_s = run.logged["supply_voltage"].time_s
    assert np.diff(times_s[times_s > run.steps[0].started_s]).max() < 2.5


@pytest.mark.parametrize(
    ("name", "method", "bench", "told"),
    [
        ("dual_gate_scan", {"k0_range": [1.2, 1.3], "mixture": "T8A", "selected": None}, {}, "No ions arrive"),
        ("mobility_selection", {"k0_range": [1.2, 1.3]}, {}, "No ions arrive. Check k0_range"),
        ("fourier", SWEEP, {"instruments.discovery.gate_2.open_when": "low"}, "appear as dips"),
        ("hadamard", {}, {"instruments.discovery.gate_1.open_when": "low"}, "appear as dips"),
    ],
)
def test_the_decoded_trace_is_what_the_health_checks_judge(tmp_path, name, method, bench, told):
    with pytest.raises(imsdaq.ImsdaqError, match=told):
        measure(tmp_path, name, method, bench)


def test_a_peak_that_the_selection_cuts_into_gives_no_k0(tmp_path):
    run = measure(tmp_path, "mobility_selection", {"k0_range": [0.792, 0.83]})
    with pytest.raises(imsdaq.InputError, match=r"cuts off part of the peak near K0 = 0\.7[89]"):
        imsdaq.analyze(run)


def test_an_ion_at_the_very_edge_of_the_range_passes_whole(tmp_path):
    (ion,) = imsdaq.analyze(measure(tmp_path, "mobility_selection", {"k0_range": [0.782, 0.83]})).ions
    assert ion.k0 == pytest.approx(0.782, rel=3e-4)


def test_a_range_that_selects_the_neighbour_is_questioned(tmp_path):
    analysis = imsdaq.analyze(measure(tmp_path, "mobility_selection", {"k0_range": [0.82, 0.88]}))
    assert any("named T8A lies nearer to T7A" in warning for warning in analysis.warnings)


def test_hadamard_gating_with_a_mass_spectrometer(tmp_path):
    method = ONE_FIELD | {"mixture": "T5A, T8A", "averages": 100, "order": 5, "trigger": "external"}
    files = edited(tmp_path, "bench_ms.toml", EXACT), edited(tmp_path, "hadamard.toml", method)
    analysis = imsdaq.analyze(imsdaq.run(*files, tmp_path / "run.h5", simulate=True).path)
    assert {ion.ion: ion.k0 for ion in analysis.ions} == pytest.approx({"T5A": 1.073, "T8A": 0.782}, rel=5e-4)


def test_a_scan_of_counted_ions_states_its_counting_noise():
    method, visit = planned("dual_gate_scan", mixture="T8A", averages=2, **SCAN_TIMING)
    random, ratios = np.random.default_rng(0), []
    delays_s = np.array([step.program.gates[1][0].start_s for step in visit.steps])
    for true_s in random.uniform(0.0275, 0.0285, 120):
        counts = random.poisson(5 + 300 * np.clip(1 - np.abs(delays_s - true_s) / 0.9e-3, 0, None))
        traces = (Trace(unit="counts", first_s=0, interval_s=1, values=[each], shots=20) for each in counts)
        steps = [Observed(step.program, trace) for step, trace in zip(visit.steps, traces, strict=True)]
        (peak,) = method.decode(steps, visit.steps[0].flight)[0].peaks()
        ratios.append((peak.centre_s - true_s) / peak.u_centre_s)
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) <= 1  # the larger of two estimates errs on the safe side


class TwoPulses(Method):
    """Gate 1 opens twice in a period, and decoding adds the halves."""

    def visit(self, flight):
        pulses = tuple(Pulse(start_s, self.pulse_width_s) for start_s in (0.0, self.period_s / 2))
        return [(GateProgram((pulses, "open"), self.period_s), self.averages)]

    def decode(self, steps, flight):
        (step,) = steps
        time_s, (first, second) = step.trace.time_s, step.pulses(1)
        early_s = time_s[time_s < time_s[-1] - second.start_s]
        signal = sum(np.interp(early_s + each.start_s, time_s, step.trace.values) for each in (first, second))
        return [Arrivals("gate 1 to detector", early_s, signal, first.width_s)]


def test_a_plugins_sequence_decodes_itself_and_is_needed_for_that(tmp_path, monkeypatch):
    load = plugins.load
    with monkeypatch.context() as installed:
        installed.setattr(plugins, "load", lambda kind, name: TwoPulses if name == "twice" else load(kind, name))
        method = {"sequence": "twice", "period": "200 ms", "supply_voltages": ["7 kV", "10 kV"]}
        run = measure(tmp_path, "stepped_field", method | {"pulse_width": "500 us"})
        assert {ion.ion: ion.k0 for ion in imsdaq.analyze(run).ions} == pytest.approx(NAYLOR_K0, rel=1e-3)
    with pytest.raises(imsdaq.InputError, match="only by its own sequence"):
        imsdaq.analyze(run)


def expected_in(folder):
    with (folder / "expected.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_real_hadamard_traces_give_their_apexes(cli, data):
    folder = data / "drift-tube" / "hadamard-tunemix"
    options = ("--axis", "0.165576 ms", "--hadamard", "0000100101100111110001101110101", "--json")
    for row in expected_in(folder):
        (trace,) = cli("extract", folder / row["file"], *options).json["traces"]
        assert trace["apex_ms"] == pytest.approx(float(row["apex_ms"]), abs=0.001)


def test_the_real_fourier_trace_gives_its_apex(cli, data):
    folder = data / "drift-tube" / "ft-ims-t8a"
    (row,) = expected_in(folder)
    (trace,) = cli("extract", folder / row["file"], "--fourier", "5 to 8005 Hz", "--json").json["traces"]
    assert trace["apex_ms"] == pytest.approx(float(row["apex_ms"]), abs=float(row["ms_per_fft_bin"]) / 2)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (("--hadamard", "0012"), "--hadamard: give the gate sequence"),
        (("--hadamard", "10011"), "do not divide"),
        (("--hadamard", "1010"), "cannot be inverted"),
        (("--fourier", "8005 Hz"), "first and the last frequency"),
        (("--fourier", "5 to 8005"), "unit is missing"),
        (("--fourier", "8 kHz to 5 Hz"), "must rise"),
        (("--fourier", "5-8005 Hz", "--hadamard", "0010111"), "one way only"),
    ],
)
def test_a_bad_decoding_option_is_named(tmp_path, cli, options, told):
    path = tmp_path / "trace.csv"
    path.write_text("".join(f"{index},{index % 5}\n" for index in range(28)), encoding="utf-8")
    outcome = cli("extract", path, "--axis", "1 ms", *options)
    assert outcome.code == 2 and told in outcome.err
