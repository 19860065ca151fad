import numpy as np
import pytest
from scipy.signal import lfilter

from imsdaq_calibration.baseline import find_baseline

SAMPLES = np.arange(8000)
WEAK_PEAKS = sum(2 * np.exp(-0.5 * ((SAMPLES - centre) / 25) ** 2) for centre in range(1000, 7000, 1000))


@pytest.mark.parametrize("smoothing", [0.0, 0.5, 0.8])
def test_baseline_and_noise_are_found_under_weak_peaks(smoothing):
    # First-order autoregressive noise of unit variance.
    noise = lfilter([(1 - smoothing**2) ** 0.5], [1, -smoothing], np.random.default_rng(0).normal(size=8000))
    baseline = find_baseline(5 + SAMPLES / 4000 + noise + WEAK_PEAKS)
    assert baseline.values == pytest.approx(5 + SAMPLES / 4000, abs=0.25)
    assert baseline.noise == pytest.approx(1, rel=0.1)
