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
        phases = chance.stream("weather").uniform(0, math.tau, 6).tolist()
        swings = [(*swing, phase) for swing, phase in zip(_PRESSURE_SWINGS + _TEMPERATURE_SWINGS, phases, strict=True)]
        self._pressure_swings, self._temperature_swings = swings[:3], swings[3:]

    def pressure_at(self, time_s: float) -> float:
        return self.pressure_Pa + self._swing(time_s, self._pressure_swings) * self.pressure_Pa / 1e5

    def temperature_at(self, time_s: float) -> float:
        return self.temperature_K + self._swing(time_s, self._temperature_swings)

    def _swing(self, time_s: float, swings: list[tuple[float, float, float]]) -> float:
        turned, total = math.tau * (time_s - self.start_s), 0.0
        for period_s, amplitude, phase in swings:
            total += amplitude * (math.sin(turned / period_s + phase) - math.sin(phase))
        return self._liveliness * total
