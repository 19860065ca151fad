"""File names as Windows and its shells treat them. Elsewhere the same rules are switched on for the test."""

import subprocess
import sys
from pathlib import Path

import pytest
import typer

import imsdaq
from benchmarks.benches import quick_pair
from imsdaq.cli.main import build_app
from imsdaq.cli.paths import expanded
from imsdaq.core.naming import typed_path
from imsdaq.storage.atomic import require_storable, write_text
from tests.paths import FIXTURES

pytestmark = pytest.mark.os

RUN = FIXTURES / "run-v1.h5"
UNSTORABLE = [
    *("aux.h5", "NUL", "COM1.csv", "lpt9.tar.gz", "con .txt", "COM².h5", "CONOUT$", "prn/run.h5"),
    *("run 12:30.h5", "1:30.h5", "12:30/run.h5", "run.", "run.h5 ", "May./run.h5", "May /run.h5"),
    *(f"run{character}1.h5" for character in '<>"|?*\t'),
]


@pytest.fixture
def on_windows(monkeypatch, tmp_path):
    """In an empty working folder, which is returned."""
    if sys.platform != "win32":
        monkeypatch.setattr("imsdaq.storage.atomic._ON_WINDOWS", True)
        monkeypatch.setattr("imsdaq.cli.paths._ON_WINDOWS", True)
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    return tmp_path / "here"


@pytest.mark.parametrize("name", UNSTORABLE)
def test_a_name_that_windows_cannot_store_is_refused(on_windows, name):
    for path in (Path(name), Path(f"{on_windows}/{name}")):
        with pytest.raises(imsdaq.InputError, match="because Windows"):
            write_text(path, "")
    assert list(on_windows.iterdir()) == []


@pytest.mark.parametrize("name", [r"\\.\COM3", r"\\.\pipe\run", r"C:\data\aux\run.h5", r"\\server\share\a:b"])
def test_so_is_a_device_by_its_full_path(on_windows, name):
    with pytest.raises(imsdaq.InputError, match="because Windows"):
        require_storable(Path(name))


def test_ordinary_names_pass(on_windows):
    for name in ("auxin.h5", "COM10.csv", "run.aux", "../.run 1.h5", ".", "[M+H]+ 5 %.csv", "測定.h5", "D:run.h5"):
        require_storable(Path(name))
    for folder in ("C:", r"\\?\C:", r"\\server\c$", r"\\?\UNC\server\share", r"\\lab.example\data"):
        require_storable(Path(rf"{folder}\run.h5"))


def test_every_output_of_every_command_is_refused_before_any_work(cli, on_windows):
    """No input exists, so a command that got to work would complain of that."""
    commands = {(name,): each for name, each in typer.main.get_command(build_app()).commands.items()}
    commands |= {("calibrate", name): each for name, each in commands["calibrate",].commands.items()}
    tried = [["init", "aux"]]
    for words, command in commands.items():
        inputs = ["absent" for each in command.params if each.required and not each.opts[0].startswith("-")]
        for each in command.params:
            written = each.opts[0] in ("--out", "--figures") or "write " in (each.help or "").lower()
            if written and each.opts[0].startswith("-") and each.metavar:
                tried.append([*words, *inputs, each.opts[0], "aux"])
    assert len(tried) >= 18
    for arguments in tried:
        outcome = cli(*arguments)
        assert (outcome.code, "Windows keeps the name AUX" in outcome.err) == (2, True), arguments
    assert list(on_windows.iterdir()) == []


def test_the_python_functions_refuse_too(on_windows, tmp_path):
    bench, method = quick_pair(tmp_path)
    for job in (
        lambda: imsdaq.run(bench, method, "run 12:30.h5", simulate=True, force=True),
        lambda: imsdaq.analyze(RUN, out="nul.csv"),
        lambda: imsdaq.report(RUN, out="a.html", figures="figures."),
        lambda: imsdaq.validate(bench, out="12:30", simulate=True),
        lambda: imsdaq.demo("what?"),
    ):
        with pytest.raises(imsdaq.InputError, match="because Windows"):
            job()
    assert list(on_windows.iterdir()) == []


def as_received(**arguments):
    return {name: expanded(name, value) for name, value in arguments.items()}


def test_patterns_are_filled_in_for_paths_only_and_in_counting_order(on_windows):
    names = ["[M+H]+.uimf", "field 2.uimf", "Field 3.uimf", "field 10.uimf", "M+.uimf"]
    for name in reversed(names):
        Path(name).touch()
    words = {"withhold": ["[M+H]+", "*"], "gas": "~", "length": "1*10 cm"}
    assert as_received(files=[Path("*.uimf")], **words) == {"files": [Path(name) for name in names], **words}
    typed = [Path("[M+H]+.uimf"), Path("[M+H]*"), on_windows.parent / "h*" / "field ??.uimf", Path("absent")]
    assert as_received(files=typed)["files"] == [Path(names[0]), Path(names[0]), on_windows / names[3], Path("absent")]
    assert as_received(reference=Path("M*")) == {"reference": Path("M+.uimf")}


def test_commands_take_patterns_and_the_home_folder(cli, on_windows, monkeypatch):
    home = on_windows / "[home]"
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    assert cli("init", "~/lab").code == 0
    assert cli("inspect", "~/lab/to_t*.toml").code == 0
    assert (home / "lab" / "bench.toml").exists()
    assert as_received(file=Path("~$ions.xlsx")) == {"file": Path("~$ions.xlsx")}
    for arguments, told in (
        (("extract", "*.uimf"), "No file matches *.uimf."),
        (("calibrate", "tims", "a**?.csv"), "No file matches a**?.csv."),
        (("inspect", "~/lab/bench*.toml"), "matches 4 files"),
        (("analyze", RUN, "--out", "~/lab/to_t*.toml", "--force"), "allows no '*'"),
    ):
        outcome = cli(*arguments)
        assert (outcome.code, told in outcome.err) == (2, True), outcome.err


PASTED = ["run.h5", "run 1.h5", "R&D (2);a,b.h5", "Bob's.h5", "[M+H]+ 5%.h5", "~", "#1^2", r"C:\my runs" + "\\"]

if sys.platform != "win32":
    PASTED += ['"a" $HOME `b` !c', "*", "a\\b"]

    def test_elsewhere_such_names_work_and_patterns_are_left_to_the_shell(cli, tmp_path):
        for name in UNSTORABLE:
            write_text(tmp_path / name, "")
        assert cli("init", tmp_path / "aux 12:30*").code == 0
        assert cli("inspect", tmp_path / "aux 12:30*" / "bench.toml").code == 0


def test_a_typed_path_reaches_the_program_as_it_was():
    words = " ".join(map(typed_path, [*PASTED, "-a.h5"]))
    program = f'{typed_path(sys.executable)} -c "import sys; print(sys.argv[1:])"'
    done = subprocess.run(f"{program} {words}", shell=True, capture_output=True, text=True)
    assert done.stdout.strip() == repr([*PASTED, "./-a.h5"])
    assert words.startswith('run.h5 "run 1.h5"')


def test_a_suggested_command_can_be_pasted(cli, tmp_path):
    suggested = cli("init", tmp_path / "R&D bench").out.rpartition("try: ")[2].strip()
    assert subprocess.run(f"{typed_path(sys.executable)} -m {suggested}", shell=True).returncode == 0
