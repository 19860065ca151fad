"""The Faraday plate: a digitizer's shots, averaged in constant memory and checked."""

import numpy as np

from imsdaq.acquisition.detector import Recording, Tend
from imsdaq.core.errors import ImsdaqError
from imsdaq.sequences.arrivals import BLIND_PULSE_WIDTHS, Arrivals, Observed
from imsdaq.sequences.method import Method
from imsdaq.sequences.plan import Step
from imsdaq.storage.records import Trace
from imsdaq_calibration.baseline import find_baseline
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.multiplexing import rebinned
from imsdaq_calibration.peak_search import find_tops
from imsdaq_drivers.roles import Digitizer, GateProgram, Sampling, Shot

FARADAY_TRACE = "faraday"
_MOST_REPEATED_SHARE = 0.1
_RARE_SHARE = 0.02
_FLAT_SAMPLES = 3
_SIGNAL_ABOVE_NOISE = 6.0
_FEWEST_BLOCKS = 64
_SWEEP_SAMPLES = 512  # a sweep has hundreds of traces, and uses only an area of each


class _Average:
    def __init__(
        self, sampling: Sampling, previous_V: Array, switching_s: list[tuple[float, float]], most: int
    ) -> None:
        """The gates' edges may clip within `switching_s`. `most` is how many shots the step may take."""
        self._sampling = sampling
        time_s = sampling.first_s + sampling.interval_s * np.arange(sampling.samples)
        self._switching = np.zeros(sampling.samples, dtype=bool)
        for first_s, last_s in switching_s:
            self._switching |= (time_s >= first_s - sampling.interval_s) & (time_s <= last_s)
        self._rare = max(1, int(_RARE_SHARE * most))
        self._halves_V = np.zeros((2, sampling.samples))
        self.previous_V = previous_V
        self.shots = self._clipped = self.repeated = 0
        self.stale = False

    def add(self, shot: Shot) -> None:
        # Real noise never repeats, so an identical record is the digitizer's old buffer.
        if not shot.clipped and np.array_equal(shot.signal_V, self.previous_V):
            self.repeated += 1
        else:
            spoilt = shot.clipped and not self._clipped_only_by_switching(shot.signal_V)
            self._clipped += spoilt
            if not spoilt or self.keeps_clipping:  # a rare one is taken again
                self._halves_V[self.shots % 2] += shot.signal_V
                self.shots += 1
        self.previous_V = shot.signal_V

    @property
    def keeps_clipping(self) -> bool:
        return self._clipped > self._rare

    def _clipped_only_by_switching(self, signal_V: Array) -> bool:
        """A digitizer does not say where it clipped. But it is at an extreme, and a clipped peak is flat there."""
        edges_V, rest_V = signal_V[self._switching], signal_V[~self._switching]
        if not len(edges_V) or not len(rest_V):
            return False
        highest_V, lowest_V = signal_V.max(), signal_V.min()
        flat = max(np.count_nonzero(rest_V == each) for each in (highest_V, lowest_V)) >= _FLAT_SAMPLES
        return not flat and bool(edges_V.max() > rest_V.max() or edges_V.min() < rest_V.min())

    def mean(self) -> Trace:
        return self._trace(self._halves_V[0] + self._halves_V[1])

    def noise(self) -> Trace:
        """After an even number of shots: noise as strong as the mean's, without its signal."""
        return self._trace(self._halves_V[0] - self._halves_V[1])

    def _trace(self, total_V: Array) -> Trace:
        return Trace(
            unit="V",
            first_s=self._sampling.first_s,
            interval_s=self._sampling.interval_s,
            values=total_V / max(self.shots, 1),
            shots=self.shots,
            clipped_shots=self._clipped,
            repeated_shots=self.repeated,
        )


