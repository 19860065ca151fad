import numpy as np
import pytest
from scipy.linalg import circulant

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.multiplexing import (
    HADAMARD_ORDERS,
    demultiplex,
    from_frequency_sweep,
    from_stepped_frequencies,
    maximum_length_sequence,
    rebinned,
)
from imsdaq_calibration.peaks import Peak
from imsdaq_calibration.precision import centre_noise_s, point_precision


@pytest.mark.parametrize("order", HADAMARD_ORDERS)
def test_a_sequence_has_the_two_valued_autocorrelation_of_maximum_length(order):
    bits = maximum_length_sequence(order)
    signs = 2 * np.array(bits) - 1
    assert list(circulant(signs).T @ signs) == [2**order - 1] + [-1] * (2**order - 2)
    assert bits[0] == 1 and not any(bits[1 - order :])


def test_demultiplexing_is_the_textbook_inverse_of_the_s_matrix():
    bits, signal = np.array(maximum_length_sequence(5)), np.random.default_rng(0).normal(size=31)
    inverse = (2 * circulant(bits).T - 1) * 2 / 32
    assert demultiplex(signal, np.flatnonzero(bits) / 31) == pytest.approx(inverse @ signal)


def test_demultiplexing_lowers_noise_by_the_multiplex_advantage():
    noise = np.random.default_rng(0).normal(size=127 * 200)
    decoded = demultiplex(noise, np.flatnonzero(maximum_length_sequence(7)) / 127)
    assert 1 / decoded.std() == pytest.approx(128 / (2 * 127**0.5), rel=0.02)


def test_a_sequence_without_an_inverse_is_refused():
    with pytest.raises(DataError, match="cannot be inverted"):
        demultiplex(np.ones(80), np.array([0, 0.25, 0.5, 0.75]))


def test_rebinning_keeps_the_area():
    assert rebinned(np.array([1.0, 2.0, 6.0]), -0.5, 2.5, 2) == pytest.approx([2 / 1.5, 7 / 1.5])


def overlap(frequency_Hz, time_s):
    """The share of a beam that passes two gates with one square wave, `time_s` apart."""
    return np.abs(frequency_Hz * time_s % 1 - 0.5)


def test_stepped_frequencies_give_the_time_and_no_ghost_at_three_times_it():
    frequency_Hz = 10.0 * np.arange(1, 401)
    spread_s = np.linspace(-6e-4, 6e-4, 241)
    signal = np.average(overlap(frequency_Hz[:, None], 0.013 + spread_s), 1, np.exp(-0.5 * (spread_s / 1.2e-4) ** 2))
    time_s, trace, blind_s = from_stepped_frequencies(frequency_Hz, signal + 5.0)
    trace -= np.median(trace)
    near = np.abs(time_s - 0.013) < 1e-3
    assert np.average(time_s[near], weights=trace[near]) == pytest.approx(0.013, rel=1e-4)
    assert np.abs(trace[~near & (time_s > blind_s)]).max() < 0.005 * trace.max()  # uncorrected, the ghost is 5 %


def test_an_uneven_sweep_of_unknown_phase_on_a_falling_spray_gives_the_time():
    clock = np.cumsum(np.random.default_rng(0).uniform(0.9, 1.1, 2000))
    share = (clock - clock[0]) / np.ptp(clock)
    time_s, trace = from_frequency_sweep(clock, overlap(37 + 4000 * share, 0.0314) + 3 - 2 * share, 4000)
    assert time_s[np.argmax(trace)] == pytest.approx(0.0314, abs=4e-5)


@pytest.mark.parametrize("smoothing", [1, 4])
def test_the_noise_of_a_centre_is_the_cramer_rao_bound(smoothing):
    time_s, sigma_s, height = 1e-5 * np.arange(200_000), 4e-4, 5.0
    noise = np.convolve(np.random.default_rng(0).normal(size=len(time_s)), np.ones(smoothing) / smoothing, "same")
    found_s = [centre_noise_s(Peak(at_s, 0, 2.355 * sigma_s, height, sigma_s), time_s, noise) for at_s in (0.5, 1, 1.5)]
    assert min(found_s) == pytest.approx((2 * sigma_s * 1e-5 / np.pi**0.5) ** 0.5 / height, rel=0.06)


def test_a_free_intercept_needs_more_precise_points():
    voltages_V = np.array([6000.0, 8000.0, 10000.0])
    assert point_precision(1e-3, voltages_V, free_intercept=False) == pytest.approx(1e-3 * 3**0.5)
    each = point_precision(1e-3, voltages_V, free_intercept=True)
    times = (1 + each * np.random.default_rng(0).normal(size=(3, 5000))) / voltages_V[:, None]
    assert np.polyfit(1 / voltages_V, times, 1)[0].std() == pytest.approx(1e-3, rel=0.04)
