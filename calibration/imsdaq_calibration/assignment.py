"""Without a mass spectrometer: follows peaks from trace to trace, and names them from their pattern."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.reference_ions import ReferenceIon

if TYPE_CHECKING:  # it loads SciPy, which a run that only plans has no need of
    from imsdaq_calibration.peaks import Peak

Track = dict[int, "Peak"]
"""One ion's peak in each trace where it was found, by the trace's index."""

_STRETCH_TOLERANCE = 0.15
_SAME_PEAK_FWHM = 0.4
_MERGED_FWHM = 1.0
_ANCHORS = 12
# Literature K0 may be off for the user's conditions: by this much as a whole, and this much ion by ion.
# Naylor's values lie 3 to 7 % under the literature's, and scatter by up to 2.3 % about their mean ratio.
SCALE_TOLERANCE = 0.08
PATTERN_TOLERANCE = 0.03


def follow_peaks(traces: Sequence[Sequence["Peak"]], stretches: Sequence[float]) -> list[Track]:
    """Peaks seen in more than half of the traces, earliest first.

    `stretches` are roughly proportional to any one ion's drift time in each trace. Between two traces all
    ions' times lie on one straight line, whatever the time outside the tube; the line is found here.
    """
    counts = sorted(len(peaks) for peaks in traces)
    usual = counts[len(counts) // 2]
    guide = max((index for index, peaks in enumerate(traces) if len(peaks) == usual), key=lambda i: stretches[i])
    if not usual:
        return []
    guide_s = np.array([peak.centre_s for peak in traces[guide]])
    anchors = sorted(np.argsort([-peak.height for peak in traces[guide]])[:_ANCHORS])
    tracks: list[Track] = [{} for _ in guide_s]
    for index, peaks in enumerate(traces):
        for track, peak in _match(guide_s, guide_s[anchors], peaks, stretches[index] / stretches[guide]):
            tracks[track][index] = peak
    return [track for track in tracks if 2 * len(track) > len(traces)]


def _match(guide_s: Array, anchors_s: Array, peaks: Sequence["Peak"], stretch: float) -> list[tuple[int, "Peak"]]:
    if not peaks:
        return []
    misses = _misses(_carried_over(guide_s, anchors_s, peaks, stretch), peaks)
    nearest, least = misses.argmin(axis=1), misses.min(axis=1)
    return [
        (track, peaks[found])
        for track, found in enumerate(nearest)
        # Two ions that have merged in this trace give neither one's time.
        if least[track] < 1 and np.sum((nearest == found) & (least < 2)) == 1
    ]


def _misses(predicted_s: Array, peaks: Sequence["Peak"]) -> Array:
    """How far each time is from each peak, where 1 is as far as it may be."""
    centres_s, widths_s = np.array([(peak.centre_s, peak.fwhm_s) for peak in peaks]).T
    return np.asarray(np.abs(predicted_s[..., None] - centres_s) / (_SAME_PEAK_FWHM * widths_s))


def _carried_over(guide_s: Array, anchors_s: Array, peaks: Sequence["Peak"], stretch: float) -> Array:
    """Where the guide's peaks are due in another trace, by the straight line that explains most of its peaks."""
    centres_s = np.array([peak.centre_s for peak in peaks])
    tallest_s = np.sort(centres_s[np.argsort([-peak.height for peak in peaks])[:_ANCHORS]])
    lines = [(stretch, t - stretch * g) for g in anchors_s for t in tallest_s]
    for (g1, g2), (t1, t2) in itertools.product(
        itertools.combinations(anchors_s.tolist(), 2), itertools.combinations(tallest_s.tolist(), 2)
    ):
        if g2 > g1 and abs((slope := (t2 - t1) / (g2 - g1)) / stretch - 1) < _STRETCH_TOLERANCE:
            lines.append((slope, t1 - slope * g1))
    slopes, offsets_s = np.array(lines).T
    predicted_s = slopes[:, None] * guide_s + offsets_s[:, None]
    misses = _misses(predicted_s, peaks)
    # Among lines that explain as many peaks, the one that needs the least time outside the tube.
    scores = np.clip(1 - misses.min(axis=2) ** 2, 0, None).sum(axis=1) - np.abs(offsets_s) / centres_s.max()
    return np.asarray(predicted_s[np.argmax(scores)])