class FaradayPlate:
    def __init__(self, digitizer: Digitizer, method: Method) -> None:
        self._digitizer = digitizer
        self._method = method
        self._previous_V = np.zeros(0)
        self._sweep: list[Observed] = []
        self._rule = None
        if method.target:
            from imsdaq.acquisition.target import TargetRule  # loads scipy, which other runs do without

            self._rule = TargetRule(method, method.target)

    def record(self, step: Step, program: GateProgram, tend: Tend) -> Recording:
        average = self._average(step, program, tend)
        trace = _coarsened(average.mean()) if self._method.swept else average.mean()
        problems = _digitizer_problems(trace, average) or self._signal_problems(step, Observed(program, trace))
        return Recording({FARADAY_TRACE: trace}, problems)

    def _average(self, step: Step, program: GateProgram, tend: Tend) -> _Average:
        timeout_s = 3 * max(program.period_s, self._method.recorded_s) + 2
        sampling = self._digitizer.start_shots(self._method.recorded_s)
        average = _Average(sampling, self._previous_V, _switching_s(program, self._method.pulse_width_s), step.shots)
        for _ in range(self._method.lead_in_shots):
            average.previous_V = self._digitizer.read_shot(timeout_s).signal_V
        wanted, settled = self._rule.first_look(step) if self._rule else (step.shots, True)
        while average.shots < wanted and not _too_stale(average.repeated, wanted):
            average.add(self._digitizer.read_shot(timeout_s))
            tend(average.shots / step.shots, average.mean)
            if self._rule and not settled and average.shots == wanted < step.shots:
                mean, noise = (
                    self._decoded(step, [Observed(program, each())]) for each in (average.mean, average.noise)
                )
                wanted = self._rule.shots_wanted(step, wanted, mean, noise)
        self._digitizer.stop_shots()
        self._previous_V = average.previous_V
        average.stale = average.shots < wanted
        if self._rule:
            self._rule.finished(step, average.shots)
        return average

    def _signal_problems(self, step: Step, observed: Observed) -> dict[str, str]:
        """A sweep is judged at its last step: most of its steps show no ions, and should not."""
        if not self._method.swept:
            judged = self._decoded(step, [observed])
        else:
            self._sweep[step.position :] = [observed]
            judged = self._decoded(step, self._sweep) if len(self._sweep) == step.steps_in_visit else []
        return {kind: message for arrivals in judged for kind, message in _peak_problems(arrivals).items()}

    def _decoded(self, step: Step, steps: list[Observed]) -> list[Arrivals]:
        try:
            return self._method.decode(steps, step.flight)
        except DataError as error:
            if type(self._method).decode is Method.decode:
                return []  # a plugin's step that pulses no gate, such as a blank: no peaks are to be expected
            raise ImsdaqError(f"Step {step.number} cannot be decoded: {error}.") from error


def _switching_s(program: GateProgram, pulse_width_s: float) -> list[tuple[float, float]]:
    """The stretches after the gates' edges that no analysis uses. A train of pulses leaves none unused."""
    pulses = [action[0] for action in program.gates if isinstance(action, tuple) and len(action) == 1]
    edges_s = [edge_s for pulse in pulses for edge_s in (pulse.start_s, pulse.start_s + pulse.width_s)]
    return [(edge_s, edge_s + (BLIND_PULSE_WIDTHS - 1) * pulse_width_s) for edge_s in edges_s]


def _coarsened(trace: Trace) -> Trace:
    if (ratio := len(trace.values) / _SWEEP_SAMPLES) <= 1:
        return trace
    values = rebinned(trace.values, -0.5, len(trace.values) - 0.5, _SWEEP_SAMPLES)
    first_s = trace.first_s + (ratio - 1) / 2 * trace.interval_s
    return trace.model_copy(update={"values": values, "first_s": first_s, "interval_s": ratio * trace.interval_s})


def _too_stale(repeated: int, shots: int) -> bool:
    return repeated > max(3, _MOST_REPEATED_SHARE * shots)


def _digitizer_problems(trace: Trace, average: _Average) -> dict[str, str]:
    if average.stale:
        return {"stale": "The digitizer keeps returning the same record. Unplug it and plug it in again."}
    if average.keeps_clipping:
        return {
            "clipping": f"{min(trace.clipped_shots, trace.shots)} of {trace.shots} shots ran off the digitizer's "
            "range. Lower the amplifier's gain or raise the range."
        }
    return {}


def _peak_problems(arrivals: Arrivals) -> dict[str, str]:
    time_s, signal = arrivals.clear
    half_pulse = int(arrivals.pulse_width_s / 2 / (time_s[1] - time_s[0]))
    block = max(1, min(half_pulse, len(signal) // _FEWEST_BLOCKS))
    smooth = signal[: len(signal) // block * block].reshape(-1, block).mean(axis=1)
    baseline = find_baseline(smooth)
    above = smooth - baseline.values
    least = _SIGNAL_ABOVE_NOISE * baseline.noise
    # By area, so that a spike from a gate's switching does not outweigh the ions.
    if -above[above < -least].sum() > 2 * above[above > least].sum():
        return {"inverted": "The ions appear as dips. Check the gates' open_when, and peaks_point."}
    if above.max() <= least and not find_tops(signal, 0.0, _SIGNAL_ABOVE_NOISE):  # which is not misled by hum
        selection = "k0_range, " if arrivals.passed_s else ""
        return {"no signal": f"No ions arrive. Check {selection}the spray, the amplifier, and each gate's open_when."}
    return {}
