"""A measurement on the simulated TWIM, left as its user would export it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from imsdaq.storage.table_files import write_table
from imsdaq_simulators.sample import Ion
from imsdaq_simulators.twim import Console, Twim


def measure_on_simulated_twim(ions: Sequence[Ion], seed: int, path: Path) -> dict[str, Any]:
    """Writes the table of arrival times, and returns the wave settings as arguments of `calibrate_twim`.

    One seed is one instrument, so a second table with the same seed can serve as unknowns.
    """
    console = Console()
    arrivals_ms = Twim.drawn(seed).arrivals_ms(ions, console, seed)
    write_table(
        path,
        [
            {"ion": ion.name, "mz": ion.mz, "charge": ion.charge, "arrival_ms": round(time_ms, 5), "simulated": "yes"}
            for ion, time_ms in zip(ions, arrivals_ms, strict=True)
        ],
    )
    return {
        "wave_velocity": f"{console.velocity_m_per_s[0]:g} m/s",
        "wave_height": f"{console.height_V[0]:g} V",
        "pressure": f"{console.pressure_mbar:g} mbar",
        "edc": console.edc,
    }
