"""The ions that the simulated source can spray."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ion:
    name: str
    mz: float
    k0: float
    charge: int = 1
    abundance: float = 1.0


# K0 in cm²/(V s), in nitrogen: the "direct calculation" column of Table 1 in Naylor et al.,
# J. Am. Soc. Mass Spectrom. 2019, doi:10.1007/s13361-019-02289-1. The abundances are arbitrary.
KNOWN_IONS = {
    ion.name: ion
    for ion in (
        Ion("T3A", 186.2216, 1.444, abundance=0.6),
        Ion("T4A", 242.2842, 1.236, abundance=0.7),
        Ion("T5A", 298.3468, 1.073, abundance=0.8),
        Ion("T6A", 354.4094, 0.948, abundance=1.0),
        Ion("T7A", 410.4720, 0.855, abundance=0.95),
        Ion("T8A", 466.5346, 0.782, abundance=0.85),
        Ion("T10A", 578.6598, 0.681, abundance=0.65),
        Ion("T12A", 690.7850, 0.620, abundance=0.45),
        Ion("10TMA", 200.2373, 1.265, abundance=0.8),
        Ion("12TMA", 228.2686, 1.168, abundance=1.0),
        Ion("14TMA", 256.2999, 1.097, abundance=0.9),
        Ion("18TMA", 312.3625, 1.007, abundance=0.7),
        Ion("Phen-TEA", 192.1747, 1.466, abundance=0.6),
        Ion("TM322", 322.0481, 1.330, abundance=0.6),
        Ion("TM622", 622.0290, 0.980, abundance=1.0),
        Ion("TM922", 922.0098, 0.797, abundance=0.9),
        Ion("TM1522", 1521.9715, 0.597, abundance=0.6),
    )
}
DEFAULT_SAMPLE = tuple(KNOWN_IONS[name] for name in ("T5A", "T6A", "T7A", "T8A", "T10A", "T12A"))
# Methanol's proton-bound dimer, and methoxide with one methanol. Their K0 are assumed.
SOLVENT_IONS = {1: Ion("solvent", 65.0597, 2.05), -1: Ion("solvent", 63.0452, 2.1, charge=-1)}
