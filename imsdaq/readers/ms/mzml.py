"""mzML with ion mobility: a spectrum for each drift bin, or one for each frame with a mobility array."""

import itertools
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Notice
from imsdaq.readers.ms.frames import Axis, Frame, from_time_zero, with_empty_bins, zoned_time_s
from imsdaq.readers.ms.mzml_spectra import Spectrum, SpectrumStream, Terms
from imsdaq_calibration.mobility import Array

_MZ, _INTENSITY, _MS_LEVEL, _START_TIME = "MS:1000514", "MS:1000515", "MS:1000511", "MS:1000016"
_MSN_SPECTRUM, _LOCK_MASS_SPECTRUM = "MS:1000580", "MS:1000928"
_MOBILITY_TERMS: dict[str, Axis | None] = {
    **dict.fromkeys(("MS:1002476", "MS:1002477", "MS:1003153", "MS:1003156"), "arrival_ms"),
    **dict.fromkeys(("MS:1002815", "MS:1003006", "MS:1003008", "MS:1003155"), "inv_k0"),
    **dict.fromkeys(("MS:1002816", "MS:1003007", "MS:1003154", "MS:1002893"), None),  # only the unit tells
}
_MOBILITY_UNITS: dict[str, tuple[Axis, float]] = {
    "UO:0000028": ("arrival_ms", 1.0),
    "UO:0000010": ("arrival_ms", 1e3),
    "UO:0000029": ("arrival_ms", 1e-3),
    "MS:1002814": ("inv_k0", 1.0),
}
_SECONDS = {"UO:0000010": 1.0, "UO:0000031": 60.0, "MS:1000038": 60.0, "UO:0000028": 1e-3, "UO:0000032": 3600.0}
_ENOUGH_BINS = 100
_FRAME_IN_ID = re.compile(r"\b(?:frame|function)=\d+")
_MERGED_ID = re.compile(r"\b(?:merged|scanStart)=")


@dataclass(frozen=True)
class _Points:
    """One spectrum, decoded."""

    id: str
    is_ms1: bool
    start_s: float | None
    axis: Axis | None
    bin: float | None
    """The mobility of all its points, if it is one drift bin."""
    mobility: Array
    mz: Array
    intensity: Array


class MzmlFile:
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def started_s(self) -> float | None:
        stream = SpectrumStream(self.path)
        with self._reading():
            next(iter(stream), None)
        return zoned_time_s(stream.started)

    def frames(self) -> Iterator[Frame]:
        with self._reading():
            for number, group in enumerate(self._groups(), start=1):
                yield self._frame(number, group)

    def facts(self) -> dict[str, Any]:
        stream, tally = SpectrumStream(self.path), _Tally()
        with self._reading():
            spectra = (tally.count(_decoded(each)) for each in stream)
            frames = sum(1 for _ in _grouped(each for each in spectra if each.is_ms1 and each.axis))
        problem = {0: "has no ion mobility", 2: "mixes arrival times and 1/K0"}.get(len(tally.axes))
        return {
            "started": stream.started,
            "layout": " and ".join(sorted(tally.layouts)) or None,
            "axis": None if problem else next(iter(tally.axes)),
            "ms1_frames": frames,
            **tally.totals,
            "mobility_min": None if problem else min(tally.range, default=None),
            "mobility_max": None if problem else max(tally.range, default=None),
            "most_intense": tally.most_intense or None,
            "warnings": [Notice("no-mobility", f"{self.path.name} {problem}.", gravity="remark")] if problem else [],
        }

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (ExpatError, EOFError, OSError, zlib.error, LookupError) as error:
            raise InputError(
                f"{self.path} is damaged, cut short or not mzML ({error}). Copy or convert it again."
            ) from error
        except ValueError as error:
            raise InputError(f"{self.path}: {error}. Convert it again, with zlib compression or none.") from error

    def _groups(self) -> Iterator[list[_Points]]:
        wanted = (_decoded(each) for each in SpectrumStream(self.path) if _is_ms1(each))
        return _grouped(filter(self._has_mobility, wanted))

    @cached_property
    def _pooled_bins(self) -> Array:
        """Of the first frames together, for a frame with too few ions to show how wide a bin is."""
        bins = np.empty(0)
        for group in self._groups():
            if len(bins := np.union1d(bins, _stored_bins(group))) >= _ENOUGH_BINS:
                break
        return bins

    def _has_mobility(self, spectrum: _Points) -> bool:
        if spectrum.axis is None and len(spectrum.mz):
            raise InputError(
                f"{self.path}: the spectrum '{spectrum.id[:60]}' has no ion mobility for its points. Convert the raw "
                "data again without peak picking or scan summing, which drop it."
            )
        return spectrum.axis is not None

    def _frame(self, number: int, group: list[_Points]) -> Frame:
        first = group[0]
        assert first.axis is not None
        mobility, mz, intensity = (
            np.concatenate([getattr(each, name) for each in group]) if len(group) > 1 else getattr(first, name)
            for name in ("mobility", "mz", "intensity")
        )
        stored = _stored_bins(group)
        if len(stored) < _ENOUGH_BINS and with_empty_bins(pooled := np.union1d(stored, self._pooled_bins)) is not None:
            stored = pooled
        warnings: tuple[str, ...] = ()
        if (grid := with_empty_bins(stored)) is None:
            message = f"{self.path.name} has no regular mobility bins, so empty ones are missing."
            grid, warnings = stored, (Notice("bins-irregular", message),)
        elif first.axis == "arrival_ms":
            grid = from_time_zero(grid)
        if not (kept := intensity > 0).all():
            mobility, mz, intensity = mobility[kept], mz[kept], intensity[kept]
        return Frame(number, first.start_s, None, first.axis, grid, mobility, mz, intensity, warnings)


