import gzip

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr
from scipy.stats import exponnorm

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.exported_peaks import find_exported_peaks
from imsdaq_calibration.peak_shape import profile
from imsdaq_calibration.peaks import find_peaks, fit_trace

TIME_S = np.arange(2000) * 2e-5
FWHM_S = 5e-4


def gaussian(centre_s, height=1.0):
    return height * np.exp(-4 * np.log(2) * ((TIME_S - centre_s) / FWHM_S) ** 2)


def noise(seed, size=0.02):
    return np.random.default_rng(seed).normal(0, size, len(TIME_S))


@pytest.mark.parametrize("method", ["gaussian", "centroid", "apex"])
def test_a_peak_on_a_sloping_baseline(method):
    (peak,) = find_peaks(TIME_S, gaussian(0.020004) + 3 - 20 * TIME_S + noise(0, 0.002), method)
    assert peak.centre_s == pytest.approx(0.020004, abs=3 * peak.u_centre_s)
    assert (peak.fwhm_s, peak.height) == pytest.approx((FWHM_S, 1.0), rel=0.01)


@pytest.mark.parametrize("smoothing", [0.0, 0.7], ids=["white", "smoothed by an amplifier"])
def test_the_stated_uncertainty_is_the_real_scatter(smoothing):
    peaks = [find_peaks(TIME_S, gaussian(0.02) + lfilter([1], [1, -smoothing], noise(seed))) for seed in range(150)]
    assert {len(found) for found in peaks} == {1}
    scatter_s = np.std([peak.centre_s - 0.02 for (peak,) in peaks])
    assert np.mean([peak.u_centre_s for (peak,) in peaks]) == pytest.approx(scatter_s, rel=0.2)


@pytest.mark.parametrize(("gap_fwhm", "height"), [(2.0, 0.5), (1.2, 1.0), (1.0, 0.3), (0.8, 0.5)])
def test_overlapping_peaks_and_shoulders_are_parted(gap_fwhm, height):
    centres_s = [0.02, 0.02 + gap_fwhm * FWHM_S]
    peaks = find_peaks(TIME_S, gaussian(centres_s[0]) + gaussian(centres_s[1], height) + noise(1, 0.002))
    assert [peak.centre_s for peak in peaks] == pytest.approx(centres_s, abs=0.02 * FWHM_S)


@pytest.mark.parametrize("stated_width_s", [0.0, 1.02e-3])
def test_a_flat_top_from_a_wide_gate_is_one_peak(stated_width_s):
    signal = np.convolve(gaussian(0.02), np.ones(51) / 51, "same") + noise(2, 0.002)
    (peak,) = find_peaks(TIME_S, signal, gate_width_s=stated_width_s)
    assert peak.centre_s == pytest.approx(0.02, abs=2e-6)


def test_a_pulse_with_edges_sharper_than_the_samples():
    counts = np.pad([62.0, 162, 125, 84], 100)
    (peak,) = find_peaks(np.arange(204) * 162e-6, counts, gate_width_s=479e-6)
    assert peak.centre_s / 162e-6 == pytest.approx(np.average(np.arange(204), weights=counts), abs=0.15)


def test_a_weak_peak_of_counted_ions_is_one_peak_with_an_honest_uncertainty():
    counts = np.random.default_rng(0).poisson(15 * gaussian(0.02) + 0.02, (100, len(TIME_S))).astype(float)
    peaks = [peak for (peak,) in (find_peaks(TIME_S, each) for each in counts)]
    assert np.std([(peak.centre_s - 0.02) / peak.u_centre_s for peak in peaks]) == pytest.approx(1, abs=0.2)


def test_noise_alone_has_no_peak():
    assert [find_peaks(TIME_S, signal) for signal in (np.zeros(2000), *map(noise, range(30)))] == [[]] * 31


@pytest.mark.parametrize(("first", "last"), [(975, 1025), (968, 1064), (980, 1085)])
def test_a_trace_that_was_cut_out_around_its_peak(first, last):
    (peak,) = find_exported_peaks(TIME_S[first:last], (gaussian(0.02) + noise(3, 0.003))[first:last])
    assert (peak.centre_s, peak.fwhm_s) == pytest.approx((0.02, FWHM_S), abs=0.005 * FWHM_S)
    assert find_exported_peaks(TIME_S[first:last], noise(3)[first:last]) == []


@pytest.mark.parametrize("method", ["centroid", "apex"])
@pytest.mark.parametrize("counted", [False, True])
def test_apex_and_centroid_know_their_scatter(method, counted):
    generator = np.random.default_rng(0)
    traces = (
        generator.poisson(100 * gaussian(0.02)) * 1.0 if counted else gaussian(0.02) + noise(n) for n in range(60)
    )
    peaks = [peak for (peak,) in (find_peaks(TIME_S, each, method) for each in traces)]
    assert np.std([(peak.centre_s - 0.02) / peak.u_centre_s for peak in peaks]) == pytest.approx(1, abs=0.3)


def test_a_time_that_repeats_is_refused():
    with pytest.raises(DataError, match="different time"):
        find_peaks(np.repeat(TIME_S[:1000], 2), gaussian(0.01))


