"""Both gates pulse, and gate 2's delay is stepped. The ions that get through, against the delay, are the trace."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from imsdaq.sequences.arrivals import Arrivals, Observed, repeats_of
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Windowed
from imsdaq_calibration.baseline import robust_deviation
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.quantities import Seconds
from imsdaq_drivers.roles import GateProgram, Pulse

_MOST_DELAYS = 5000
_COARSEST_STEP = 0.35  # of the pulse width; beyond it, a fitted centre depends on where the delays happen to fall
_BASELINE_FWHM = 5.0  # scanned beyond either end of the range
_BEYOND_TOLERANCE = 0.15  # of the time from gate 2 to the detector, which the bench file gives only roughly


class DualGateScan(Windowed):
    label: ClassVar[str] = "dual-gate scan"
    swept: ClassVar[bool] = True
    delay_step_s: Seconds | None = Field(None, description="Between delays; a third of pulse_width if left out.")

    @model_validator(mode="after")
    def _steps_sample_a_peak(self) -> Self:
        if self._step_s > _COARSEST_STEP * self.pulse_width_s:
            raise ValueError("delay_step must be at most a third of pulse_width, or a peak has too few points to fit")
        if self.period_s / self._step_s > _MOST_DELAYS:
            raise ValueError(f"a period may hold at most {_MOST_DELAYS} delays; lengthen delay_step and pulse_width")
        return self

    @property
    def _step_s(self) -> float:
        return self.delay_step_s or self.pulse_width_s / 3

    @property
    def pattern(self) -> str:
        lowest, highest = self.k0_limits
        return (
            f"{super().pattern}; gate 2 scans K0 {highest:.3g} to {lowest:.3g} in steps of {1e6 * self._step_s:.4g} us"
        )

    def visit(self, flight: Flight) -> list[tuple[GateProgram, int]]:
        first_s, last_s = self._delays_s(flight)
        count = math.ceil((min(last_s, self.period_s) - first_s) / self._step_s) + 1  # a longer scan is refused
        first = (Pulse(0.0, self.pulse_width_s),)
        seconds = (Pulse(first_s + index * self._step_s, self.pulse_width_s) for index in range(max(count, 1)))
        return self.there_and_back([GateProgram((first, (each,)), self.period_s, self.trigger) for each in seconds])

    def timing_problem(self, planned: Flight, today: Flight) -> str | None:
        first_s, last_s = self._delays_s(planned)
        _, recorded_to_s = self._arriving_s(Pulse(last_s + self._step_s, self.pulse_width_s), planned)
        return self.window_problem(planned, today, first_s - self.pulse_width_s, recorded_to_s)

    def decode(self, steps: Sequence[Observed], flight: Flight) -> list[Arrivals]:
        from imsdaq_calibration.precision import variance_of_repeats  # loads scipy, and planning needs none

        points = []
        for repeats in repeats_of(steps):
            (first,), (second,) = repeats[0].pulses(1), repeats[0].pulses(2)
            delay_s = second.start_s - first.start_s + (second.width_s - first.width_s) / 2
            as_if_nominal = self.pulse_width_s**2 / (first.width_s * second.width_s)
            points.append((delay_s, *(as_if_nominal * self._ions_per_shot(step, second, flight) for step in repeats)))
        table, trace = np.array(sorted(points)), steps[0].trace
        table = table[_without_cut_peaks(table[:, 1:].mean(axis=1))]
        variance = variance_of_repeats(table[:, 1:], None if trace.unit == "V" else 1 / trace.shots)
        return [
            Arrivals("between gates", table[:, 0], table[:, 1:].mean(axis=1), self.pulse_width_s, variance=variance)
        ]

    def _delays_s(self, flight: Flight) -> tuple[float, float]:
        lowest, highest = self.k0_limits
        earliest_s, latest_s = (
            flight.between_gates_s(k0) + side * (self.pulse_width_s + _BASELINE_FWHM * flight.spread_at_gate_2_s(k0))
            for k0, side in ((highest, -1), (lowest, 1))
        )
        return max(earliest_s, self.pulse_width_s), latest_s

    def _arriving_s(self, opening: Pulse, flight: Flight) -> tuple[float, float]:
        """From when to when the ions that passed this opening of gate 2 reach the detector."""
        beyond_s = flight.beyond_share * opening.start_s
        slack_s = _BEYOND_TOLERANCE * beyond_s + opening.width_s
        return opening.start_s + beyond_s - slack_s, opening.start_s + beyond_s + slack_s + opening.width_s

    def _ions_per_shot(self, step: Observed, opening: Pulse, flight: Flight) -> float:
        trace = step.trace
        if trace.unit != "V":  # counts have no baseline, and reach a mass spectrometer's detector at any time
            return float(trace.values.sum() / trace.shots)
        from_s, to_s = self._arriving_s(opening, flight)
        inside = (trace.time_s > from_s) & (trace.time_s < to_s)
        if inside.all() or not inside.any():
            raise DataError("the recorded window does not hold both the ions and a baseline")
        return float((trace.values[inside] - trace.values[~inside].mean()).sum() * trace.interval_s / opening.width_s)


def _without_cut_peaks(signal: Array) -> slice:
    """A scan may begin or end on another ion's peak, which would spoil the fit of its neighbours."""
    quiet = np.flatnonzero(signal <= np.median(signal) + robust_deviation(signal))
    return slice(quiet[0], quiet[-1] + 1)
