import numpy as np
import pytest

from imsdaq.core.errors import InputError
from imsdaq.jobs.apply import apply
from imsdaq.jobs.calibrate_twim import calibrate_twim
from imsdaq.readers.waters import read_extern

# Times that follow CCS √(reduced mass) = 440 (t - 0.5 ms)^0.52 exactly.
MZ, TIMES = np.array([200.0, 300.0, 400.0, 500.0, 600.0, 700.0]), np.array([2.5, 3.5, 4.6, 5.8, 7.0, 8.2])
CCS = 440 * (TIMES - 0.5) ** 0.52 * np.sqrt(1 / MZ + 1 / 28.0134)
WAVES = ("--wave-velocity", "700 m/s", "--wave-height", "30 V", "--pressure", "3 mbar")
EXTERN = """\
ADC Pushes Per IMS Increment\t\t2
EDC Delay Coefficient\t\t\t1.4100
Polarity\t\t\tES+
Trap Wave Velocity (m/s)\t300
IMS Wave Velocity (m/s)\t\t700
IMS Wave Height (V)\t\t30.0
Variable Wave Height Enabled\tFALSE
Wave Height Ramp Type\tLinear
Wave Height Start (V)\t17.0
Wave Height End (V)\t35.0
Wave Height Using Full IMS\tTRUE
Wave Height Ramp (%)\t50.0
Variable Wave Velocity Enabled\tFALSE
Wave Velocity Ramp Type\tLinear
Wave Velocity Start (m/s)\t1000.0
Wave Velocity End (m/s)\t400.0
Wave Velocity Using Full IMS\tFALSE
Wave Velocity Ramp (%)\t25.0
IMS\t\t\t3.00e0
ADC Pusher Frequency (µs)\t50.0
IMS Wave Velocity\t123
IMS Wave Height (V)\t\t5.0
"""


