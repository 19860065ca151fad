"""The same question gets the same answer from every technique."""

import dataclasses
import inspect
import json
import math

import pytest

import imsdaq
from imsdaq.techniques.technique import ApplyOptions, technique_named

# Stow et al. 2017, Table 2: m/z and CCS in nitrogen, at 299.4 K.
CATIONS = {"TM322": (322.0481, 153.73), "TM622": (622.0290, 202.96), "TM922": (922.0098, 243.64)}
CATIONS |= {"TM1222": (1221.9906, 282.20), "TM1522": (1521.9715, 316.96)}
ANIONS = {"TM302-": (301.9981, 140.04), "TM602-": (601.9790, 180.77), "TM1034-": (1033.9881, 255.34)}
ANIONS |= {"TM1334-": (1333.9689, 284.76), "TM1634-": (1633.9498, 319.03)}


def k0_of(ccs, mz, charge=1, temperature_K=299.4):
    """Mason-Schamp, with the constant of Revercomb and Mason for Å² and cm²/(V s)."""
    mass = mz * abs(charge)
    return 18509.86 * abs(charge) / (ccs * math.sqrt(mass * 28.0134 / (mass + 28.0134) * temperature_K))


@dataclasses.dataclass
class Bench:
    """An ideal instrument of one technique, and the files of its user."""

    technique: str
    folder: object

    @property
    def axis(self):
        return "voltage_V" if self.technique == "tims" else "arrival_ms"

    def shows(self, k0):
        return {"tims": 20 + 150 / k0, "twim": 0.6 + 4 / k0**2, "single_field": 0.3 + 26 / k0}[self.technique]

    def table(self, name, headings, *rows):
        (path := self.folder / name).write_text(
            "\n".join([headings, *(",".join(map(str, row)) for row in rows)]), "utf-8"
        )
        return path

    def calibrate(self, ions=CATIONS, headings="ion", cells=lambda name, mz: [name], **options):
        rows = [[*cells(name, mz), self.shows(k0_of(ccs, mz))] for name, (mz, ccs) in ions.items()]
        options |= {"model": "power", "edc": 0} if self.technique == "twim" else {}
        calibrate = getattr(imsdaq, f"calibrate_{self.technique}")
        path = self.table("calibrants.csv", f"{headings},{self.axis}", *rows)
        return calibrate(path, out=self.folder / "saved.json", force=True, **options)

    def apply(self, headings, *rows):
        """Each row ends with the ion's true K0, or with the cell itself as text."""
        rows = [[*cells, last if isinstance(last, str) else self.shows(last)] for *cells, last in rows]
        return imsdaq.apply(self.folder / "saved.json", self.table("unknowns.csv", f"{headings},{self.axis}", *rows))


@pytest.fixture(params=["tims", "twim", "single_field"])
def bench(request, tmp_path):
    return Bench(request.param, tmp_path)


def codes(result):
    return [notice["code"] for notice in result.document()["notices"]]


def test_the_literature_as_reference_is_stored_as_the_literature(bench):
    assert {each.origin for each in bench.calibrate(reference="literature").calibrants} == {"literature"}


def test_a_foreign_list_as_reference_is_stored_as_a_table(bench):
    foreign = bench.table("list.csv", "ion,mz,ccs", *([name, mz, 1.02 * ccs] for name, (mz, ccs) in CATIONS.items()))
    assert {each.origin for each in bench.calibrate(reference=foreign).calibrants} == {"table"}


def test_a_published_value_has_its_published_uncertainty(bench):
    tm622 = bench.calibrate().calibrants[1]
    assert tm622.u_reference / tm622.reference == pytest.approx(math.hypot(0.0027, 0.27 / 202.96))


def test_an_uncertainty_may_be_in_per_cent(bench):
    own = bench.calibrate(CATIONS, "ion,ccs,u_ccs (%)", lambda name, mz: [name, CATIONS[name][1], 2])
    rows = [[name, k0_of(ccs, mz), "2 %"] for name, (mz, ccs) in CATIONS.items()]
    listed = bench.calibrate(reference=bench.table("list.csv", "ion,k0,u_k0", *rows))
    for each in (*own.calibrants, *listed.calibrants):
        assert each.u_reference / each.reference == pytest.approx(0.02)


