"""The uncertainty of an unknown in each technique: the references' shared part, the fit's, and its own scatter."""

import math

import numpy as np
import pytest
from scipy.stats import t as student

import imsdaq
from tests.by_hand import N2_DA, LinearPosterior, line_weights, mason_schamp, write_rows

TEMPERATURE_K = 299.4
MZ = np.array([350.0, 480.0, 640.0, 900.0, 1200.0, 1500.0])
K0 = np.array([1.31, 1.15, 1.01, 0.85, 0.73, 0.65])
CCS = mason_schamp(K0, MZ, TEMPERATURE_K)
NOISE = np.array([0.002, -0.003, 0.0005, 0.003, -0.0025, 0.001])
UNKNOWN_MZ, UNKNOWN_K0 = np.array([700.0, 1400.0]), np.array([0.96, 0.67])
# The length moves all ions alike. This meter's offset does not, so its sign and size count ion by ion.
K0_LINES = {
    "length": np.full(6, 0.002),
    "temperature": np.full(6, -0.003),
    "offset": np.array([0.003, 0.002, 0.001, -0.0005, -0.001, -0.003]),
}
CCS_LINES = {name: -line / (2 if name == "temperature" else 1) for name, line in K0_LINES.items()}
OWN = np.array([0.0008, 0.0012, 0.0006, 0.001, 0.0014, 0.0009])
# m/z, CCS and its repeatability, from Stow's Table 2.
STOW_MZ, STOW_CCS, STOW_REPEATABILITY = np.array(
    [
        (322.048121, 153.73, 0.23),
        (622.02896, 202.96, 0.27),
        (922.009798, 243.64, 0.30),
        (1221.990637, 282.20, 0.47),
        (1521.971475, 316.96, 0.60),
        (1821.952313, 351.25, 0.62),
    ]
).T


def table(path, mz, **columns):
    """Of singly charged ions. A column is one value for all, or one for each."""
    columns = {name: np.broadcast_to(values, len(mz)) for name, values in columns.items()}
    rows = [{"mz": each, "charge": 1} | {name: columns[name][row] for name in columns} for row, each in enumerate(mz)]
    return write_rows(path, rows)


def reference(tmp_path, own=OWN, blank=lambda heading: [], temperature_K=TEMPERATURE_K):
    """As `analyze` writes it. `blank` gives the rows that have nothing under a heading."""
    columns = {"k0": K0, "ccs": mason_schamp(K0, MZ, temperature_K)}
    for quantity, lines in (("k0", K0_LINES), ("ccs", CCS_LINES)):
        lines = lines | {"scatter": own}
        columns |= {f"u_{quantity} from {name}": line * columns[quantity] for name, line in lines.items()}
    columns = {name: np.where(np.isin(range(6), blank(name)), "", values) for name, values in columns.items()}
    stated = {"gas": "N2", "temperature_K": temperature_K, "coverage_factor_95": [2.2] * 5 + [4.3], "format_version": 1}
    return table(tmp_path / "reference.csv", MZ, **columns, **stated)


def relative(rows, quantity):
    return [row[f"u_{quantity}"] / row[quantity] for row in rows]


def through(weights, lines, own):
    """The references' part of an unknown that is `weights` times their errors (GUM 5.2.2)."""
    return math.hypot(*(weights @ line for line in lines.values()), *(weights * own))


# TIMS


def tims_rows(tmp_path, mz, k0, noise, known=None, **options):
    calibrants = table(tmp_path / "tims.csv", mz, voltage_V=40 - 120 / (k0 * (1 + noise)), **(known or {}))
    imsdaq.calibrate_tims(calibrants, rounds=10, out=tmp_path / "tims.json", **options)
    unknowns = table(tmp_path / "unknowns.csv", UNKNOWN_MZ, voltage_V=40 - 120 / UNKNOWN_K0)
    return imsdaq.apply(tmp_path / "tims.json", unknowns).rows


def tims_weights(k0, at_k0):
    """The voltage is a line in x = 1/K0, so a relative error of x[i] moves x by weight[i] × x[i]."""
    return line_weights(1 / k0, 1 / at_k0) * at_k0 / k0


