import pytest

from benchmarks.mzml_writing import END, MILLISECOND, START, array, spectrum
from imsdaq.core.errors import InputError
from imsdaq.jobs.extract import extract


@pytest.fixture
def recording(tmp_path):
    """Four frames. In frame n, m/z 500 has n counts at 2 ms, with 10 counts 100 ppm higher at 3 ms."""
    spectra = (
        array("MS:1000514", [500, 500.05, 700])
        + array("MS:1000515", [number, 10, 100])
        + array("MS:1003007", [2, 3, 4], MILLISECOND)
        for number in range(1, 5)
    )
    text = "".join(spectrum("merged=1", 0, 3, arrays) for arrays in spectra)
    (tmp_path / "a.mzML").write_text(START + text + END, encoding="utf-8")
    return tmp_path / "a.mzML"


def totals(outcome):
    return [(each["field"], each["mz"], each["total_intensity"]) for each in outcome.json["traces"]]


@pytest.mark.parametrize(
    "words",
    [["--mz", "500", "700"], ["--mz", "500", "--mz", "700", "500"], ["--mz=500,0", "700"], ["--mz", "500.0,700.0"]],
)
def test_ways_to_list_ions(cli, recording, words):
    assert totals(cli("extract", *words, recording, "--frames", "all", "--json")) == [(1, 500, 50), (1, 700, 400)]


def test_frames_windows_and_the_table(cli, recording, tmp_path):
    narrow = ["extract", recording, "--mz", 500, "--ppm", 99, "--json"]
    assert totals(cli(*narrow)) == [(1, 500, 1), (2, 500, 2), (3, 500, 3), (4, 500, 4)]
    assert cli(*narrow).json["traces"][3]["intensity"] == [0, 0, 4, 0, 0]
    table = tmp_path / "traces.csv"
    assert totals(cli(*narrow, "--frames", "2-4", "1", "--out", table)) == [(1, 500, 9), (2, 500, 1)]
    lines = table.read_text(encoding="utf-8").splitlines()
    assert (lines[0], lines[3], lines[8], len(lines)) == ("field,arrival_ms,mz_500.0000", "1,2,9", "2,2,1", 11)
    assert cli(*narrow, "--out", table).code == cli(*narrow, "--out", recording, "--force").code == 2


def test_each_of_several_files_is_a_field(cli, recording):
    outcome = cli("extract", recording, recording, "--mz", 700, 900, "--json")
    assert totals(outcome) == [(1, 700, 400), (1, 900, 0), (2, 700, 400), (2, 900, 0)]
    assert "more than once" in outcome.err
    assert "no signal within 150 ppm of m/z 900" in outcome.err


@pytest.mark.parametrize(("numbers", "warned"), [((1, 10, 2), True), ((1, 2, 10), False), ((3, 2, 1), False)])
def test_files_in_a_wildcards_order_are_questioned(tmp_path, numbers, warned):
    paths = [tmp_path / f"field_{number}.csv" for number in numbers]
    for number, path in zip(numbers, paths, strict=True):
        path.write_text(f"arrival_ms,intensity\n1,0\n2,{number}\n3,0\n", encoding="utf-8")
    result = extract(paths)
    assert [each["total_intensity"] for each in result.summaries()] == list(numbers)
    assert ["field_10.csv comes before field_2.csv" in each for each in result.warnings] == [True] * warned


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "which ions"),
        (["--mz", "0"], "greater than zero"),
        (["--mz", "nan"], "not a number"),
        (["--mz", "622,922"], "ambiguous"),
        (["--mz", "500", "--ppm", "0"], "--ppm"),
        (["--mz", "500", "--frames", "3-9"], "no MS1 frame 9"),
        (["--mz", "500", "--frames", "3-1"], "is not a frame"),
        (["--mz", "500", "--axis", "ms"], "its own axis"),
    ],
)
def test_bad_arguments(cli, recording, words, cause):
    outcome = cli("extract", recording, *words)
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize(
    ("text", "axis"),
    [
        ("arrival_ms,counts\n0.5,1\n1.0,7.5\n1.5,2\n", None),
        ("Sample 3, run 2\n\nDrift Time (ms);Intensity\n0,5;1\n1;7,5\n1,5;2\n", None),
        ("Time\tSignal\nus\tcounts\n1500\t2\n1000\t7.5\n500\t1\n", None),
        ("Intensity,Time (s)\n1,0.0005\n7.5,0.001\n2,0.0015\n", None),
        ("Drift time (ms),counts,note\n0.5,1,a\n1.0,7.5,b\n1.5,2,\n", None),
        ("0,5;1\n1;7,5\n1,5;2\n", "ms"),
        ("0.5   1\n1.0   7.5\n1.5   2\n", "ms"),
        ("#EIM\n1\t1\n2\t7.5\n3\t2\n", "0.5 ms"),
        ("Time (min),Counts\n0.5,1\n1.0,7.5\n1.5,2\n", "ms"),
    ],
)
def test_text_traces(tmp_path, text, axis):
    (path := tmp_path / "trace.txt").write_text(text, encoding="utf-8")
    [trace] = extract(path, axis=axis).document()["traces"]
    assert trace["arrival_ms"] == pytest.approx([0.5, 1, 1.5])
    assert (trace["intensity"], trace["mz"]) == ([1, 7.5, 2], None)
    if axis:
        with pytest.raises(InputError, match="does not say for sure"):
            extract(path)


def test_headings_name_the_axis_and_the_ions(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text('"Mobility, 1/K0 [V·s/cm²]",m/z 622.03,922.01\n0.9,5,-1\n1.2,0,8\n', encoding="utf-8")
    assert [(each["mz"], each["apex_inv_k0"], each["total_intensity"]) for each in extract(path).summaries()] == [
        (622.03, 0.9, 5),
        (922.01, 1.2, 7),
    ]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("1/K0,counts\n1,2\n2,3\n", {"axis": "ms"}, "contradicts"),
        ("arrival_ms,counts\n1,2\n2,3\n", {"axis": "1/K0"}, "contradicts"),
        ("arrival_ms,counts\n1,2\n2,3\n", {"axis": "s"}, "contradicts"),
        ("1/K0 (ms),counts\n1,2\n2,3\n", {}, "does not say for sure"),
        ("arrival_ms,counts\n1,2\n2,3\n", {"mz": [500, 600]}, "is of one ion"),
        ("arrival_ms,a,b\n1,2,3\n2,3,4\n", {}, "name their m/z"),
        ("arrival_ms,counts\n1,2\n2,3\n1,4\n", {}, "row 4.*comes twice"),
        ("arrival_ms,counts\n1,x\n2,3\n3,4\n", {}, "row 2.*not a number"),
        ("1,x\n2,y\n", {"axis": "ms"}, "not UIMF"),
    ],
)
def test_doubtful_text_traces_are_refused(tmp_path, text, options, cause):
    (path := tmp_path / "trace.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        extract(path, **options)


def test_a_bruker_folder_agrees_with_its_conversion_by_proteowizard(data):
    folder, converted = (
        extract(data / name, mz=[895.9444], frames=["1"]).summaries()[0]
        for name in ("tims/proteowizard/diaPASEF.d", "formats/mzml/diaPASEF.mzML")
    )
    assert folder["apex_inv_k0"] == pytest.approx(converted["apex_inv_k0"], abs=1e-6)
    assert folder["total_intensity"] == pytest.approx(converted["total_intensity"], rel=0.001)
