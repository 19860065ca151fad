"""The bench's circuit as its file states it, and how far each part may be off."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imsdaq.acquisition.instruments import Instruments
from imsdaq_calibration.divider_faults import Circuit, Kind, Part
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.quantities import Measured
from imsdaq_drivers.roles import flicker_V

COVERAGE = 4.0
"""Limits are this many standard uncertainties, so that a sound bench next to never fails one of them."""
_CURRENT_UNCERTAINTY = 0.01
_CURRENT_OF_FULL_SCALE = 0.001
_FINEST_CURRENT_A = 1e-6
# For limits only, where the bench file states none. Nothing that is offered for pasting rests on these.
_ASSUMED: dict[Kind, float] = {"section": 0.01, "probe ratio": 0.01, "probe resistance": 0.1, "supply": 0.005}
_DISPLAY_STEP_V = 10.0


@dataclass(frozen=True)
class Tolerances:
    circuit: Circuit
    stated: dict[Part, float | None]
    """Relative standard uncertainties."""
    readings: Array
    """Those of the meters and of the current, in the order of an observation."""
    supply_error_V: float
    """The limit of the supply's error."""

    @classmethod
    def of(cls, instruments: Instruments, gates: Sequence[int], top_V: float) -> "Tolerances":
        """With the probes of these gates, and readings up to `top_V`."""
        bench, supply = instruments.bench, instruments.supply
        probe_on = {gate: min(each for each in gates if bench.meters[each] == bench.meters[gate]) for gate in gates}
        parts: dict[Part, Measured] = {("section", n): each for n, each in enumerate(bench.divider.sections, start=1)}
        for gate in dict.fromkeys(probe_on.values()):
            probe = bench.probes[gate]
            parts["probe ratio", gate] = Measured(1.0, _relative(probe.ratio))
            parts["probe resistance", gate] = probe.resistance_ohm
        accuracy = supply.accuracy().get("voltage")
        error_V = accuracy.absolute + accuracy.relative * top_V if accuracy else _DISPLAY_STEP_V
        parts["supply", 1] = Measured(1.0, error_V / top_V / math.sqrt(3) if accuracy else None)
        circuit = Circuit({part: each.value for part, each in parts.items()}, probe_on, bench.divider.probes == "stay")
        *gates_V, current_A = circuit.observation() * top_V
        readings = []
        for gate, gate_V in zip(gates, gates_V, strict=True):
            meter, reading_V = instruments.meters[gate], gate_V / bench.probes[gate].ratio.value
            own = meter.accuracy().get("voltage")
            error = own.u_relative + own.u_absolute / reading_V if own else 0.0
            readings.append(math.hypot(error, flicker_V(meter) / reading_V / 3, 1e-5))
        full_scale_A = getattr(getattr(supply, "settings", None), "full_scale_current_A", 0.0)
        step_A = max(_CURRENT_OF_FULL_SCALE * full_scale_A, _FINEST_CURRENT_A)
        readings.append(math.hypot(_CURRENT_UNCERTAINTY, step_A / current_A))
        return cls(circuit, {part: _relative(each) for part, each in parts.items()}, np.array(readings), error_V)

    @property
    def assumed(self) -> dict[Part, float]:
        return {part: _ASSUMED[part[0]] if each is None else each for part, each in self.stated.items()}

    @property
    def covariance(self) -> Array:
        return self.circuit.covariance(self.assumed) + np.diag(self.readings**2)


def _relative(measured: Measured) -> float | None:
    return None if measured.uncertainty is None else measured.uncertainty / measured.value