def merged_peaks(guide: Sequence["Peak"], peaks: Sequence["Peak"], stretch: float) -> list["Peak"]:
    """What to expect in a trace that shows several of the guide's peaks as one. Nothing if it shows each by itself.

    Ions take `stretch` times as long in that trace.
    """
    if len(guide) in (1, len(peaks)) or not guide or not peaks:
        return []
    guide_s, areas = np.array([(peak.centre_s, peak.height * peak.fwhm_s) for peak in guide]).T
    due_s = _carried_over(guide_s, np.sort(guide_s[np.argsort(-areas)[:_ANCHORS]]), peaks, stretch)
    misses = _misses(due_s, peaks)
    nearest, within = misses.argmin(axis=1), misses.min(axis=1) < _MERGED_FWHM / _SAME_PEAK_FWHM
    groups = [np.flatnonzero(within & (nearest == index)) for index in range(len(peaks))]
    if max(map(len, groups)) < 2:
        return []
    expected = []
    for peak, group in zip(peaks, groups, strict=True):
        if not len(group):
            expected.append(peak)
            continue
        shares = areas[group] / areas[group].sum()
        for index, share in zip(group.tolist(), shares, strict=True):
            centre_s = peak.at_mean().centre_s + due_s[index] - shares @ due_s[group]
            sigma_s = guide[index].sigma_s * math.sqrt(stretch)
            fwhm_s = min(peak.fwhm_s, guide[index].fwhm_s * max(1.0, stretch))
            height = share * peak.height * peak.fwhm_s / fwhm_s
            expected.append(replace(peak, centre_s=centre_s, height=height, fwhm_s=fwhm_s, sigma_s=sigma_s))
    return expected


def name_peaks(measured_k0: Sequence[float], mixture: Sequence[ReferenceIon]) -> dict[int, ReferenceIon]:
    """Which of the measured values is which ion. Refuses unless exactly one naming fits."""
    ratios = np.log(np.array(measured_k0)[None, :] / np.array([ion.k0 for ion in mixture])[:, None])
    found = ", ".join(f"{k0:.3f}" for k0 in measured_k0)
    namings = _namings(ratios, SCALE_TOLERANCE)
    if len(namings) == 1:
        return dict(zip(namings.pop(), mixture, strict=True))
    if namings:
        doubtful = [ion.name for row, ion in enumerate(mixture) if len({each[row] for each in namings}) > 1]
        raise DataError(
            f"more than one peak could be {', '.join(doubtful)} (peaks at K0 = {found}). An impurity is "
            "likely: clean the sample, or leave those ions out of the mixture"
        )
    if len(mixture) > 2 and (far := _namings(ratios, 0.7)):
        scale = float(np.exp(np.mean(ratios[np.arange(len(mixture)), far.pop()])))
        raise DataError(
            f"the mixture's pattern is there, but at {scale:.2f} times the literature K0. Check the length, "
            "the probe ratio, the gas and the units of pressure"
        )
    near = [np.abs(ratios - scale).min(axis=1) < PATTERN_TOLERANCE for scale in _scales(SCALE_TOLERANCE)]
    absent = [ion.name for ion, seen in zip(mixture, max(near, key=np.sum), strict=True) if not seen]
    raise DataError(
        f"no peak of its own fits {', '.join(absent) or 'every ion'} (peaks at K0 = {found}). If a calibrant "
        "is missing, give the mixture as a list of the ions that are there"
    )


def _scales(tolerance: float) -> Array:
    return np.arange(-tolerance, tolerance + 1e-9, 0.002)


def _namings(ratios: Array, scale_tolerance: float) -> set[tuple[int, ...]]:
    """Up to a few dozen ways to give each ion (row) its own peak (column) at one common scale."""
    namings: set[tuple[int, ...]] = set()
    for scale in _scales(scale_tolerance):
        choices = [np.flatnonzero(np.abs(row - scale) < PATTERN_TOLERANCE).tolist() for row in ratios]
        tried = itertools.islice(itertools.product(*choices), 64)
        namings.update(naming for naming in tried if len(set(naming)) == len(naming))
    return namings
