"""Traces of a drift tube whose ions are known exactly, with what real traces hold besides. Run, it counts coverage.

The peaks are made by numerical convolution, and share no formula with the fit.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.benches import NAYLOR_K0
from imsdaq.analysis.measurement import IonTimes
from imsdaq.analysis.visits import Slot, Visits
from imsdaq.core.notices import Evidence
from imsdaq.sequences.arrivals import Arrivals, route_from
from imsdaq_calibration.mobility import Array

_LENGTHS_CM = {1: 14.5, 2: 4.1}
_THERMAL_V = 0.0256
_RECORDED_S, _FINE = 0.1, 8


@dataclass(frozen=True)
class KnownTraces:
    """The gas has the standard density, so an ion's time is its length over K0 times the field."""

    k0: tuple[float, ...] = tuple(NAYLOR_K0.values())
    heights: tuple[float, ...] = (0.8, 1.0, 0.9, 0.8, 0.6, 0.4)
    fields_V_per_cm: tuple[float, ...] = (290.0, 370.0, 470.0)
    gates: tuple[int, ...] = (1,)
    pulse_s: float = 479e-6
    pulse_stated: bool = False
    interval_s: float = 40e-6
    noise: float = 0.002
    amplifier_lag_s: float = 0.0
    lag_share_of_flight: float = 0.0
    trailing: tuple[float, float] = (0.0, 0.0)
    """The share of the ions that trail, and by what share of their flight."""
    hums: tuple[tuple[float, float], ...] = ()
    """Frequency in Hz, and amplitude."""
    ringing: tuple[float, float, float] = (0.0, 6e3, 1e-4)
    """Amplitude, frequency in Hz and decay in s, after each edge of the gate."""
    bow: float = 0.0
    """The height of a curved baseline."""
    seed: int = 0

    @property
    def time_s(self) -> Array:
        return self.interval_s * np.arange(round(_RECORDED_S / self.interval_s), dtype=float)

    def flights_s(self, field: float, gate: int) -> Array:
        return np.asarray(_LENGTHS_CM[gate] / field / np.array(self.k0))

    def signal(self, field: float, gate: int) -> Array:
        time_s, random = self.time_s, np.random.default_rng([self.seed, round(field), gate])
        count, cell_s = len(time_s) * _FINE, self.interval_s / _FINE
        turning, spectrum = 1j * math.tau * np.fft.rfftfreq(count, cell_s), np.zeros(count // 2 + 1, complex)
        for flight_s, height in zip(self.flights_s(field, gate), self.heights, strict=True):
            variance_s2 = flight_s**2 * 2 * _THERMAL_V / (field * _LENGTHS_CM[gate])
            share, trail_s = self.trailing[0], self.trailing[1] * flight_s
            tail = (1 - share + share / (1 + turning * trail_s)) / (1 + turning * self.lag_share_of_flight * flight_s)
            spectrum += height * tail * np.exp(turning**2 * variance_s2 / 2 - turning * (flight_s + self.pulse_s / 2))
        spectrum *= (
            self.pulse_s * np.sinc(turning.imag * self.pulse_s / math.tau) / (1 + turning * self.amplifier_lag_s)
        )
        signal = np.fft.irfft(spectrum, count)[::_FINE] / cell_s + self.bow * np.exp(-time_s / 0.03)
        for frequency_Hz, amplitude in self.hums:
            signal += amplitude * np.sin(math.tau * (frequency_Hz * time_s + random.uniform()))
        amplitude, frequency_Hz, decay_s = self.ringing
        for sign, since_s in ((1, time_s), (-1, (time_s - self.pulse_s).clip(0))):
            signal += sign * amplitude * np.exp(-since_s / decay_s) * np.sin(math.tau * frequency_Hz * since_s)
        return np.asarray(signal + random.normal(0, self.noise, len(time_s)))

    def measured(self) -> tuple[list[IonTimes], Evidence]:
        """As a traces table would be."""
        fields, pulse_s = np.array(self.fields_V_per_cm), self.pulse_s * self.pulse_stated
        slots = tuple(Slot(visit, gate, self.pulse_s / 2) for visit in range(len(fields)) for gate in self.gates)
        length_cm = _LENGTHS_CM[1] - (_LENGTHS_CM[2] if 2 in self.gates else 0.0)
        gas = np.full(len(fields), 760.0), np.full(len(fields), 273.15)
        visits, evidence = Visits(length_cm, None, fields * length_cm, *gas, slots, lambda _: ()), Evidence()
        signals = [(slot.gate, self.signal(fields[slot.visit], slot.gate)) for slot in slots]
        traces = [Arrivals(route_from(gate), self.time_s, each, pulse_s, -1.0, exported=True) for gate, each in signals]
        fitted = visits.fitted("plate", [f"{field:g} V/cm" for field in fields], traces, "gaussian")
        return visits.ions_in(fitted, None, evidence), evidence

    def errors(self, ions: list[IonTimes]) -> tuple[Array, Array]:
        """Of every time, and its standard uncertainty. Both are relative to the true time."""
        errors, uncertainties = [], []
        for ion, k0 in zip(ions, self.k0, strict=True):
            points = ion.points
            assert points.u_time_s is not None
            true_s = points.length_cm**2 / k0 / points.voltage_V
            errors.append(points.time_s / true_s - 1)
            uncertainties.append(np.hypot(points.u_time_s, sum(each.time_s for each in points.influences)) / true_s)
        return np.concatenate(errors), np.concatenate(uncertainties)


def drawn(kind: str, seed: int) -> KnownTraces:
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(math.log(low), math.log(high))))

    gap, mains_Hz, beam = between(0.02, 0.04), random.choice([50.0, 60.0]), between(0.01, 2)
    kinds: dict[str, dict[str, object]] = {
        "plain": {},
        "amplifier": {"amplifier_lag_s": between(20e-6, 300e-6), "gates": (1, 2)},
        "tail": {"lag_share_of_flight": between(0.002, 0.02)},
        "trail": {"trailing": (between(0.03, 0.3), between(0.01, 0.04))},
        "hum": {"hums": ((mains_Hz, beam), (3 * mains_Hz, beam * between(0.03, 0.5)))},
        "ringing": {"ringing": (between(0.1, 5), between(1e3, 8e3), between(5e-5, 1e-3))},
        "baseline": {"bow": between(0.1, 5)},
        "solvent": {"k0": (2.0, 1.073, 0.855, 0.62), "heights": (between(10, 1000), 0.8, 1.0, 0.4)},
        "close": {"k0": tuple(1 / (1 + gap * index) for index in range(6)), "gates": (1,)},
        "overlap": {"k0": (1.5, 1.25, 1.25 / (1 + gap), 0.85), "heights": (1, 1, between(0.3, 1), 1), "gates": (1, 2)},
    }
    common = {
        "gates": (1, 2) if random.uniform() < 0.5 else (1,),
        "pulse_s": between(150e-6, 600e-6),
        "pulse_stated": random.uniform() < 0.5,
        "interval_s": random.choice([12.5e-6, 25e-6, 40e-6, 80e-6]),
        "noise": between(5e-4, 0.02),
    }
    return KnownTraces(**common | kinds[kind], seed=seed)  # type: ignore[arg-type]


KINDS = ("plain", "amplifier", "tail", "trail", "hum", "ringing", "baseline", "solvent", "close", "overlap")


def rows(draws: int) -> Iterator[str]:
    yield "| Kind | All ions found | Times within 2u | Median error | Median u | CPU for a trace |"
    yield "|---" * 6 + "|"
    for kind in KINDS:
        found, traces, began_s = [], 0, time.process_time()
        for known in (drawn(kind, seed) for seed in range(draws)):
            ions, traces = known.measured()[0], traces + len(known.gates) * len(known.fields_V_per_cm)
            if len(ions) == len(known.k0):
                found.append(known.errors(ions))
        errors, uncertainties = np.abs(np.concatenate(found, axis=1))
        yield (
            f"| {kind} | {len(found)} of {draws} | {np.mean(errors < 2 * uncertainties):.0%} | "
            f"{np.median(errors):.4%} | {np.median(uncertainties):.4%} | "
            f"{1e3 * (time.process_time() - began_s) / traces:.0f} ms |"
        )


if __name__ == "__main__":
    for row in rows(20):
        print(row, flush=True)
