"""The Faraday plate: a digitizer's shots, averaged in constant memory and checked."""

import numpy as np

from imsdaq.acquisition.detector import Recording, Tend
from imsdaq.sequences.plan import Step
from imsdaq.settings.method import Method
from imsdaq.storage.records import Trace
from imsdaq_calibration.baseline import find_baseline
from imsdaq_drivers.roles import Digitizer, GateProgram

FARADAY_TRACE = "faraday"
_MOST_REPEATED_SHARE = 0.1
_SIGNAL_ABOVE_NOISE = 6.0
_SMOOTHING_SAMPLES = 8


class FaradayPlate:
    def __init__(self, digitizer: Digitizer, method: Method) -> None:
        self._digitizer = digitizer
        self._window_s = method.recorded_s
        self._previous_V = np.zeros(0)

    def record(self, step: Step, program: GateProgram, tend: Tend) -> Recording:
        sampling = self._digitizer.start_shots(self._window_s)
        total_V = np.zeros(sampling.samples)
        shots = clipped = repeated = 0

        def average() -> Trace:
            return Trace(
                unit="V",
                first_s=sampling.first_s,
                interval_s=sampling.interval_s,
                values=total_V / max(shots, 1),
                shots=shots,
                clipped_shots=clipped,
                repeated_shots=repeated,
            )

        while shots < step.shots and not _too_stale(repeated, step.shots):
            shot = self._digitizer.read_shot(timeout_s=3 * program.period_s + 2)
            # Real noise never repeats, so an identical record is the digitizer's old buffer.
            if not shot.clipped and np.array_equal(shot.signal_V, self._previous_V):
                repeated += 1
            else:
                total_V += shot.signal_V
                shots, clipped = shots + 1, clipped + shot.clipped
            self._previous_V = shot.signal_V
            tend(shots / step.shots, average)
        self._digitizer.stop_shots()
        trace = average()
        return Recording({FARADAY_TRACE: trace}, _problems(trace, step))


def _too_stale(repeated: int, shots: int) -> bool:
    return repeated > max(3, _MOST_REPEATED_SHARE * shots)


def _problems(trace: Trace, step: Step) -> dict[str, str]:
    if _too_stale(trace.repeated_shots, step.shots):
        return {"stale": "The digitizer keeps returning the same record. Unplug it and plug it in again."}
    if trace.clipped_shots:
        return {
            "clipping": f"{trace.clipped_shots} of {trace.shots} shots ran off the digitizer's range. "
            "Lower the amplifier's gain or raise the range."
        }
    if "closed" in step.program.gates or not any(isinstance(each, tuple) for each in step.program.gates):
        return {}  # no peaks are to be expected
    whole = len(trace.values) // _SMOOTHING_SAMPLES * _SMOOTHING_SAMPLES
    smooth = trace.values[:whole].reshape(-1, _SMOOTHING_SAMPLES).mean(axis=1)
    baseline = find_baseline(smooth)
    above = smooth - baseline.values
    least = _SIGNAL_ABOVE_NOISE * baseline.noise
    # By area, so that a spike from a gate's switching does not outweigh the ions.
    if -above[above < -least].sum() > 2 * above[above > least].sum():
        return {"inverted": "The ions appear as dips. Check the gates' open_when, and peaks_point."}
    if above.max() <= least:
        return {"no signal": "No ions arrive. Check the spray, the amplifier, and each gate's open_when."}
    return {}
