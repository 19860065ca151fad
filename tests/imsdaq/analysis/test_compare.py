import math

import pytest

import imsdaq
from imsdaq.jobs.compare import compare
from imsdaq.storage.table_files import write_table


def table(tmp_path, name, *rows):
    write_table(tmp_path / name, rows)
    return tmp_path / name


def measured(ccs, bench):
    return {"ion": "A", "ccs": ccs, "u_ccs from length": ccs * 0.004, "u_ccs from scatter": ccs * 0.001, "bench": bench}


@pytest.mark.parametrize(
    ("benches", "u_each"),
    [(("ours", "ours"), 0.001), (("ours", "theirs"), math.hypot(0.001, 0.004)), (("", ""), math.hypot(0.001, 0.004))],
)
@pytest.mark.parametrize("against_second", [False, True])
def test_only_one_bench_shares_its_errors(tmp_path, benches, u_each, against_second):
    paths = [
        table(tmp_path, f"{ccs}.csv", measured(ccs, bench)) for ccs, bench in zip((201, 200), benches, strict=True)
    ]
    comparison = compare(paths[:1], reference=paths[1]) if against_second else compare(paths, by="run")
    assert comparison.ions[0]["results"][0]["en"] == pytest.approx(0.005 / (2 * math.sqrt(2) * u_each), rel=0.006)


def test_precision_by_ion_and_by_class(cli, tmp_path):
    """Worked by hand: the variance within is 2, that of the means 16, so that between laboratories 15."""
    values = {"north": (95, 97), "south": (99, 101), "west": (103, 105)}
    rows = [{"ion": "A", "class": "lipid", "Lab": lab, "ccs": v} for lab, pair in values.items() for v in pair]
    rows += [{"ion": "B", "class": "peptide", "Lab": lab, "ccs": 300} for lab in values]
    paths = table(tmp_path, "all.csv", *rows), table(tmp_path, "true.csv", {"ion": "a", "ccs": 98})
    document = cli("compare", paths[0], "--reference", paths[1], "--json", "--out", tmp_path / "out.xlsx").json
    first, second = document["ions"]
    figures = [first[f"{name}_percent"] for name in ("repeatability", "reproducibility", "rsd_of_means")]
    assert figures == pytest.approx([math.sqrt(2), math.sqrt(17), 4])
    assert [each["mean_bias_percent"] for each in document["classes"]] == [pytest.approx(200 / 98), None]
    assert (second["repeatability_percent"], first["results"][0]["en"]) == (None, None)
    assert "lipid" in cli("compare", paths[0]).out


def test_days(tmp_path):
    rows = [{"ion": "A", "k0": k0, "date": f"2024-03-0{day}"} for day, k0 in ((1, 0.99), (1, 1.01), (2, 1.0))]
    (ion,) = compare([table(tmp_path, "days.csv", *rows)], by="day").ions
    assert ion["repeatability_percent"] == pytest.approx(math.sqrt(2))


def test_isomers_and_adducts_are_kept_apart_and_a_bare_mz_finds_its_ion(tmp_path):
    ions = [("Leu", 132.1019), ("Ile", 132.1019), ("Leu", 154.0838), ("Gly", 76.0393)]
    first = table(tmp_path, "a.csv", *({"ion": ion, "mz": mz, "ccs": 130} for ion, mz in ions))
    second = table(
        tmp_path, "b.csv", {"ion": "ILE", "ccs": 131}, {"mz": 76.0395, "ccs": 132}, {"mz": 132.102, "ccs": 1}
    )
    assert {ion["ion"]: ion["mean"] for ion in compare([first, second]).ions} == {"Ile": 130.5, "Gly": 131}


@pytest.mark.parametrize(
    ("heading", "cells", "means"),
    [
        ("formula", ("C9H11NO2", "C9H11NO2", "C8H11N3O", "C8H11N3O"), [140.1, 141.1]),
        ("Molecular formula", ("C9H11NO2", "C6H5CH2CHNH2COOH", "C₉H₁₁NO₂", "NA"), [140.6]),
        ("Feature ID", ("F1", "F1", "F2", "F2"), [140.1, 141.1]),
        ("Alignment ID", (7, 7, 8, 8), [140.1, 141.1]),
        ("Feature ID", ("F1", "F9", "F1", "F9"), [140.6]),  # each run's export has its own
    ],
)
def test_a_formula_or_a_feature_id_tells_ions_apart(tmp_path, heading, cells, means):
    values = zip((140.0, 140.2, 141.0, 141.2), (1, 2, 1, 2), cells, strict=True)
    rows = [{"ion": "unknown", "ccs": ccs, "replicate": run, heading: cell} for ccs, run, cell in values]
    comparison = compare([table(tmp_path, "a.csv", *rows)])
    assert [ion["mean"] for ion in comparison.ions] == pytest.approx(means)
    assert ("features-apart" in [each.code for each in comparison.warnings]) == (len(means) > 1)


def test_a_list_of_inverse_k0_serves_as_the_reference(tmp_path):
    ours, theirs = (
        table(tmp_path, "a.csv", {"ion": "A", "k0": 1.275}),
        table(tmp_path, "b.csv", {"ion": "A", "1/K0": 0.8}),
    )
    assert compare([ours], reference=theirs).ions[0]["results"][0]["bias_percent"] == pytest.approx(2)


def test_against_the_literature(tmp_path):
    valine = {"ion": "valine", "mz": 118.0863, "ccs": 127.0}
    path = table(tmp_path, "ours.csv", {"mz": 622.029, "ccs": 200.8, "u_ccs": 0.7}, valine)
    (ion,) = compare([path], reference="literature").ions
    (result,) = ion["results"]
    assert result["bias_percent"] == pytest.approx(100 * (200.8 / 202.96 - 1))
    assert result["en"] == pytest.approx(-2.16 / (2 * math.hypot(0.7, 0.27, 0.0027 * 202.96)), rel=0.01)


def test_a_run_and_its_reanalysis_share_a_bench(quick_run, tmp_path):
    ion = imsdaq.analyze(quick_run, peak="centroid", out=tmp_path / "centroid.csv").ions[0]
    comparison = compare([tmp_path / "centroid.csv"], reference=quick_run)
    assert comparison.simulated
    assert comparison.ions[0]["results"][0]["u_bias_percent"] < 100 * ion.u_ccs / ion.ccs / 2


@pytest.mark.parametrize(
    ("other", "message"),
    [({"gas": "He"}, "one gas"), ({"ion": "B"}, "nothing to compare"), ({}, "the same"), ({"ccs": -1}, "greater than")],
)
def test_what_cannot_be_compared(cli, tmp_path, other, message):
    row = {"ion": "A", "ccs": 100, "gas": "N2"}
    result = cli("compare", table(tmp_path, "a.csv", row), table(tmp_path, "b.csv", row | other))
    assert result.code == 2 and message in result.err
