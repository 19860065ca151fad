"""Drift times made from the equation of motion alone, with a known gas speed, gate delay, offset and scatter."""

from dataclasses import dataclass

import numpy as np

from benchmarks.benches import NAYLOR_K0
from imsdaq.analysis.measurement import IonTimes, Measurement
from imsdaq.core.ions import Ion
from imsdaq.core.notices import Evidence, Source
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.stepped_field import DriftTimes

PRESSURE_TORR, TEMPERATURE_K = 700.0, 297.0


@dataclass(frozen=True)
class MadeTube:
    """The defaults are Naylor's geometry and fields, between the gates."""

    k0: tuple[float, ...] = tuple(NAYLOR_K0.values())
    voltages_V: tuple[float, ...] = (2506.0, 2924.0, 3341.0, 3759.0, 4177.0)
    length_cm: float = 10.4
    gas_cm_per_s: float = 0.0
    delay_s: float | tuple[float, ...] = 0.0
    """One for all ions, or one for each."""
    offset_V: float = 0.0
    shared: float = 0.0
    own: float = 0.0

    def times_s(self, seed: int = 0) -> Array:
        """A row for each ion."""
        random = np.random.default_rng(seed)
        mobility = np.array(self.k0)[:, None] * 760 / PRESSURE_TORR * TEMPERATURE_K / 273.15
        field_V_per_cm = (np.array(self.voltages_V) + self.offset_V) / self.length_cm
        field_V_per_cm *= 1 + self.shared * random.normal(size=len(self.voltages_V))
        time_s = self.length_cm / (mobility * field_V_per_cm - self.gas_cm_per_s) + np.reshape(self.delay_s, (-1, 1))
        return np.asarray(time_s * (1 + self.own * random.normal(size=time_s.shape)))

    def measurement(self, seed: int = 0, *, subtracted: bool = True) -> Measurement:
        state = np.broadcast_arrays(np.array(self.voltages_V), PRESSURE_TORR, TEMPERATURE_K)
        voltage_V, pressure_Torr, temperature_K = state
        ions = [
            IonTimes(Ion(f"ion {index}"), DriftTimes(self.length_cm, time_s, voltage_V, pressure_Torr, temperature_K))
            for index, time_s in enumerate(self.times_s(seed))
        ]
        return Measurement(ions, subtracted, "N2", Evidence([Source("made.csv", "")]))
