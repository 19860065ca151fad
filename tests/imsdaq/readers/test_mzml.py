import csv
import gzip

import numpy as np
import pytest

from benchmarks.mzml_writing import END, INVERSE_K0, MILLISECOND, SECOND, START, array, spectrum, term
from imsdaq.core.errors import InputError
from imsdaq.jobs.extract import extract
from imsdaq.readers.ms.opening import open_mobility_file

PEAKS = array("MS:1000514", [500, 600, 500, 500]) + array("MS:1000515", [1, 9, 2, 4], packed=False)


def combined(mobility=(1.0, 1.5, 1.5, 3.0), kind="MS:1003007", unit=MILLISECOND, level=1):
    # The single value beside the array is only the middle of the range.
    middle = term("MS:1002476", 99, MILLISECOND)
    return spectrum("merged=1 frame=1", 0, 4, PEAKS + array(kind, mobility, unit), middle, level)


def drift_bin(drift_ms, start_s=0):
    return spectrum("scanId=1", start_s, 4, PEAKS, term("MS:1002476", drift_ms, MILLISECOND))


def written(folder, *spectra, name="a.mzML"):
    (folder / name).write_text(START + "".join(spectra) + END, encoding="utf-8")
    return folder / name


def test_every_expected_value_of_the_real_files(cli, data):
    folder = data / "formats" / "mzml"
    expected = list(csv.DictReader((folder / "expected.csv").read_text(encoding="utf-8").splitlines()))
    assert len(expected) == 3
    for row in expected:
        facts = cli("inspect", folder / row.pop("file"), "--json").json
        axis, top = {"ms": "arrival_ms", "Vs/cm2": "inv_k0"}[row.pop("mobility_unit")], facts["most_intense"]
        assert facts["axis"] == axis
        facts |= {"sum_intensity": facts["total_intensity"], "max_mobility": top[axis]}
        facts |= {"max_intensity": top["intensity"], "max_mz": top["mz"]}
        for key, value in row.items():
            assert facts[key] == pytest.approx(float(value), abs=5e-6 if key == "max_mz" else 5e-7), key


def test_seven_fields_give_the_ccs_of_the_traces_table(cli, data, tmp_path):
    folder, table = data / "drift-tube" / "agilent-tunemix-atds", tmp_path / "traces.csv"
    mzml = data / "formats" / "mzml" / "tunemix_7fields_combined.mzML"
    ions = ["--mz", 118.0863, 322.0481, 622.029, "--mz", 922.0098, "--mz", 1221.9906, 1521.9715]
    assert cli("extract", mzml, *ions, "--out", table).code == 0
    options = ["--conditions", folder / "fields.csv", "--length", "78.236 cm", "--json"]
    ours, theirs = (
        {ion["mz"]: ion["ccs"] for ion in cli("analyze", each, *options).json["ions"]}
        for each in (table, folder / "atds.csv")
    )
    assert len(theirs) == 6
    assert ours == pytest.approx(theirs, rel=0.002)


def test_a_spectrum_per_drift_bin_gives_the_published_trace(data):
    table = np.loadtxt(data / "drift-tube" / "agilent-tunemix-atds" / "atds.csv", delimiter=",", skiprows=1)
    [field] = extract(data / "formats" / "mzml" / "tunemix_field7_per_scan.mzML", mz=[622.029]).fields
    assert field.traces.grid == pytest.approx(table[table[:, 0] == 7, 1])
    assert field.traces.intensity[0].tolist() == table[table[:, 0] == 7, 4].tolist()


@pytest.mark.parametrize(
    ("kind", "unit", "scale"), [("MS:1003007", MILLISECOND, 1), ("MS:1002477", SECOND, 1e-3)], ids=["ms", "s"]
)
@pytest.mark.parametrize("gzipped", [False, True])
def test_empty_bins_are_put_back(tmp_path, kind, unit, scale, gzipped):
    path = written(tmp_path, combined(np.array([1.0, 1.5, 1.5, 3.0]) * scale, kind, unit), combined(level=2))
    if gzipped:
        (path := tmp_path / "no telling name").write_bytes(gzip.compress((tmp_path / "a.mzML").read_bytes()))
    [field] = extract(path, mz=[500]).fields
    assert field.traces.grid == pytest.approx([0, 0.5, 1, 1.5, 2, 2.5, 3])
    assert field.traces.intensity.tolist() == [[0, 0, 1, 2, 0, 0, 4]]
    assert open_mobility_file(path).started_s == 1_709_294_400


