import math

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.twim import integrated
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.twim import exact_table
from imsdaq_calibration.twim.blend import blend
from imsdaq_calibration.twim.cell import Cell, Ramp
from imsdaq_calibration.twim.exact_table import exact
from imsdaq_calibration.twim.fitting import fit
from imsdaq_calibration.twim.models import MODELS, Model
from imsdaq_calibration.twim.motion import force_of
from imsdaq_calibration.twim.posterior import Calibrants
from imsdaq_calibration.twim.published import PUBLISHED, published_ion
from imsdaq_calibration.twim.traces import arrival_time_ms

# Mean velocity over wave velocity, from an independent integration of eq. 1 at a tolerance of 1e-11.
ALPHA, GAMMA = np.array([[0.1], [0.5], [1.0], [2.0]]), np.array([0.1, 0.3, 0.55, 0.7, 0.9])
VELOCITY = np.array(
    [
        [0.00496341, 0.04564418, 0.16368220, 0.28438373, 0.56301463],
        [0.00401428, 0.03721151, 0.13674198, 0.24409834, 0.51850948],
        [0.00250817, 0.02319032, 0.08448327, 0.14913265, 0.30392704],
        [0.00100166, 0.00913715, 0.03189559, 0.05357461, 0.09497265],
    ]
)
FIXED = Cell(Ramp(700, 700), Ramp(35, 35), 3.0)
RAMPED = Cell(Ramp(900, 400, 20.0), Ramp(25, 35, 8.0), 3.0)


def test_exact_gives_the_checked_table():
    assert exact(ALPHA, GAMMA) == pytest.approx(VELOCITY, rel=1e-5)


@pytest.mark.parametrize(
    ("alpha", "gamma"), [(0.03, 0.95), (0.72, 0.95), (0.9, 0.93), (3, 0.95), (2.7, 0.06), (8, 0.5)]
)
def test_exact_agrees_with_direct_integration(alpha, gamma):
    assert exact(np.array(alpha), np.array(gamma)) == pytest.approx(integrated(alpha, gamma), rel=1e-4)


def test_a_weightless_ion_has_the_closed_form():
    gamma = np.linspace(0.001, 0.95, 50)
    for function in (exact, blend):
        assert function(0 * gamma, gamma) == pytest.approx(1 - np.sqrt(1 - gamma**2), rel=1e-5)


def test_the_generator_gives_the_shipped_table():
    assert exact_table.tabulate(shape=(11, 11)) == pytest.approx(np.load(exact_table.SHIPPED)[::16, ::12], abs=2e-5)


def test_the_blend_errs_by_the_checked_amounts():
    errors = 100 * (blend(ALPHA, GAMMA) / VELOCITY - 1)[:, 2:]
    assert errors[:, :2] == pytest.approx(np.array([[0, 0], [-0.2, -0.8], [-0.1, -1.1], [0.1, 0.9]]), abs=0.06)
    assert errors[:, 2] == pytest.approx([0, -0.6, -44, -37], abs=0.5)


def test_a_sampled_sine_is_a_sine():
    assert force_of((3, 5, 3, 1))[1] == pytest.approx(1)
    assert exact(ALPHA, GAMMA, (3, 5, 3, 1)) == pytest.approx(VELOCITY, rel=1e-4)


def test_a_lopsided_wave_carries_a_weightless_ion_as_quadrature_says():
    z = np.arange(8) * math.tau / 8
    samples = tuple(np.cos(z) + 0.3 * np.sin(2 * z))
    peak = 1.6  # of the force sin z - 0.6 cos 2z, at a quarter wavelength
    period = quad(lambda z: 1 / (1 - 0.7 * (math.sin(z) - 0.6 * math.cos(2 * z)) / peak), 0, math.tau)[0]
    assert exact(np.array(0.0), np.array(0.7), samples) == pytest.approx(1 - math.tau / period, rel=3e-4)


@pytest.mark.parametrize("cell", [FIXED, RAMPED])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_the_inverse(name, cell):
    model = Model.named(name, cell)
    ions = cell.timed(np.array([3.0, 9.0, 30.0]), np.array([300.0, 1500.0, 7000.0]), np.array([1, -3, 30]))
    at = np.array([3.9, 2.0, 0.1, 0.5] if model.family == "power" else [-0.1, 0.05, 0.1, 0.5])
    nudged = [(model.log_k0(at + step, ions) - model.log_k0(at - step, ions)) / 2e-3 for step in 1e-3 * np.eye(4)]
    assert model.gradient(at, ions, model.log_k0(at, ions)) == pytest.approx(np.array(nudged).T, rel=0.01, abs=1e-4)