def saved(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


def calibrants(folder, times=TIMES, heading="arrival_ms"):
    rows = "".join(f"{mz},{ccs},{time}\n" for mz, ccs, time in zip(MZ, CCS, times, strict=False))
    return saved(folder / "calibrants.csv", f"mz,ccs,{heading}\n{rows}")


def trace(folder, axis, labels="$TrapCV:,5,10"):
    peaks = [1e7 * np.exp(-0.5 * ((np.arange(200) - centre) / 4) ** 2) for centre in (46, 58)]
    rows = "".join(f"{at},{one:.7E},{two:.7E}\n" for at, one, two in zip(axis, *peaks, strict=True))
    return saved(folder / "ion_raw.csv", f"# Range file name:,r.txt\n# Raw file name:,r\n{labels}\n{rows}")


@pytest.fixture
def power(tmp_path):
    calibrate_twim(
        calibrants(tmp_path), model="power", wave_velocity="700 m/s", pressure="3 mbar", out=tmp_path / "cal.json"
    )
    return tmp_path / "cal.json"


def test_the_power_law_is_recovered_in_any_unit(tmp_path):
    for times, heading in ((TIMES, "arrival_ms"), (TIMES / 1000, "Drift time (s)")):
        parameters = calibrate_twim(calibrants(tmp_path, times, heading), model="power").parameters
        assert (parameters["c"], parameters["t0_ms"]) == pytest.approx((1 / 0.52, 0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("times", "flags", "words"),
    [
        (TIMES[:3], ("--model", "power"), "too few calibrants"),
        (TIMES[:3], WAVES, "needs at least 4"),
        (TIMES / 1000, WAVES, "seconds, not milliseconds"),
        (TIMES / 1000, ("--model", "power"), "seconds, not milliseconds"),
        (TIMES * 1000, WAVES, "arrival_us"),
        (TIMES[::-1], ("--model", "power"), "cannot follow"),
        (TIMES, (), "--model power"),
        (TIMES, WAVES[2:], "--wave-velocity"),
        (TIMES, (*WAVES[:2], *WAVES[4:], "--model", "blend"), "--wave-height"),
        (TIMES, WAVES[:4], "--pressure"),
        (TIMES, (*WAVES, "--wave-velocity", "700"), "unit is missing"),
        (TIMES, (*WAVES, "--wave-velocity", "7 m/s"), "as fast as the waves"),
        (TIMES, (*WAVES, "--wave-height", "17 to 35 V"), "needs its duration"),
        (TIMES, (*WAVES, "--wave-height", "-30 V"), "greater than zero"),
        (TIMES, (*WAVES, "--instrument", "cyclic"), "--injection-time"),
        (TIMES, (*WAVES, "--injection-time", "3 ms"), "row 2: the ion arrives before"),
        (TIMES, (*WAVES, "--model", "spline"), "exact-radial"),
        (TIMES, (*WAVES, "--a", "big"), "--a"),
        (TIMES, (*WAVES, "--edc", "141"), "near 1.4"),
        (TIMES, (*WAVES, "--passes", "0"), "--passes"),
        (TIMES, (*WAVES, "--accuracy", "2"), "unit is missing"),
        (TIMES, (*WAVES, "--waveform", "1,1,1,1"), "not all equal"),
        (TIMES, (*WAVES, "--waveform", "1,1,0,0", "--model", "blend"), "sine waves only"),
        (TIMES, (*WAVES, "--withhold", "T5A"), "no calibrant is named T5A"),
        (TIMES, ("--model", "power", "--a", "1"), "means nothing"),
        (TIMES, ("--model", "power", "--t0", "3 ms"), "arrives before"),
    ],
)
def test_bad_input_gets_a_clear_error(times, flags, words, tmp_path, cli):
    outcome = cli("calibrate", "twim", calibrants(tmp_path, times), *flags, "--out", tmp_path / "cal.json")
    assert outcome.code == 2
    assert words in outcome.err
    assert not (tmp_path / "cal.json").exists()


def test_square_nanometres_are_not_taken_for_square_angstroms(tmp_path):
    with pytest.raises(InputError, match=r"row 2: .* ccs_nm2"):
        calibrate_twim(saved(tmp_path / "small.csv", "mz,ccs,arrival_ms\n200,1.4,2.5\n"), model="power")


def test_an_isomer_does_not_take_its_twins_reference(tmp_path):
    reference = saved(tmp_path / "tube.csv", "ion,mz,k0,ccs,gas,temperature_K\nSDGRG,491.2209,1.0,207,N2,300\n")
    rows = "SDGRG,491.2209,5.3\nGRGDS,491.2209,5.4\nAla3,,2.87\nAla5,,4.07\nAla9,,7.29\n"
    table = saved(tmp_path / "isomers.csv", f"ion,mz,arrival_ms\n{rows}")
    found = calibrate_twim(table, model="power", reference=reference).calibrants
    assert [(each.reference, each.origin) for each in found[:2]] == [(207, "table"), (208.5, "literature")]


def test_a_plain_list_of_ccs_serves_as_the_reference(tmp_path):
    plain = saved(
        tmp_path / "list.csv", "mz,ccs\n" + "".join(f"{mz},{2 * ccs}\n" for mz, ccs in zip(MZ, CCS, strict=True))
    )
    found = calibrate_twim(calibrants(tmp_path), model="power", reference=plain, u_reference="1 %").calibrants
    assert [each.fitted for each in found] == pytest.approx(2 * CCS, rel=1e-4)
    assert [each.u_reference for each in found] == pytest.approx(0.02 * CCS)


def test_a_table_in_another_gas_is_not_taken_for_nitrogen(power, tmp_path):
    lines = calibrants(tmp_path).read_text(encoding="utf-8").splitlines()
    helium = saved(tmp_path / "he.csv", f"{lines[0]},gas\n" + "".join(f"{line},He\n" for line in lines[1:]))
    assert calibrate_twim(helium, model="power").gas == "He"
    for attempt in (lambda: calibrate_twim(helium, model="power", gas="N2"), lambda: apply(power, helium)):
        with pytest.raises(InputError, match="measured in He"):
            attempt()


def test_a_misassigned_calibrant_is_named(tmp_path):
    table = saved(tmp_path / "ala.csv", "ion,arrival_ms\n" + "".join(f"Ala{n},{t}\n" for n, t in enumerate(
        (2.87, 3.43, 4.07, 4.74, 5.53, 7.1, 7.29, 8.09, 9.0, 9.93, 10.87, 11.78), 3)))  # fmt: skip
    assert calibrate_twim(table, model="power").warnings[0].startswith("Ala8: the other calibrants miss this")


@pytest.mark.parametrize(
    ("gap", "mark", "encoding"), [(" ", ".", "utf-8"), ("\t", ".", "utf-16"), ("   ", ",", "cp1252")]
)
def test_imscal_files_as_people_save_them(gap, mark, encoding, tmp_path):
    rows = [gap.join([f"ion{mz:g}", f"{mz}", "1", f"{ccs}", f"{t}"]) for mz, ccs, t in zip(MZ, CCS, TIMES, strict=True)]
    text = "\r\n".join(["# length 0.25", "# velocity 700", "# voltage 30.0", "# pressure 3", *rows, "", ""])
    calibration = calibrate_twim(saved(tmp_path / "reference.dat", text.replace(".", mark), encoding))
    expected = calibrate_twim(
        calibrants(tmp_path), wave_velocity="700 m/s", wave_height="30 V", pressure="3 mbar", length="25 cm"
    )
    assert calibration.parameters == pytest.approx(expected.parameters)


def test_a_short_imscal_row_is_named(tmp_path):
    with pytest.raises(InputError, match="row 2 has 4 values"):
        calibrate_twim(saved(tmp_path / "reference.dat", "a 200 1 140 2.5\nb 300 1 3.5\n"), model="power")


def test_a_spreadsheets_error_is_not_taken_for_a_comment(tmp_path):
    with pytest.raises(InputError, match=r"row 2, column 'mz': '#DIV/0!'"):
        calibrate_twim(saved(tmp_path / "ccscal.csv", "200,2.5,140\n#DIV/0!,3.5,160\n"), model="power")


@pytest.mark.parametrize("stated", ["* Coefficient: 440\n* Exponent: 0.52\n* t0: -10.5\n", ""])
def test_a_cyclic_mob_cal_has_the_injection_time_in_its_t0(stated, tmp_path):
    rows = "".join(f"{t + 10},{440 * (t - 0.5) ** 0.52},{mz}\n" for t, mz in zip(TIMES, MZ, strict=True))
    found = apply(saved(tmp_path / "mob_cal.csv", f"{stated}* tc,OmegaC,m/z\n{rows}"), calibrants(tmp_path, TIMES + 10))
    assert [row["ccs"] for row in found.rows] == pytest.approx(CCS, rel=1e-4)
    assert all(row["u_ccs"] < 0.005 * row["ccs"] for row in found.rows)


def test_extern_gives_fixed_waves_and_ramps(tmp_path):
    fixed = read_extern(saved(tmp_path / "_extern.inf", EXTERN, "cp1252"))
    assert fixed.settings == {"wave_velocity": "700 m/s", "wave_height": "30 V", "pressure": "3 mbar", "edc": "1.41"}
    saved(tmp_path / "_extern.inf", EXTERN.replace("Enabled\tFALSE", "Enabled\tTRUE"), "cp1252")
    calibration = calibrate_twim(calibrants(tmp_path), acquisition=tmp_path, pressure="2 mbar")
    cell = calibration.settings["cell"]
    assert cell["height_V"] == {"start": 17, "end": 35, "duration_ms": 20}  # 200 bins of two pushes
    assert cell["velocity_m_per_s"] == {"start": 1000, "end": 400, "duration_ms": 5}
    assert cell["pressure_mbar"] == 2
    assert "1000 to 400 m/s in 5 ms" in calibration.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "words"), [("Linear", "Look Up", "look-up"), ("ADC Pusher", "X", "pusher period")]
)
def test_a_ramp_that_cannot_be_read_is_not_taken_for_fixed_waves(old, new, words, tmp_path):
    saved(tmp_path / "_extern.inf", EXTERN.replace("Enabled\tFALSE", "Enabled\tTRUE").replace(old, new))
    with pytest.raises(InputError, match=words):
        calibrate_twim(calibrants(tmp_path), acquisition=tmp_path)


