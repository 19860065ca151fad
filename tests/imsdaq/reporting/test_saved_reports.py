"""The reports of calibrations, campaigns and validations, and the command itself."""

import hashlib
import json

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from imsdaq.jobs.calibrate_tims import calibrate_tims
from imsdaq.reporting.calibration_chapter import calibration_chapter

TIMS, TWIM, SINGLE_FIELD = "calibration-tims-v1.json", "calibration-twim-v1.json", "calibration-single-field-v1.json"
CAMPAIGN, VALIDATION = "campaign-v1.json", "validation-v1.json"


def test_the_curve_is_the_line_of_naylors_table_3(tmp_path):
    points = zip((-54.9, -62.8, -70.1, -81.4, -51.3), (1.272, 1.175, 1.097, 0.996, 1.323), strict=True)
    (tmp_path / "t.csv").write_text("voltage_V,k0\n" + "".join(f"{v},{k0}\n" for v, k0 in points), encoding="utf-8")
    calibrate_tims(tmp_path / "t.csv", model="hernandez", out=tmp_path / "t.json")
    calibration_chapter(tmp_path / "t.json").plots[0].draw(figure := Figure())
    voltage_V, k0 = figure.axes[0].lines[-1].get_data()
    assert len(k0) > 30 and k0 == pytest.approx(121.34 / (40.46 - voltage_V), rel=2e-4)


@pytest.mark.parametrize("name", [TIMS, TWIM, SINGLE_FIELD])
def test_a_calibration_shows_what_its_file_holds(saved, page_of, name):
    values, page = json.loads(saved(name).read_text(encoding="utf-8")), page_of(saved(name))
    assert f"{values['rmse_percent']:.2f} % (RMS)" in page.verdict.verdict
    assert f"predicted to {values['validation']['left_out_rmse_percent']:.2f} %" in page.verdict.verdict
    assert len(page.tables[0]) == 1 + len(values["calibrants"]) and values["inputs"][0]["sha256"] in page.text
    assert ("SIMULATED" in page.text) == ("SIMULATED" in page.figures[0]) == values["simulated"]
    assert {"fitted", "left out"} <= set(page.figures[0]) and "several conditions" not in page.text
    assert ("exact-radial (used)" in page.text) == (name == TWIM) and ("Withheld ion" in page.text) == (name == TIMS)


def test_a_long_table_is_cut_and_says_so(saved, page_of):
    page = page_of(saved(TIMS, lambda values: values.update(calibrants=values["calibrants"] * 1000)))
    assert "The first 200 of 5000 rows" in page.text and page.result.path.stat().st_size < 500_000


def test_every_doubt_is_repeated_and_comes_before_lesser_warnings(saved, page_of):
    gravities = ["remark"] * 30 + ["gap"] * 5 + ["doubt"] * 45
    notices = [{"code": "kind", "message": f"A {each}, no. {n}.", "gravity": each} for n, each in enumerate(gravities)]

    def page_with(kept):
        return page_of(saved(TIMS, lambda values: values.update(notices=kept, warnings=[n["message"] for n in kept])))

    page = page_with(notices)
    assert page.text.count("A doubt, no.") == 45 and "35 lesser warnings more" in page.text
    assert [each.code for each in page.result.warnings if each.gravity == "doubt"] == ["kind"] * 45
    text = page_with(notices[29:36]).text
    assert text.index("A doubt") < text.index("A gap") < text.index("A remark")


def test_a_validation_puts_its_failures_and_their_causes_first(saved, page_of):
    path = saved(VALIDATION)
    page, checks = page_of(path), json.loads(path.read_text(encoding="utf-8"))["checks"]
    failed = [check for check in checks if check["status"] == "fail"]
    assert page.verdict.state == "failed" and f"{len(failed)} failed" in page.verdict.verdict
    assert [row[1] for row in page.tables[0][1:]] == [check["cause"] for check in failed]
    results = [row[0] for table in page.tables if table[0][0] == "Result" for row in table[1:]]
    assert results.count("pass") == sum(check["status"] == "pass" for check in checks)
    assert "gate 2" in page.figures[0]