def test_drift_bins_form_a_new_frame_when_the_time_moves_or_a_bin_repeats(tmp_path):
    bins = [drift_bin(1), drift_bin(2), drift_bin(1), drift_bin(2), drift_bin(3, start_s=5), drift_bin(4, start_s=5)]
    path = written(tmp_path, *bins)
    frames = open_mobility_file(path).frames()
    assert [(each.start_s, set(each.mobility)) for each in frames] == [(0, {1, 2}), (0, {1, 2}), (5, {3, 4})]
    [field] = extract(path, mz=[600], frames=["all"]).fields
    assert field.traces.intensity.tolist() == [[0, 18, 18, 9, 9]]


def test_terms_may_come_from_a_shared_group(tmp_path):
    shared = term("MS:1000523") + term("MS:1000574")
    text = combined().replace(shared, '<referenceableParamGroupRef ref="g"/>')
    start = START.replace("<run", f'<referenceableParamGroup id="g">{shared}</referenceableParamGroup><run')
    (tmp_path / "a.mzML").write_text(start + text + END, encoding="utf-8")
    assert extract(tmp_path / "a.mzML", mz=[500]).summaries()[0]["total_intensity"] == 7


def test_one_over_k0_is_never_taken_for_milliseconds(cli, tmp_path):
    path, table = written(tmp_path, combined(unit=INVERSE_K0)), tmp_path / "traces.csv"
    outcome = cli("extract", path, "--mz", 500, "--out", table, "--json")
    assert outcome.json["traces"][0]["apex_inv_k0"] == 3
    assert "apex_ms" not in outcome.json["traces"][0]
    assert "not against arrival time" in outcome.err
    assert table.read_text(encoding="utf-8").startswith("field,inv_k0,mz_500.0000\n")
    conditions = tmp_path / "fields.csv"
    conditions.write_text("field,voltage_V,pressure_Torr,temperature_K\n1,1000,4,300\n", encoding="utf-8")
    refused = cli("analyze", table, "--conditions", conditions, "--length", "10 cm")
    assert (refused.code, "arrival_ms" in refused.err) == (2, True)
    with pytest.raises(InputError, match="holds 1/K0, but arrival times"):
        extract([written(tmp_path, combined(), name="b.mzML"), path], mz=[500])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (START + combined(kind="MS:1002477", unit=INVERSE_K0) + END, "a time by name and 1/K0 by unit"),
        (START + combined(kind="MS:1003006") + END, "or the reverse"),
        (START + combined(unit="") + END, "no unit that tells"),
        (START + spectrum("merged=1", 0, 4, PEAKS, term("MS:1002476", 9, MILLISECOND)) + END, "peak picking"),
        (START + combined().replace("MS:1000574", "MS:1002312") + END, "Numpress"),
        (START + combined().replace('Length="4"', 'Length="3"') + END, "not as long as it says"),
        (START + combined().replace('Length="4"', 'Length="4000000000"') + END, "limit"),
        (START + combined([1, 2, np.nan, 3]) + END, "not numbers"),
        (START + combined(level=2) + END, "no MS1 frame"),
        (START + combined(), "cut short"),
        ('<!DOCTYPE mzML [<!ENTITY a "b">]><mzML>&a;</mzML>', "DOCTYPE"),
        ("", "cut short"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_unusable_files_are_refused_with_the_cause(cli, tmp_path, text, cause):
    (tmp_path / "a.mzML").write_text(text, encoding="utf-8")
    outcome = cli("extract", tmp_path / "a.mzML", "--mz", 500, "--out", tmp_path / "traces.csv")
    assert (outcome.code, cause in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "traces.csv").exists()


def test_frames_with_few_ions_keep_their_bins_apart(tmp_path):
    path = written(tmp_path, combined([10, 10, 20, 20]), combined([11, 11, 21, 21]))
    [field] = extract(path, mz=[500], frames=["all"]).fields
    assert field.traces.grid.tolist() == list(range(22))
    assert field.traces.intensity[0, [10, 11, 20, 21]].tolist() == [1, 1, 6, 6]


def test_frames_whose_bins_differ_are_not_summed(tmp_path):
    path = written(tmp_path, combined([0, 1, 2, 9]), combined([0, 1.4, 2.8, 8.4]))
    with pytest.raises(InputError, match="mobility bins differ"):
        extract(path, mz=[500], frames=["all"])


def test_very_many_frames_are_summed_with_a_warning(tmp_path):
    result = extract(written(tmp_path, *[combined()] * 250), mz=[500])
    assert [row["total_intensity"] for row in result.summaries()] == [7 * 250]
    assert "All 250 frames" in result.warnings[0]
