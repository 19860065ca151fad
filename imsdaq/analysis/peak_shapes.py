"""What the peaks' shapes say: where a tailing peak's centre is, how sure that is, and whether the fit is good.

The times cannot show why a peak tails. If some ions were held up, the peak's onset gives the mobility; if the ions
really differ, the peak as a whole does. One reading is used for all ions and fields, and the other is its doubt.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imsdaq.analysis.measurement import FittedTrace, IonTimes
from imsdaq.core.notices import Evidence
from imsdaq_calibration.assignment import Track
from imsdaq_calibration.baseline import nearest_mains_Hz
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peak import CLEAR_LAG, Peak
from imsdaq_calibration.stepped_field import DriftTimes

INFLUENCE = "peak shape"
# The other reading lies two standard uncertainties away. From the onset that is the top, about two thirds of the lag
# later; from the mean it is the onset.
_LAG_IN_DOUBT_FROM_ONSET, _LAG_IN_DOUBT_FROM_MEAN = 1 / 3, 1 / 2
_DOUBT_THAT_MATTERS = 1e-3
_LAG_TOLERANCE = 0.01  # no real lag follows a formula more closely
_CLEAR_PART = 3.0  # standard uncertainties
_POOR_MISFIT = 0.03
_ODD_MISFIT, _ODD_TRAIL_SHARE, _ODD_RATIO, _LIKE_HEIGHT = 0.005, 0.02, 5.0, 0.3
_HUM_WORTH_NAMING = 0.002  # of a typical peak
_MAINS_TOLERANCE_HZ = 3.0


@dataclass(frozen=True)
class TailReading:
    """How the centres of one series of traces are read."""

    at_onset: bool
    fitted: bool
    """Whether the centres are those of the fit, and not the apex or centroid."""

    @classmethod
    def of(cls, tracks: Sequence[Track], traces: Sequence[FittedTrace]) -> "TailReading":
        """At the onset only if the lag is clear, apart from what gate 2 shares with gate 1. That cancels anyway."""
        fitted = all(trace.method == "gaussian" for trace in traces)
        ratios = [
            (_lag_s(peak) - _shared_lag_s(track, traces)) / peak.spread_s
            for track in tracks
            for index, peak in track.items()
            if traces[index].gate == 1
        ]
        return cls(fitted and bool(ratios) and float(np.median(ratios)) > CLEAR_LAG, fitted)

    def read(self, peak: Peak) -> Peak:
        if not self.fitted:
            return peak
        return peak.at_onset() if self.at_onset else peak.at_mean()

    def doubts_s(self, track: Track, traces: Sequence[FittedTrace]) -> Array:
        """For each trace, how far one standard uncertainty moves this ion's time. Like tails get like doubts."""
        doubts_s, shared_s = np.zeros(len(traces)), _shared_lag_s(track, traces)
        of_lag = _LAG_IN_DOUBT_FROM_ONSET if self.at_onset else -_LAG_IN_DOUBT_FROM_MEAN
        for index, peak in track.items():
            # Ions from gate 1 pass all that those from gate 2 do, even where their wider peak hides it.
            lag_s = _lag_s(peak) - shared_s if traces[index].gate == 1 else 0.0
            lag_s = max(lag_s, 0.0) if shared_s > 0 else lag_s
            # A slight skew has many causes, and most of them move a centre far less than a lag would.
            lag_s *= 1.0 if self.at_onset else min(1.0, (lag_s / peak.spread_s / CLEAR_LAG) ** 2)
            pull_s = peak.tail.pull_s if peak.tail else 0.0
            doubts_s[index] = of_lag * lag_s + np.sign(of_lag) * pull_s / 2
        return doubts_s


def with_whole_lags(track: Track) -> Track:
    """For reading the times. A steady lag, as an amplifier's, hides most of one that grows with the flight.

    The two delay a peak by their sum, but fit as one lag that is only the root of the sum of their squares.
    """
    tails = {index: peak.tail for index, peak in track.items() if peak.tail and _lag_s(peak) > 0}
    if len(tails) < max(2, 0.75 * len(track)):
        return track
    lag_s = np.array([_lag_s(track[index]) for index in tails])
    time_s, u_lag_s = np.array([(each.mean_s, math.hypot(each.u_mean_s, each.u_onset_s)) for each in tails.values()]).T
    weights = 1 / (2 * lag_s * np.hypot(u_lag_s, _LAG_TOLERANCE * lag_s))
    design, squares = np.column_stack([weights, weights * time_s**2]), weights * lag_s**2
    solver = np.linalg.pinv(design)
    parts = solver @ squares
    scatter = max(1.0, float(np.sum((squares - design @ parts) ** 2)) / max(1, len(tails) - 2))
    if np.any(parts < _CLEAR_PART * math.sqrt(scatter) * np.linalg.norm(solver, axis=1)):
        return track
    steady_s, growing_s = math.sqrt(parts[0]), math.sqrt(parts[1]) * time_s
    hidden_s = steady_s + growing_s - np.hypot(steady_s, growing_s)
    return track | {
        index: replace(track[index], tail=replace(tail, lag_s=tail.lag_s + more_s))
        for (index, tail), more_s in zip(tails.items(), hidden_s.tolist(), strict=True)
    }


