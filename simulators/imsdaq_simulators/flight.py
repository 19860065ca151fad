"""The ions' motion along the tube, integrated through the field and the gas that they meet at each place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imsdaq_simulators.drift import Array, Passage
from imsdaq_simulators.effects import Effects
from imsdaq_simulators.gas import DriftGas
from imsdaq_simulators.sample import Ion

_BOLTZMANN_J_PER_K = 1.380649e-23
_ELEMENTARY_CHARGE_C = 1.602176634e-19
_LOSCHMIDT_PER_M3 = 2.686780111e25
_DALTON_KG = 1.66053907e-27
_PERMITTIVITY_F_PER_CM = 8.8541878e-14
_FIRST_ZERO_OF_J0 = 2.404826
_FULLY_CLUSTERED_K0 = 1.0  # a ligand matters less to an ion that is larger than this

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_ALONG, _SHARES = (_NODES + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True)
class Tube:
    """As it is at one moment. Each pair is for the stretch after gate 1 and that after gate 2."""

    lengths_cm: tuple[float, float]
    drops_V: tuple[float, float]
    pressure_Pa: float
    temperature_K: float
    """At the detector."""
    gas: DriftGas
    effects: Effects


class Flight:
    """Of ions that the field drives towards the detector. Arrays are by ion, stretch and place."""

    def __init__(self, tube: Tube, ions: Sequence[Ion]) -> None:
        self._tube = tube
        effects, lengths_cm = tube.effects, np.array(tube.lengths_cm)[:, None]
        self._steps_cm = lengths_cm * _SHARES
        self._places_cm = lengths_cm * _ALONG + [[0.0], [tube.lengths_cm[0]]]
        self._end_cm = sum(tube.lengths_cm)
        gas_K = tube.temperature_K + effects.temperature_gradient_K * (1 - self._places_cm / self._end_cm)
        self._thermal_J = _BOLTZMANN_J_PER_K * gas_K
        self._wind_cm_per_s = tube.gas.speed_cm_per_s * gas_K / tube.temperature_K
        drops_V = np.array([[tube.drops_V[0] + effects.voltage_offset_V], [tube.drops_V[1]]])
        self._field_V_per_cm = drops_V / lengths_cm * (1 + effects.uneven_field * np.sin(math.tau * _ALONG))
        k0 = np.array([ion.k0 for ion in ions])[:, None, None]
        clustered = effects.clustering * tube.gas.vapour * np.minimum(k0 / _FULLY_CLUSTERED_K0, 1)
        self._mobility = k0 / (1 + clustered) * _LOSCHMIDT_PER_M3 * self._thermal_J / tube.pressure_Pa
        charges_C = _ELEMENTARY_CHARGE_C * np.array([abs(ion.charge) for ion in ions])[:, None, None]
        self._diffusion_cm2_per_s = self._mobility * self._thermal_J / charges_C
        self._speeds_cm_per_s = self._speeds_in(self._field_V_per_cm)
        self._swelling_s2 = np.zeros((len(ions), 2))

    def crossing_s(self, gate: int) -> Array:
        """How long each ion takes to refill the depth that this gate emptied while it was closed."""
        speeds = np.maximum(self._speeds_cm_per_s[:, gate - 1, 0], 1e-9)
        return np.asarray(self._tube.effects.gate_depletion_cm[gate - 1] / speeds)

    def repel(self, gate: int, currents_A: Array, widths_s: Array) -> None:
        """Let the packets that leave a gate together push each other, and swell under their own charge.

        Each is a disc that fills the bore. The rings screen its field within about a fifth of the bore.
        """
        stretches = slice(gate - 1, None)
        speeds = np.maximum(self._speeds_cm_per_s[:, stretches], 1e-9)
        radius_cm = self._tube.gas.bore_cm / 2
        at_face_V_per_cm = currents_A * widths_s / (2 * _PERMITTIVITY_F_PER_CM * math.pi * radius_cm**2)
        at_face_V_per_cm *= self._arrives()
        places_cm = self._places_cm[stretches]
        flown_cm = places_cm - sum(self._tube.lengths_cm[: gate - 1])
        ahead_cm = flown_cm * (speeds[None] / speeds[:, None] - 1)  # of the second index, seen from the first
        thickness_cm = speeds * widths_s[:, None, None]
        overlap = np.maximum(1 - 2 * np.abs(ahead_cm) / (thickness_cm[None] + thickness_cm[:, None] + 1e-12), 0)
        push = -np.sign(ahead_cm) * (1 - overlap**2) * np.exp(-_FIRST_ZERO_OF_J0 * np.abs(ahead_cm) / radius_cm)
        push *= places_cm + ahead_cm < self._end_cm
        field_V_per_cm = np.broadcast_to(self._field_V_per_cm, self._mobility.shape).copy()
        field_V_per_cm[:, stretches] += np.einsum("ijsp,j->isp", push, at_face_V_per_cm)
        self._speeds_cm_per_s = self._speeds_in(field_V_per_cm)
        parting_cm_per_s = 2 * self._mobility[:, stretches] * at_face_V_per_cm[:, None, None]
        grown_s = np.cumsum((parting_cm_per_s / speeds**2 * self._steps_cm[stretches]).sum(axis=2), axis=1)
        self._swelling_s2[:, stretches] = np.diff(grown_s * (grown_s + 2 * widths_s[:, None]) / 12, prepend=0)

    def passages(self) -> list[tuple[Passage, Passage] | None]:
        """Each ion's two stretches, or None if the gas blows it back."""
        arrives = self._arrives()
        speeds = np.where(arrives[:, None, None], self._speeds_cm_per_s, 1.0)
        steps_s = self._steps_cm / speeds
        means_s = steps_s.sum(axis=2)
        deviations_s = np.sqrt((2 * self._diffusion_cm2_per_s * steps_s / speeds**2).sum(axis=2) + self._swelling_s2)
        lags_s = means_s * self._tube.effects.chemical_tail * self._tube.gas.vapour
        return [
            (Passage(*first), Passage(*second)) if arriving else None
            for arriving, (first, second) in zip(arrives, np.dstack((means_s, deviations_s, lags_s)), strict=True)
        ]

    def _arrives(self) -> NDArray[np.bool_]:
        return np.asarray((self._speeds_cm_per_s > 0).all(axis=(1, 2)))

    def _speeds_in(self, field_V_per_cm: Array) -> Array:
        # Drift at v heats the collisions by M v²/(3 k), and the mobility falls as the root of that temperature.
        cold_cm_per_s = self._mobility * field_V_per_cm
        molecule_kg = self._tube.gas.molecule_Da * _DALTON_KG
        heating = self._tube.effects.field_heating * molecule_kg * (cold_cm_per_s / 100) ** 2 / (3 * self._thermal_J)
        return np.asarray(cold_cm_per_s * np.sqrt(2 / (1 + np.sqrt(1 + 4 * heating))) - self._wind_cm_per_s)
