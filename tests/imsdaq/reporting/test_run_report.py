"""The report of a run: sound ones of every sequence and detector, and those that went wrong."""

import hashlib
from contextlib import suppress

import numpy as np
import pytest
from matplotlib.figure import Figure

import imsdaq
from benchmarks.benches import NAYLOR_K0, quick_pair
from benchmarks.campaign import QUICK_BENCH
from imsdaq.acquisition.stopping import Stop
from imsdaq.core.errors import ImsdaqError
from imsdaq.jobs.attach import attach
from imsdaq.reporting.drawing import extremes
from imsdaq.reporting.run_chapter import run_chapter

EXACT = {"simulation.error_free": True, "simulation.noise": "5 mV"}
ONE_FIELD = {"supply_voltages": ["10 kV"], "averages": 2, "checks.repeats": 0}
TWO_IONS = {"mixture": "T5A, T12A", "supply_voltages": ["7 kV", "10 kV"], "averages": 8}
SCAN = ONE_FIELD | {"mixture": "T8A"}
SWEEP = ONE_FIELD | {"mixture": "T3A, T5A", "frequency_step": "18 Hz", "highest_frequency": "1.2 kHz"}


def record(folder, bench=None, method=None, shipped=("bench.toml", "two_gate.toml"), stop_after=None):
    stop = Stop()

    def watch(event):
        if event.name == "step_done" and event.data["step"] == stop_after:
            stop.request()

    files = quick_pair(folder, EXACT | (bench or {}), method, shipped)
    with suppress(ImsdaqError):
        imsdaq.run(*files, folder / "run.h5", simulate=True, stop=stop, subscribers=[watch])
    return folder / "run.h5"


def value_of(cell):
    return float(cell.split(" ± ")[0].replace("−", "-"))


def lines_of(chapter, name):
    """Each panel's lines, as they are drawn."""
    plot, figure = next(each for each in chapter.plots if each.name == name), Figure()
    plot.draw(figure)
    return [axes.lines for axes in figure.axes], figure.axes


@pytest.fixture(scope="module")
def exact_run(tmp_path_factory):
    return record(tmp_path_factory.mktemp("exact"))


@pytest.fixture(scope="module")
def page(exact_run, page_of):
    return page_of(exact_run)


def test_the_table_has_the_simulators_k0_rounded_to_its_uncertainty(page):
    rows = page.table("CCS (Å²)")
    assert list(rows) == list(NAYLOR_K0) and page.verdict.state == "good"
    for ion, row in rows.items():
        value, uncertainty = row["K₀ (cm²/(V s))"].split(" ± ")
        assert float(value) == pytest.approx(NAYLOR_K0[ion], abs=3e-4)
        assert len(uncertainty.lstrip("0.")) == 2 and len(value) == len(uncertainty)


def test_the_verdict_comes_first_and_nothing_is_lacking(page, exact_run):
    order = ("The run is complete", "Mobilities and", "Traces", "Time against P/V", "Conditions", "Uncertainty budget")
    order += ("Against the literature", "Separation", "Methods", hashlib.sha256(exact_run.read_bytes()).hexdigest())
    places = [page.text.index(each) for each in order]
    assert places == sorted(places)
    assert len(page.figures) == 6 and all("SIMULATED" in words for words in page.figures)


def test_each_peak_of_both_gates_is_named_where_the_ion_arrives(exact_run):
    _, panels = lines_of(run_chapter(exact_run), "traces")
    # At 6 kV the tube has 6000 V × 36.25 / 62.25 over 14.5 cm; the probes take another 2 %.
    speed_cm_per_ms = 1e-3 * (760 / 700) * (297.15 / 273.15) * 6000 * 36.25 / 62.25 / 14.5
    gas_cm_per_ms = 1.5 * 3.14e-3  # on the axis, of 1 L/min in a bore of 26 mm
    for axes, length_cm in zip(panels, (14.5, 4.1), strict=True):
        named = {text.get_text(): text.get_position()[0] for text in axes.texts}
        expected = {ion: length_cm / (k0 * speed_cm_per_ms - gas_cm_per_ms) + 0.24 for ion, k0 in NAYLOR_K0.items()}
        assert named == pytest.approx(expected, rel=0.035)


