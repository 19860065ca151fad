import shutil
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest

import imsdaq
from benchmarks.benches import NAYLOR_K0, STILL_GAS, quick_pair
from imsdaq.core.errors import InputError
from imsdaq.jobs.attach import attach
from imsdaq.storage.hdf5 import read_run_file, write_run_file
from imsdaq.storage.records import Header
from imsdaq.storage.run import read_run

LOGGER_BENCH = ("instruments/logger.toml", "two_gate.toml")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logged")
    logger = {"time_zone": "Asia/Kolkata", "date_order": "dmy", "serial_number": "R1"}
    changes = {f"instruments.logger.{key}": value for key, value in logger.items()} | {"simulation.error_free": True}
    pair = quick_pair(folder, changes | STILL_GAS, {"replicates": 1}, LOGGER_BENCH)
    return imsdaq.run(*pair, folder / "run.h5", simulate=True, seed=2).path


@pytest.fixture
def run(original, tmp_path):
    return Path(shutil.copy(original, tmp_path))


def log_for(run, torr=lambda s: 700, kelvin=lambda s: 297, seconds=range(-600, 1200, 5), name="log.csv", ahead_s=0):
    """Times count from the first step."""
    start_s = read_run(run, with_data=False).steps[0].started_s + ahead_s
    rows = (f"{datetime.fromtimestamp(start_s + s, UTC).isoformat()},{torr(s)},{kelvin(s)}\n" for s in seconds)
    run.with_name(name).write_text("time,pressure_Torr,temperature_K\n" + "".join(rows), encoding="utf-8")
    return run.with_name(name)


def k0(run):
    return np.array([ion["k0"] for ion in imsdaq.analyze(run).document()["ions"]])


def raw_data(run):
    found = {}

    def note(name, node):
        if isinstance(node, h5py.Dataset) and not name.startswith("attached"):
            found[name] = np.asarray(node[()]).tolist()

    with h5py.File(run) as file:
        file.visititems(note)
    return found


def test_the_rehearsal_gives_the_true_k0_and_leaves_the_raw_data(cli, original, run):
    assert "imsdaq attach" in cli("analyze", run).err
    assert cli("attach", run, original.with_name("run_logger.csv")).code == 0
    result = cli("analyze", run, "--json").json
    assert {ion["ion"]: ion["k0"] for ion in result["ions"]} == pytest.approx(NAYLOR_K0, rel=1e-3)
    assert all(ion["u_k0"] / ion["k0"] > 0.002 for ion in result["ions"])
    np.testing.assert_equal(raw_data(run), raw_data(original))
    assert cli("inspect", run, "--json").json["attached"][0]["details"]["time_zone"] == "Asia/Kolkata"


def test_a_log_covers_all_steps_after_the_clock_was_set_back(run):
    def set_back(record):
        if getattr(record, "steps_in_visit", 0) and record.visit == 3:
            return record.model_copy(update={"started_s": record.started_s - 500, "ended_s": record.ended_s - 500})
        return record

    log = log_for(run)
    attach(run, log)
    before = k0(run)
    write_run_file(run, map(set_back, read_run_file(run)))
    attach(run, log)
    assert read_run(run).clock_set_back
    assert k0(run) == pytest.approx(before)


def test_the_last_log_counts_and_k0_follows_its_density(run):
    attach(run, log_for(run))
    before = k0(run)
    attach(run, log_for(run, lambda _: 707, lambda _: 300))
    assert k0(run) / before == pytest.approx(707 / 700 * 297 / 300, rel=1e-5)
    assert len(read_run(run).attachments) == 1


def test_the_clock_offset_is_how_far_the_logger_was_ahead(run):
    attach(run, log_for(run, lambda s: 700 + s / 1000, ahead_s=3600), clock_offset="1 h")
    stored = read_run(run)
    pressure = stored.conditions["pressure"]
    assert np.interp(stored.steps[0].started_s, pressure.time_s, pressure.values) == pytest.approx(700, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"seconds": range(5, 1200, 5)}, {}, "does not cover the run"),
        ({"seconds": range(-600, 20, 5)}, {}, "does not cover the run"),
        ({"ahead_s": 3600}, {}, "time zone"),
        ({"seconds": [*range(-600, -59, 5), *range(240, 1200, 5)]}, {}, "gap of 5.0 min in its pressure"),
        ({"kelvin": lambda s: "" if -60 < s < 240 else 297}, {}, "gap of 5.0 min in its temperature"),
        ({"seconds": range(-900, 4000, 1800)}, {}, "gap of 30.0 min"),
        ({"kelvin": lambda _: 24}, {}, "24 K.*cannot be"),
        ({"torr": lambda s: 0 if s == 0 else 700}, {}, "0 Torr.*cannot be"),
        ({"torr": lambda _: "", "kelvin": lambda _: ""}, {}, "has no pressure or temperature"),
        ({}, {"columns": ["Oven"]}, "--column"),
        ({}, {"time_zone": "Mars"}, "not a time zone"),
        ({}, {"clock_offset": "90"}, "unit is missing"),
        ({}, {"ppm": 50}, "options for a mass spectrometer"),
        ({}, {"remove": True}, "no log called"),
    ],
)
def test_a_log_that_does_not_fit_leaves_the_run_untouched(original, run, changes, options, cause):
    with pytest.raises(InputError, match=cause):
        attach(run, log_for(run, **changes), **options)
    assert run.read_bytes() == original.read_bytes()


