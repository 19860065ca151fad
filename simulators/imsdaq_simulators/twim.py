"""A travelling-wave cell. Each ion is followed in time, in metres and seconds, through every wave that passes it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq_simulators.chance import Chance
from imsdaq_simulators.sample import Ion

_KG_PER_C_AT_UNIT_MZ = 1.036426966e-8
_STEPS_PER_WAVE = 24
_SETTLING_WAVES = 40
_LONGEST_S = 2.0


@dataclass(frozen=True)
class Console:
    """What the operator sets or reads. Each pair ramps linearly over `ramp_s`, and is then held."""

    velocity_m_per_s: tuple[float, float] = (700.0, 700.0)
    height_V: tuple[float, float] = (35.0, 35.0)
    ramp_s: float = 0.0275
    pressure_mbar: float = 3.0
    edc: float = 1.41
    passes: int = 1
    injection_s: float = 0.0


@dataclass(frozen=True)
class Twim:
    """What is really so, and the console does not show."""

    length_m: float = 0.254
    wavelength_m: float = 0.012
    amplitude_share: float = 0.42
    """Of the wave height, on the axis."""
    overtones: tuple[float, ...] = ()
    """Of the potential, from the second harmonic up, relative to the first."""
    cloud_radius_m: float = 1.1e-3
    """Root mean square, for a single charge."""
    temperature_K: float = 300.0
    gauge_factor: float = 1.0
    transfer_s: float = 0.6e-3
    timing_scatter: float = 0.001

    @staticmethod
    def drawn(seed: int) -> "Twim":
        """One instrument out of the many that were built."""
        chance = Chance(seed)
        return Twim(
            amplitude_share=0.42 + chance.error_within("twim amplitude", 0.02),
            temperature_K=300.0 + chance.error_within("twim temperature", 4.0),
            gauge_factor=1 + chance.error_within("twim gauge", 0.05),
            transfer_s=0.6e-3 + chance.error_within("twim transfer", 0.15e-3),
        )

    def arrivals_ms(self, ions: Sequence[Ion], console: Console, seed: int) -> list[float]:
        """As the instrument's software reports them."""
        arrivals = []
        for ion in ions:
            scatter = Chance(seed).error_around(f"twim timing {ion.name} {ion.charge}", self.timing_scatter)
            flight_s = console.edc * 1e-6 * ion.mz**0.5
            transit_s = self.transit_s(ion, console) * (1 + scatter)
            arrivals.append(1e3 * (console.injection_s + transit_s + self.transfer_s + flight_s))
        return arrivals

    def transit_s(self, ion: Ion, console: Console) -> float:
        """Read off where successive waves overtake the ion, which averages out its rocking to and fro."""
        pressure_Pa = 100 * console.pressure_mbar * self.gauge_factor
        mobility = ion.k0 / 1e4 * (101325 / pressure_Pa) * (self.temperature_K / 273.15)
        relaxation_s = mobility * ion.mz * _KG_PER_C_AT_UNIT_MZ
        step_s = self.wavelength_m / max(console.velocity_m_per_s) / _STEPS_PER_WAVE / (1 + len(self.overtones))
        wave, push = _wave_in_time(console), self._push(ion, mobility)
        half_decay, half_gain, decay, first, middle, last = _relaxation_weights(step_s / relaxation_s)
        # The ion would coast to a stop at `rest`, which therefore moves at the drift velocity, without lag.
        time_s, rest, velocity = -_SETTLING_WAVES * _STEPS_PER_WAVE * step_s, 0.0, 0.0
        now = wave(time_s)
        slip, times, places = now[0] / self.wavelength_m, [time_s], [0.0]
        entrance, path_m = math.inf, self.length_m * console.passes
        while places[-1] < entrance + path_m:
            if time_s > _LONGEST_S:
                raise ValueError(f"{ion.name} does not leave the simulated TWIM within {_LONGEST_S:g} s")
            # Fourth-order exponential Runge-Kutta (Cox and Matthews, J. Comput. Phys. 2002, 176, 430).
            midway, then = wave(time_s + step_s / 2), wave(time_s + step_s)
            drift_1 = push(rest - relaxation_s * velocity, *now)
            guess = half_decay * velocity + half_gain * drift_1
            drift_2 = push(rest + step_s / 2 * drift_1 - relaxation_s * guess, *midway)
            better = half_decay * velocity + half_gain * drift_2
            drift_3 = push(rest + step_s / 2 * drift_2 - relaxation_s * better, *midway)
            final = half_decay * guess + half_gain * (2 * drift_3 - drift_1)
            drift_4 = push(rest + step_s * drift_3 - relaxation_s * final, *then)
            rest += step_s / 6 * (drift_1 + 2 * (drift_2 + drift_3) + drift_4)
            velocity = decay * velocity + first * drift_1 + middle * (drift_2 + drift_3) + last * drift_4
            time_s, now, last_slip = time_s + step_s, then, slip
            slip = (now[0] - rest) / self.wavelength_m
            if math.floor(slip) > math.floor(last_slip):
                times.append(time_s - step_s * (slip % 1) / (slip - last_slip))
                places.append(wave(times[-1])[0] - math.floor(slip) * self.wavelength_m)
            elif rest > places[-1] + path_m / 10:  # surfing: no wave comes past
                times.append(time_s)
                places.append(rest)
            if entrance == math.inf and times[-1] >= 0:
                entrance = float(np.interp(0.0, times, places))
        return float(np.interp(entrance + path_m, places[-2:], times[-2:]))

    def _push(self, ion: Ion, mobility: float) -> Callable[[float, float, float], float]:
        """The drift velocity at a place, given the waves' travel and height."""
        wavenumber = 2 * math.pi / self.wavelength_m
        # The RF wall rises as the radius to the fourth and as the charge; off the axis the waves are taller.
        radius_m = self.cloud_radius_m / abs(ion.charge) ** 0.25
        gain = mobility * self.amplitude_share * wavenumber * float(np.i0(wavenumber * radius_m))
        overtones = [(order, order * share) for order, share in enumerate(self.overtones, 2)]

        def push(place_m: float, travel_m: float, height_V: float) -> float:
            phase = wavenumber * (place_m - travel_m)
            field = math.sin(phase)
            for order, weight in overtones:
                field += weight * math.sin(order * phase)
            return gain * height_V * field

        return push


def _wave_in_time(console: Console) -> Callable[[float], tuple[float, float]]:
    """How far the waves have travelled, and their height."""
    (velocity, last_velocity), (height, last_height) = console.velocity_m_per_s, console.height_V
    ramp_s = console.ramp_s
    acceleration, growth = (last_velocity - velocity) / ramp_s, (last_height - height) / ramp_s

    def wave(time_s: float) -> tuple[float, float]:
        ramped_s = 0.0 if time_s < 0 else time_s if time_s < ramp_s else ramp_s
        return velocity * time_s + acceleration * ramped_s * (time_s - ramped_s / 2), height + growth * ramped_s

    return wave


def _relaxation_weights(step: float) -> tuple[float, float, float, float, float, float]:
    """For a step of so many relaxation times."""
    decay = math.exp(-step)
    return (
        math.exp(-step / 2),
        -math.expm1(-step / 2),
        decay,
        (4 - step - decay * (4 + 3 * step + step**2)) / step**2,
        2 * (step - 2 + decay * (2 + step)) / step**2,
        (4 - 3 * step + step**2 - decay * (4 + step)) / step**2,
    )