@pytest.mark.parametrize("temperature", ["25 K", "2500 K"])
def test_an_impossible_temperature_is_refused(bench, temperature):
    with pytest.raises(imsdaq.InputError, match="no temperature of a drift gas"):
        bench.calibrate(temperature=temperature)


@pytest.mark.parametrize(("calibrants", "charge"), [(CATIONS, "-1"), (ANIONS, "+1"), (ANIONS, "2+")])
def test_an_ion_of_the_other_polarity_is_told_of(bench, calibrants, charge):
    bench.calibrate(calibrants)
    applied = bench.apply("mz,charge", [700, charge, 0.95])
    assert ("other-polarity" in codes(applied), applied.rows[0]["extrapolated"]) == (True, True)


def test_a_charge_without_a_sign_is_taken_as_the_calibrants_and_told_of(bench):
    bench.calibrate(ANIONS)
    applied = bench.apply("mz,charge", [700, 1, 0.95])
    assert (applied.rows[0]["charge"], "polarity-assumed" in codes(applied)) == (-1, True)


def test_a_known_ions_name_gives_its_mz(bench):
    bench.calibrate()
    applied = bench.apply("ion", ["TM622", k0_of(202.96, 622.029)])
    assert applied.rows[0]["ccs"] == pytest.approx(202.96, rel=2e-3)
    assert not applied.rows[0]["charge_assumed"]
    assert [notice for notice in applied.warnings if notice.gravity == "doubt"] == []


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("adduct", each) for each in ("[M+2H]2+", "ION=[M+H+H]2+", "M+2H", "[M+H+Na]++", "[M+2H]²⁺")),
        *(("adduct", each) for each in ("M+2H2+", "[m+2h]2+", "[M+2H+1]2+")),
        *((each, "[M+2H]2+") for each in ("Adduct ion name", "best ion")),
        *((each, 2) for each in ("charge", "Chg", "CS", "q", "Charges", "ion charge", "row charge", "Charge(s)")),
        *(("charge", each) for each in ("z=2", "(2+)", "2.0")),
        ("z,q,Ionization", "2,0.01,ESI"),
        *(("name", each) for each in ("peptide [M+2H]2+", "bradykinin 2+", "bradykinin (+2)", "BK z=2")),
    ],
)
def test_a_charge_counts_wherever_it_is_stated(bench, heading, cell):
    bench.calibrate(temperature="299.4 K")
    applied = bench.apply(f"mz,{heading}", [530.788, cell, k0_of(400, 530.788, 2)])
    assert (applied.rows[0]["charge"], applied.rows[0]["ccs"]) == (2, pytest.approx(400, rel=2e-3))
    assert not {"charge-assumed", "ion-conflict"} & set(codes(applied))


def test_a_charge_that_is_assumed_or_contradicted_is_told_of(bench):
    bench.calibrate()
    applied = bench.apply(
        "mz,charge,adduct", [530.8, "n.d.", "", 1.0], [530.8, 1, "[M+2H]2+", 1.0], [530.8, 1, "", 1.0]
    )
    assert [row["charge_assumed"] for row in applied.rows] == [True, False, False]
    assert {"charge-assumed", "ion-conflict"} <= set(codes(applied))


@pytest.mark.parametrize("adduct", ["[M+2H]+", "M+H; M+2H"])
def test_an_adduct_that_leaves_the_charge_open_is_told_of(bench, adduct):
    bench.calibrate()
    assert "charge-assumed" in codes(bench.apply("mz,adduct", [530.8, adduct, 1.0]))


@pytest.mark.parametrize(("heading", "cell"), [("adduct", "M-2H"), ("polarity", "ESI(-)"), ("Ionization mode", "N")])
def test_an_unsigned_charge_takes_the_sign_of_its_row(bench, heading, cell):
    bench.calibrate()
    applied = bench.apply(f"mz,z,{heading}", [530.8, 2, cell, 1.0], [530.8, -2, cell, 1.0])
    assert ([row["charge"] for row in applied.rows], "ion-conflict" in codes(applied)) == ([-2, -2], False)


def test_a_tables_temperature_counts(bench):
    assert bench.calibrate(CATIONS, "ion,T (K)", lambda name, mz: [name, 310]).temperature_K == 310
    applied = bench.apply("mz,z,T (K)", [530.8, 1, 423, 1.0], [0, 0, 0, "0"])
    assert {"other-temperature", "other-conditions"} & set(codes(applied))


