import hashlib

import pytest

from imsdaq.settings.files import shipped_configs
from tests.paths import FIXTURES


@pytest.mark.parametrize(
    ("name", "kind"), [("bench.toml", "bench"), ("two_gate.toml", "method"), ("campaign.toml", "campaign settings")]
)
def test_settings(cli, name, kind):
    path = shipped_configs() / name
    assert cli("inspect", path).out.startswith(f"kind: {kind}\n")
    assert cli("inspect", path, "--json").json["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()


def test_every_stored_format(cli):
    kinds = set()
    for path in (each for each in FIXTURES.iterdir() if each.is_file()):
        outcome = cli("inspect", path)
        assert outcome.code == 0, outcome.err
        kinds.add(outcome.out.partition("\n")[0].removeprefix("kind: "))
    assert kinds >= {"run", "journal", "calibration", "campaign", "validation", "table", "wire log"}


@pytest.mark.parametrize(
    ("text", "facts"),
    [
        ("ion,arrival_ms\nT5A,20\nT6A,25\n", {"kind": "table", "rows": 2, "columns": ["ion", "arrival_ms"]}),
        ("mz,arrival_ms\n622,20\n922,25\n", {"kind": "table"}),
        ("field,pressure_Torr,temperature_K\n1,4,300\n2,4,300\n", {"kind": "table"}),
        ("ion,k0,date,pressure_Torr\nT5A,1.07,2025-03-04,700\n", {"kind": "table"}),
        ("field,arrival_ms,mz_622\n1,0,3\n1,1,4\n2,0,5\n", {"kind": "traces", "frames": 2, "total_intensity": 12}),
        ("0,3\n1,4\n", {"kind": "traces", "axis": None, "total_intensity": 7}),
        (
            "Date,Time,p (hPa)\n3/4/2025,10:00,950\n3/4/2025,10:01,951\n",
            {"kind": "logger export", "interval_s": 60, "attach_needs": ["--time-zone", "--date-order"]},
        ),
        ("2025-03-04T10:00:00.000000+00:00\tsupply\t>\tHVOF\\n\n", {"kind": "wire log", "lines": {"supply": 1}}),
    ],
)
def test_text_files_are_told_by_their_content(cli, tmp_path, text, facts):
    (tmp_path / "file.txt").write_text(text, encoding="utf-8")
    found = cli("inspect", tmp_path / "file.txt", "--json").json
    assert {key: found[key] for key in facts} == facts


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("tims/opentims/test.d", "bruker"),
        ("twim/waters-majormix/_extern.inf", "Waters settings"),
        ("twim/imscal-bsa-myoglobin/reference.dat", "IMSCal ions"),
        ("drift-tube/agilent-stepped-field/autoCCS_config.xml", "AutoCCS settings"),
        ("drift-tube/agilent-single-field/RawFiles_Metadata.csv", "table"),
    ],
)
def test_other_programs_files(cli, data, name, kind):
    assert cli("inspect", data / name).out.startswith(f"kind: {kind}\n")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", None, "cannot be read"),
        ("", None, "is a folder"),
        ("a.csv", b"", "is empty"),
        ("a.txt", b"Dear colleague,\nhello.\n", "no heading row"),
        ("a.toml", b"answer = 42\n", "no bench, method or campaign"),
        ("a.toml", b'sequence = "two_gate"\n', "is missing"),
        ("a.json", b'{"format": "imsdaq calibration", "for', "cut short"),
        ("a.h5.journal", b"other", "not an imsdaq journal"),
    ],
)
def test_what_cannot_be_read_is_explained(cli, tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    outcome = cli("inspect", tmp_path / name)
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err


def test_an_unknown_binary_file_is_not_blamed_on_its_encoding(tmp_path, cli):
    (tmp_path / "spectrum.mea").write_bytes(bytes(range(256)) * 4)
    outcome = cli("inspect", tmp_path / "spectrum.mea")
    assert outcome.code == 2 and "no kind that imsdaq reads" in outcome.err
