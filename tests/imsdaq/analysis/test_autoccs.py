import csv
import gzip

import numpy as np
import pytest

import imsdaq
from imsdaq.analysis.reference_table import read_reference
from imsdaq.core.errors import InputError
from imsdaq.jobs.analyze_single_field import analyze_single_field
from imsdaq.readers.ions import polarity_in

CONFIGURATION = """<?xml version="1.0" encoding="UTF-8"?>
<configuration>
 <parameter name="adducts"><adduct mass="1.007276" name="H" charges="+1,-1,+2"/></parameter>
 <parameter name="mz_tolerance">30</parameter><parameter name="suffix_raw">_{0}.peaks</parameter>
 <parameter name="num_fields">5</parameter><parameter name="neutral_mass">28.014</parameter>
 <parameter name="drift_tube_length">78.0</parameter><parameter name="old_drift_tube_length">80.0</parameter>
</configuration>"""
FIELDS = (10.0, 12.0, 14.0, 16.0, 18.0)
# Neutral mass, K0, t0 as a share of the usual, area.
IONS = [(200, 1.6, 1, 900), (300, 1.3, 1, 800), (300, 1.26, 1, 700), (400, 1.1, 1, 500), (500, 1.0, 1, 400)]
IONS += [(600, 0.9, 1, 300), (700, 0.85, 1.4, 200)]
FRAMES = "FrameMethodId\tImsField\tImsPressure\tImsTemperature\n"


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def project(tmp_path):
    (tmp_path / "config.xml").write_text(CONFIGURATION, encoding="utf-16")
    targets = "".join(f"C{mass};{mass},0\n" for mass in range(200, 900, 100))
    (tmp_path / "wanted.csv").write_text(f"CompoundID;ExactMass\n{targets}", encoding="utf-8")
    frames = "".join(f"{number}\t{field}\t4.0\t26.85\n" for number, field in enumerate(FIELDS, start=1))
    (tmp_path / "mix_neg_FrameMetadata.txt").write_text(FRAMES + frames, encoding="utf-8")
    for number, field in enumerate(FIELDS, start=1):
        text = "row ID,a.mzML Peak m/z,a.mzML Peak RT,a.mzML Peak area,a.mzML Peak charge,\n"
        for mass, k0, delay, area in IONS:
            time_ms = 1e3 * 78.0**2 / k0 * 273.15 / 300 * 4 / 760 / (80 * field) + 6 * delay / k0
            text += f"1,{mass - 1.007276},{time_ms},{area + 150 * (k0 == 1.26) * (number % 2)},0,\n"
        (tmp_path / f"mix_neg_{number}.peaks.csv.gz").write_bytes(gzip.compress(text.encode()))
    return tmp_path


def test_conformers_stay_apart_and_a_wrong_t0_is_flagged(cli, project):
    result = cli("analyze", project / "config.xml", "--json", "--out", project / "out.csv")
    ions = {ion["ion"]: ion for ion in result.json["ions"]}
    assert [ion["k0"] for ion in ions.values()] == pytest.approx([k0 for _, k0, _, _ in IONS], rel=0.04)
    assert sorted(ion["k0"] for ion in ions.values()) == pytest.approx(sorted(k0 for _, k0, _, _ in IONS))
    assert ions["C300 [M-H]- #2"]["conformer"] == 2 and ions["C200 [M-H]-"]["charge"] == -1
    assert {name: ion["flags"][0][:14] for name, ion in ions.items() if ion["flags"]} == {
        "C700 [M-H]-": "implausible t0"
    }
    assert "C700, C800" in result.err
    assert len(read_reference(project / "out.csv").values) == 6
    assert cli("analyze", project).code == 0  # its own output is not taken for an input
    assert "also an input" in cli("analyze", project, "--out", project / "wanted.csv", "--force").err


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("config.xml", CONFIGURATION[:-5], "well-formed"),
        ("config.xml", CONFIGURATION.replace("78.0", "long"), "drift_tube_length is not a number"),
        ("config.xml", CONFIGURATION.replace("28.014", "83.8"), "none of the gases"),
        ("config.xml", CONFIGURATION.replace(".peaks", ".other"), "suffix_raw"),
        ("config.xml", '<!DOCTYPE a [<!ENTITY b "suffix_raw">]><a>&b;</a>', "plain"),
        ("wanted.csv", "", "no list of targets"),
        ("more.csv", "CompoundID,ExactMass\nA,1", "could each be"),
        ("mix_neg_FrameMetadata.txt", FRAMES + "1\t10\t4\t27", "no frame of field 2"),
        ("mix_neg_FrameMetadata.txt", FRAMES + "1\t10\tNaN\t27", "row 2 lacks"),
    ],
)
def test_a_broken_project_gets_a_sentence(cli, project, name, content, message):
    (project / name).write_text(content, encoding="utf-8")
    result = cli("analyze", project)
    assert result.code == 2 and message in result.err