def test_a_k0_and_a_ccs_that_contradict_each_other_are_told_of(bench):
    for factor in (1.01, 1.2):
        stated = {name: [name, ccs, factor * k0_of(ccs, mz)] for name, (mz, ccs) in CATIONS.items()}
        calibration = bench.calibrate(CATIONS, "ion,ccs,k0", lambda name, mz, stated=stated: stated[name])
        assert ("values-conflict" in codes(calibration)) == (factor > 1.1)


def test_resolution_doubts_what_apply_doubts(bench):
    bench.calibrate(reference=reference_at(bench, 299, "intercept: TM622 has a significant intercept."))
    headings = f"mz,z,{bench.axis},fwhm_{bench.axis.partition('_')[2]}"
    peaks = bench.table("peaks.csv", headings, [530.8, -1, bench.shows(1.0), 0.2], [600, 1, 0, 0.2])
    found = imsdaq.resolution(peaks, calibration=bench.folder / "saved.json")
    assert {"other-polarity", "rows-empty", "intercept"} <= set(codes(found))


def test_a_zero_gives_no_value_and_the_other_rows_go_on(bench):
    bench.calibrate()
    applied = bench.apply("mz,charge", [300.1, 1, "0"], [0, 1, 1.0], [622.029, 1, 1.0])
    assert [row["ccs"] is None for row in applied.rows] == [True, True, False]
    assert {"rows-empty", "mz-missing"} <= set(codes(applied))


def test_what_no_ion_can_have_gives_no_value_or_a_warning(bench):
    bench.calibrate()
    applied = bench.apply("mz,charge", [622.029, 1, 0.06], [1.022, 2, 1.0])
    assert applied.rows[0]["k0"] is None
    assert {"rows-beyond", "implausible-ccs"} <= set(codes(applied))


@pytest.mark.parametrize(("mz_shift", "charge"), [(-2.015, -1), (0, -1), (21.98, 1), (0, 2)])
def test_a_reference_value_is_not_given_to_another_ion_of_that_name(bench, mz_shift, charge):
    ions = {f"salt {mz:.0f}": (mz + 7, ccs) for mz, ccs in CATIONS.values()}
    reference = bench.table(
        "reference.csv", "ion,mz,charge,ccs", *([name, mz, 1, ccs] for name, (mz, ccs) in ions.items())
    )
    with pytest.raises(imsdaq.InputError, match="no K0 or CCS is known"):
        bench.calibrate(ions, "ion,mz,charge", lambda name, mz: [name, mz + mz_shift, charge], reference=reference)


@pytest.mark.parametrize(("heading", "own", "theirs"), [("polarity", "neg", "pos"), ("adduct", "M+H", "[M+Na]+")])
def test_a_polarity_or_an_adduct_alone_tells_two_ions_apart(bench, heading, own, theirs):
    ions = {f"salt {mz:.0f}": (mz + 7, ccs) for mz, ccs in CATIONS.values()}
    rows = [[name, mz, theirs, ccs] for name, (mz, ccs) in ions.items()]
    reference = bench.table("reference.csv", f"ion,mz,{heading},ccs", *rows)
    with pytest.raises(imsdaq.InputError, match="no K0 or CCS is known"):
        bench.calibrate(ions, f"ion,{heading}", lambda name, mz: [name, own], reference=reference)


@pytest.mark.parametrize("measured", [False, True])
def test_a_reference_without_charges_takes_the_calibrants(bench, measured):
    ions = {f"salt {mz:.0f}": (mz + 7, ccs) for mz, ccs in CATIONS.values()}
    true = {name: ccs * k0_of(ccs, mz, 2) / k0_of(ccs, mz) for name, (mz, ccs) in ions.items()}
    rows = [[name, mz, *([ccs, k0_of(ccs, mz), 1] if measured else [true[name]])] for name, (mz, ccs) in ions.items()]
    headings = "ion,mz,ccs,k0,format_version" if measured else "ion,mz,ccs"
    reference = bench.table("reference.csv", headings, *rows, ["not seen", 100, 0, *([0, 1] if measured else [])])
    bench.calibrate(ions, "ion,z", lambda name, mz: [name, 2], reference=reference, temperature="299.4 K")
    mz, ccs = ions["salt 922"]
    assert bench.apply("mz,z", [mz, 2, k0_of(ccs, mz)]).rows[0]["ccs"] == pytest.approx(true["salt 922"], rel=2e-3)