def test_conditions_show_the_voltages_at_the_tube_and_not_at_the_meter(exact_run):
    (voltages, pressure, temperature, humidity), _ = lines_of(run_chapter(exact_run), "conditions")
    highest = {line.get_label(): np.nanmax(line.get_ydata()) for line in voltages[:3]}
    assert highest == pytest.approx(
        {"supply": 1e4, "gate 1": 1e4 * 36.25 / 62.25, "gate 2": 1e4 * 10.25 / 62.25}, rel=0.03
    )
    assert np.nanmean(pressure[0].get_ydata()) == pytest.approx(700, abs=2)
    assert np.nanmean(temperature[0].get_ydata()) == pytest.approx(297.15, abs=1)
    assert np.nanmean(humidity[0].get_ydata()) == pytest.approx(38.3)


def test_budget_literature_and_separation_agree_with_hand_calculation(page):
    budget = page.table("In CCS (%)")
    assert float(budget["length"]["In K₀ (%)"]) == pytest.approx(200 * 0.01 / 10.4, abs=1e-4)
    assert float(budget["gas temperature"]["In CCS (%)"]) == pytest.approx(50 * 0.2 / 297.15, abs=2e-4)
    against = page.table("Published K₀")["T5A"]
    assert against["Published K₀"] == "1.116"
    assert value_of(against["ΔK₀ (%)"]) == pytest.approx(100 * (1.073 / 1.116 - 1), abs=0.03)
    power = float(page.text.partition("resolving power of ")[2].split()[0])
    assert f"half height if their CCS differ by {0.83 / 0.00589 / power:.2g} %" in page.text


def test_the_methods_are_this_runs(page):
    for words in ("simulated", "two-gate subtraction", "10.400 ± 0.010 cm", "3 fields (6000 to 10000 V", "0.479 ms"):
        assert words in page.methods
    assert "4 steps of 20 shots" in page.methods and "m/z was not measured" in page.methods
    assert not any(word in page.methods for word in ("corrected", "spectrometer", "operator", "leave out", "spray"))


def test_one_gate_by_hand_with_an_uncertainty_missing(tmp_path, page_of):
    bench = {"tube.gate_1_to_detector": "14.5 cm"}
    page = page_of(record(tmp_path, bench, TWO_IONS, ("bench_manual.toml", "stepped_field.toml")))
    for words in (
        "single-gate",
        "set by the operator",
        "corrected for the probes",
        "free intercept",
        "leave out length",
    ):
        assert words in page.methods
    assert "less that from gate 2" not in page.methods
    assert page.verdict.state == "caution" and "at least" in page.verdict.verdict
    assert page.table("In K₀ (%)")["length"]["In K₀ (%)"] == "not supplied"
    assert page.text.index("No uncertainty was supplied") < page.text.index("Mobilities and")


@pytest.mark.parametrize(
    ("name", "method", "ion", "called", "panel"),
    [
        ("dual_gate_scan", SCAN, "T8A", "dual-gate scan", "Between the gates"),
        ("fourier", SWEEP, "T5A", "Fourier", "Between the gates"),
        ("hadamard", ONE_FIELD, "T12A", "Hadamard", "From gate 2"),
        ("mobility_selection", ONE_FIELD, "T8A", "mobility selection", "From gate 2"),
    ],
)
def test_every_sequence(tmp_path, page_of, name, method, ion, called, panel):
    page = page_of(record(tmp_path, None, method, ("bench.toml", f"{name}.toml")))
    assert value_of(page.table("CCS (Å²)")[ion]["K₀ (cm²/(V s))"]) == pytest.approx(NAYLOR_K0[ion], rel=1e-3)
    assert called in page.methods and {panel, ion} <= set(page.figures[0])