def tims_scatter(noise, own):
    """Of one measurement: the squared residuals, less what the references' own errors would leave of them."""
    voltage_V = 40 - 120 / (K0 * (1 + noise))
    slope, intercept = np.polyfit(1 / K0, voltage_V, 1)
    squares = np.sum(np.log(slope / (voltage_V - intercept) / K0) ** 2)
    left = np.eye(6) - [tims_weights(K0, each) for each in K0]
    return math.sqrt(max(squares - np.sum((left * own) ** 2), squares / 4) / np.sum(left**2))


@pytest.mark.parametrize("own", [OWN, 4 * OWN], ids=["the TIMS scatters", "the references explain it"])
def test_a_tims_unknown(tmp_path, own):
    rows = tims_rows(tmp_path, MZ, K0, NOISE, reference=reference(tmp_path, own))
    scatter = tims_scatter(NOISE, own)
    for row in rows:
        weights = tims_weights(K0, row["k0"])
        of_scatter = math.hypot(*(weights * scatter), scatter)  # in the fit, and once more in the unknown itself
        for quantity, lines in (("k0", K0_LINES), ("ccs", CCS_LINES)):
            expected = math.hypot(through(weights, lines, own), of_scatter)
            assert row[f"u_{quantity}"] / row[quantity] == pytest.approx(expected, rel=1e-4)
        # The references' part has the coverage factor of most of them.
        half_width = math.hypot(2.2 * through(weights, K0_LINES, own), student.ppf(0.975, 4) * of_scatter)
        assert row["coverage_factor_95"] * row["u_k0"] / row["k0"] == pytest.approx(half_width, rel=1e-4)


def test_a_tims_takes_a_bare_uncertainty_as_wholly_shared(tmp_path):
    stated = np.linspace(0.004, 0.009, 6)
    rows = tims_rows(tmp_path, MZ, K0, 0, {"k0": K0, "u_k0": stated * K0}, temperature="299.4 K")
    expected = [tims_weights(K0, each) @ stated for each in UNKNOWN_K0]
    assert relative(rows, "k0") == pytest.approx(expected)
    assert relative(rows, "ccs") == pytest.approx(expected)


def test_a_tims_on_stows_values(tmp_path):
    k0 = mason_schamp(STOW_CCS, STOW_MZ, TEMPERATURE_K)
    rows = tims_rows(tmp_path, STOW_MZ, k0, 0)
    own = STOW_REPEATABILITY / STOW_CCS
    expected = [math.hypot(0.0027, *(tims_weights(k0, each) * own)) for each in UNKNOWN_K0]
    assert relative(rows, "k0") == pytest.approx(expected, rel=1e-4)
    assert relative(rows, "ccs") == pytest.approx(expected, rel=1e-4)
    assert rows[0]["coverage_factor_95"] == pytest.approx(1.96, abs=0.001)


@pytest.mark.parametrize(("lacking", "quantity"), [("k0", "k0"), ("u_k0", "k0"), ("u_ccs", "ccs"), ("ccs", "ccs")])
def test_an_error_that_raises_k0_lowers_ccs_where_a_reference_mixes_the_two(tmp_path, lacking, quantity):
    """With the wrong sign for half of the ions, the length's error would cancel between them."""

    def blank(heading):
        if "temperature" in heading or "offset" in heading:
            return range(6)
        return [0, 2, 4] if lacking in heading else []

    rows = tims_rows(tmp_path, MZ, K0, 0, reference=reference(tmp_path, 0 * OWN, blank))
    assert relative(rows, quantity) == pytest.approx([0.002, 0.002], rel=1e-4)


def test_stows_error_is_one_whether_his_values_are_listed_or_looked_up(tmp_path):
    """Half of the ions come from a reference that is the literature's, with its signed line."""
    k0, listed = mason_schamp(STOW_CCS, STOW_MZ, TEMPERATURE_K), [0, 2, 4]
    known = {"ccs": STOW_CCS[listed], "u_ccs from published: stow 2017": 0.0027 * STOW_CCS[listed]}
    known |= {"u_ccs from scatter": STOW_REPEATABILITY[listed], "gas": "N2", "temperature_K": TEMPERATURE_K}
    rows = tims_rows(tmp_path, STOW_MZ, k0, 0, reference=table(tmp_path / "half.csv", STOW_MZ[listed], **known))
    expected = [math.hypot(0.0027, *(tims_weights(k0, each) * STOW_REPEATABILITY / STOW_CCS)) for each in UNKNOWN_K0]
    assert relative(rows, "k0") == pytest.approx(expected, rel=1e-4)
    assert relative(rows, "ccs") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("typed", "lines"), [("300 K", CCS_LINES), ("305 K", K0_LINES), ("294 K", K0_LINES)])
