"""From the peaks of single steps to one drift time per visit to a field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imsdaq.analysis.identification import identify, without_misleading_remnants
from imsdaq.analysis.measurement import FittedTrace, IonTimes
from imsdaq.analysis.peak_shapes import INFLUENCE, TailReading, note_hum, note_shapes, shape_details, with_whole_lags
from imsdaq.analysis.trace_series import fit_series, guided
from imsdaq.core.ions import Ion
from imsdaq.core.notices import Evidence
from imsdaq.sequences.arrivals import Arrivals
from imsdaq_calibration.assignment import Track
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.influences import Influence
from imsdaq_calibration.mobility import Array, diffusion_limited_resolving_power, relative_density
from imsdaq_calibration.peaks import Peak, PeakMethod
from imsdaq_calibration.stepped_field import DriftTimes, estimate_k0

_TALL_SHARE = 0.1  # of a trace's median peak


@dataclass(frozen=True)
class Slot:
    """Where one trace belongs."""

    visit: int
    """An index into the arrays of `Visits`."""
    gate: int
    time_zero_s: float = 0.0
    """The middle of the gate pulse, where it is known."""
    ends_at_gate_2: bool = False
    """Whether its times are already those between the gates."""
    passed_s: tuple[float, float] | None = None
    """Where the other gate selects: the times between the gates for which it lets the whole pulse through."""


@dataclass(frozen=True)
class Visits:
    """The conditions of each visit, and the traces that belong to it."""

    length_cm: float
    beyond_gate_2_cm: float | None
    voltage_V: Array
    pressure_Torr: Array
    temperature_K: Array
    slots: tuple[Slot, ...]
    influences: Callable[[Array], tuple[Influence, ...]]
    """Takes the drift time of each visit, and gives shifts for each visit."""
    polarity: int = 0
    """Of the supply. Zero where it is unknown."""

    @cached_property
    def subtracted(self) -> bool:
        return any(slot.gate == 2 or slot.ends_at_gate_2 for slot in self.slots)

    def fitted(
        self, name: str, fields: Sequence[str], traces: Sequence[Arrivals], method: PeakMethod
    ) -> list[FittedTrace]:
        """`traces` are those of one detector or m/z, one for each slot. `fields` name the visits."""
        fits = fit_series(traces, [self._slowness[slot.visit] for slot in self.slots], method)
        from_gate_1 = {slot.visit: fit for slot, fit in zip(self.slots, fits, strict=True) if slot.gate == 1}
        share = self._gate_2_share([fit.peaks for fit in fits])
        fitted = []
        for slot, trace, fit in zip(self.slots, traces, fits, strict=True):
            best = guided(trace, fit, from_gate_1[slot.visit], share, method) if slot.gate == 2 else fit
            fitted.append(FittedTrace.of(name, fields[slot.visit], trace, best, method))
        return fitted

    def ions_in(self, traces: Sequence[FittedTrace], mixture: str | None, evidence: Evidence) -> list[IonTimes]:
        """`traces` are those of one detector or m/z, one for each slot."""
        cut_off: list[str] = []

        def k0_if_whole(track: Track) -> float | None:
            if (k0 := self._k0(track)) and self._is_cut_off(track):
                cut_off.append(
                    f"The selection cuts off part of the peak near K0 = {k0:.3f}, which would bias it, so it is "
                    "left out. If that ion is wanted, widen k0_range and measure again."
                )
                return None
            return k0

        note_hum(traces, evidence)
        peaks = [each.peaks for each in traces]
        share = self._gate_2_share(peaks)
        stretches = [self._slowness[slot.visit] * (share if slot.gate == 2 else 1.0) for slot in self.slots]
        if any(slot.passed_s for slot in self.slots):
            peaks = without_misleading_remnants(peaks, stretches)
        try:
            found = identify(traces, peaks, stretches, k0_if_whole, mixture, self.polarity, evidence)
        except DataError as error:
            raise DataError(". ".join([str(error), *cut_off[:1]])) from error
        for message in cut_off:
            evidence.note("peak-cut-off", message, gravity="remark")
        reading = TailReading.of([with_whole_lags(track) for _, track in found], traces)
        ions = [self._times_of(ion, track, reading, traces) for ion, track in found]
        note_shapes(ions, reading, evidence, subtracted=self.subtracted)
        self._note_lacking_visits(ions, evidence)
        return ions

    def _times_of(self, ion: Ion, track: Track, reading: TailReading, traces: Sequence[FittedTrace]) -> IonTimes:
        whole = with_whole_lags(track)
        read = {index: reading.read(peak) for index, peak in whole.items()}
        points = self._points(read, reading.doubts_s(whole, traces))
        assert points is not None
        from_gate_1 = [(self.slots[index], peak) for index, peak in read.items() if self.slots[index].gate == 1]
        powers = [(peak.centre_s - slot.time_zero_s) / peak.fwhm_s for slot, peak in from_gate_1]
        details = shape_details([peak for _, peak in from_gate_1])
        return IonTimes(ion, points, float(np.mean(powers)), details=details, peaks=tuple(track.values()))

    def _note_lacking_visits(self, ions: list[IonTimes], evidence: Evidence) -> None:
        """One spoilt trace costs every ion a visit, which is said once."""
        visits = len(self.voltage_V)
        for count in sorted({len(ion.points.time_s) for ion in ions} - {visits}):
            labels = [ion.label for ion in ions if len(ion.points.time_s) == count]
            message = (
                f"{', '.join(labels)} {'have' if len(labels) > 1 else 'has'} no clean peak in {visits - count} of "
                f"{visits} visits to a field; those are left out."
            )
            evidence.note("visits-left-out", message, gravity="remark")

    @cached_property
    def _slowness(self) -> Array:
        """Proportional to any one ion's drift time in each visit."""
        return np.asarray(relative_density(self.pressure_Torr, self.temperature_K) / self.voltage_V)

    def _gate_2_share(self, peaks: Sequence[Sequence[Peak]]) -> float:
        """Roughly the time from gate 2 over that from gate 1."""
        if self.beyond_gate_2_cm is not None:
            return self.beyond_gate_2_cm / (self.length_cm + self.beyond_gate_2_cm)
        # A table does not give the geometry, but the latest tall peak of each trace does.
        times_s: dict[int, list[float]] = {1: [], 2: []}
        for slot, found in zip(self.slots, peaks, strict=True):
            if found:
                least = _TALL_SHARE * np.median([peak.height for peak in found])
                latest_s = max(peak.centre_s for peak in found if peak.height >= least)
                times_s[slot.gate].append((latest_s - slot.time_zero_s) / self._slowness[slot.visit])
        return float(np.median(times_s[2]) / np.median(times_s[1])) if all(times_s.values()) else 1.0

    @cached_property
    def _weights(self) -> Array:
        """What each slot's time counts for in its visit: gate 1's mean, less gate 2's."""
        kinds = np.array([2 * slot.visit + slot.gate - 1 for slot in self.slots])
        return np.asarray(np.where(kinds % 2, -1.0, 1.0) / np.bincount(kinds)[kinds])

    def _times(self, track: Track) -> tuple[Array, Array]:
        """NaN for a visit that lacks any of its peaks."""
        centres_s, uncertainties_s = np.full((2, len(self.slots)), np.nan)
        for index, peak in track.items():
            centres_s[index], uncertainties_s[index] = (
                peak.centre_s - self.slots[index].time_zero_s,
                peak.u_centre_s,
            )
        visit = [slot.visit for slot in self.slots]
        variances = np.bincount(visit, (self._weights * uncertainties_s) ** 2)
        return np.bincount(visit, self._weights * centres_s).astype(float), np.sqrt(variances)

    def _points(self, track: Track, doubts_s: Array | None = None) -> DriftTimes | None:
        time_s, u_time_s = self._times(track)
        usable = time_s > 0
        if not usable.any():
            return None
        common = list(self.influences(time_s))
        if doubts_s is not None and doubts_s.any():
            shifts_s = np.bincount([slot.visit for slot in self.slots], self._weights * doubts_s).astype(float)
            common.append(Influence(INFLUENCE, time_s=shifts_s))
        influences = tuple(each.at(usable) for each in common)
        conditions = (self.voltage_V[usable], self.pressure_Torr[usable], self.temperature_K[usable])
        return DriftTimes(self.length_cm, time_s[usable], *conditions, u_time_s[usable], influences)

    def _is_cut_off(self, track: Track) -> bool:
        """Whether the ion comes within one diffusion width of an edge of the selection, in any visit."""
        time_s = self._times(track)[0]
        spread_s = time_s / diffusion_limited_resolving_power(self.voltage_V, 1, self.temperature_K)
        return any(
            min(time_s[slot.visit] - slot.passed_s[0], slot.passed_s[1] - time_s[slot.visit]) < spread_s[slot.visit]
            for slot in self.slots
            if slot.passed_s
        )

    def _k0(self, track: Track) -> float | None:
        """None for a track that does not behave like an ion, such as a gate's switching spike."""
        if (points := self._points(track)) is None:
            return None
        sloped = not self.subtracted and points.fields > 1
        x = points.density_per_V
        if sloped and np.cov(x, points.time_s)[0, 1] / np.var(x, ddof=1) * x.mean() < 0.1 * points.time_s.mean():
            return None
        return float(estimate_k0("slope" if sloped else "direct", self.length_cm, list(points.time_s), list(x)))