def test_the_mass_spectrometer_as_detector(tmp_path, page_of):
    bench = QUICK_BENCH | {"simulation.mass_spectrometer.ions_per_push": 40}
    method, shipped = TWO_IONS | {"averages": 40}, ("bench_ms.toml", "two_gate_ms.toml")
    page = page_of(record(tmp_path, bench, method, shipped))
    assert list(page.table("CCS (Å²)")) == ["T5A", "T12A"] and {"T5A", "T12A"} <= set(page.figures[0])
    assert "mass spectrometer" in page.methods and "m/z was not measured" not in page.methods
    assert len(page.table("SHA-256")) == 1 + 8

    waiting = page_of(record(tmp_path / "later", bench | {"mass_spectrometer.folder": None}, method, shipped))
    assert "still to be attached" in waiting.verdict.verdict and "holds no trace" in waiting.text
    assert "recorded by" not in waiting.methods


def test_a_failed_run_says_why_and_shows_its_dips_and_incidents(tmp_path, cli, page_of):
    path = record(tmp_path, {"simulation.pulsers_open_when": ["low", "high"]}, TWO_IONS)
    outcome = cli("report", path, "--json")
    assert outcome.code == 0 and outcome.json["verdicts"][0]["state"] == "failed"
    page = page_of(path)
    assert page.verdict.verdict.startswith("The run failed after 1 of 8 steps") and "dips" in page.verdict.verdict
    assert "RUN STOPPED" in page.text and "7000 V" in page.figures[0]
    assert "No mobility was derived" in page.methods and "K₀" not in page.methods


def test_an_interrupted_run_gives_what_its_whole_visits_do(tmp_path, page_of):
    page = page_of(record(tmp_path, None, TWO_IONS, stop_after=5))
    assert page.verdict.verdict.startswith("The run was interrupted") and page.verdict.state == "caution"
    assert page.table("Points")["T5A"]["Points"] == "1"
    assert "1 field (7000 V" in page.methods and "1 of the 2 planned visits" in page.methods


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_sweep_that_was_cut_short_is_not_decoded(tmp_path, page_of):
    page = page_of(record(tmp_path, None, SCAN, ("bench.toml", "dual_gate_scan.toml"), stop_after=3))
    assert "There is no K₀" in page.verdict.verdict and "As recorded" in page.figures[0]


def test_a_run_without_its_conditions_and_then_with_them(tmp_path, page_of):
    path = record(tmp_path, None, TWO_IONS, ("instruments/logger.toml", "two_gate.toml"))
    page = page_of(path)
    assert "has no pressure" in page.verdict.verdict and "From gate 2" in page.figures[0]
    assert "Pressure and temperature were not recorded" in page.methods and "Torr" not in page.methods
    attach(path, list(tmp_path.glob("run_*.csv")), time_zone="UTC")
    page = page_of(path)
    assert "taken from a logger's export" in page.methods and "From an attached log" in page.text


def test_peaks_that_cannot_be_named(tmp_path, page_of):
    sprayed, method = {"simulation.sample": "T5A, T12A"}, TWO_IONS | {"slowest_k0": 0.6}
    wrong = page_of(record(tmp_path / "wrong", sprayed, method | {"mixture": "alkyltrimethylammonium"}))
    assert wrong.verdict.state == "failed" and "10TMA" in wrong.verdict.verdict
    assert "fitted peaks" in wrong.text and "10TMA" not in wrong.figures[0]
    files = quick_pair(tmp_path, EXACT | sprayed, method | {"mixture": None})
    unnamed = page_of(imsdaq.run(*files, tmp_path / "run.h5", simulate=True).path)
    assert unnamed.verdict.verdict.startswith("2 of 2 peaks could not be named")
    assert not any(words in unnamed.text for words in ("Separation", "Against the literature", "Mason"))


def test_thinning_keeps_a_spike_of_one_sample():
    values = np.zeros(1_000_003)
    values[[123_457, 999_999]] = 1.0, -1.0
    kept = extremes(values)
    assert len(kept) < 1100 and {0, 123_457, 999_999, 1_000_002} <= set(kept)
