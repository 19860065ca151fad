"""What `analyze`, `compare` and `resolution` assume or doubt is said, and stays with the result."""

import csv
import math

import pytest

import imsdaq
from imsdaq.core.errors import InputError

CONDITIONS = "arrival_ms,voltage_V,pressure_Torr,temperature_K"
NITROGEN = {"length": "10 cm", "gas": "N2"}


@pytest.fixture
def table(tmp_path):
    def write(heading, rows, name="table.csv"):
        (tmp_path / name).write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
        return tmp_path / name

    return write


def arrivals(k0, *cells):
    """Over 10 cm of gas in its standard state, t = 100 cm² / (K0 V)."""
    return [(*cells, 1e5 / k0 / voltage, voltage, 760, 273.15) for voltage in (3000, 4000, 5000)]


def two_gates(k0, voltages_V, *cells, late_ms=0.0):
    """Each row is its gate, then CONDITIONS. From gate 2 on, ions take 0.4 of their time between the gates."""
    rows = []
    for upper_V, lower_V in voltages_V:
        drift_ms = 1e5 / k0 / abs(upper_V - lower_V)
        rows += [(*cells, 1, 1.4 * drift_ms + late_ms, upper_V, 760, 273.15)]
        rows += [(*cells, 2, 0.4 * drift_ms, lower_V, 760, 273.15)]
    return rows


def doubts(result):
    return [notice.code for notice in result.warnings if notice.gravity == "doubt"]


@pytest.mark.parametrize(
    ("heading", "cells", "charge"),
    [
        ("ion,Charges", ("a", 2), 2),
        ("ion,Chg", ("a", "2-"), -2),
        ("ion,adduct", ("a", "[M+2H]2+"), 2),
        ("ion,z,polarity", ("a", 2, "neg"), -2),
        ("ion", ("peptide [M-2H]2-",), -2),
    ],
)
def test_a_charge_is_taken_from_wherever_it_is_stated(table, heading, cells, charge):
    analysis = imsdaq.analyze(table(f"mz,{heading},{CONDITIONS}", arrivals(1.4, 530.79, *cells)), **NITROGEN)
    (ion,) = analysis.ions
    reduced_mass_Da = 1061.58 * 28.0134 / (1061.58 + 28.0134)
    assert ion.ccs == pytest.approx(2 * 18510 / 1.4 / math.sqrt(reduced_mass_Da * 273.15), rel=1e-3)
    assert (ion.charge, ion.charge_assumed, doubts(analysis)) == (charge, False, [])


def test_a_charge_in_one_row_holds_for_the_ion(table):
    rows = [(z, *row) for z, row in zip(("", 2, ""), arrivals(1.4, "a", 530.79), strict=True)]
    (ion,) = imsdaq.analyze(table(f"z,ion,mz,{CONDITIONS}", rows), **NITROGEN).ions
    assert (ion.charge, ion.charge_assumed) == (2, False)


@pytest.mark.parametrize("cell", ["", "n.d.", 0])
def test_an_assumed_charge_is_told_and_stays_assumed(table, tmp_path, cell):
    rows = arrivals(1.1, "a", 530.79, cell) + arrivals(1.2, "no mass", "", cell) + arrivals(1.02, "TM622", "", cell)
    analysis = imsdaq.analyze(table(f"ion,mz,z,{CONDITIONS}", rows), **NITROGEN, out=tmp_path / "out.csv")
    assert [ion["charge_assumed"] for ion in analysis.document()["ions"]] == [True, True, False]
    assert [(each.code, each.subject) for each in analysis.warnings[:-1]] == [("charge-assumed", "a")]
    again = imsdaq.resolution(tmp_path / "out.csv")
    assert [peak["charge_assumed"] for peak in again.peaks] == [True, False]
    assert doubts(again) == ["charge-assumed"]


@pytest.mark.parametrize(
    ("heading", "rows", "code"),
    [
        ("ion,mz,z", arrivals(1.37, "TM322", 922.0098, 1), "ion-conflict"),
        ("mz,z,adduct", arrivals(1.1, 530.79, 1, "[M+2H]2+"), "ion-conflict"),
        ("mz,z", arrivals(0.137, 530.79, 1), "implausible-ccs"),
        ("ion", arrivals(0.011, "a"), "implausible-k0"),
    ],
)
def test_what_cannot_be_true_of_an_ion_is_doubted(table, heading, rows, code):
    assert doubts(imsdaq.analyze(table(f"{heading},{CONDITIONS}", rows), **NITROGEN)) == [code]


@pytest.mark.parametrize(("cells", "told"), [(("a", 530.79), True), (("a", ""), False), (("TM622", ""), False)])
def test_nitrogen_is_assumed_aloud_where_it_matters(table, cells, told):
    analysis = imsdaq.analyze(table(f"z,ion,mz,{CONDITIONS}", arrivals(1.02, 1, *cells)), length="10 cm")
    assert doubts(analysis) == (["gas-assumed"] if told else [])