def _lag_s(peak: Peak) -> float:
    """Beyond the skew that diffusion itself gives. Lags add up by their cubes."""
    if not peak.tail or not (lag_s := peak.tail.lag_s):
        return 0.0
    own_cube = 1.5 * (peak.sigma_s**2 + lag_s**2) ** 2 / max(peak.centre_s, peak.fwhm_s)
    return float(np.cbrt(max(lag_s**3 - own_cube, 0.0))) if lag_s > 0 else lag_s


def _shared_lag_s(track: Track, traces: Sequence[FittedTrace]) -> float:
    lags_s = [_lag_s(peak) for index, peak in track.items() if traces[index].gate == 2]
    return float(np.median(lags_s)) if lags_s else 0.0


def shape_details(from_gate_1: Sequence[Peak]) -> dict[str, str | int | float]:
    """An ion's medians over the fields."""
    return {
        "asymmetry": round(float(np.median([peak.asymmetry for peak in from_gate_1])), 3),
        "misfit_percent": round(100 * float(np.median([peak.misfit for peak in from_gate_1])), 2),
    }


def note_shapes(ions: Sequence[IonTimes], reading: TailReading, evidence: Evidence, *, subtracted: bool) -> None:
    for ion in ions:
        if (doubt := _doubt_of_drift_time(ion.points, subtracted=subtracted)) > _DOUBT_THAT_MATTERS:
            used = "taken without the tail" if reading.at_onset else "that of the whole peak"
            message = (
                f"{ion.label}'s peak is lopsided (asymmetry {ion.details['asymmetry']:.2f}). Its time is {used}, which "
                f"leaves {doubt:.2%} of its drift time in doubt. The budget's line '{INFLUENCE}' gives the effect on "
                "K0. Look for vapour in the gas, or a slow amplifier."
            )
            evidence.note("peak-tail", message, ion.label)
        misfit = float(ion.details["misfit_percent"]) / 100
        if misfit > _POOR_MISFIT or _stands_out(ion, ions, lambda peak: peak.misfit, _ODD_MISFIT):
            message = (
                f"The fit does not describe {ion.label}'s peak: it misses by {misfit:.1%} of the height. Another ion "
                "may lie under or beside it, or the amplifier or digitiser may have clipped it; look at the traces."
            )
            evidence.note("poor-fit", message, ion.label)
        elif _stands_out(ion, ions, lambda peak: peak.tail.share if peak.tail else 0.0, _ODD_TRAIL_SHARE):
            message = (
                f"{ion.label}'s peak has a tail that the others lack, which is left out. It may be a small ion beside "
                "it; look at the traces."
            )
            evidence.note("own-tail", message, ion.label, "remark")


def _doubt_of_drift_time(points: DriftTimes, *, subtracted: bool) -> float:
    """With one gate and several fields, what is the same at all of them counts as time outside the tube."""
    doubt_s = sum((each.time_s for each in points.influences if each.name == INFLUENCE), np.zeros(len(points.time_s)))
    of_time = abs(float(np.mean(doubt_s / points.time_s)))
    if points.fields < 2:
        return of_time
    lever = points.density_per_V - points.density_per_V.mean()
    of_slope = abs(float(lever @ doubt_s / (lever @ points.time_s)))
    return max(of_time, of_slope) if subtracted else of_slope


def _stands_out(ion: IonTimes, ions: Sequence[IonTimes], size: Callable[[Peak], float], least: float) -> bool:
    """Whether this ion shows something in every trace, unlike the others that are tall enough to show it."""
    least_height = _LIKE_HEIGHT * np.median([peak.height for peak in ion.peaks])
    others = [size(peak) for each in ions if each is not ion for peak in each.peaks if peak.height > least_height]
    if len(ion.peaks) < 3 or not others:
        return False
    return min(map(size, ion.peaks)) > max(least, _ODD_RATIO * float(np.median(others)))


def note_hum(traces: Sequence[FittedTrace], evidence: Evidence) -> None:
    """Names the strongest."""
    shares = [
        (hum.amplitude / float(np.median([peak.height for peak in trace.peaks])), hum.frequency_Hz)
        for trace in traces
        for hum in trace.hums
        if trace.peaks
    ]
    share, frequency_Hz = max(shares, default=(0.0, 0.0))
    if share < _HUM_WORTH_NAMING:
        return
    nearest_Hz = nearest_mains_Hz(frequency_Hz)
    size = f"up to {share:.1%} of a typical peak, was fitted and taken out of the traces."
    if abs(nearest_Hz - frequency_Hz) < _MAINS_TOLERANCE_HZ:
        message = f"Mains hum at {nearest_Hz:g} Hz, {size} A period out of step with the mains averages it away."
    else:
        message = f"Interference at {frequency_Hz:.0f} Hz, {size} Check the amplifier's shielding."
    evidence.note("hum", message, gravity="remark")