def test_negative_ions_do_not_get_the_positive_literature(tmp_path):
    saved(tmp_path / "_extern.inf", EXTERN.replace("ES+", "ES-"))
    with pytest.raises(InputError, match="no K0 or CCS is known for Ala5"):
        calibrate_twim(saved(tmp_path / "ala.csv", "ion,arrival_ms\nAla5,4\n"), acquisition=tmp_path)


@pytest.mark.parametrize("stated", ["* Coefficient: 440\n* Exponent: 0.52\n* t0: -0.5\n", "", "* Coefficient: \n"])
def test_mob_cal_with_a_negative_t0_or_without_coefficients(stated, tmp_path):
    rows = "".join(f"{t},{440 * (t - 0.5) ** 0.52},{mz}\n" for t, mz in zip(TIMES, MZ, strict=True))
    vendor = saved(tmp_path / "mob_cal.csv", f"* A title\n{stated}* tc,OmegaC,m/z\n{rows}[Polarity = +]\n")
    result = apply(vendor, calibrants(tmp_path))
    assert [row["ccs"] for row in result.rows] == pytest.approx(CCS, rel=1e-4)
    assert any("lacks the vendor's coefficients" in each for each in result.warnings) == ("440" not in stated)
    assert any("--edc" in each for each in result.warnings)
    delayed = apply(tmp_path, calibrants(tmp_path, TIMES + 1.41 * np.sqrt(MZ) / 1000), edc=1.41)
    assert [row["ccs"] for row in delayed.rows] == pytest.approx(CCS, rel=1e-4)


