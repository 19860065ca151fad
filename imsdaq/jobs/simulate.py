"""`simulate`."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Simulate, Surroundings, simulated
from imsdaq.core.errors import InputError
from imsdaq.core.notices import SIMULATED_NOTICE, Notice, told
from imsdaq.settings.files import SETTINGS_FORMAT, SettingsFile
from imsdaq.storage.atomic import require_free, write_text
from imsdaq_simulators.clock import FlowingClock
from imsdaq_simulators.operator import SimulatedOperator
from imsdaq_simulators.remote import BenchServer


@dataclass(frozen=True)
class ServedInstruments:
    addresses: dict[str, str]
    """VISA resource names on loopback, by instrument."""
    bench_file: Path | None
    _surroundings: Surroundings
    warnings: tuple[Notice, ...] = (SIMULATED_NOTICE,)

    def document(self) -> dict[str, Any]:
        bench_file = self.bench_file and str(self.bench_file)
        return {"addresses": self.addresses, "bench_file": bench_file, **told(self.warnings)}


@contextmanager
def simulate(
    bench: str | Path,
    *,
    out: str | Path | None = None,
    seed: int = 0,
    speed: float = 1.0,
    force: bool = False,
) -> Iterator[ServedInstruments]:
    """Serve the simulated instruments to other programs.

    Args:
        out (BENCH): Write a bench file here that points at the served instruments, for another imsdaq to run.
        seed (N): Chooses the simulated errors and noise.
        speed (X): The simulated time per real time.

    They are served on loopback for as long as the `with` block lasts.
    """
    setup = BenchSetup.parse(SettingsFile.read(Path(bench)))
    if setup.bench.simulation.served or setup.bench.simulation.real:
        raise InputError(f"{bench} is already served, or has real instruments. Give the plain bench file.")
    if math.isinf(speed):
        raise InputError("--speed must be a number here, such as 20: a served bench keeps its own time.")
    require_free(out, force=force, inputs=(bench,))
    wish, clock = Simulate(seed, speed), FlowingClock(time.time(), speed)
    with simulated(setup, clock, wish, None) as surroundings:
        assert isinstance(surroundings.operator, SimulatedOperator)
        addresses = {
            name: address for name, each in surroundings.settings.items() if (address := getattr(each, "address", None))
        }
        with BenchServer(surroundings.simulators.values(), surroundings.operator) as server:
            try:
                if out:
                    served = {
                        "port": server.server_address[1],
                        "clock_origin": clock.origin_s,
                        "speed": speed,
                        "seed": seed,
                    }
                    write_text(Path(out), _served_bench(setup, surroundings, addresses, served))
                yield ServedInstruments(addresses, Path(out) if out else None, surroundings)
            finally:
                server.shutdown()


def _served_bench(
    setup: BenchSetup, surroundings: Surroundings, addresses: dict[str, str], served: dict[str, Any]
) -> str:
    values = setup.file.values()
    for name, entry in values["instruments"].items():
        if name in addresses:
            entry["address"] = addresses[name]
        if getattr(surroundings.settings[name], "serial_number", None) is None:
            entry.pop("serial_number", None)
    values["simulation"] = {"served": served}
    return f"# {SIMULATED_NOTICE}\n" + tomli_w.dumps({"format": SETTINGS_FORMAT, **values})
