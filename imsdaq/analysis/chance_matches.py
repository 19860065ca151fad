"""Reasons to think that features which line up across the fields are not the target that they match."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq.readers.autoccs.settings import Adduct
from imsdaq.readers.autoccs.tables import ListedTarget
from imsdaq.readers.ions import polarity_in
from imsdaq_calibration.reference_ions import MIXTURES, ion_at
from imsdaq_calibration.tracking import Line, robust_centre, t0_trend

_PROTON_DA = 1.007276
_LEAST_SHARE_OF_FIELDS = 2 / 3
_MOST_SIGMAS = 3.0
_MOST_COMPACT = 0.88  # of the CCS of a tune-mix ion of that mass; those are about the densest organic ions
_MOST_BETWEEN_CONFORMERS = 0.2
_ENOUGH_FOR_MASS_ERROR = 5


@dataclass(frozen=True)
class Match:
    target: ListedTarget
    adduct: Adduct
    line: Line
    ccs: float
    mz_error_ppm: float
    intensity: float
    stated_charges: tuple[int, ...]
    """Of those features whose isotopes gave one."""

    @property
    def mz(self) -> float:
        return self.adduct.mz_of(self.target.neutral_Da)


def flags_of(matches: Sequence[Match], fields: int, tolerance_ppm: float, gas: str) -> list[tuple[str, ...]]:
    """`matches` are all of one run, each target's strongest first. The sound ones set the standard for the rest."""
    flags = [list(_own_flags(match, fields, gas)) for match in matches]
    strongest: dict[tuple[ListedTarget, Adduct], Match] = {}
    for match, own in zip(matches, flags, strict=True):
        if not own:
            strongest.setdefault((match.target, match.adduct), match)
    sound = sorted(strongest.values(), key=lambda match: -match.intensity)
    trend = t0_trend([match.line for match in sound])
    usual_ppm, spread_ppm = 0.0, tolerance_ppm
    if len(sound) >= _ENOUGH_FOR_MASS_ERROR:
        usual_ppm, spread_ppm = robust_centre(np.array([match.mz_error_ppm for match in sound]))
    for match, own in zip(matches, flags, strict=True):
        if trend and trend.surprise(match.line) > _MOST_SIGMAS:
            own.append(f"implausible t0: {1e3 * match.line.t0_s:.2f} ms, not {1e3 * trend.expected_s(match.line):.2f}")
        if abs(match.mz_error_ppm - usual_ppm) > max(_MOST_SIGMAS * spread_ppm, tolerance_ppm / 2):
            own.append(f"mass error: {match.mz_error_ppm:+.0f} ppm, in a run of {usual_ppm:+.0f}")
        gap = match.ccs / strongest.get((match.target, match.adduct), match).ccs - 1
        if abs(gap) > _MOST_BETWEEN_CONFORMERS and abs(match.adduct.charge) <= 2:
            own.append(f"no conformer: {gap:+.0%} from the main peak")
    return [tuple(own) for own in flags]


def _own_flags(match: Match, fields: int, gas: str) -> Iterator[str]:
    line, charge = match.line, match.adduct.charge
    if (meant := match.target.polarity or _polarity_meant(match.target)) and meant * charge < 0:
        yield f"wrong polarity: a target for {'positive' if meant > 0 else 'negative'} mode"
    if len(line.members) < _LEAST_SHARE_OF_FIELDS * fields:
        yield f"few fields: {len(line.members)} of {fields}"
    others = [each for each in match.stated_charges if each != abs(charge)]
    if len(others) > max(1, len(match.stated_charges) / 2):
        yield f"wrong charge: its isotopes say {others[0]}"
    tune_mix = MIXTURES["tune-mix-positive" if charge > 0 else "tune-mix-negative"]
    if gas == "N2" and abs(charge) == 1 and tune_mix[0].mz < match.mz:
        usual = float(np.interp(match.mz, [ion.mz for ion in tune_mix], [ion.ccs or 0.0 for ion in tune_mix]))
        if match.ccs < _MOST_COMPACT * usual:
            yield "too compact for one charge"


def _polarity_meant(target: ListedTarget) -> int | None:
    """Going by its name, or by its being a tune-mix ion."""
    known = (sign for sign in (1, -1) if (ion := ion_at(target.neutral_Da + sign * _PROTON_DA)) and ion.charge == sign)
    return polarity_in(target.compound_id) or next(known, None)