def test_the_drift_tubes_thermometer_counts_by_half_only_in_a_ccs_at_its_own_temperature(tmp_path, typed, lines):
    rows = tims_rows(tmp_path, MZ, K0, 0, reference=reference(tmp_path), temperature=typed)
    expected = [through(tims_weights(K0, each), lines, OWN) for each in UNKNOWN_K0]
    assert relative(rows, "ccs") == pytest.approx(expected, rel=1e-4)


def test_references_from_a_warming_day_keep_their_signs_in_a_tims_ccs(tmp_path):
    temperatures_K = TEMPERATURE_K + np.array([0, 3, 0, -3, 0, 0])
    path = reference(tmp_path, 0 * OWN, lambda heading: range(6) if "offset" in heading else [], temperatures_K)
    # The thermometer counts by half in CCS, or at most in full.
    for found in relative(tims_rows(tmp_path, MZ, K0, 0, reference=path), "ccs"):
        assert 0.99 * math.hypot(0.002, 0.0015) < found < 1.01 * math.hypot(0.002, 0.003)


# Single field


def reduced(ccs, mz):
    """Stow's eq. 3."""
    return ccs * np.sqrt(mz / (mz + N2_DA))


def single_field(tmp_path, mz, ccs, noise, known=None, applied=None, **options):
    """The unknowns' rows and, by hand, the scatter about the line and each unknown's weights and reduced CCS."""
    arrival_ms, unknown_ms = 0.13 * reduced(ccs, mz) * (1 + noise) + 1.5, np.array([29.0, 40.0])
    calibrants = table(tmp_path / "calibrants.csv", mz, arrival_ms=arrival_ms, **(known or {}))
    conditions = {"pressure": "3.95 Torr", "temperature": "299.4 K"}
    imsdaq.calibrate_single_field(calibrants, out=tmp_path / "line.json", **conditions, **options)
    unknowns = table(tmp_path / "unknowns.csv", UNKNOWN_MZ, arrival_ms=unknown_ms)
    rows = imsdaq.apply(tmp_path / "line.json", unknowns, **conditions | (applied or {})).rows
    y = reduced(ccs, mz)
    line = np.polyfit(arrival_ms, y, 1)
    scatter = math.sqrt(np.sum((y - np.polyval(line, arrival_ms)) ** 2) / (len(y) - 2))
    return rows, scatter, [(line_weights(arrival_ms, each), np.polyval(line, each)) for each in unknown_ms]


def single_field_by_hand(y, scatter, unknowns, lines, own):
    """A reference's own error is part of the scatter, and so counts only where it is the larger."""
    own = np.maximum(own, scatter / y)
    return [math.hypot(through(weights * y, lines, own), scatter) / value for weights, value in unknowns]


@pytest.mark.parametrize("own", [OWN, 3 * OWN])
def test_a_single_field_unknown(tmp_path, own):
    rows, *line = single_field(tmp_path, MZ, CCS, NOISE, reference=reference(tmp_path, own))
    expected = single_field_by_hand(reduced(CCS, MZ), *line, CCS_LINES, own)
    assert relative(rows, "ccs") == pytest.approx(expected, rel=1e-5)
    assert relative(rows, "k0") == pytest.approx(expected, rel=1e-5)


def test_single_field_takes_a_bare_uncertainty_as_wholly_shared(tmp_path):
    stated = np.linspace(0.004, 0.009, 6)
    rows, *line = single_field(tmp_path, MZ, CCS, NOISE, {"ccs": CCS, "u_ccs": stated * CCS})
    expected = single_field_by_hand(reduced(CCS, MZ), *line, {"stated": stated}, 0)
    assert relative(rows, "ccs") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("share", [0.003, 0.005, 0.01, 0.02])
