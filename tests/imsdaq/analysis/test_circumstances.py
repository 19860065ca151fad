"""The record of the gas and the sample, from the settings and the gauges to the table and the report."""

import csv
import html
import shutil
from datetime import UTC, datetime

import pytest
from python_calamine import CalamineWorkbook

import imsdaq
from benchmarks.benches import NAYLOR_K0, quick_pair
from imsdaq.analysis.reference_table import read_reference, write_reference
from imsdaq.analysis.runs.circumstances import circumstances_of, pooled_circumstances
from imsdaq.reporting.methods import methods_paragraph
from imsdaq.storage.run import read_run
from imsdaq_drivers.errors import LinkError
from imsdaq_drivers.vaisala import Vaisala
from tests.drivers.test_default_bench import VAISALA
from tests.paths import FIXTURES

GAS = {"gas_purity": "5.0", "gas_water": "3 ppm", "gas_flow": "1000 +/- 50 mL/min", "bore": "26 mm"}
WORDS = {"solvent": "50,50", "source": "=1+1", "notes": 'Cleaned;\tthen "baked", <b>twice</b>\n# at 80 °C'}
RECORD = {
    "gas_purity": "N2 5.0",
    "gas_water_ppm": 3.0,
    "gas_flow_L_per_min": 1.0,
    "bore_cm": 2.6,
    "gauge_humidity_percent": 38.3,
    "solvent": "50,50",
    "ion_source": "=1+1",
    "notes": 'Cleaned; then "baked", <b>twice</b> # at 80 °C',
}
BRIEF = {"averages": 4, "replicates": 1, "supply_voltages": ["8 kV"]}
FAST = {"instruments.supply.ramp": "10 kV/s"}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    pair = quick_pair(folder, FAST | {f"tube.{key}": text for key, text in GAS.items()}, WORDS | {"replicates": 1})
    return imsdaq.run(*pair, folder / "run.h5", simulate=True, seed=1).path


def test_a_run_gives_what_was_recorded_and_an_old_one_nothing(recorded):
    assert circumstances_of(read_run(recorded)) == RECORD
    assert circumstances_of(read_run(FIXTURES / "run-v1.h5")) == {}


def test_the_methods_state_it_and_the_page_keeps_it_as_text(recorded, tmp_path):
    paragraph = methods_paragraph(read_run(recorded), None)
    for sentence in (
        "The drift gas had a stated purity of 5.0 and a stated water content of 3 ppm.",
        "The drift gas flowed against the ions at 1.000 ± 0.050 L/min through a bore of 2.6 cm.",
        "The solvent was 50,50. The ion source was =1+1.",
        "The relative humidity at the gauge was 38.3 %.",
        f"Notes: {RECORD['notes']}.",
    ):
        assert sentence in paragraph
    page = imsdaq.report(recorded, out=tmp_path / "run.html").path.read_text(encoding="utf-8")
    assert "<b>twice" not in page
    assert "<b>twice</b>" in html.unescape(page)


def test_the_reference_table_holds_it_as_text_and_reads_back_unchanged(recorded, tmp_path):
    tables = [tmp_path / "reference.csv", tmp_path / "reference.xlsx"]
    analysis = imsdaq.analyze(recorded, out=tables[0])
    write_reference(analysis, tables[1])
    k0 = {ion.ion: ion.k0 for ion in analysis.ions}
    with tables[0].open(encoding="utf-8-sig", newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["ion_source"], row["notes"], row["gas_water_ppm"]) == ("'=1+1", RECORD["notes"], "3.0")
    cells = dict(zip(*CalamineWorkbook.from_path(str(tables[1])).get_sheet_by_index(0).to_python()[:2], strict=True))
    assert {heading: cells[heading] for heading in RECORD} == RECORD
    for path in tables:
        values = read_reference(path).values
        assert {each.ion: each.k0 for each in values} == pytest.approx(k0)
        assert {(each.gas, each.charge) for each in values} == {("N2", 1)}
    compared = imsdaq.compare(tables[:1], reference=tables[1]).document()
    assert {each["ion"] for each in compared["ions"]} == set(NAYLOR_K0)


def test_runs_of_one_ion_are_pooled():
    runs = [{"solvent": "methanol", "bore_cm": 2.6, "gauge_humidity_percent": each} for each in (30.0, 41.0)]
    pooled = pooled_circumstances([*runs, {"solvent": "water"}])
    assert pooled == {"solvent": "methanol; water", "bore_cm": 2.6, "gauge_humidity_percent": 35.5}


@pytest.mark.parametrize(
    ("end", "percent"), [(b" RH= 38.3 %RH", 38.3), (b" RH=100.0 %RH", 100), (b" RH= ***.* %RH", None), (b"", None)]
)
def test_the_vaisalas_humidity_comes_from_the_line_that_was_read(scripted, end, percent):
    gauge, script = scripted(Vaisala, VAISALA | {"SEND": b"P= 1013.2 hPa T= 31.1 'C" + end + b"\r\n"})
    gauge.read_temperatures_K()
    assert (gauge.read_humidity_percent(), script.sent.count("SEND")) == (percent, 1)


def test_the_ibthx_is_asked_for_its_humidity(tmp_path):
    shipped = ("instruments/glassman_u1280_ibthx.toml", "two_gate.toml")
    path = imsdaq.run(*quick_pair(tmp_path, FAST, BRIEF, shipped), tmp_path / "run.h5", simulate=True).path
    assert set(read_run(path).conditions["humidity"].values) == {38.3}


@pytest.mark.parametrize("answer", [LinkError("silent"), 383.0, "wet"], ids=repr)
def test_a_broken_hygrometer_costs_only_the_humidity(tmp_path, monkeypatch, answer):
    def read(gauge):
        if isinstance(answer, Exception):
            raise answer
        return answer

    monkeypatch.setattr(Vaisala, "read_humidity_percent", read)
    run = read_run(imsdaq.run(*quick_pair(tmp_path, FAST, BRIEF), tmp_path / "run.h5", simulate=True).path)
    assert (run.ending.status, run.incidents, "humidity" in run.conditions) == ("complete", [], False)


@pytest.mark.parametrize(
    ("headings", "columns", "percent"),
    [
        ("Humedad (% RH),Battery (%)", [], 20.0),
        ("Battery (%),rel. Feuchte [%]", [], 90.0),
        ("Absolute humidity (g/m3),Humidity alarm (%)", [], 38.3),
        ("RH room (%),RH gas (%)", [], 38.3),
        ("RH room (%),RH gas (%)", ["RH gas"], 90.0),
    ],
)
def test_a_logs_humidity_during_the_run_counts_until_the_log_is_removed(recorded, tmp_path, headings, columns, percent):
    path, log = shutil.copy(recorded, tmp_path), tmp_path / "log.csv"
    start_s = read_run(recorded, with_data=False).steps[0].started_s
    rows = [
        f"{datetime.fromtimestamp(start_s + s, UTC).isoformat()},700,297,{'5,5' if s < 0 else '20,90'}"
        for s in range(-3000, 600, 5)
    ]
    log.write_text("\n".join([f"time,pressure_Torr,temperature_K,{headings}", *rows]), encoding="utf-8")
    attached = imsdaq.attach(path, log, columns=columns)
    assert circumstances_of(read_run(attached.path))["gauge_humidity_percent"] == percent
    imsdaq.attach(path, log, remove=True)
    assert circumstances_of(read_run(attached.path)) == RECORD