def test_a_campaign_is_followed_by_the_calibrations_that_are_still_its_own(tmp_path, saved, page_of):
    saved(TIMS).rename(tmp_path / "tims.json")
    saved(TWIM).rename(tmp_path / "twim.json")
    reference = tmp_path / "reference.csv"
    reference.write_text("ion,k0,gas,temperature_K,doubts\nT5A,1.073,N2,301.5,overlap: Two peaks.\n", encoding="utf-8")

    def change(values):
        values["calibrations"][0]["sha256"] = hashlib.sha256((tmp_path / "tims.json").read_bytes()).hexdigest()
        values["reference"]["sha256"] = hashlib.sha256(reference.read_bytes()).hexdigest()
        values["runs"][0].update(status="rejected", reasons={"scatter": "Too noisy."})
        values.update(status="failed", problems=["TXA has too few runs."])

    saved(CAMPAIGN, change).rename(tmp_path / "campaign.json")
    page = page_of(tmp_path)
    assert [each.file for each in page.result.verdicts] == ["campaign.json", "tims.json"]
    assert page.verdict.state == "failed" and "TXA has too few runs." in page.verdict.verdict
    assert "twim.json is missing or has changed" in page.text and "In N₂ at 301.5 K" in page.text
    assert "Two peaks." in page.text and "overlap" in [each.code for each in page.result.warnings]
    assert page.table("Outcome")["runs/001_TXA.h5"]["Why"] == "Too noisy."


def test_a_campaign_that_has_only_begun(saved, page_of):
    empty = {"runs": [], "ions": [], "calibrations": [], "reference": None, "history": None, "status": "incomplete"}
    page = page_of(saved(CAMPAIGN, lambda values: values.update(empty)))
    assert page.verdict.state == "caution" and "is not finished: 0 of 0 runs" in page.verdict.verdict


def test_exported_figures_carry_the_mark_and_ignore_the_users_style(tmp_path, cli, saved):
    real = saved(TIMS, lambda values: values.update(simulated=False)).rename(tmp_path / "real.json")
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        outcome = cli("report", saved(TIMS), real, "--figures", tmp_path / "f", "--figure-format", "PNG", "--json")
        assert matplotlib.rcParams["text.usetex"]
    marked, plain = map(imread, outcome.json["figures"])
    assert outcome.json["path"] == str(tmp_path / "calibration-tims-v1.html") and outcome.json["simulated"]
    assert plain.shape[1] == 2070 and plain[0, 0].tolist() == [1, 1, 1, 1]
    rows = np.flatnonzero((marked != plain).any(axis=(1, 2)))
    assert rows[0] < 40 and len(marked) // 2 in rows  # in the corner, and across the data

    figures = cli("report", saved(TIMS), "--figures", tmp_path / "f", "--force", "--json").json["figures"]
    assert figures == [str(tmp_path / "f" / "calibration-tims-v1_calibration.svg")]
    assert ">SIMULATED<" in (tmp_path / figures[0]).read_text(encoding="utf-8")


def test_nothing_is_overwritten_or_half_written(tmp_path, cli, saved):
    path, figure = saved(TIMS), tmp_path / "calibration-tims-v1_calibration.svg"
    figure.write_text("mine", encoding="utf-8")
    outcome = cli("report", path, "--figures", tmp_path)
    assert outcome.code == 2 and "--force" in outcome.err and not path.with_suffix(".html").exists()
    assert figure.read_text(encoding="utf-8") == "mine"
    assert [cli("report", path, *options).code for options in ((), (), ("--force",))] == [0, 2, 0]
    assert "also an input" in cli("report", path, "--out", path, "--force").err


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (("absent.h5",), "is not a file"),
        ((".",), "a folder with no campaign.json"),
        (("table.csv",), "is no run, calibration"),
        (("dead.h5",), "imsdaq recover"),
        (("dead.h5.journal",), "imsdaq recover"),
        (("cut.json",), "cut short"),
        ((TWIM,), "is damaged"),
        ((TIMS, "--out", "a.pdf"), "print the page from a browser"),
        ((TIMS, "--figure-format", "png"), "goes with --figures"),
        ((TIMS, "--figures", "f", "--figure-format", "tiff"), "svg, png"),
        ((TIMS, "--figures", "table.csv"), "give a folder"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, cli, saved, arguments, told):
    monkeypatch.chdir(tmp_path)
    saved(TWIM, lambda values: values["validation"].update(models=[{"model": 3}]))
    for name, data in {
        "table.csv": b"ion,k0\n",
        "dead.h5.journal": b"",
        "cut.json": saved(TIMS).read_bytes()[:300],
    }.items():
        (tmp_path / name).write_bytes(data)
    outcome = cli("report", *arguments)
    assert outcome.code == 2 and told in outcome.err and not list(tmp_path.glob("*.html"))