def test_an_error_that_moves_all_calibrants_alike_leaves_tfix_certain(tmp_path, share):
    """Its variance is zero, and rounding must not make it negative."""
    for first in range(5):
        two = slice(first, first + 2)
        known = {"arrival_ms": 0.13 * reduced(CCS, MZ)[two] + 1.5, "ccs": CCS[two], "u_ccs": share * CCS[two]}
        calibration = imsdaq.calibrate_single_field(table(tmp_path / "two.csv", MZ[two], **known)).document()
        assert np.sqrt(np.diag(calibration["covariance"])) == pytest.approx([0.13 * share, 0], abs=1e-6)


@pytest.mark.parametrize("shift", [0.1, -0.1])
def test_values_that_are_not_stows_do_not_get_his_uncertainty(tmp_path, shift):
    rows, *line = single_field(tmp_path, STOW_MZ, STOW_CCS + shift, NOISE, {"ccs": STOW_CCS + shift})
    expected = single_field_by_hand(reduced(STOW_CCS + shift, STOW_MZ), *line, {}, 0)
    assert relative(rows, "ccs") == pytest.approx(expected, rel=1e-5)


def test_a_single_field_unknown_of_two_charges_in_other_gas(tmp_path):
    """The same share of a value that goes with z √T / p."""
    _, scatter, unknowns = single_field(tmp_path, MZ, CCS, NOISE, reference=reference(tmp_path))
    path = write_rows(tmp_path / "double.csv", [{"mz": 700.0, "charge": 2, "arrival_ms": 29.0}])
    (row,) = imsdaq.apply(tmp_path / "line.json", path, pressure="4 Torr", temperature="303 K").rows
    ccs = 2 * unknowns[0][1] / reduced(1, 1400.0) * 3.95 / 4 * math.sqrt(303 / TEMPERATURE_K)
    share = single_field_by_hand(reduced(CCS, MZ), scatter, unknowns, CCS_LINES, OWN)[0]
    expected = [ccs, share * ccs, mason_schamp(ccs, 700.0, 303, charge=2)]
    assert [row["ccs"], row["u_ccs"], row["k0"]] == pytest.approx(expected, rel=1e-5)


def test_single_field_on_stows_values(tmp_path):
    rows, *line = single_field(tmp_path, STOW_MZ, STOW_CCS, NOISE / 10)
    lines, own = {"Stow": np.full(6, 0.0027)}, STOW_REPEATABILITY / STOW_CCS
    expected = single_field_by_hand(reduced(STOW_CCS, STOW_MZ), *line, lines, own)
    assert relative(rows, "ccs") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("applied", "quantity", "line"),
    [
        ({"pressure": "4 +/- 0.02 Torr"}, "ccs", 0.02 / 4),
        ({"pressure": "4 +/- 0.02 Torr"}, "k0", 0.02 / 4),
        ({"temperature": "302 +/- 2 K"}, "ccs", 2 / 302 / 2),
        ({"temperature": "302 +/- 2 K"}, "k0", 2 / 302),
    ],
    ids=["pressure in CCS", "pressure in K0", "temperature in CCS", "temperature in K0"],
)
def test_single_field_adds_the_typed_uncertainty_of_the_gas(tmp_path, applied, quantity, line):
    """At one drift time, K0 goes with p/T and CCS with √T/p."""
    rows, *fitted = single_field(tmp_path, MZ, CCS, NOISE, applied=applied, reference=reference(tmp_path))
    without = single_field_by_hand(reduced(CCS, MZ), *fitted, CCS_LINES, OWN)
    assert relative(rows, quantity) == pytest.approx([math.hypot(each, line) for each in without], rel=1e-5)


def test_single_field_says_that_the_calibrant_runs_own_uncertainty_is_not_used(tmp_path):
    calibrants = table(tmp_path / "run.csv", MZ, ccs=CCS, arrival_ms=0.13 * reduced(CCS, MZ))
    for pressure, told in (("4 Torr", False), ("4 +/- 0.02 Torr", True)):
        warnings = imsdaq.calibrate_single_field(calibrants, pressure=pressure).warnings
        assert ("option-unused" in [each.code for each in warnings]) == told


