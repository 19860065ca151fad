"""The drift gas, which flows against the ions and flushes vapours out of the tube."""

import math
from dataclasses import dataclass

from imsdaq_simulators.chance import Chance, Stated

MOLECULE_DA = {"N2": 28.014, "He": 4.0026, "Ar": 39.948, "CO2": 44.009, "air": 28.96}
_CM3_PER_S_IN_L_PER_MIN = 1000 / 60
_VAPOUR_FROM_SUPPLY = 0.2  # assumed; the rest leaks in, and is diluted by the flow
_MOST_LEAKED = 20.0  # times that at the usual flow, which is where still gas ends up


@dataclass(frozen=True)
class GasDesign:
    name: str = "N2"
    flow_L_per_min: Stated = (0.0, 0.0)
    bore_cm: Stated = (2.6, 0.0)
    speed_cm_per_s: Stated | None = None
    """On the axis at the usual flow. Without it, the speed follows from flow and bore."""


@dataclass(frozen=True)
class DriftGas:
    """The true state of the gas."""

    molecule_Da: float
    bore_cm: float
    flow_L_per_min: float
    usual_flow_L_per_min: float
    flow_per_reading: float
    """The true flow over what its meter shows."""
    cm_per_s_per_L_per_min: float

    @classmethod
    def drawn(cls, design: GasDesign, chance: Chance) -> "DriftGas":
        bore_cm = chance.true_value("bore", design.bore_cm)
        flow = chance.true_value("gas flow", design.flow_L_per_min)
        flow_per_reading = flow / design.flow_L_per_min[0] if design.flow_L_per_min[0] else 1.0
        # The gas enters as a plug, and on its way turns into a parabola that is twice as fast on the axis.
        on_axis = 1.5 + chance.error_within("gas profile", 0.5)
        speed_per_flow = on_axis * _CM3_PER_S_IN_L_PER_MIN / (math.pi * bore_cm**2 / 4)
        if design.speed_cm_per_s is not None:
            speed_cm_per_s = chance.true_value("gas speed", design.speed_cm_per_s)
            if flow:
                speed_per_flow = speed_cm_per_s / flow
            else:
                flow = speed_cm_per_s / speed_per_flow
        return cls(MOLECULE_DA[design.name], bore_cm, flow, flow, flow_per_reading, speed_per_flow)

    @property
    def speed_cm_per_s(self) -> float:
        """On the axis, against the ions."""
        return self.cm_per_s_per_L_per_min * self.flow_L_per_min

    @property
    def vapour(self) -> float:
        """How much water and solvent the gas holds, where 1 is what it holds at the usual flow."""
        usual, now = abs(self.usual_flow_L_per_min), abs(self.flow_L_per_min)
        leaked = usual / max(now, usual / _MOST_LEAKED) if usual else 1.0
        return _VAPOUR_FROM_SUPPLY + (1 - _VAPOUR_FROM_SUPPLY) * leaked
