"""Two-gate subtraction of the ions in one range of K0. The gate that does not pulse opens only for them."""

from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from imsdaq.sequences.arrivals import BLIND_PULSE_WIDTHS, Arrivals, Observed, route_from
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import K0Range, Windowed
from imsdaq_drivers.roles import GateProgram, Pulse

_MARGIN_FWHM = 1.25  # a little more than the analysis asks for, so that the whole range counts as passed


class MobilitySelection(Windowed):
    label: ClassVar[str] = "two-gate subtraction with mobility selection"
    k0_range: K0Range = Field(description="The two K0, in cm²/(V s), between which ions pass whole.")

    @property
    def pattern(self) -> str:
        lowest, highest = self.k0_limits
        return f"{super().pattern}; the other gate passes K0 {lowest:g} to {highest:g}"

    def visit(self, flight: Flight) -> list[tuple[GateProgram, int]]:
        earliest_s, latest_s = self._passed_s(flight)
        width_s, window_s = self.pulse_width_s, latest_s - earliest_s + self.pulse_width_s
        pairs = [(Pulse(0.0, width_s), Pulse(earliest_s, window_s)), (Pulse(0.0, window_s), Pulse(latest_s, width_s))]
        return self.there_and_back([GateProgram(((a,), (b,)), self.period_s, self.trigger) for a, b in pairs])

    def timing_problem(self, planned: Flight, today: Flight) -> str | None:
        earliest_s, latest_s = self._passed_s(planned)
        lowest, highest = self.k0_limits
        beyond_s = today.past_detector_s(lowest) - today.between_gates_s(lowest)
        closed_s = latest_s + self.pulse_width_s
        if problem := self.window_problem(planned, today, earliest_s - self.pulse_width_s, closed_s + beyond_s):
            return problem
        if today.to_detector_s(highest) < closed_s + 2 * (BLIND_PULSE_WIDTHS * self.pulse_width_s):
            return "the fastest selected ions would arrive while gate 2 still switches. Narrow k0_range."
        return None

    def decode(self, steps: Sequence[Observed], flight: Flight) -> list[Arrivals]:
        return [_arrivals(step) for step in steps]

    def _passed_s(self, flight: Flight) -> tuple[float, float]:
        lowest, highest = self.k0_limits
        return (
            flight.between_gates_s(highest) - _MARGIN_FWHM * flight.spread_at_gate_2_s(highest),
            flight.between_gates_s(lowest) + _MARGIN_FWHM * flight.spread_at_gate_2_s(lowest),
        )


def _arrivals(step: Observed) -> Arrivals:
    (first,), (second,) = step.pulses(1), step.pulses(2)
    gate, pulse = (1, first) if first.width_s < second.width_s else (2, second)
    closed_s = second.start_s + second.width_s
    edges_s = second.start_s - first.start_s, closed_s - first.start_s - first.width_s
    blind_s = closed_s - pulse.start_s + (BLIND_PULSE_WIDTHS - 1) * pulse.width_s
    time_s = step.trace.time_s - pulse.start_s
    return Arrivals(route_from(gate), time_s, step.trace.values, pulse.width_s, blind_s, (min(edges_s), max(edges_s)))