class _Tally:
    """Over every spectrum, of any MS level."""

    def __init__(self) -> None:
        names = ("spectra", "empty_spectra", "spectra_with_unsorted_mz", "points", "total_intensity")
        self.totals: dict[str, float] = dict.fromkeys(names, 0)
        self.axes: set[Axis] = set()
        self.layouts: set[str] = set()
        self.range: list[float] = []
        self.most_intense: dict[str, float] = {}

    def count(self, spectrum: _Points) -> _Points:
        mz, intensity, mobility = spectrum.mz, spectrum.intensity, spectrum.mobility
        counts = (1, not len(mz), bool((mz[1:] < mz[:-1]).any()), len(mz), float(intensity.sum()))
        for name, count in zip(self.totals, counts, strict=True):
            self.totals[name] += count
        if spectrum.axis:
            self.axes.add(spectrum.axis)
            self.layouts.add("a spectrum per frame" if spectrum.bin is None else "a spectrum per drift bin")
        if len(mobility):
            self.range = [min([float(mobility.min()), *self.range]), max([float(mobility.max()), *self.range])]
        if len(mz) and intensity[top := intensity.argmax()] > self.most_intense.get("intensity", 0):
            self.most_intense = {"intensity": float(intensity[top]), "mz": float(mz[top])}
            self.most_intense |= {spectrum.axis: float(mobility[top])} if spectrum.axis else {}
        return spectrum


def _stored_bins(group: list[_Points]) -> Array:
    return np.unique(group[0].mobility if group[0].bin is None else np.array([each.bin for each in group], float))


def _is_ms1(spectrum: Spectrum) -> bool:
    level = spectrum.terms.get(_MS_LEVEL, {}).get("value", "1")
    return level == "1" and _MSN_SPECTRUM not in spectrum.terms and _LOCK_MASS_SPECTRUM not in spectrum.terms


def _mobility_term(terms: Terms) -> tuple[dict[str, str], Axis, float] | None:
    """The term, what it measures, and the factor to our unit."""
    if (accession := next((each for each in terms if each in _MOBILITY_TERMS), None)) is None:
        return None
    term, named = terms[accession], _MOBILITY_TERMS[accession]
    unit = term.get("unitAccession") or ("MS:1002814" if named == "inv_k0" else "")
    if unit not in _MOBILITY_UNITS:
        raise ValueError(f"its mobility ({accession}) has no unit that tells a time from 1/K0")
    if named not in (None, _MOBILITY_UNITS[unit][0]):
        raise ValueError(f"its mobility is a time by name and 1/K0 by unit, or the reverse ({accession} in {unit})")
    return term, *_MOBILITY_UNITS[unit]


def _decoded(spectrum: Spectrum) -> _Points:
    mz, intensity = (
        next((array.values() for array in spectrum.arrays if kind in array.terms), np.empty(0))
        for kind in (_MZ, _INTENSITY)
    )
    if not any(_MZ in array.terms for array in spectrum.arrays):
        intensity = mz  # light, not ions
    axis, single, mobility = None, None, np.empty(0)
    for array in spectrum.arrays:
        if found := _mobility_term(array.terms):
            axis, mobility = found[1], array.values() * found[2]
    # A merged spectrum may state one mobility too, which is only the middle of its range.
    if axis is None and not _MERGED_ID.search(spectrum.id) and (found := _mobility_term(spectrum.terms)):
        axis, single = found[1], float(found[0]["value"]) * found[2]
        mobility = np.full(len(mz), single)
    if len(intensity) != len(mz) or (axis and len(mobility) != len(mz)):
        raise ValueError(f"the arrays of the spectrum '{spectrum.id[:60]}' differ in length")
    if not np.isfinite(mz.sum() + intensity.sum() + mobility.sum() + (single or 0)):
        raise ValueError(f"the spectrum '{spectrum.id[:60]}' holds values that are not numbers")
    start = spectrum.terms.get(_START_TIME, {})
    scale = _SECONDS.get(start.get("unitAccession", ""))
    start_s = float(start["value"]) * scale if scale else None
    return _Points(spectrum.id, _is_ms1(spectrum), start_s, axis, single, mobility, mz, intensity)


def _grouped(spectra: Iterable[_Points]) -> Iterator[list[_Points]]:
    """Drift bins are of one frame while they share a start time and no bin comes twice."""
    for _, same_time in itertools.groupby(
        spectra, lambda each: (each.start_s, each.axis, each.bin is None, _FRAME_IN_ID.findall(each.id))
    ):
        group: dict[float, _Points] = {}
        for spectrum in same_time:
            if spectrum.bin is None:
                yield [spectrum]
                continue
            if spectrum.bin in group:
                yield list(group.values())
                group = {}
            group[spectrum.bin] = spectrum
        if group:
            yield list(group.values())
