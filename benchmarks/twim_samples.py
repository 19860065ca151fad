"""Ions for the simulated TWIM, and the tables that its user would have."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imsdaq.storage.table_files import write_table
from imsdaq_calibration.mobility import k0_from_ccs
from imsdaq_calibration.twim.published import PUBLISHED
from imsdaq_simulators.sample import Ion
from imsdaq_simulators.twim import Console

TRUE_CCS = {(ion.name, ion.charge): ion.ccs for ion in PUBLISHED}
_IONS = {
    (ion.name, ion.charge): Ion(ion.name, ion.mz, k0_from_ccs(ion.ccs, ion.mz, ion.charge, "N2", 300.0), ion.charge)
    for ion in PUBLISHED
}
MINIMAL_SET = [_IONS[key] for key in _IONS if key[0] in ("SDGRG", "GRGDS") or (key[0] == "BSA" and key[1] < 17)]
"""The paper's: BSA 14+ to 16+ and the reverse peptides."""
WIDE_RANGE = [
    _IONS[key]
    for key in (
        ("acetaminophen", 1),
        ("sulfadimethoxine", 1),
        ("Ala13", 1),
        ("Ala20", 2),
        ("Ala30", 3),
        ("ubiquitin", 11),
        ("cytochrome c", 7),
        ("avidin", 16),
        ("alcohol dehydrogenase", 25),
        ("glutamate dehydrogenase", 39),
    )
]
"""From 151 Da to 336 kDa."""
CONSOLES = {
    "fixed": Console(),
    "height ramp": Console(velocity_m_per_s=(600.0, 600.0), height_V=(25.0, 40.0), ramp_s=0.02),
    "velocity ramp": Console(velocity_m_per_s=(900.0, 400.0), ramp_s=0.02),
}


def ions_named(*names: str) -> list[Ion]:
    return [ion for ion in _IONS.values() if ion.name.startswith(names)]


def true_ccs(ions: Sequence[Ion]) -> NDArray[np.float64]:
    return np.array([TRUE_CCS[ion.name, ion.charge] for ion in ions])


def mz_and_charge(ions: Sequence[Ion]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    return np.array([ion.mz for ion in ions]), np.array([ion.charge for ion in ions])


def settings_on(console: Console) -> dict[str, Any]:
    """As arguments of `calibrate_twim`."""
    lasting = f"in {1000 * console.ramp_s:g} ms"
    return {
        "wave_velocity": "{:g} to {:g} m/s ".format(*console.velocity_m_per_s) + lasting,
        "wave_height": "{:g} to {:g} V ".format(*console.height_V) + lasting,
        "pressure": f"{console.pressure_mbar:g} mbar",
        "edc": console.edc,
    }


def write_ions(path: Path, ions: Sequence[Ion], arrivals_ms: Sequence[float], **columns: Sequence[float]) -> Path:
    rows: list[dict[str, Any]] = [
        {"ion": ion.name, "mz": ion.mz, "charge": ion.charge, "arrival_ms": float(arrivals_ms[index])}
        | {name: float(values[index]) for name, values in columns.items()}
        for index, ion in enumerate(ions)
    ]
    write_table(path, rows)
    return path