@pytest.mark.parametrize("spectra", [slice(None), slice(5, 6), slice(200, 201)], ids=["mean", "early", "late"])
def test_a_real_faraday_trace_shows_its_reactant_ion_and_not_the_gates_switching(data, spectra):
    folder = data / "drift-tube" / "gcims-faraday"
    counts = np.frombuffer(gzip.decompress((folder / "small.mea.gz").read_bytes()).split(b"\0", 1)[1], "<i2")
    signal = counts.reshape(530, 1670)[spectra].mean(axis=0)
    peaks = find_peaks(np.arange(1670) / 150e3, signal)
    assert peaks[0].centre_s > 5e-3  # the switching is over by 0.4 ms, and the trace is level until 6 ms
    tallest = max(peaks, key=lambda peak: peak.height)
    assert tallest.height == pytest.approx(signal.max() - np.median(signal), rel=0.05)
    assert tallest.centre_s * 150e3 == pytest.approx(np.argmax(signal), abs=1.5)


@pytest.mark.parametrize("sigma_samples", [0.06, 0.2])
def test_edges_sharper_than_a_sample_are_found_and_covered(sigma_samples):
    rng, time_s, misses = np.random.default_rng(0), np.arange(100.0), []
    for centre in rng.uniform(50, 51, 100):
        pulse = ndtr((time_s - centre + 1.48) / sigma_samples) - ndtr((time_s - centre - 1.48) / sigma_samples)
        (peak,) = find_peaks(time_s, rng.poisson(140 * pulse + 0.02).astype(float), gate_width_s=2.96)
        misses.append(abs(peak.centre_s - centre) / peak.u_centre_s)
    assert np.mean(np.array(misses) < 1.96) >= 0.92
    assert np.median(misses) > 0.3  # 0.67 is exact, and a huge uncertainty would give nearly 0


def test_a_sharp_peak_whose_fit_creeps_is_not_lost():
    counts = np.pad([1.0, 39, 183, 171, 125, 15, 1], 65)
    (peak,) = find_peaks(np.arange(len(counts), dtype=float), counts, gate_width_s=479 / 162)
    assert peak.centre_s == pytest.approx(67.8, abs=0.15)  # its centroid


@pytest.mark.parametrize("lag", [0.0, 1.3, -0.7])
def test_the_shapes_derivatives_are_its_slopes(lag):
    at, row = np.linspace(-12, 30, 85), np.array([2.0, 0.3, 1.1, 3.0, lag, 0.2, 5.0])
    for column in np.flatnonzero(row):
        nudge = 1e-5 * np.eye(7)[column]
        slope = (profile(at, row + nudge)[0] - profile(at, row - nudge)[0]) / 2e-5
        assert profile(at, row)[1][column] == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("lag_sigmas", [1.0, 4.0])
def test_a_clear_tail_is_taken_off_the_centre_and_gives_the_asymmetry(lag_sigmas):
    clean = 1e-3 * exponnorm.pdf(TIME_S, lag_sigmas, 0.02, 2e-4)
    (peak,) = find_peaks(TIME_S, clean + noise(4, 0.003))
    assert peak.centre_s == pytest.approx(0.02, abs=3 * peak.u_centre_s) and peak.u_centre_s < 3e-6
    top_s, (start_s, end_s) = TIME_S[clean > 0.9 * clean.max()].mean(), TIME_S[clean > 0.1 * clean.max()][[0, -1]]
    assert peak.asymmetry == pytest.approx((end_s - top_s) / (top_s - start_s), rel=0.05)


def test_no_tail_and_no_hum_are_fitted_where_there_are_none():
    fits = [fit_trace(TIME_S, gaussian(0.02) + noise(seed, 0.005)) for seed in range(20)]
    assert [(fit.hums, peak.tail, peak.asymmetry) for fit in fits for peak in fit.peaks] == [((), None, 1.0)] * 20


@pytest.mark.parametrize("height", [1.0, 0.1])
def test_sharp_peaks_on_the_long_tail_of_the_first(height):
    tail = 0.6 * ndtr((TIME_S - 0.012) / 2e-4) * np.exp(-((np.clip(TIME_S - 0.016, 0, None) / 0.008) ** 2))
    peaks = find_exported_peaks(TIME_S, gaussian(0.012) + gaussian(0.015, height) + tail + noise(5, 0.005))
    assert [peak.centre_s for peak in peaks] == pytest.approx([0.012, 0.015], abs=0.04 * FWHM_S)
    assert [peak.fwhm_s for peak in peaks] == pytest.approx([FWHM_S] * 2, rel=0.1)
    alone = fit_trace(TIME_S, gaussian(0.012) + height * tail + noise(5, 0.005), "centroid")
    assert [peak.centre_s for peak in alone.peaks] == pytest.approx([0.012], abs=0.04 * FWHM_S) and not alone.hums


def test_hum_alone_is_no_peak():
    assert find_peaks(TIME_S, np.sin(2 * np.pi * 180 * TIME_S) + noise(6)) == []


@pytest.mark.filterwarnings("error")
def test_any_numbers_give_finite_peaks_or_none():
    random = np.random.default_rng(0)
    for _ in range(60):
        size = random.choice([8, 13, 40, 150])
        time_s = np.cumsum(random.uniform(1, random.choice([1, 3]), size)) * 1e-4 + random.choice([-2e-3, 0, 1])
        spikes = random.exponential(50, size) * (random.uniform(size=size) < random.choice([0.03, 0.3]))
        signal = random.choice(
            [spikes, spikes.round(), spikes.cumsum(), -spikes, np.convolve(spikes, [1, 3, 1], "same")]
        )
        for peak in find_exported_peaks(
            time_s, signal * random.choice([1e-12, 1, 1e9]), random.choice(["gaussian", "centroid"])
        ):
            assert time_s[0] <= peak.centre_s <= time_s[-1] and 0 < peak.u_centre_s < np.inf and peak.height > 0