# TWIM


def assert_twim(tmp_path, mz, ccs, lines, own, known=None, **options):
    """With t0 held, the power law is a line of ln K0 against the logarithm of the time, with flat priors."""
    k0 = mason_schamp(ccs, mz, TEMPERATURE_K)
    time_ms, unknown_ms = 254 / (45 * (k0 * (1 + NOISE)) ** 2), 254 / (45 * UNKNOWN_K0**2)
    calibrants = table(tmp_path / "twim.csv", mz, arrival_ms=time_ms + 0.5, **(known or {}))
    settings = {"model": "power", "t0": "0.5 ms", "temperature": "299.4 K"}
    imsdaq.calibrate_twim(calibrants, out=tmp_path / "twim.json", **settings, **options)
    unknowns = table(tmp_path / "unknowns.csv", UNKNOWN_MZ, arrival_ms=unknown_ms + 0.5)
    rows = imsdaq.apply(tmp_path / "twim.json", unknowns).rows

    design, at = (np.vander(np.log(each), 2) for each in (time_ms, unknown_ms))
    posterior = LinearPosterior(design, np.log(k0), own, [1e3, 1e3])
    shared = np.array([np.broadcast_to(line, len(mz)) for line in lines.values()]).T
    unfollowed = np.sum((shared - design @ posterior.response @ shared) ** 2) / len(mz)
    variances = np.diag(at @ posterior.covariance @ at.T) + np.sum((at @ posterior.response @ shared) ** 2, axis=1)
    expected = np.sqrt(variances + posterior.misfit**2 + unfollowed).tolist()
    assert relative(rows, "ccs") == pytest.approx(expected, rel=3e-3)
    assert relative(rows, "k0") == pytest.approx(expected, rel=3e-3)


def test_a_twim_unknown(tmp_path):
    assert_twim(tmp_path, MZ, CCS, CCS_LINES, 2 * OWN, reference=reference(tmp_path, 2 * OWN))


def test_twim_where_only_some_references_have_a_line(tmp_path):
    path = reference(tmp_path, 2 * OWN, lambda heading: [0, 1, 2] if "offset" in heading else [])
    lines = CCS_LINES | {"offset": CCS_LINES["offset"] * [0, 0, 0, 1, 1, 1]}
    assert_twim(tmp_path, MZ, CCS, lines, 2 * OWN, reference=path)


def test_twim_with_typed_uncertainties(tmp_path):
    typed = {"u_reference": "0.4 %", "accuracy": "0.25 %"}
    assert_twim(tmp_path, MZ, CCS, {"typed": 0.004}, np.full(6, 0.0025), {"ccs": CCS}, **typed)


def test_twim_shares_a_bare_uncertainty_up_to_its_median(tmp_path):
    stated = np.array([0.003, 0.004, 0.004, 0.005, 0.004, 0.008])
    shared = np.minimum(stated, 0.004)
    known = {"ccs": CCS, "u_ccs": stated * CCS}
    assert_twim(tmp_path, MZ, CCS, {"stated": shared}, np.sqrt(stated**2 - shared**2), known)


def test_twim_on_stows_values(tmp_path):
    assert_twim(tmp_path, STOW_MZ, STOW_CCS, {"Stow": 0.0027}, STOW_REPEATABILITY / STOW_CCS)


def test_twim_without_any_stated_uncertainty_has_only_its_fit(tmp_path):
    assert_twim(tmp_path, MZ, CCS, {"none": 0.0}, np.zeros(6), {"ccs": CCS})


@pytest.mark.parametrize(("typed", "line"), [(None, 0.015), ("0.6 %", 0.006)])
def test_twim_on_other_published_values(tmp_path, typed, line):
    lengths = np.arange(3, 9)
    mz, ccs = 71.03711 * lengths + 19.01784, np.array([151.0, 166.0, 181.0, 195.0, 211.0, 228.0])  # Bush et al. 2012
    assert_twim(
        tmp_path,
        mz,
        ccs,
        {"published": line},
        np.zeros(6),
        {"ion": [f"Ala{each}" for each in lengths]},
        u_reference=typed,
    )
