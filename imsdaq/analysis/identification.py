"""Which peak of which trace is which ion."""

import re
from collections.abc import Callable, Sequence
from statistics import median

from imsdaq.analysis.measurement import FittedTrace
from imsdaq.core.ions import Charge, Ion, IonReading, ion_from, parse_charge
from imsdaq.core.naming import listed
from imsdaq.core.notices import Evidence
from imsdaq_calibration.assignment import Track, follow_peaks, name_peaks
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.peaks import Peak
from imsdaq_calibration.reference_ions import ion_named, mixture_of

_DOMINANT_RATIO = 2.0
_WORTH_MENTIONING = 0.1
_RIVAL_SHARE = 0.05
_ODD_WIDTH = 0.3


def selected_ion(trace_name: str, polarity: int = 0) -> IonReading | None:
    """The ion that a trace holds alone, going by a name such as mz_622.0290, mz_433.2_z2 or T5A."""
    if match := re.fullmatch(r"(?i)(?:m/?z)?[\s_=]*(\d+(?:[.,]\d+)?)(?:[\s_]+z[\s_=]*([+-]?[1-9]\d*))?", trace_name):
        mz, charge = float(match[1].replace(",", ".")), parse_charge(match[2] or "") or Charge()
        return ion_from(None, mz, charge=charge, polarity=polarity, recognise=True)
    return ion_from(trace_name, polarity=polarity) if ion_named(trace_name) else None


def identify(
    traces: Sequence[FittedTrace],
    peaks: Sequence[Sequence[Peak]],
    stretches: Sequence[float],
    k0_of: Callable[[Track], float | None],
    mixture: str | None,
    polarity: int,
    evidence: Evidence,
) -> list[tuple[Ion, Track]]:
    """`peaks` are those to follow in `traces`, which are of one detector or m/z. `k0_of` is None for an unusable track.

    `polarity` is the supply's, or zero where it is unknown.
    """

    def heeded(reading: IonReading) -> Ion:
        if reading.conflict:
            message = f"{reading.ion.label}: {reading.conflict}. Check the ion, and the supply's polarity."
            evidence.note("ion-conflict", message, reading.ion.label)
        return reading.ion

    trace_name = traces[0].name
    if selected := selected_ion(trace_name, polarity):
        track = _main_track(trace_name, selected.ion, peaks, stretches, evidence)
        if track and k0_of(track):
            return [(heeded(selected), track)]
        message = f"{trace_name} has no peak that can be followed across the fields, and is left out."
        evidence.note("ion-left-out", message, gravity="remark")
        return []
    found = [(k0, track) for track in follow_peaks(peaks, stretches) if (k0 := k0_of(track))]
    if not found:
        raise DataError(f"no peak of '{trace_name}' can be followed across the fields; look at the traces")
    if mixture:
        names = _named(found, mixture)
    elif len(found) == 1:
        names = {0: trace_name}
    else:
        message = "No mixture is named, so the peaks have no m/z and no CCS. --mixture names them."
        evidence.note("no-mixture", message, gravity="remark")
        names = {index: f"{trace_name} peak {index + 1}" for index in range(len(found))}
    if strangers := [f"{k0:.3f}" for index, (k0, _) in enumerate(found) if index not in names]:
        message = f"Peaks at K0 = {', '.join(strangers)} belong to no ion of the mixture and are left out."
        evidence.note("unnamed-peaks", message, gravity="remark")
    _note_unfollowed(traces, [track for _, track in found], evidence, harmless=bool(mixture))
    named = [(heeded(ion_from(name, polarity=polarity)), found[index][1]) for index, name in names.items()]
    if mixture:
        _note_odd_widths(named, evidence)
    return named


def _named(found: Sequence[tuple[float, Track]], mixture: str) -> dict[int, str]:
    """A trace of an impurity is no rival to a calibrant that is many times as tall."""
    ions = mixture_of(mixture)
    heights = [median(peak.height for peak in track.values()) for _, track in found]
    least = _RIVAL_SHARE * min(sorted(heights, reverse=True)[: len(ions)])
    rivals = [index for index, height in enumerate(heights) if height >= least]
    return {rivals[index]: ion.name for index, ion in name_peaks([found[each][0] for each in rivals], ions).items()}


def _note_unfollowed(traces: Sequence[FittedTrace], tracks: list[Track], evidence: Evidence, *, harmless: bool) -> None:
    """Speaks of the trace with the most that is left over, and prefers gate 1's, in which peaks are furthest apart."""
    followed = {peak for track in tracks for peak in track.values()}
    left = [(trace, [peak for peak in trace.peaks if peak not in followed]) for trace in traces]
    if not (left := [(trace, peaks) for trace, peaks in left if peaks or trace.humps_s]):
        return
    trace, peaks = max(left, key=lambda each: (each[0].gate == 1, sum(peak.height for peak in each[1])))
    times = listed(
        [f"{1e3 * time_s:.2f}" for time_s in sorted([*(peak.centre_s for peak in peaks), *trace.humps_s])], 6
    )
    message = (
        f"Peaks at {times} ms ({trace.field}, gate {trace.gate}) cannot be followed as ions across the fields, and are "
        f"left out. {len(left)} of {len(traces)} traces have such peaks."
    )
    least = _WORTH_MENTIONING * median(peak.height for peak in followed)
    tall = sum(any(peak.height > least for peak in peaks) for _, peaks in left)
    evidence.note("peaks-left-out", message, gravity="doubt" if tall > 1 and not harmless else "remark")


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


def _main_track(
    name: str, ion: Ion, peaks: Sequence[Sequence[Peak]], stretches: Sequence[float], evidence: Evidence
) -> Track:
    ranked = {index: sorted(each, key=lambda peak: -peak.height) for index, each in enumerate(peaks) if each}
    runner_up = max((each[1].height / each[0].height for each in ranked.values() if len(each) > 1), default=0.0)
    if runner_up > _WORTH_MENTIONING:
        message = f"{name} has a second peak of up to {runner_up:.0%} of the first. Only the tallest is used."
        evidence.note("second-peak", message, ion.label)
    elif runner_up:
        message = f"{name} has further peaks of up to {100 * runner_up:.2g} % of the first, which are left out."
        evidence.note("minor-peaks", message, ion.label, "remark")
    if runner_up < 1 / _DOMINANT_RATIO:
        return {index: each[0] for index, each in ranked.items()}
    tracks = follow_peaks(peaks, stretches)
    return max(tracks, key=lambda track: sum(peak.height for peak in track.values()), default={})


def _note_odd_widths(ions: list[tuple[Ion, Track]], evidence: Evidence) -> None:
    """Diffusion widens all ions of one charge in proportion to their time. A wider peak hides another."""
    shared = set.intersection(*(set(track) for _, track in ions))
    if len(ions) < 3 or not shared:
        return
    spreads = [sum(track[index].sigma_s / track[index].centre_s for index in shared) for _, track in ions]
    usual = sorted(spreads)[len(spreads) // 2]
    for (ion, _), spread in zip(ions, spreads, strict=True):
        if (excess := spread / usual - 1) > _ODD_WIDTH:
            message = f"{ion.label}'s peak is {excess:.0%} wider than the others; an impurity may lie under it."
            evidence.note("wide-peak", message, ion.label)
