"""Which peak of which trace is which ion."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from imsdaq_calibration.assignment import Track, follow_peaks, name_peaks
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.peaks import Peak
from imsdaq_calibration.reference_ions import ion_at, ion_named, mixture_of

_DOMINANT_RATIO = 2.0
_WORTH_MENTIONING = 0.1
_ODD_WIDTH = 0.3


@dataclass(frozen=True)
class Identified:
    ion: str | None
    mz: float | None
    charge: int
    track: Track


def identity_of(name: str | None, mz: float | None, charge: int | None) -> tuple[str | None, float | None, int]:
    """Fills in what the shipped reference ions can tell."""
    known = ion_named(name) if name else ion_at(mz or 0.0)
    if known is None or (charge is not None and abs(charge) != abs(known.charge)):
        return name, mz, charge or 1
    return name or known.name, mz or known.mz, charge or known.charge


def selected_ion(trace_name: str) -> tuple[str | None, float | None, int] | None:
    """The ion that a trace holds alone, going by a name such as mz_622.0290, mz_433.2_z2 or T5A."""
    if match := re.fullmatch(r"(?i)(?:m/?z)?[\s_=]*(\d+(?:[.,]\d+)?)(?:[\s_]+z[\s_=]*([+-]?[1-9]\d*))?", trace_name):
        return identity_of(None, float(match[1].replace(",", ".")), int(match[2]) if match[2] else None)
    return identity_of(trace_name, None, None) if ion_named(trace_name) else None


def identify(
    trace_name: str,
    peaks: Sequence[Sequence[Peak]],
    stretches: Sequence[float],
    k0_of: Callable[[Track], float | None],
    mixture: str | None,
    warnings: list[str],
) -> list[Identified]:
    """`peaks` are those of one detector or m/z in every step. `k0_of` is None for an unusable track."""
    if selected := selected_ion(trace_name):
        track = _main_track(trace_name, peaks, stretches, warnings)
        if track and k0_of(track):
            return [Identified(*selected, track)]
        warnings.append(f"{trace_name} has no peak that can be followed across the fields, and is left out.")
        return []
    found = [(k0, track) for track in follow_peaks(peaks, stretches) if (k0 := k0_of(track))]
    if not found:
        raise DataError(f"no peak of '{trace_name}' can be followed across the fields; look at the traces")
    if mixture is None:
        if len(found) == 1:
            return [Identified(trace_name, None, 1, found[0][1])]
        warnings.append("No mixture is named, so the peaks have no m/z and no CCS. --mixture names them.")
        return [Identified(f"{trace_name} peak {n}", None, 1, track) for n, (_, track) in enumerate(found, start=1)]
    names = name_peaks([k0 for k0, _ in found], mixture_of(mixture))
    if strangers := [f"{k0:.3f}" for index, (k0, _) in enumerate(found) if index not in names]:
        warnings.append(f"Peaks at K0 = {', '.join(strangers)} belong to no ion of the mixture and are left out.")
    named = [Identified(ion.name, ion.mz, ion.charge, found[index][1]) for index, ion in names.items()]
    warnings += _odd_widths(named)
    return named


def without_misleading_remnants(peaks: list[list[Peak]], stretches: Sequence[float]) -> list[list[Peak]]:
    """What a selection leaves of a neighbour is out of place. Where following it loses the tallest peak, it goes."""
    followed = {peak for track in follow_peaks(peaks, stretches) for peak in track.values()}
    tallest = [max(each, key=lambda peak: peak.height, default=None) for each in peaks]
    if all(top is None or top in followed for top in tallest):
        return peaks
    return [
        [peak for peak in each if top and _DOMINANT_RATIO * peak.height > top.height]
        for each, top in zip(peaks, tallest, strict=True)
    ]


def _main_track(name: str, peaks: Sequence[Sequence[Peak]], stretches: Sequence[float], warnings: list[str]) -> Track:
    ranked = {index: sorted(each, key=lambda peak: -peak.height) for index, each in enumerate(peaks) if each}
    runner_up = max((each[1].height / each[0].height for each in ranked.values() if len(each) > 1), default=0.0)
    if runner_up > _WORTH_MENTIONING:
        warnings.append(f"{name} has a second peak of up to {runner_up:.0%} of the first. Only the tallest is used.")
    if runner_up < 1 / _DOMINANT_RATIO:
        return {index: each[0] for index, each in ranked.items()}
    tracks = follow_peaks(peaks, stretches)
    return max(tracks, key=lambda track: sum(peak.height for peak in track.values()), default={})


def _odd_widths(ions: list[Identified]) -> list[str]:
    """Diffusion widens all ions of one charge in proportion to their time. A wider peak hides another."""
    shared = set.intersection(*(set(ion.track) for ion in ions))
    if len(ions) < 3 or not shared:
        return []
    spreads = [sum(ion.track[index].sigma_s / ion.track[index].centre_s for index in shared) for ion in ions]
    usual = sorted(spreads)[len(spreads) // 2]
    return [
        f"{ion.ion}'s peak is {spread / usual - 1:.0%} wider than the others; an impurity may lie under it."
        for ion, spread in zip(ions, spreads, strict=True)
        if spread > (1 + _ODD_WIDTH) * usual
    ]
