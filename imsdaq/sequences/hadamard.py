"""Two-gate subtraction in which the pulsed gate plays a maximum-length sequence in every period."""

from collections.abc import Sequence
from itertools import groupby
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from imsdaq.sequences.arrivals import BLIND_PULSE_WIDTHS, Arrivals, Observed, route_from
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.multiplexing import HADAMARD_ORDERS, demultiplex, maximum_length_sequence, rebinned
from imsdaq_drivers.roles import GateProgram, Pulse

_MOST_SLOTS = 1023  # what an Analog Discovery 2 can play
_PERIODS_RECORDED = 1.01  # a whole one, however the digitizer rounds its rate
_MOST_LACKING_SAMPLES = 1.5


class Hadamard(Method):
    label: ClassVar[str] = "two-gate subtraction with Hadamard multiplexing"
    lead_in_shots: ClassVar[int] = 1
    order: int = Field(7, ge=HADAMARD_ORDERS[0], le=HADAMARD_ORDERS[-1], description="There are 2^order - 1 elements.")

    @model_validator(mode="after")
    def _pulses_fit_their_elements(self) -> Self:
        element_us = 1e6 * self.period_s / self._elements
        if self.window_s:
            raise ValueError("hadamard needs the whole period recorded; remove window")
        if 1e6 * self.pulse_width_s > 1.5 * element_us:
            raise ValueError(f"pulse_width exceeds one element of {element_us:.0f} us; shorten it, or lower order")
        if self._slots_per_element * self._elements > _MOST_SLOTS:
            shortest_us = element_us / (_MOST_SLOTS // self._elements)
            raise ValueError(f"at order {self.order} and this period, pulse_width must be {shortest_us:.0f} us or more")
        return self

    @property
    def _elements(self) -> int:
        return int(2**self.order - 1)

    @property
    def _slots_per_element(self) -> int:
        return max(1, round(self.period_s / self._elements / self.pulse_width_s))

    @property
    def _slot_s(self) -> float:
        """The pulse as it is played: the whole fraction of an element that is nearest to pulse_width."""
        return self.period_s / self._elements / self._slots_per_element

    @property
    def recorded_s(self) -> float:
        return _PERIODS_RECORDED * self.period_s

    @property
    def pattern(self) -> str:
        return (
            f"{(self._elements + 1) // 2} pulses of {1e6 * self._slot_s:.4g} us in {self._elements} elements, "
            f"every {1e3 * self.period_s:g} ms"
        )

    def visit(self, flight: Flight) -> list[tuple[GateProgram, int]]:
        gap = [0] * (self._slots_per_element - 1)
        slots = [slot for bit in maximum_length_sequence(self.order) for slot in (bit, *gap)]
        runs = (
            [index for index, _ in run] for is_open, run in groupby(enumerate(slots), lambda each: each[1]) if is_open
        )
        train = tuple(Pulse(run[0] * self._slot_s, len(run) * self._slot_s) for run in runs)
        programs = [GateProgram(gates, self.period_s, self.trigger) for gates in ((train, "open"), ("open", train))]
        return self.there_and_back(programs)

    def decode(self, steps: Sequence[Observed], flight: Flight) -> list[Arrivals]:
        return [self._arrivals(step) for step in steps]

    def _arrivals(self, step: Observed) -> Arrivals:
        gate, trace, period_s = 1 if step.pulses(1) else 2, step.trace, step.program.period_s
        starts_s: list[float] = []
        for pulse in step.pulses(gate):  # neighbours that fill their elements have run together
            count = round(pulse.width_s / self._slot_s)
            starts_s += (pulse.start_s + index * pulse.width_s / count for index in range(count))
        width_s = sum(pulse.width_s for pulse in step.pulses(gate)) / len(starts_s)
        samples = period_s / trace.interval_s
        if len(trace.values) < samples - _MOST_LACKING_SAMPLES:
            raise DataError(
                f"a trace covers {1e3 * len(trace.values) * trace.interval_s:.2f} ms, and Hadamard decoding needs "
                f"the whole period of {1e3 * period_s:.2f} ms"
            )
        count = round(samples)
        signal = demultiplex(rebinned(trace.values, -0.5, samples - 0.5, count), np.array(starts_s) / period_s)
        time_s = trace.first_s - trace.interval_s / 2 + (np.arange(count) + 0.5) * period_s / count
        return Arrivals(route_from(gate), time_s, signal, width_s, BLIND_PULSE_WIDTHS * width_s)
