"""What the peaks' shapes say: where a tailing peak's centre is, how sure that is, and whether the fit is good.

The times cannot show why a peak tails. If some ions were held up, the peak's onset gives the mobility; if the ions
really differ, the peak as a whole does. One reading is used for all ions and fields, and the other is its doubt.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq.analysis.measurement import FittedTrace, IonTimes
from imsdaq.core.notices import Evidence
from imsdaq_calibration.assignment import Track
from imsdaq_calibration.baseline import nearest_mains_Hz
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.peak import CLEAR_LAG, Peak

INFLUENCE = "peak shape"
# The other reading lies two standard uncertainties away. From the onset that is the top, about two thirds of the lag
# later; from the mean it is the onset.
_LAG_IN_DOUBT_FROM_ONSET, _LAG_IN_DOUBT_FROM_MEAN = 1 / 3, 1 / 2
_DOUBT_THAT_MATTERS = 1e-3
_POOR_MISFIT = 0.03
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


def note_shapes(ions: Sequence[IonTimes], reading: TailReading, evidence: Evidence) -> None:
    for ion in ions:
        doubt_s = sum(each.time_s for each in ion.points.influences if each.name == INFLUENCE)
        if (doubt := abs(float(np.mean(doubt_s / ion.points.time_s)))) > _DOUBT_THAT_MATTERS:
            used = "taken without the tail" if reading.at_onset else "that of the whole peak"
            message = (
                f"{ion.label}'s peak is lopsided (asymmetry {ion.details['asymmetry']:.2f}). Its time is {used}, and "
                f"{doubt:.2%} is in the budget as {INFLUENCE}. Look for vapour in the gas, or a slow amplifier."
            )
            evidence.note("peak-tail", message, ion.label)
        if (misfit := float(ion.details["misfit_percent"]) / 100) > _POOR_MISFIT:
            message = (
                f"The fit does not describe {ion.label}'s peak: it misses by {misfit:.0%} of the height. Another ion "
                "may lie under it; look at the traces."
            )
            evidence.note("poor-fit", message, ion.label)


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
