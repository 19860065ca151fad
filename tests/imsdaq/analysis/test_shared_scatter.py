"""A misread field moves every ion alike, so that part of the scatter must not average down over the ions."""

import numpy as np
import pytest

import imsdaq
from imsdaq.analysis.reference_table import read_reference
from imsdaq.storage.table_files import write_table
from imsdaq_calibration.reference import relative_covariance
from imsdaq_calibration.shared_scatter import find_shared_scatter
from imsdaq_calibration.stepped_field import DriftTimes

K0 = np.array([1.37, 1.018, 0.842, 0.726, 0.6435])
VOLTAGES_V = np.linspace(3000, 6000, 7)


def times_s(generator, common, own):
    """A row for each ion, in 10 cm at the standard state."""
    errors = common * generator.normal(size=7) + np.reshape(own, (-1, 1)) * generator.normal(size=(5, 7))
    return 100 / np.outer(K0, VOLTAGES_V) * (1 + errors)


def shared_in(rows, pressures_Torr=(760.0,) * 5):
    points = [
        DriftTimes(10.0, row, VOLTAGES_V, np.full(7, pressure), np.full(7, 273.15))
        for row, pressure in zip(rows, pressures_Torr, strict=True)
    ]
    return find_shared_scatter(points, [row - np.mean(row * VOLTAGES_V) / VOLTAGES_V for row in rows], 1)


def reference_table(tmp_path, name, seed, estimator):
    rows = [
        {"ion": f"ion {ion}", "mz": 400 + 100 * ion, "arrival_s": time_s, "voltage_V": voltage}
        | {"pressure_Torr": 760, "temperature_K": 273.15}
        for ion, row in enumerate(times_s(np.random.default_rng(seed), 0.003, 0.0001))
        for time_s, voltage in zip(row.tolist(), VOLTAGES_V.tolist(), strict=True)
    ]
    write_table(tmp_path / f"times {name}", rows)
    return imsdaq.analyze(
        tmp_path / f"times {name}", length="10 cm", bench="ours", estimator=estimator, out=tmp_path / name
    )


@pytest.mark.parametrize(("common", "own", "share"), [(0.002, 0.0003, 0.98), (0.001, 0.001, 0.5), (0, 0.002, 0)])
def test_the_share_is_found(common, own, share):
    generator = np.random.default_rng(0)
    found = [each for _ in range(200) for each in shared_in(times_s(generator, common, own))]
    assert np.mean([each.share if each else 0 for each in found]) == pytest.approx(share, abs=0.08)


def test_a_weak_ion_keeps_its_own_scatter_and_other_runs_stay_apart():
    found = shared_in(times_s(np.random.default_rng(1), 0.002, [0.0002] * 4 + [0.02]))
    assert found[0].share > 0.7 and found[4].share < 0.1
    apart = shared_in(times_s(np.random.default_rng(1), 0.002, 0.0002), (760.0, 760.0, 761.0, 761.0, 762.0))
    assert [each and each.name for each in apart] == [*["shared scatter"] * 2, *["shared scatter 2"] * 2, None]


# Student's t for seven fields and a line. The joint fit's u already holds what few fields add.
@pytest.mark.parametrize(("estimator", "factor"), [("slope", 2.571), ("joint", 1.96)])
def test_it_survives_the_table_and_does_not_average_down_in_a_tims(tmp_path, estimator, factor):
    ions = reference_table(tmp_path, "reference.csv", 0, estimator).ions
    relative = [ion.u_k0 / ion.k0 for ion in ions]
    covariance = relative_covariance([each.k0_budget for each in read_reference(tmp_path / "reference.csv").values])
    assert np.diag(covariance) ** 0.5 == pytest.approx(relative)
    assert (covariance / np.outer(relative, relative)).min() > 0.9

    write_table(
        tmp_path / "tims.csv",
        [{"ion": f"ion {n}", "mz": 400 + 100 * n, "voltage_V": 40 - 121 / k0} for n, k0 in enumerate(K0)],
    )
    imsdaq.calibrate_tims(tmp_path / "tims.csv", reference=tmp_path / "reference.csv", out=tmp_path / "tims.json")
    row = imsdaq.apply(tmp_path / "tims.json", tmp_path / "tims.csv").rows[2]
    assert (row["u_k0"] / row["k0"], row["u_ccs"] / row["ccs"]) == pytest.approx((relative[2],) * 2, rel=0.05)
    assert row["coverage_factor_95"] == pytest.approx(factor, abs=0.02)


@pytest.mark.parametrize("estimator", ["slope", "joint"])
def test_two_runs_of_one_bench_do_not_share_it(tmp_path, estimator):
    first, second = (
        reference_table(tmp_path, name, seed, estimator).ions[0] for seed, name in enumerate(("a.csv", "b.csv"))
    )
    result = imsdaq.compare([tmp_path / "a.csv"], reference=tmp_path / "b.csv").ions[0]["results"][0]
    assert result["en"] == pytest.approx((first.ccs - second.ccs) / 2 / np.hypot(first.u_ccs, second.u_ccs), rel=0.02)


def test_a_fitted_length_takes_it_up(data):
    folder = data / "drift-tube" / "agilent-tunemix-atds"
    options = {"conditions": folder / "fields.csv", "length": "78.236 cm"}
    assert min(ion.shared_scatter.share for ion in imsdaq.analyze(folder / "atds.csv", **options).ions) > 0.9
    for ion in imsdaq.analyze(folder / "atds.csv", **options, fit_length=True).ions:
        assert 0.0027 < ion.u_ccs / ion.ccs < 0.0031  # little more than Stow's own 0.27 %