@pytest.mark.parametrize(
    "voltages_V",
    [
        [(2300, -200), (2760, -240), (3220, -280)],
        [(-2300, 200), (-2760, 240), (-3220, 280)],
        [(1500, -1500), (2000, -2000), (2500, -2500)],
        [(200, -2300), (240, -2760), (280, -3220)],
        [(2400, -200), (3000, 50), (3600, 300)],
        [(4000, 0), (3000, 0), (5000, 0)],
        [(-3500, -1000), (-4200, -1200), (-4900, -1400)],
    ],
)
def test_the_drop_between_the_gates_heeds_their_signs(table, voltages_V):
    analysis = imsdaq.analyze(table(f"ion,gate,{CONDITIONS}", two_gates(1.1, voltages_V, "a")), **NITROGEN)
    assert (analysis.ions[0].k0, doubts(analysis)) == (pytest.approx(1.1), [])


def test_a_time_of_zero_costs_only_its_own_field(table):
    rows = [(n // 2, *row) for n, row in enumerate(two_gates(1.1, [(v, v / 4) for v in (3000, 4000, 5000)], "a"))]
    rows[3] = (*rows[3][:3], 0, *rows[3][4:])
    (ion,) = imsdaq.analyze(table(f"field,ion,gate,{CONDITIONS}", rows), **NITROGEN).ions
    assert (ion.k0, ion.document()["points"]) == (pytest.approx(1.1), 2)


def test_each_ion_keeps_its_doubts_and_many_are_said_at_once(table, tmp_path):
    voltages_V = [(v, v / 4) for v in (3000, 4000, 5000)]  # too few for the joint fit
    lateness_ms = {"a": 0.3, "b": 0.4, "c": 0.5, "d": 0.6, "sound": 0.0}
    rows = [row for ion, ms in lateness_ms.items() for row in two_gates(0.5, voltages_V, ion, late_ms=ms)]
    analysis = imsdaq.analyze(table(f"ion,gate,{CONDITIONS}", rows), **NITROGEN, out=tmp_path / "out.csv")
    assert doubts(analysis) == ["intercept"] and "b, c, d" in analysis.warnings[0]
    cells = [row["doubts"] for row in csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())]
    starts = [f"intercept: {ion}: the intercept is {ms:.3f}" if ms else "" for ion, ms in lateness_ms.items()]
    assert [cell[:36] for cell in cells] == starts
    assert doubts(imsdaq.compare([tmp_path / "out.csv", table("ion,k0", [("a", 0.5)], "other.csv")])) == ["intercept"]


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("mz,ccs", [(527.3218, 200), (527.2790, 201)]),
        ("mz,rt,ccs", [(527.3218, 0.4, 200), (527.3218, 0.4, 201)]),
        ("mz,rt,run,ccs", [(527.3218, 0.4, "a", 200), (527.3218, 1.1, "b", 201)]),
        ("ion,RT (s),ccs", [("X", 24, 200), ("X", 66, 201)]),
        ("ion,Peak.N,ccs", [("X", 1, 200), ("X", 2, 201)]),
        ("ion,run,ccs", [("X", "a", 200), ("X", "a", 201)]),
        ("ion,ccs", [("X", 162), ("X", 171)]),
        ("ion,adduct,ccs", [("X", "[M+H]+", 200), ("X", "[M-H]-", 201)]),
    ],
)
def test_different_features_are_no_repeats(table, heading, rows):
    with pytest.raises(InputError, match="nothing to compare"):
        imsdaq.compare([table(heading, rows)])


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("ion,ccs", [("X", 199), ("X", 201)]),
        ("mz,rt,run,ccs", [(527.3218, 0.4, "a", 199), (527.2990, 0.45, "b", 201)]),
        ("ion,rt,lab,ccs", [("X", 1, "a", 199), ("X", 5, "b", 201)]),
        ("ion,replicate,ccs", [("X", 1, 190), ("X", 2, 210)]),
        ("ion,z,ccs", [("X", 2, 199), ("X", "", 201)]),
    ],
)
def test_true_repeats_are_pooled(table, heading, rows):
    assert [ion["mean"] for ion in imsdaq.compare([table(heading, rows)]).ions] == [200]


def test_conformers_find_their_own_repeats(table):
    paths = [table("ion,ccs", [("X", 162 + n), ("X", 172 + n)], f"{n}.csv") for n in (0, 1)]
    comparison = imsdaq.compare(paths)
    assert ([ion["mean"] for ion in comparison.ions], doubts(comparison)) == ([162.5, 172.5], ["features-apart"])
