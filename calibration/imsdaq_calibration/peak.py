"""One fitted peak, and the ways of reading its centre straight from the samples."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peak_shape import FWHM_PER_SIGMA, profile

PeakMethod = Literal["gaussian", "centroid", "apex"]
SHARP_SIGMA_SAMPLES = 0.6
CLEAR_LAG = 0.5
"""In standard deviations of the peak without it. A shorter lag is only a slight skew, which has many causes."""
_CENTROID_ABOVE = 0.1


@dataclass(frozen=True)
class Tail:
    """All ions lag by an exponential time, and a share of them trails by a longer one."""

    mean_s: float
    """Of the ions that do not trail. Without their lag they would arrive `lag_s` earlier."""
    u_mean_s: float
    lag_s: float
    """Negative for a front."""
    u_onset_s: float
    """Of the mean less the lag."""
    share: float = 0.0
    trail_s: float = 0.0
    pull_s: float = 0.0
    """How much later the centre would be if the trail, or a step of the baseline, were read otherwise."""


@dataclass(frozen=True)
class Peak:
    centre_s: float
    u_centre_s: float
    fwhm_s: float
    height: float
    sigma_s: float
    """Of the Gaussian that spreads the gate pulse."""
    gate_width_s: float = 0.0
    """As stated, or as fitted where the data show another."""
    overlapped: bool = False
    tail: Tail | None = None
    asymmetry: float = 1.0
    """The width behind the top over that before it, at a tenth of the height."""
    misfit: float = 0.0
    """The root mean square of what the fit leaves across the peak, beyond the noise, as a share of the height."""

    @property
    def spread_s(self) -> float:
        """The standard deviation that the peak would have without its tail."""
        return math.hypot(self.sigma_s, self.gate_width_s / math.sqrt(12))

    def at_onset(self) -> "Peak":
        """With the centre that it would have without its lag."""
        tail = self.tail
        return replace(self, centre_s=tail.mean_s - tail.lag_s, u_centre_s=tail.u_onset_s) if tail else self

    def at_mean(self) -> "Peak":
        """With its lag left in the centre. That is the surer reading, and two like lags cancel exactly."""
        return replace(self, centre_s=self.tail.mean_s, u_centre_s=self.tail.u_mean_s) if self.tail else self

    def no_surer_than(self, u_s: float) -> "Peak":
        if tail := self.tail:
            tail = replace(tail, u_mean_s=max(tail.u_mean_s, u_s), u_onset_s=max(tail.u_onset_s, u_s))
        return replace(self, u_centre_s=max(self.u_centre_s, u_s), tail=tail)

    def shape(self, time_s: Array) -> Array:
        """The fitted curve, above the baseline."""
        tail = self.tail or Tail(self.centre_s, 0.0, 0.0, 0.0)
        row = np.array([1.0, tail.mean_s, self.sigma_s, self.gate_width_s, tail.lag_s, tail.share, tail.trail_s])
        top_s = tail.mean_s + self.fwhm_s * np.linspace(-1, 1, 101 if self.tail else 3)
        return np.asarray(self.height * profile(time_s, row)[0] / profile(top_s, row)[0].max())


def doubt_between_samples_s(peak: Peak, time_s: Array, own: Array, noise: float, ion: float) -> float:
    """Edges sharper than the samples fit over a range of centres, which the curvature at one of them does not show.

    `own` is the signal less the background and the other peaks.
    """
    interval_s = float(np.median(np.diff(time_s)))
    near = np.abs(time_s - peak.centre_s) < peak.gate_width_s / 2 + 3 * interval_s
    offsets, y, shifts = (time_s[near] - peak.centre_s) / interval_s, own[near], np.linspace(-1, 1, 101)
    weights = 1 / (noise**2 + ion * np.clip(y, ion, None))
    rows = np.zeros((7, 12, 1, 1))
    rows[0], rows[3] = 1.0, peak.gate_width_s / interval_s
    rows[2, :, 0, 0] = np.geomspace(0.05, 1.5 * SHARP_SIGMA_SAMPLES, 12)
    shapes = profile(offsets - shifts[:, None], rows)[0]
    chi2 = weights @ y**2 - (shapes @ (weights * y)) ** 2 / (shapes**2 @ weights + 1e-300)
    chances = np.exp((chi2.min() - chi2) / 2 / max(1.0, chi2.min() / max(1, len(y) - 3))).sum(axis=0)
    return interval_s * math.sqrt(chances @ shifts**2 / chances.sum())


def read_directly(peak: Peak, method: PeakMethod, time_s: Array, above: Array, noise: float, ion: float) -> Peak:
    """The apex or centroid of the samples that are given, which are those of this peak."""
    sigma_s, interval_s = peak.fwhm_s / FWHM_PER_SIGMA, float(np.ptp(time_s)) / max(1, len(time_s) - 1)
    tail = peak.tail or Tail(peak.centre_s, peak.u_centre_s, 0.0, 0.0)

    def relative_noise(share_of_height: float) -> float:
        return math.sqrt(noise**2 + ion * share_of_height * peak.height) / peak.height

    if method == "apex":
        # Noise moves the highest sample across the part of the top that lies within the noise.
        wander_s = 0.7 * sigma_s * math.sqrt(relative_noise(1.0))
        uncertainty_s = math.hypot(tail.u_mean_s, wander_s, interval_s / math.sqrt(12))
        return replace(peak, centre_s=float(time_s[np.argmax(above)]), u_centre_s=uncertainty_s, tail=tail)
    x, y = (each[above > _CENTROID_ABOVE * above.max()] for each in (time_s, above))
    centre_s = float(x @ y / y.sum())
    from_noise = noise * float(np.linalg.norm(x - centre_s)) / float(y.sum())
    # At each end one sample may fall on either side of the threshold, and so may those within the noise of it.
    doubtful = relative_noise(_CENTROID_ABOVE) / (_CENTROID_ABOVE * math.sqrt(-2 * math.log(_CENTROID_ABOVE)))
    samples = 1 / 6 + 2 * doubtful * sigma_s / (interval_s or sigma_s) / math.pi**0.5
    from_edges = _CENTROID_ABOVE * float(y.max() * np.ptp(x) / y.sum()) / 2 * math.sqrt(samples)
    return replace(
        peak, centre_s=centre_s, u_centre_s=math.hypot(max(tail.u_mean_s, from_noise), from_edges), tail=tail
    )
