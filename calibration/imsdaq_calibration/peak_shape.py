"""The shape of a peak: a gate pulse, spread by a Gaussian, with up to two exponential tails.

All ions may lag by one time constant, as behind a slow amplifier. A share of them may trail by a longer one, as ions
do that spend part of their flight in a cluster.
"""

import math

import numpy as np
from scipy.special import erfcx, ndtr

from imsdaq_calibration.mobility import Array

AREA, CENTRE, SIGMA, PULSE, LAG, SHARE, TRAIL = range(7)
"""The columns of a table of peaks. CENTRE is the mean time of the ions that do not trail; a negative LAG is a front."""
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def profile(at: Array, peak: Array) -> tuple[Array, Array]:
    """The curve, and its derivative by each column. `peak` has the columns on its first axis, and then fits `at`."""
    area, centre, sigma, pulse, lag, share, trail = peak
    offset, pulse = at - centre, np.maximum(pulse, 0.01 * sigma)
    slopes = np.zeros((7, *offset.shape))
    if np.any(lag):
        side = np.sign(lag)
        parts = _pulse(side * (offset + lag), sigma, pulse, side * lag)
        parts[1] *= side
        slopes[LAG] = area * (1 - share) * (side * parts[4] + parts[1])
    else:
        parts = _pulse(offset, sigma, pulse, None)
    if np.any(trail):
        trailing = _pulse(offset, sigma, pulse, trail)
        slopes[SHARE], slopes[TRAIL] = area * (trailing[0] - parts[0]), area * share * trailing[4]
        parts += share * (trailing - parts)
    slopes[AREA], slopes[CENTRE], slopes[SIGMA : PULSE + 1] = parts[0], -area * parts[1], area * parts[2:4]
    return area * parts[0], slopes


def _pulse(offset: Array, sigma: Array, pulse: Array, tail: Array | None) -> Array:
    """A curve of unit area, and its derivatives by the four arguments. It is the difference of two rounded steps."""
    z = np.stack([offset + pulse / 2, offset - pulse / 2]) / sigma
    bell = np.exp(-0.5 * z * z)
    step, slope = ndtr(z), bell / (sigma * math.sqrt(math.tau))
    parts = np.zeros((5, *z.shape[1:]))
    if tail is None:
        by_sigma = -z * slope
    else:
        k = sigma / tail
        held = 0.5 * bell * erfcx(np.abs(k - z) / math.sqrt(2))
        held = np.where(k > z, held, np.exp(np.minimum(k * (k / 2 - z), 0.0)) - held)
        step, by_sigma, slope = step - held, k * (slope - held / tail), held / tail
        by_tail = -k * (slope * z + by_sigma)
        parts[4] = by_tail[0] - by_tail[1]
    parts[0], parts[1], parts[2] = step[0] - step[1], slope[0] - slope[1], by_sigma[0] - by_sigma[1]
    parts[3] = (slope[0] + slope[1]) / 2 - parts[0] / pulse
    return np.asarray(parts / pulse)


def rough_fwhm(peaks: Array) -> Array:
    """Of each row of a table, from its variance."""
    return np.asarray(
        FWHM_PER_SIGMA * np.sqrt(peaks[:, SIGMA] ** 2 + peaks[:, PULSE] ** 2 / 9 + peaks[:, LAG] ** 2 / 2)
    )


def reach(peaks: Array) -> tuple[Array, Array]:
    """From where to where each row of a table differs from zero."""
    centre, lag, core = peaks[:, CENTRE], peaks[:, LAG], peaks[:, PULSE] / 2 + 5.5 * peaks[:, SIGMA] + 1
    after = np.maximum(11 * lag, 8 * peaks[:, TRAIL])
    return centre - core + np.minimum(11 * lag, -lag), centre + core + np.maximum(after, -lag)


def outlines(peaks: Array) -> tuple[Array, Array, Array, Array]:
    """For each row: its height, its full width at half of that, its asymmetry, and how far its trail pulls a fit.

    Asymmetry is the width behind the middle of the top over that before it, at a tenth of the height.
    """
    steps = np.sinh(np.linspace(-2.5, 3.5, 181)) / 2
    at = peaks[:, CENTRE, None] + rough_fwhm(peaks)[:, None] * steps
    curves, slopes = profile(at, peaks.T[:, :, None])
    heights, rows = curves.max(axis=1), np.arange(len(peaks))

    def crossings(share: float) -> Array:
        above = curves > share * heights[:, None]
        above[:, [0, -1]] = False
        inner = np.array([above.argmax(axis=1), len(steps) - 1 - above[:, ::-1].argmax(axis=1)])
        outer = inner + np.array([[-1], [1]])
        part = (curves[rows, inner] - share * heights) / (curves[rows, inner] - curves[rows, outer])
        return np.asarray(at[rows, inner] + np.clip(part, 0, 1) * (at[rows, outer] - at[rows, inner]))

    top, (rise, fall), (start, end) = crossings(0.9).mean(axis=0), crossings(0.5), crossings(0.1)
    weighed = slopes[CENTRE] * np.gradient(steps)
    pull = peaks[:, SHARE] * (weighed * slopes[SHARE]).sum(axis=1) / (weighed * slopes[CENTRE]).sum(axis=1)
    return heights, fall - rise, (end - top) / (top - start), pull
