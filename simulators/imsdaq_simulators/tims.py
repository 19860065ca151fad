"""A trapped ion mobility analyser: each ion's motion is integrated over the field's ramp and plateau.

The gas streams through the tunnel and the field pushes back. Diffusion, RF heating and space charge are left out.
"""

import math
from dataclasses import dataclass

from scipy.integrate import solve_ivp

from imsdaq_simulators.sample import Ion

_NITROGEN_VISCOSITY_PA_S = 1.79e-5


@dataclass(frozen=True)
class Scan:
    """The voltages are those for cations, on the ramp electrode. For anions all are reversed."""

    pressure_mbar: float = 2.5
    """At the tunnel's entrance."""
    ramp_s: float = 0.2
    start_V: float = -240.0
    end_V: float = 20.0
    exit_V: float = 36.0

    @property
    def rate_V_per_s(self) -> float:
        return (self.end_V - self.start_V) / self.ramp_s

    def electrode_V(self, time_s: float) -> float:
        return self.start_V + self.rate_V_per_s * time_s


@dataclass(frozen=True)
class Tunnel:
    """Of about the size of Bruker's, with a pump that gives the usual 140 m/s at 2.5 mbar."""

    rising_m: float = 0.023
    plateau_m: float = 0.023
    radius_m: float = 0.004
    pump_m3_per_s: float = 0.004
    temperature_K: float = 300.0
    funnel_m: float = 0.05
    funnel_V_per_m: float = 2000.0
    cooling_s: float = 2e-3
    flight_s_per_root_mz: float = 1e-5

    @property
    def field_length_m(self) -> float:
        """The voltage across the tunnel over the plateau's field."""
        return self.rising_m / 2 + self.plateau_m

    def arrival_s(self, ion: Ion, scan: Scan) -> float:
        """From the start of the ramp to the detector. Raises ValueError for an ion that the scan does not cover."""
        length_m, entrance_Pa = self.rising_m + self.plateau_m, 100 * scan.pressure_mbar
        # Compressible laminar flow: what the tunnel lets through, the pump takes away.
        resistance = 16 * _NITROGEN_VISCOSITY_PA_S * length_m / (math.pi * self.radius_m**4)
        half_Pa = resistance * self.pump_m3_per_s / 2
        exit_Pa = math.hypot(half_Pa, entrance_Pa) - half_Pa
        # Both the gas's speed on the axis and the mobility vary along the tunnel as one over the pressure.
        flow = 2 * self.pump_m3_per_s * exit_Pa / (math.pi * self.radius_m**2)
        mobility = ion.k0 * 1e-4 * 101325.0 * self.temperature_K / 273.15

        def plateau_V_per_m(time_s: float) -> float:
            return (scan.exit_V - scan.electrode_V(time_s)) / self.field_length_m

        def speed(time_s: float, position_m: list[float]) -> list[float]:
            along = min(position_m[0] / length_m, 1.0)
            pressure_Pa = math.sqrt(entrance_Pa**2 - (entrance_Pa**2 - exit_Pa**2) * along)
            field = plateau_V_per_m(time_s) * min(position_m[0] / self.rising_m, 1.0)
            return [(flow - mobility * field) / pressure_Pa]

        def to_exit_m(time_s: float, position_m: list[float]) -> float:
            return length_m - position_m[0]

        to_exit_m.terminal = True  # type: ignore[attr-defined]
        trapped_m = self.rising_m * flow / (mobility * plateau_V_per_m(0.0))
        if not 0 < trapped_m < self.rising_m:
            raise ValueError(f"{ion.name} is not trapped at the start of the ramp")
        path = solve_ivp(speed, (0.0, scan.ramp_s), [trapped_m], "LSODA", events=to_exit_m, rtol=1e-7, atol=1e-10)
        if not len(path.t_events[0]):
            raise ValueError(f"{ion.name} is still trapped at the end of the ramp")
        funnel_s = self.funnel_m * exit_Pa / (mobility * self.funnel_V_per_m)
        return float(path.t_events[0][0]) + funnel_s + self.cooling_s + self.flight_s_per_root_mz * math.sqrt(ion.mz)
