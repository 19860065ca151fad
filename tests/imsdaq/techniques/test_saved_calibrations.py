import csv
import hashlib
import json

import pytest

from imsdaq.core.errors import InputError
from imsdaq.jobs.apply import apply
from imsdaq.storage.calibration_file import read_calibration, write_calibration
from tests.paths import FIXTURES

SAVED = FIXTURES / "calibration-twim-v1.json"
TEXT = SAVED.read_text(encoding="utf-8")


@pytest.fixture
def unknowns(tmp_path):
    """The first two of the saved calibration's own calibrants, and a late ion."""
    rows = [f"{each.ion},{each.mz},{each.charge},{each.measured}" for each in read_calibration(SAVED).calibrants[:2]]
    (path := tmp_path / "unknowns.csv").write_text(
        "\n".join(["ion,mz,charge,arrival_ms", *rows, "=late(),5000,15,40"]), encoding="utf-8"
    )
    return path


def changed(folder, route, value):
    document = part = json.loads(TEXT)
    *parents, last = route
    for key in parents:
        part = part[key]
    if value is None:
        del part[last]
    else:
        part[last] = value
    (path := folder / "changed.json").write_text(json.dumps(document), encoding="utf-8")
    return path


def test_a_version_1_calibration_still_gives_the_published_ccs(unknowns, cli):
    result = cli("apply", SAVED, unknowns, "--helium", "--json").json
    assert [row["ccs"] for row in result["rows"][:2]] == pytest.approx([4490, 4490], rel=0.002)
    assert [row["ccs_he_approximate"] for row in result["rows"][:2]] == pytest.approx([4090, 4100], rel=0.02)
    assert [row["extrapolated"] for row in result["rows"]] == [False, False, True]
    assert result["simulated"]
    assert any("approximate" in each for each in result["warnings"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_calibration_survives_saving_and_an_editor(encoding, tmp_path):
    (tmp_path / "edited.json").write_text(TEXT, encoding=encoding, newline="\r\n")
    write_calibration(read_calibration(tmp_path / "edited.json"), tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text(encoding="utf-8"))
    assert [each["message"] for each in again.pop("notices")] == again["warnings"]
    assert again == json.loads(TEXT)


def test_a_calibration_that_is_cut_anywhere_is_refused(tmp_path):
    for length in range(0, len(TEXT) - 2, 97):
        (tmp_path / "cut.json").write_text(TEXT[:length], encoding="utf-8")
        with pytest.raises(InputError, match="cut short"):
            read_calibration(tmp_path / "cut.json")


@pytest.mark.parametrize(
    "content", [b"mz,arrival_ms\n1,2\n", b"[1, 2]", b'{"format": "other"}', b"\x89HDF\r\n\x1a\n\0\0"]
)
def test_a_foreign_file_is_named_as_such(content, tmp_path):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(InputError, match="not an imsdaq calibration"):
        read_calibration(tmp_path / "other")


@pytest.mark.parametrize(
    ("route", "value", "words"),
    [
        (["format_version"], 2, "newer imsdaq"),
        (["format_version"], None, "damaged"),
        (["format_version"], "1", "damaged"),
        (["technique"], "os", "technique"),
        (["model"], "future", "unknown TWIM model"),
        (["model"], "power", "damaged"),
        (["gas"], "Xe", "gas"),
        (["temperature_K"], 350, "damaged"),
        (["parameters", "g"], float("nan"), "parameters.g"),
        (["parameters", "g"], -1, "damaged"),
        (["parameters", "d"], None, "covariance"),
        (["covariance", 0, 0], -1, "negative variance"),
        (["valid_range", "k0"], None, "valid_range"),
        (["valid_range", "k0"], [2, 1], "valid range"),
        (["settings"], None, "settings.cell"),
        (["settings", "cell", "length_m"], 0, "greater than zero"),
        (["settings", "cell", "length_m"], None, "length_m"),
        (["settings", "cell", "pressure_mbar"], None, "pressure_mbar"),
        (["settings", "cell", "height_V", "start"], "tall", "height_V"),
        (["settings", "misfit"], -1, "misfit"),
    ],
)
def test_a_damaged_or_newer_calibration_is_refused(route, value, words, unknowns, tmp_path, cli):
    outcome = cli("apply", changed(tmp_path, route, value), unknowns)
    assert outcome.code == 2
    assert words in outcome.err


def test_a_key_from_a_later_release_is_passed_over(unknowns, tmp_path):
    assert apply(changed(tmp_path, ["note"], "new"), unknowns).rows == apply(SAVED, unknowns).rows


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--ramp-rate", "1500 V/s"), "--ramp-rate means nothing to a twim"),
        (("--temperature", "300 K"), "--temperature means nothing"),
        (("--mz", "nan"), "--mz"),
        (("--mz", "-4"), "--mz"),
        (("--charge", "0"), "--charge"),
        (("--pressure", "3"), "unit is missing"),
        (("--acquisition", "absent.raw"), "cannot be read"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(flags, words, unknowns, cli):
    outcome = cli("apply", SAVED, unknowns, *flags)
    assert outcome.code == 2
    assert words in outcome.err


def test_the_output_table_keeps_the_input_and_names_its_source(tmp_path):
    (table := tmp_path / "new.csv").write_text(
        "ion;mz;charge;arrival_ms;CCS;input_ccs;note;note;\n=late();5000;15;40,5;1;2;a;b;\n", encoding="utf-8"
    )
    result = apply(SAVED, table, out=tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert float(row["ccs"]) == result.rows[0]["ccs"]
    assert {
        name: row[name] for name in ("ion", "arrival_ms", "input_CCS", "input_input_ccs", "note", "input_note")
    } == {
        "ion": "'=late()",
        "arrival_ms": "40.5",
        "input_CCS": "1",
        "input_input_ccs": "2",
        "note": "a",
        "input_note": "b",
    }
    assert (row["notation"], row["simulated"]) == ("TWCCS_N2", "yes")
    assert row["calibration_sha256"] == hashlib.sha256(SAVED.read_bytes()).hexdigest()


def test_imscals_layout_keeps_names_inert_and_says_simulated(unknowns, tmp_path):
    apply(SAVED, unknowns, out=tmp_path / "out.dat")
    lines = (tmp_path / "out.dat").read_text(encoding="utf-8").splitlines()
    assert lines[0].startswith("SIMULATED")
    assert lines[-1].startswith("'=late(),75000,15,0.04,")


def test_nothing_is_overwritten_without_force_and_no_input_ever(unknowns, tmp_path, cli):
    (out := tmp_path / "out.csv").write_text("mine", encoding="utf-8")
    before = unknowns.read_bytes()
    assert cli("apply", SAVED, unknowns, "--out", out).code == 2
    assert cli("apply", SAVED, unknowns, "--out", unknowns, "--force").code == 2
    assert (out.read_text(encoding="utf-8"), unknowns.read_bytes()) == ("mine", before)
    outcome = cli("apply", SAVED, unknowns, "--out", out, "--force")
    assert outcome.out.startswith("SIMULATED")
    assert out.read_text(encoding="utf-8").startswith("ion,mz,charge,k0,u_k0,ccs,u_ccs,extrapolated")
