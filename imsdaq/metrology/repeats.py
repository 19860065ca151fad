"""Which results are repeats of one ion, and which are different features or conformers at one m/z."""

import math
import re
import unicodedata
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise

from imsdaq.core.errors import InputError
from imsdaq.core.ions import SAME_MZ_PPM, Ion, likeness
from imsdaq.core.notices import Evidence
from imsdaq.metrology.results import Entry
from imsdaq.readers.numbers import is_empty
from imsdaq_calibration.reference_ions import name_key

# Each measure, with the gap beyond which two results of one occasion are of two ions.
_Measure = tuple[Callable[[Entry], float | None], float]
_RETENTION: _Measure = (lambda entry: entry.retention_min, 0.3)
_MZ: _Measure = (lambda entry: entry.ion.mz and math.log(entry.ion.mz), 30e-6)
_VALUE: _Measure = (lambda entry: math.log(entry.value), 0.03)


def by_ion(
    entries: Sequence[Entry], references: Sequence[Entry], grouping: str, evidence: Evidence
) -> list[tuple[list[Entry], Entry | None]]:
    """Each ion's results, with its reference value if it has one."""
    everything, known = [*entries, *references], set(map(id, references))
    standing_for, found = _representatives(each.ion for each in everything), []
    for alike in _grouped(everything, lambda entry: standing_for[entry.ion]):
        features = _features(alike, runs_hold_repeats=grouping == "run")
        for feature in features:
            own, theirs = ([each for each in feature if (id(each) in known) == wanted] for wanted in (False, True))
            if own and len(theirs) > 1:
                raise InputError(f"{theirs[0].table} has {len(theirs)} rows for {own[0].ion.label}. Keep one.")
            if own:
                found.append((own, theirs[0] if theirs else None))
        if len(features) > 1 and id(alike[0]) not in known:
            message = (
                f"The results for {alike[0].ion.label} are taken for {len(features)} different ions: they differ in "
                "formula, conformer, feature ID, retention time or m/z, or are separate peaks of one run. A column "
                "replicate marks repeats."
            )
            evidence.note("features-apart", message, alike[0].ion.label)
    return found


def _representatives(ions: Iterable[Ion]) -> dict[Ion, Ion]:
    """An ion of which less is stated joins the only one that it can be. One that could be several joins none."""

    def unstated(ion: Ion) -> tuple[bool, ...]:
        return not ion.name, not ion.mz, ion.charge_assumed, ion.charge_assumed > ion.only_sign_stated, not ion.adduct

    # Only ions with one name, or with nearly one m/z, need to be held against each other.
    shelves: dict[str | int, list[Ion]] = defaultdict(list)
    standing_for = {}
    for ion in sorted(dict.fromkeys(ions), key=lambda ion: (unstated(ion), ion.mz or 0.0)):
        place = round(math.log(ion.mz) / (1e-6 * SAME_MZ_PPM)) if ion.mz else 0
        nearby: list[str | int] = [name_key(ion.name)] if ion.name else [place - 1, place, place + 1]
        same = [other for shelf in nearby for other in shelves[shelf] if likeness(ion, other) == "same"]
        same = [other for other in same if unstated(other) == unstated(ion)][-1:] or same
        standing_for[ion] = same[0] if len(same) == 1 else ion
        if len(same) != 1:
            shelves[name_key(ion.name or "")].append(ion)
            shelves[place].append(ion)
    return standing_for


def _features(alike: list[Entry], *, runs_hold_repeats: bool) -> list[list[Entry]]:
    """What tells two results of one occasion apart is then used on those of all occasions."""
    features = [alike]
    for mark in (_composition, lambda entry: entry.conformer):
        features = [part for each in features for part in (_grouped(each, mark) if _differ(each, mark) else [each])]
    if not any(each.ion.name for each in alike):  # only a name makes one compound of two retention times
        features = [part for feature in features for part in _cut(feature, _RETENTION)]
    for measure in (_RETENTION, _MZ, _VALUE):
        features = [part for each in features for part in (_cut(each, measure) if _mixed(each, measure) else [each])]
    features = [part for each in features for part in _by_feature_id(each)]
    sound: list[list[Entry]] = []
    for feature in features:
        # Where other occasions fill the gap, nothing tells which of the two peaks they repeat.
        doubles = [each for each in _occasions(feature) if len(each) > 1 and _are_peaks(each, runs_hold_repeats)]
        apart = {id(entry): [entry] for each in doubles for entry in each}
        sound += filter(None, ([entry for entry in feature if id(entry) not in apart], *apart.values()))
    return sound


def _composition(entry: Entry) -> str:
    """Equal for spellings of one formula, such as C2H6O and CH3CH2OH. One with brackets is taken as it is written."""
    text = unicodedata.normalize("NFKC", entry.ion.formula or "").replace(" ", "")
    if is_empty(text) or not re.fullmatch(r"([A-Z][a-z]?\d*)+[+−-]*", text):
        return "" if is_empty(text) else text
    atoms = Counter[str]()
    for element, count in re.findall(r"([A-Z][a-z]?)(\d*)", text):
        atoms[element] += int(count or 1)
    return str(sorted(atoms.items()))


def _by_feature_id(entries: list[Entry]) -> list[list[Entry]]:
    """Each export numbers its features anew, so two IDs mean two ions only if one occasion has both."""

    def mark(entry: Entry) -> str:
        return "" if is_empty(entry.feature_id) else entry.feature_id

    return _grouped(entries, mark) if any(_differ(each, mark) for each in _occasions(entries)) else [entries]


def _differ(entries: list[Entry], mark: Callable[[Entry], str]) -> bool:
    return len(set(map(mark, entries)) - {""}) > 1


def _are_peaks(of_one_occasion: list[Entry], runs_hold_repeats: bool) -> bool:
    if of_one_occasion[0].of_one_run and not runs_hold_repeats:
        return True
    return any(_mixed(of_one_occasion, measure) for measure in (_RETENTION, _MZ, _VALUE))


def _mixed(entries: list[Entry], measure: _Measure) -> bool:
    stated = [entry for entry in entries if measure[0](entry) is not None]
    return any(len(each) > 1 and len(_cut(each, measure)) > 1 for each in _occasions(stated))


def _cut(entries: list[Entry], measure: _Measure) -> list[list[Entry]]:
    """At each gap. If there is one, those that do not state the measure could be on either side, and stay apart."""
    size_of, gap = measure
    sizes = sorted({size for size in map(size_of, entries) if size is not None})
    starts = [above for below, above in pairwise(sizes) if above - below > gap]
    if not starts:
        return [entries]
    return _grouped(entries, lambda entry: None if (size := size_of(entry)) is None else bisect_right(starts, size))


def _occasions(entries: list[Entry]) -> list[list[Entry]]:
    return _grouped(entries, lambda entry: entry.occasion)


def _grouped(entries: Iterable[Entry], key: Callable[[Entry], Hashable]) -> list[list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return list(groups.values())
