"""Measurements on the simulated TIMS and TWIM, left as their user would export them."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from imsdaq.core.errors import InputError
from imsdaq.storage.table_files import Cell, write_table
from imsdaq_simulators.chance import Chance
from imsdaq_simulators.sample import Ion
from imsdaq_simulators.tims import Scan, Tunnel
from imsdaq_simulators.twim import Console, Twim

# How well a peak's centre is found, and how well the gauge repeats.
_PEAK_NOISE_V = 0.05
_GAUGE_NOISE_MBAR = 0.001
_TUNNEL = Tunnel()
_arrival_s = lru_cache(maxsize=1024)(_TUNNEL.arrival_s)


def simulated_tims_rows(ions: Sequence[Ion], seed: int, scans: Sequence[Scan] = (Scan(),)) -> list[dict[str, Cell]]:
    """A row for each ion in each scan, with the columns of every model. Voltage and field are at detection."""
    noise, rows = Chance(seed).stream("TIMS"), []
    length_cm = 100 * _TUNNEL.field_length_m
    for scan in scans:
        pressure_mbar = noise.normal(scan.pressure_mbar, _GAUGE_NOISE_MBAR)
        for ion in ions:
            try:
                voltage_V = noise.normal(scan.electrode_V(_arrival_s(ion, scan)), _PEAK_NOISE_V)
            except ValueError as error:
                raise InputError(f"In the simulated TIMS, {error}. Leave it out of the mixture.") from error
            sign = 1 if ion.charge > 0 else -1
            row: dict[str, Cell] = {
                "ion": ion.name,
                "mz": ion.mz,
                "charge": ion.charge,
                "voltage_V": round(sign * voltage_V, 4),
                "exit_voltage_V": sign * scan.exit_V,
                "ramp_V_per_s": round(scan.rate_V_per_s, 4),
                "field_V_per_cm": round((scan.exit_V - voltage_V) / length_cm, 5),
                "ramp_V_per_cm_s": round(scan.rate_V_per_s / length_cm, 5),
                "pressure_mbar": round(pressure_mbar, 4),
                "simulated": "yes",
            }
            rows.append(row)
    return rows


def measure_on_simulated_tims(ions: Sequence[Ion], seed: int, path: Path) -> None:
    """Writes the table, which holds the settings too."""
    write_table(path, simulated_tims_rows(ions, seed))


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