def test_polarity_words():
    names = ("run_POS_3", "TuneMixNeg302", "negative mode", "Posaconazole", "compose", "pos_neg")
    assert [polarity_in(name) for name in names] == [1, -1, -1, 0, 0, 0]


def test_the_published_stepped_field_results(data):
    folder = data / "drift-tube" / "agilent-stepped-field"
    ions, differing = imsdaq.analyze(folder).ions, {}
    for row in rows_of(folder / "expected.csv"):
        published = float(row["ccs_A2"])
        ours = min(
            (ion for ion in ions if abs(ion.mz - float(row["adduct_mz"])) < 1e-4),
            key=lambda ion: abs(ion.ccs - published),
        )
        assert ours.u_ccs > 0
        if ours.times.flags or ours.ccs != pytest.approx(published, rel=0.001):
            differing[row["compound_id"], row["adduct"], round(published)] = " ".join(ours.times.flags)
    reasons = {
        ("TuneMixPos118.08", "[M+Na]", 189): "no conformer",
        ("TuneMixPos322.04", "[M+Na]", 176): "",  # AutoCCS keeps a point that lies 2 % off the line
        ("TuneMixPos622.02", "[M+K]", 211): "few fields",
        ("TuneMixNeg301.99", "[M+Na]", 153): "implausible t0",
        ("TuneMixNeg601.97", "[M+K]", 218): "wrong polarity",
        ("TuneMixNeg1033.98", "[M+Na]", 258): "wrong polarity",
        ("NCGC00381054-01", "[M+Na]", 211): "too compact",
        ("NCGC00347810-02", "[M+Na]", 131): "mass error",
    }
    assert differing.keys() == reasons.keys()
    assert all(reason in differing[row] for row, reason in reasons.items())


def test_the_published_single_field_results(cli, data):
    folder = data / "drift-tube" / "agilent-single-field"
    document = cli("analyze", folder, "--json").json
    ours = {("tune" if "AgTune" in ion["run"] else "sample", ion["row_id"]): ion for ion in document["ions"]}
    published = {(row["run"], row["row_id"]): float(row["ccs_A2"]) for row in rows_of(folder / "expected.csv")}
    assert len(ours) == len(published) == 9249
    np.testing.assert_allclose([ours[key]["ccs"] for key in published], list(published.values()), rtol=1e-4)
    assert all(ion["u_ccs"] > 0.0027 * ion["ccs"] for ion in ours.values())


def single_field_project(folder, times):
    """The second calibrant run, and the sample, are 2 % slower than the first."""
    listed = "RawFileName,AcquiredTime,IonPolarity,SampleType\n"
    runs = (("first", 1.0, "Tune"), ("second", 1.02, "Tune"), ("sample", 1.02, ""))
    for (name, slower, kind), time in zip(runs, times, strict=True):
        listed += f"{name},{time},POS,{kind}\n"
        peaks = zip((322.048121, 622.028960, 922.009798), (153.73, 202.96, 243.64), strict=True)
        rows = "".join(f"{mz},{0.13 * slower * ccs * (mz / (mz + 28.0134)) ** 0.5}\n" for mz, ccs in peaks)
        (folder / f"{name}.csv").write_text(f"Peak m/z,Peak RT\n{rows}", encoding="utf-8")
    (folder / "runs.csv").write_text(listed, encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    "times",
    [
        ("20201202T040000", "20201202T100000", "20201202T080000"),
        ("12/2/2020 4:00 AM", "12/2/2020 1:00 PM", "12/2/2020 12:10 PM"),
        ("30.11.2020 23:00", "01.12.2020 10:00", "01.12.2020 08:00"),
    ],
)
def test_each_run_takes_the_calibrant_run_nearest_in_time(tmp_path, times):
    analysis = analyze_single_field(single_field_project(tmp_path, times), out=tmp_path / "out.csv")
    sample = [row for row in rows_of(tmp_path / "out.csv") if row["run"] == "sample"]
    assert [float(row["ccs"]) for row in sample] == pytest.approx([153.73, 202.96, 243.64])
    assert (sample[0]["calibrant_run"], sample[0]["calibrants"]) == ("second", "TM322; TM622; TM922")
    assert analysis.calibrations["first"].parameters["beta"] == pytest.approx(0.13)


@pytest.mark.parametrize(
    ("times", "message"),
    [(("", "", ""), "AcquiredTime"), (("1/2/2020 4:00", "2/2/2020 4:00", "2/1/2020 4:00"), "day or the month")],
)
def test_the_nearest_run_is_never_guessed(tmp_path, times, message):
    with pytest.raises(InputError, match=message):
        analyze_single_field(single_field_project(tmp_path, times))