def power_law_calibrants(chance, count, scatter, shared=0.0):
    """v = 45 K0², and t0 = 0.6 ms. The references are off by `scatter` each and by `shared` together."""
    k0 = np.geomspace(0.55, 1.6, count)
    ions = Cell().timed(254 / (45 * k0**2) + 0.6, np.full(count, 500.0), np.ones(count, dtype=int))
    known = np.log(k0) + chance.normal(0, scatter, count) + chance.normal(0, shared)
    return Calibrants(ions, known, np.zeros(count), np.full((count, 1), shared))


@pytest.mark.parametrize(("count", "scatter", "shared"), [(12, 0.01, 0.0), (6, 0.005, 0.0), (12, 0.002, 0.01)])
def test_intervals_cover_about_95_percent(count, scatter, shared):
    chance, model, covered = np.random.default_rng(1), Model.named("power", Cell()), []
    for _ in range(200):
        curve = fit(model, power_law_calibrants(chance, count, scatter, shared)).curve
        truth = chance.uniform(0.55, 1.6, 5)
        seen = truth * np.exp(chance.normal(0, scatter, 5))
        found = curve.mobilities(Cell().timed(254 / (45 * seen**2) + 0.6, np.full(5, 500.0), np.ones(5, dtype=int)))
        covered.append(np.abs(np.log(found.k0 / truth)) < 1.96 * found.relative_uncertainty)
    assert 0.92 < np.mean(covered) < 0.985


def test_leaving_out_equals_a_fit_without_that_species():
    whole, model = power_law_calibrants(np.random.default_rng(2), 10, 0.01), Model.named("power", Cell())
    species = np.arange(10) // 2
    kept = species != 4
    rest = fit(model, Calibrants(whole.ions[kept], whole.log_k0[kept], whole.own[kept], whole.shared[kept]))
    expected = np.exp(whole.log_k0[~kept]) / rest.curve.mobilities(whole.ions[~kept]).k0 - 1
    assert fit(model, whole, species.tolist()).left_out_errors[~kept] == pytest.approx(expected, abs=5e-4)


def test_an_uncertain_calibrant_counts_for_less():
    calibrants = power_law_calibrants(np.random.default_rng(3), 9, 0.0005)
    calibrants.log_k0[4] += 0.05
    calibrants.own[4] = 0.05
    errors = fit(Model.named("power", Cell()), calibrants).errors
    assert errors[4] == pytest.approx(0.05, abs=0.003)
    assert np.abs(np.delete(errors, 4)).max() < 0.002


def test_two_close_conformers_are_blurred_into_one_arrival():
    time_ms = np.arange(400) * 0.05
    trace = sum(height * np.exp(-0.5 * ((time_ms - at) / 0.06) ** 2) for height, at in ((2, 10.0), (1, 10.3)))
    trace[0] = 50  # stray ions in the first bin
    assert arrival_time_ms(time_ms, trace, resolving_power=None) == pytest.approx(10.0, abs=0.02)
    assert arrival_time_ms(time_ms, trace) == pytest.approx(10.1, abs=0.01)


@pytest.mark.parametrize("trace", [np.zeros(200), np.random.default_rng(0).poisson(50, 200).astype(float)])
def test_a_trace_without_a_peak_is_refused(trace):
    with pytest.raises(DataError, match=r"empty|no single clear peak"):
        arrival_time_ms(np.arange(200) * 0.1, trace)


@pytest.mark.parametrize(
    ("name", "mz", "charge", "ccs"),
    [
        ("BSA_15", 4427.0, 15, 4490),
        ("Serum albumin 16+", None, 16, 4470),
        ("cytochrome-c", 1765.0, 7, 1590),
        ("Cytochrome C", 883.0, 14, 3200),
        ("polyalanine 11", None, 2, 296),
        (None, 195.088, 1, 138.2),
        ("SDGRG", 513.2, 1, None),  # the sodium adduct
        (None, 491.2209, 1, None),  # SDGRG or GRGDS
        ("BSA", None, -15, None),
        ("avidin", 1000.0, 16, None),
    ],
)
def test_published_ions_are_found_only_where_it_is_certain(name, mz, charge, ccs):
    assert getattr(published_ion(name, mz, charge), "ccs", None) == ccs


def test_a_name_and_a_charge_mean_one_published_ion():
    assert all(published_ion(ion.name, None, ion.charge) is ion for ion in PUBLISHED)
