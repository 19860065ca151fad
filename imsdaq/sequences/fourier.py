"""One square wave on both gates, stepped in frequency. The mean current beats with the time between the gates."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from imsdaq.sequences.arrivals import Arrivals, Observed, repeats_of
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method
from imsdaq_calibration.multiplexing import from_stepped_frequencies
from imsdaq_drivers.quantities import Hertz
from imsdaq_drivers.roles import GateProgram, Pulse
from imsdaq_drivers.units import parse_quantity

_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 32, 2000
_LEAST_STEP_HZ = 0.1
_FOLLOW_FROM_FREQUENCIES = ("pulse_width", "period", "window")


class Fourier(Method):
    label: ClassVar[str] = "Fourier transform"
    swept: ClassVar[bool] = True
    lead_in_shots: ClassVar[int] = 1
    frequency_step_Hz: Hertz = Field(ge=_LEAST_STEP_HZ, description="Also the lowest. Sets the longest time.")
    highest_frequency_Hz: Hertz = Field(description="Sets the resolving power.")

    @model_validator(mode="before")
    @classmethod
    def _timed_by_frequencies(cls, values: dict[str, Any]) -> dict[str, Any]:
        """One shot lasts a period of the lowest frequency, which holds whole periods of all the others."""
        if given := [key for key in _FOLLOW_FROM_FREQUENCIES if key in values]:
            raise ValueError(f"fourier takes its timing from frequency_step and highest_frequency; remove {given[0]}")
        period_s = 1.0  # stands in until the setting's own complaint is made
        with suppress(ValueError):
            period_s = 1 / max(parse_quantity(values.get("frequency_step"), "Hz"), _LEAST_STEP_HZ)
        shortest_s = period_s / _MOST_FREQUENCIES / 2
        return values | {"period": f"{period_s} s", "window": f"{period_s} s", "pulse_width": f"{shortest_s} s"}

    @model_validator(mode="after")
    def _can_be_swept(self) -> Self:
        if not _FEWEST_FREQUENCIES <= self._frequencies <= _MOST_FREQUENCIES:
            raise ValueError(
                f"highest_frequency must be {_FEWEST_FREQUENCIES} to {_MOST_FREQUENCIES} times frequency_step"
            )
        if self.trigger != "internal":
            raise ValueError("fourier sets the gates' frequency itself, so it cannot follow an external trigger")
        return self

    @property
    def _frequencies(self) -> int:
        return math.floor(self.highest_frequency_Hz / self.frequency_step_Hz + 1e-9)

    @property
    def pattern(self) -> str:
        step_Hz = self.frequency_step_Hz
        return f"one square wave on both, from {step_Hz:g} to {self._frequencies * step_Hz:g} Hz and back"

    def visit(self, flight: Flight) -> list[tuple[GateProgram, int]]:
        periods_s = (self.period_s / multiple for multiple in range(1, self._frequencies + 1))
        return self.there_and_back([GateProgram(((Pulse(0.0, each / 2),),) * 2, each) for each in periods_s])

    def timing_problem(self, planned: Flight, today: Flight) -> str | None:
        # The transform's own peak reaches this far beyond what diffusion gives.
        latest_s = today.past_gate_2_s(self.lowest_k0) + 2 / self.highest_frequency_Hz
        if latest_s <= self.period_s / 2:
            return None
        return (
            f"the slowest ion needs {1e3 * latest_s:.1f} ms to gate 2, and steps of {self.frequency_step_Hz:g} Hz "
            f"wrap any time above {500 * self.period_s:.1f} ms back onto a shorter one. Lower frequency_step to "
            f"{math.floor(50 / latest_s) / 100:g} Hz, or raise the lowest voltage."
        )

    def decode(self, steps: Sequence[Observed], flight: Flight) -> list[Arrivals]:
        points = [
            (1 / repeats[0].program.period_s, np.mean([step.trace.values.mean() for step in repeats]))
            for repeats in repeats_of(steps)
        ]
        time_s, signal, blind_s = from_stepped_frequencies(*np.array(sorted(points)).T)
        return [Arrivals("between gates", time_s, signal, 0.0, blind_s, band_limited=True)]
