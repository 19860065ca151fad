"""What sets a real tube apart from an ideal one, and how large each effect is on this bench."""

from collections.abc import Mapping
from dataclasses import dataclass

from imsdaq_simulators.chance import Chance

_MAINS_OFF_NOMINAL_HZ = 0.02

_SIGNED = frozenset({"gate_delay_s", "voltage_offset_V", "temperature_gradient_K", "gate_spike_V"})

Size = tuple[float, bool]
"""The limit within which an effect is drawn, and whether it is the effect's exact value instead."""


@dataclass(frozen=True)
class Effects:
    """The true values. The defaults are an ideal tube, and docs/simulator.md has the physics."""

    gate_delay_s: float = 0.0
    """How much later gate 1's pulser acts than gate 2's, as the bench was built."""
    voltage_offset_V: float = 0.0
    """Added to the drop from gate 1, for ions of either sign."""
    temperature_gradient_K: float = 0.0
    """How much warmer the gas is at gate 1 than at the detector, where it enters."""
    uneven_field: float = 0.0
    gate_depletion_cm: tuple[float, float] = (0.0, 0.0)
    """The depth that a closed gate keeps free of ions, for gates 1 and 2."""
    space_charge_A: float = 0.0
    """The current in the tube of an ion of abundance 1."""
    clustering: float = 0.0
    chemical_tail: float = 0.0
    field_heating: float = 0.0
    """As a share of the heating at a constant cross section."""
    amplifier_tail_s: float = 0.0
    gate_spike_V: float = 0.0
    hum_V: float = 0.0
    mains_Hz: float = 60.0
    solvent: float = 0.0
    """The solvent ion's abundance."""

    @classmethod
    def drawn(cls, sizes: Mapping[str, Size], mains_Hz: float | None, chance: Chance) -> "Effects":
        """`sizes` are by the names of the fields. An exact size holds even on a bench that is free of errors."""

        def draw(name: str, purpose: str) -> float:
            size, exact = sizes[name]
            return size if exact else (chance.error_within if name in _SIGNED else chance.error_up_to)(purpose, size)

        values = {name: draw(name, f"tube {name}") for name in sizes}
        first_cm, second_cm = values.pop("gate_depletion_cm", 0.0), 0.0
        if "gate_depletion_cm" in sizes and not sizes["gate_depletion_cm"][1]:
            second_cm = draw("gate_depletion_cm", "gate 2's depletion")
        if mains_Hz is None:
            nominal_Hz = 50.0 if chance.error_within("mains", 1.0) < 0 else 60.0
            mains_Hz = nominal_Hz + chance.error_within("mains off nominal", _MAINS_OFF_NOMINAL_HZ)
        return cls(**values, gate_depletion_cm=(first_cm, second_cm), mains_Hz=mains_Hz)