def test_a_fingerprint_gets_a_ccs_axis(power, tmp_path, cli):
    result = apply(power, trace(tmp_path, np.arange(200) / 10), mz=400, charge=1)
    assert [(peak["trace"], round(peak["arrival_ms"], 3)) for peak in result.unknowns.peaks] == [
        ("intensity TrapCV 5", 4.6),
        ("intensity TrapCV 10", 5.8),
    ]
    assert (result.rows[46]["ccs"], result.rows[46]["intensity TrapCV 5"]) == pytest.approx((CCS[2], 1e7), rel=1e-4)
    assert result.rows[0]["ccs"] is None
    assert "4.6000" in cli("apply", power, tmp_path / "ion_raw.csv", "--mz", 400, "--charge", 1).out


def test_bins_need_the_pusher_period(power, tmp_path):
    path = trace(tmp_path, range(1, 201))
    with pytest.raises(InputError, match="counts bins"):
        apply(power, path, mz=400, charge=1)
    rows = apply(power, path, mz=400, charge=1, acquisition=saved(tmp_path / "_extern.inf", EXTERN)).rows
    assert rows[46]["ccs"] == pytest.approx(CCS[2], rel=1e-4)


def test_unknowns_from_other_waves_are_refused(power, tmp_path):
    with pytest.raises(InputError, match="500 m/s, not 700 m/s"):
        apply(power, trace(tmp_path, np.arange(200) / 10, "$WaveVel:,700,500"), mz=400, charge=1)
    with pytest.raises(InputError, match="650 m/s, not 700 m/s"):
        apply(power, calibrants(tmp_path), acquisition=saved(tmp_path / "_extern.inf", EXTERN.replace("700", "650")))
    saved(tmp_path / "_extern.inf", EXTERN.replace("3.00e0", "3.09e0"))
    assert "+3.0%" in apply(power, calibrants(tmp_path), acquisition=tmp_path).warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("mz,arrival_ms\n400,0.0046\n", {}, "seconds"),
        ("arrival_ms\n4.6\n", {}, "--mz"),
        ("$TrapCV:,4\n0,1\n0.1,2\n", {"mz": 400}, "--charge"),
        ("mz,arrival_ms\n400,4.6\n", {"helium": True}, "helium CCS"),
        ("mz,arrival_ms,passes\n400,4.6,1.5\n", {}, "whole number"),
    ],
)
def test_bad_unknowns_get_a_clear_error(text, options, words, power, tmp_path):
    with pytest.raises(InputError, match=words):
        apply(power, saved(tmp_path / "unknowns.csv", text), **options)


def test_a_row_without_a_time_keeps_its_place(power, tmp_path):
    result = apply(power, saved(tmp_path / "new.csv", "ion,mass_kDa,z,arrival_ms\na,0.4,1,\nb,0.4,1,4.6\n"))
    assert [row["ccs"] for row in result.rows] == [None, pytest.approx(CCS[2], rel=1e-4)]
    assert "1 of 2 rows are empty or 0, and have no value." in result.warnings
