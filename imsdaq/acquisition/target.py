"""Decides when a step has shots enough for the method's target.

The noise is taken from the difference between odd and even shots. That is independent of their sum, from
which the analysis takes both the centres and their uncertainties, so stopping favours no lucky trace.
"""

import math

import numpy as np

from imsdaq.sequences.arrivals import Arrivals
from imsdaq.sequences.method import Method, Target
from imsdaq.sequences.plan import Step
from imsdaq_calibration.peaks import Peak
from imsdaq_calibration.precision import centre_noise_s, point_precision
from imsdaq_calibration.reference_ions import mixture_of
from imsdaq_drivers.roles import GateProgram

_SAFELY_FOUND_FWHM = 0.04  # a peak whose centre is this sure stands about twice as high as the fit needs to find it
_SHARE_OF_WEAKEST_NAMED = 0.5
_FASTER_THAN_NAMED = 1.4  # what is faster still is the solvent, even in a gas that is thinner than planned
_SHARE_OF_TALLEST = 0.1
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 2.0


class TargetRule:
    def __init__(self, method: Method, target: Target) -> None:
        self._method = method
        self._target = target
        ions = mixture_of(method.named_ions) if method.named_ions else ()
        self._ions = len(ions)
        self._fastest_k0 = _FASTER_THAN_NAMED * max((ion.k0 for ion in ions), default=math.inf)
        self._taken: dict[GateProgram, int] = {}

    def first_look(self, step: Step) -> tuple[int, bool]:
        """The shots to take before anything is decided, and whether they are all.

        A program that recurs in a visit takes what it took before. So 1, 2, 2, 1 stays symmetric in time.
        """
        if step.position == 0:
            self._taken.clear()
        if step.program in self._taken:
            return self._taken[step.program], True
        return _even(step.shots * self._target.min_averages / self._method.averages, step), False

    def shots_wanted(self, step: Step, shots: int, mean: list[Arrivals], noise: list[Arrivals]) -> int:
        """`shots` again if they are enough; else when to look next."""
        excess = max((self._excess(step, shots, *pair) for pair in zip(mean, noise, strict=True)), default=math.inf)
        if excess <= 1:
            return shots
        return _even(shots * min(max(excess**2, _LEAST_GROWTH), _MOST_GROWTH), step)

    def finished(self, step: Step, shots: int) -> None:
        self._taken[step.program] = shots

    def _excess(self, step: Step, shots: int, mean: Arrivals, noise: Arrivals) -> float:
        """The worst ion's noise over what it is allowed."""
        earliest_s = step.flight.between_gates_s(self._fastest_k0) if self._ions else 0.0
        earliest_s *= {"gate 1 to detector": 1 + step.flight.beyond_share, "between gates": 1.0}.get(
            mean.route, step.flight.beyond_share
        )
        peaks = sorted((peak for peak in mean.peaks() if peak.centre_s > earliest_s), key=lambda peak: -peak.height)
        # Peaks may merge on the short way from gate 2, but what the first step showed needs no more shots than it did.
        all_in_sight = len(peaks) >= self._ions or shots >= next(iter(self._taken.values()), math.inf)
        if not peaks or not all_in_sight:
            return math.inf
        if self._ions:
            least = _SHARE_OF_WEAKEST_NAMED * peaks[: self._ions][-1].height
        else:
            least = _SHARE_OF_TALLEST * peaks[0].height
        wanted = [peak for peak in peaks if peak.height >= least]
        allowed_s = self._allowed_s(step, mean, wanted)
        return max(centre_noise_s(peak, *noise.clear) / each for peak, each in zip(wanted, allowed_s, strict=True))

    def _allowed_s(self, step: Step, arrivals: Arrivals, peaks: list[Peak]) -> list[float]:
        """Each step has an equal part of its visit's variance, and each visit of K0's."""
        method, beyond = self._method, step.flight.beyond_share
        subtracted = any(isinstance(program.gates[1], tuple) for program, _ in method.visit(step.flight))
        voltages_V = np.tile(method.supply_voltages_V, method.replicates)
        precision = point_precision(self._target.precision, voltages_V, free_intercept=not subtracted)
        precision *= math.sqrt(step.steps_in_visit)
        if subtracted and arrivals.route != "between gates":  # of the difference, not of the peak's own time
            precision /= 2 * (beyond if arrivals.route == "gate 2 to detector" else 1 + beyond)
        return [
            min(precision * (peak.centre_s - arrivals.time_zero_s), _SAFELY_FOUND_FWHM * peak.fwhm_s) for peak in peaks
        ]


def _even(shots: float, step: Step) -> int:
    return min(2 * math.ceil(shots / 2), step.shots)