def test_a_match_by_mz_under_another_name_is_told_of(bench):
    reference = bench.table("reference.csv", "ion,mz,ccs", *([f"isomer {mz}", mz, ccs] for mz, ccs in CATIONS.values()))
    assert "matched-by-mz" in codes(bench.calibrate(reference=reference))


def reference_at(bench, temperature_K, doubt=""):
    rows = [[name, mz, 1, k0_of(ccs, mz), 0.003, "N2", temperature_K, "", 1] for name, (mz, ccs) in CATIONS.items()]
    rows[1][-2] = doubt
    unused = ["T5A", 298.3468, 1, 1.07, 0.003, "N2", temperature_K, "intercept: T5A is no calibrant here.", 1]
    return bench.table("reference.csv", "ion,mz,charge,k0,u_k0,gas,temperature_K,doubts,format_version", *rows, unused)


def test_a_reference_from_a_heated_tube_draws_the_size_of_the_effect(bench):
    assert "reference-temperature" not in codes(
        bench.calibrate(reference=reference_at(bench, 297), temperature="305 K")
    )
    calibration = bench.calibrate(reference=reference_at(bench, 423), temperature="305 K")
    (notice,) = [each for each in calibration.warnings if each.code == "reference-temperature"]
    assert "18 %" in notice  # the root of 423 / 305


def test_a_doubt_about_a_reference_ion_reaches_the_calibration_and_the_unknowns(bench):
    calibration = bench.calibrate(reference=reference_at(bench, 299, "intercept: TM622 has a significant intercept."))
    saved = json.loads((bench.folder / "saved.json").read_text("utf-8"))
    for told in (calibration.document(), saved, bench.apply("mz,charge", [700, 1, 0.95]).document()):
        (message,) = [each["message"] for each in told["notices"] if each["code"] == "intercept"]
        assert "TM622 has a significant intercept." in message
        assert message in told["warnings"]


def test_results_that_serve_as_a_reference_keep_their_calibrations_doubts(bench):
    bench.calibrate(reference=reference_at(bench, 299, "intercept: TM622 has a significant intercept."))
    imsdaq.apply(bench.folder / "saved.json", bench.folder / "calibrants.csv", out=(out := bench.folder / "out.csv"))
    assert "intercept" in codes(bench.calibrate(reference=out))


@pytest.mark.parametrize(("factor", "told"), [(1.05, False), (1.3, True)])
def test_a_known_ions_value_far_from_the_literature_is_told_of(bench, factor, told):
    calibration = bench.calibrate(CATIONS, "ion,ccs", lambda name, mz: [name, factor * CATIONS[name][1]])
    assert ("far-from-literature" in codes(calibration)) == told


def test_one_hot_row_of_a_reference_is_told_of(bench):
    rows = [[name, ccs, "N2", 400 if name == "TM922" else 300] for name, (_, ccs) in CATIONS.items()]
    reference = bench.table("reference.csv", "ion,ccs,gas,temperature_K", *rows)
    assert "reference-temperature" in codes(bench.calibrate(reference=reference, temperature="310 K"))


@pytest.mark.parametrize(
    ("quantities", "tube_K", "typed"),
    [("ccs", 423, "299.4 K"), ("ccs", 423, None), ("ccs", 297, "305 K"), ("ccs,k0", 423, "299.4 K")],
)
def test_a_references_ccs_comes_back_whatever_the_instruments_temperature(bench, quantities, tube_K, typed):
    rows = [
        [name, tube_K, ccs, *([k0_of(ccs, mz, 1, tube_K)] if "k0" in quantities else [])]
        for name, (mz, ccs) in CATIONS.items()
    ]
    reference = bench.table("reference.csv", f"ion,temperature_K,{quantities}", *rows)
    at_K = bench.calibrate(reference=reference, temperature=typed).temperature_K
    (row,) = bench.apply("mz,z", [800, 1, k0_of(230, 800)]).rows
    assert (row["ccs"], row["k0"]) == pytest.approx((230, k0_of(230, 800, 1, at_K)), rel=2e-3)