def test_a_gap_may_be_allowed_and_one_before_the_run_does_not_matter(run):
    assert attach(run, log_for(run, seconds=[-9000, *range(-10, 1200, 5)])).added
    result = attach(run, log_for(run, seconds=range(-900, 4000, 1800)), longest_gap="30 min")
    assert any("too seldom" in text for text in result.warnings)


def test_exports_are_joined_unless_they_disagree(run):
    early, late = log_for(run, seconds=range(-60, 30, 5), name="a.csv"), log_for(run, seconds=range(20, 1200, 5))
    assert [each.source for each in attach(run, [late, early]).added] == ["log.csv", "a.csv"]
    assert len(k0(run)) == 6
    with pytest.raises(InputError, match="different pressure"):
        attach(run, [early, log_for(run, lambda _: 701)])


def test_a_visit_during_which_the_gas_drifts_is_left_out_and_can_be_measured_again(run):
    stored = read_run(run)
    second = stored.good_visits()[2]
    gust_s = (second[0].started_s + second[-1].ended_s) / 2 - stored.steps[0].started_s

    def gusty(kelvin):
        return log_for(run, kelvin=lambda s: 297 + kelvin * (abs(s - gust_s) < 1.5), seconds=range(-9, 300))

    assert any("moved by 0.24%" in text for text in attach(run, gusty(0.7)).warnings)
    assert list(read_run(run).good_visits()) == [1, 3]
    attach(run, gusty(0.5))  # within the method's 0.2 %
    assert list(read_run(run).good_visits()) == [1, 2, 3]
    attach(run, gusty(0.7))
    imsdaq.resume(run)
    with pytest.raises(InputError, match="steps from after its pressure was attached"):
        imsdaq.analyze(run)
    attach(run, run.with_name("run_logger.csv"))
    assert k0(run) == pytest.approx(list(NAYLOR_K0.values()), rel=1e-3)


def test_a_log_and_the_mass_spectrometers_folder_in_one_call(cli, tmp_path):
    bench = {"mass_spectrometer.folder": None, "simulation.error_free": True}
    bench["instruments.barometer"] = {"driver": "logger", "roles": ["pressure", "temperature"], "time_zone": "UTC-8"}
    method = {"mixture": "T5A", "supply_voltages": ["7 kV", "10 kV"]}
    pair = quick_pair(tmp_path, bench, method, ("bench_ms.toml", "two_gate_ms.toml"))
    run = imsdaq.run(*pair, tmp_path / "run.h5", simulate=True).path
    files = tmp_path / "run_ms", tmp_path / "run_barometer.csv"
    attached = cli("attach", run, *files, "--date-order", "mdy", "--ppm", 200, "--json").json["attached"]
    assert [each["steps"] for each in attached] == [0] + [1] * 8
    assert k0(run) == pytest.approx([NAYLOR_K0["T5A"]], rel=0.003)
    recording, table = next(files[0].iterdir()), tmp_path / "traces.csv"
    assert "SIMULATED" in cli("extract", recording, "--mz", 298.347, "--out", table).err
    assert "SIMULATED" in cli("inspect", recording).err
    assert "SIMULATED" in cli("inspect", table).err


def test_a_wrong_unit_is_doubted(run):
    assert any("usual one is 700 Torr" in text for text in attach(run, log_for(run, lambda _: 933)).warnings)


def test_another_loggers_export_and_a_simulated_one_are_refused(original, run):
    export = original.with_name("run_logger.csv")
    (other := run.with_name("other.csv")).write_bytes(export.read_bytes().replace(b",R1", b",R2"))
    with pytest.raises(InputError, match="from the logger R2"):
        attach(run, other)
    records = read_run_file(original)
    write_run_file(run, (r.model_copy(update={"simulated": False}) if isinstance(r, Header) else r for r in records))
    with pytest.raises(InputError, match="simulated log"):
        attach(run, export)


def test_a_log_in_place_of_live_gauges_has_no_known_accuracy_and_can_be_removed(cli, quick_run, tmp_path):
    run = Path(shutil.copy(quick_run, tmp_path))
    live = k0(run)
    assert "in place of the live readings" in cli("attach", run, log_for(run, lambda _: 720)).err
    assert k0(run) / live == pytest.approx(720 / 700, rel=0.005)
    assert "pressure sensor" in " ".join(imsdaq.analyze(run).warnings)
    assert cli("attach", run, "log.csv", "--remove", "--json").json["removed"] == ["log.csv"]
    assert k0(run).tolist() == live.tolist()
