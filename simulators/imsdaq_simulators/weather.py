"""The room: pressure and temperature that wander smoothly."""

import math

from imsdaq_simulators.chance import Chance

# (period in seconds, amplitude): fronts and tides in pascal; day and air conditioning in kelvin.
_PRESSURE_SWINGS = ((259200.0, 400.0), (43200.0, 60.0), (2400.0, 4.0))
_TEMPERATURE_SWINGS = ((86400.0, 1.2), (7200.0, 0.25), (1500.0, 0.04))


class Weather:
    def __init__(
        self, chance: Chance, start_s: float, pressure_Pa: float, temperature_K: float, liveliness: float
    ) -> None:
        self.pressure_Pa = pressure_Pa
        self.temperature_K = temperature_K
        self.start_s = start_s
        self._liveliness = liveliness
        self._phases = [float(phase) for phase in chance.stream("weather").uniform(0, math.tau, 6)]

    def pressure_at(self, time_s: float) -> float:
        return self.pressure_Pa + self._swing(time_s, _PRESSURE_SWINGS, self._phases[:3]) * self.pressure_Pa / 1e5

    def temperature_at(self, time_s: float) -> float:
        return self.temperature_K + self._swing(time_s, _TEMPERATURE_SWINGS, self._phases[3:])

    def _swing(self, time_s: float, swings: tuple[tuple[float, float], ...], phases: list[float]) -> float:
        elapsed_s = time_s - self.start_s
        return self._liveliness * sum(
            amplitude * (math.sin(math.tau * elapsed_s / period_s + phase) - math.sin(phase))
            for (period_s, amplitude), phase in zip(swings, phases, strict=True)
        )