def test_a_reference_that_gives_only_k0_keeps_it(bench):
    rows = [[name, 423, k0_of(ccs, mz)] for name, (mz, ccs) in CATIONS.items()]
    bench.calibrate(reference=bench.table("reference.csv", "ion,temperature_K,k0", *rows), temperature="305 K")
    assert bench.apply("mz,z", [800, 1, 0.9]).rows[0]["k0"] == pytest.approx(0.9, rel=2e-3)


def test_a_list_of_ccs_takes_the_calibrations_gas_and_temperature(bench):
    rows = [[name, 0.6 * ccs] for name, (_, ccs) in CATIONS.items()]
    made = bench.calibrate(reference=bench.table("list.csv", "ion,ccs", *rows), gas="He", temperature="350 K")
    assert "gas-assumed" not in codes(made)
    assert bench.apply("ion", ["TM922", k0_of(243.64, 922.01)]).rows[0]["ccs"] == pytest.approx(146.18, rel=0.01)


@pytest.mark.parametrize("heading", ["inv_k0", "1/K0 (Vs/cm2)", "Mob. 1/K0", "mobility [V s/cm²]"])
def test_a_reference_may_give_only_inverse_k0(bench, heading):
    rows = [[name, 1 / (k0 := 1.02 * k0_of(ccs, mz)), 0.01 / k0] for name, (mz, ccs) in CATIONS.items()]
    made = bench.calibrate(reference=bench.table("list.csv", f"ion,{heading},u_inv_k0", *rows))
    assert [each.u_reference / each.reference for each in made.calibrants] == pytest.approx([0.01] * 5)
    assert bench.apply("mz,z", [800, 1, 0.9]).rows[0]["k0"] == pytest.approx(1.02 * 0.9, rel=2e-3)


def test_calibrants_of_both_polarities_are_told_of(bench):
    assert "other-polarity" in codes(bench.calibrate(CATIONS | ANIONS))
    assert bench.apply("mz,z", [800, -1, 0.9]).rows[0]["k0"] == pytest.approx(0.9, rel=2e-3)


@pytest.mark.parametrize("model", ["hernandez", "michelmann"])
@pytest.mark.parametrize("anions", [1, 5])
def test_tims_voltages_of_both_signs_give_no_wrong_line(tmp_path, model, anions):
    ions = [*CATIONS.items(), *list(ANIONS.items())[:anions]]
    rows = [[name, (-150 if name in ANIONS else 150) / k0_of(ccs, mz)] for name, (mz, ccs) in ions]
    with pytest.raises(imsdaq.InputError, match="cations and anions"):
        imsdaq.calibrate_tims(Bench("tims", tmp_path).table("both.csv", "ion,voltage_V", *rows), model=model)


@pytest.mark.parametrize(("pressure_mbar", "told"), [(3.0, False), (3.5, True)])
def test_a_twim_table_that_states_another_pressure_is_told_of(tmp_path, pressure_mbar, told):
    (bench := Bench("twim", tmp_path)).calibrate(pressure="3 mbar", wave_velocity="700 m/s", wave_height="35 V")
    assert ("other-conditions" in codes(bench.apply("mz,z,pressure_mbar", [700, 1, pressure_mbar, 0.95]))) == told


def test_a_withheld_ion_is_predicted(bench):
    (row,) = bench.calibrate(withhold=["TM922"], temperature="299.4 K").validation["withheld"]
    assert (row["ion"], row["extrapolated"], row["error_percent"]) == ("TM922", False, pytest.approx(0, abs=0.1))


def test_the_options_below_a_job_are_those_of_its_signature(bench):
    jobs = {technique_named(bench.technique).options: getattr(imsdaq, f"calibrate_{bench.technique}")}
    for options, job in (jobs | {ApplyOptions: imsdaq.apply}).items():
        declared = {name: each.default for name, each in inspect.signature(job).parameters.items() if name != "model"}
        travelling = {field.name: field.default for field in dataclasses.fields(options) if field.name != "model"}
        files = {"calibrants", "calibration", "table", "reference", "out", "agilent_xml", "force"}
        assert travelling == {name: default for name, default in declared.items() if name not in files}
