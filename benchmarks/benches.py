"""The shipped settings with changes, written where a test or a benchmark wants them."""

import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from imsdaq.settings.files import shipped_configs

# Naylor et al. 2019, Table 1, direct calculation.
NAYLOR_K0 = {"T5A": 1.073, "T6A": 0.948, "T7A": 0.855, "T8A": 0.782, "T10A": 0.681, "T12A": 0.620}
QUICK_METHOD = {"averages": 40, "supply_voltages": ["6 kV", "8 kV", "10 kV"]}
IDEAL_TUBE = dict.fromkeys(("tube.gas_flow", "tube.bore", "tube.bounds", "simulation.tube"))
"""Changes to any shipped bench that leave still gas and none of a real tube's effects."""
STILL_GAS: dict[str, Any] = {
    "tube.gas_flow": "0 L/min",
    "tube.bounds": {"gate_delay": "0 us", "voltage_offset": "0 V"},
}
"""Changes that leave the joint fit nothing to find, so that K0 is as precise as the times are."""


def edited(folder: Path, shipped: str, changes: dict[str, Any] | None = None) -> Path:
    """Keys are dotted paths, such as "tube.gas". A value of None removes the key, if it is there."""
    values = tomllib.loads((shipped_configs() / shipped).read_text(encoding="utf-8"))
    for key, value in (changes or {}).items():
        *parents, last = key.split(".")
        table = values
        for parent in parents:
            table = table.setdefault(parent, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
    path = folder / Path(shipped).name
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps(values), encoding="utf-8")
    return path


def quick_pair(
    folder: Path,
    bench: dict[str, Any] | None = None,
    method: dict[str, Any] | None = None,
    shipped: tuple[str, str] = ("bench.toml", "two_gate.toml"),
) -> tuple[Path, Path]:
    """A bench file, and a method of three fields and few shots."""
    return edited(folder, shipped[0], bench), edited(folder, shipped[1], QUICK_METHOD | (method or {}))
