"""A run on instruments that take no time, which leaves only the runner's and the storage's own cost."""

import itertools
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.benches import edited
from benchmarks.peers import SAMPLES
from imsdaq.acquisition.recording import acquire
from imsdaq.acquisition.setup import Experiment
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.core import plugins
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers import DriverContext, GateProgram, Identity, Sampling, SettingsModel, Shot, SupplyState
from imsdaq_drivers.context import NobodyThere, SystemClock

_PEAK = np.exp(-0.5 * ((np.arange(SAMPLES) - 2000) / 20) ** 2)
_SHOTS = [Shot(_PEAK + noise, False) for noise in np.random.default_rng(0).normal(0, 0.01, (2, SAMPLES))]


class _ImpatientClock(SystemClock):
    def sleep(self, seconds: float) -> None:
        self._epoch_s += max(seconds, 0.0)


class Instant:
    """Every role at once."""

    Settings = SettingsModel
    pace, polarity, limit_V, full_scale_V = "polled", "positive", 1e4, 10.0
    current_limit_A = ramp_V_per_s = None

    def __init__(self, name: str, settings: SettingsModel, context: DriverContext) -> None:
        self.name = name
        self._state = SupplyState(False, 0.0)
        self._shots = itertools.cycle(_SHOTS)

    def _nothing(self) -> None:
        pass

    disconnect = close_gates = stop_shots = switch_on = _nothing

    def connect(self) -> Identity:
        return Identity("imsdaq", "instant", "SIMULATED")

    def accuracy(self) -> dict[str, Any]:
        return {}

    def program_gates(self, program: GateProgram) -> GateProgram:
        return program

    def start_shots(self, window_s: float) -> Sampling:
        return Sampling(0.0, window_s / SAMPLES, SAMPLES)

    def read_shot(self, timeout_s: float) -> Shot:
        return next(self._shots)

    def set_voltage(self, set_V: float) -> None:
        self._state = SupplyState(True, set_V)

    def switch_off(self) -> None:
        self._state = SupplyState(False, 0.0)

    def read_supply(self) -> SupplyState:
        return self._state

    def read_voltage_V(self, expected_V: float) -> float:
        return expected_V

    def read_pressure_Torr(self) -> float:
        return 700.0

    def read_temperatures_K(self) -> tuple[float, ...]:
        return (297.0,)


def seconds_for(steps: int) -> tuple[float, float]:
    """From connecting until run.h5 has been built and read back, and until the last step is on the disk.

    `steps` is a multiple of 40."""
    probe = {"ratio": "1000", "resistance": "1 Gohm", "max_voltage": "40 kV"}
    instruments = {
        "rest": {"driver": "instant", "roles": ["gates", "digitizer", "supply", "pressure", "temperature"]},
        **{f"meter_{n}": {"driver": "instant", "roles": [f"gate_{n}_voltage"], "probe": probe} for n in (1, 2)},
    }
    method = {"averages": 2, "supply_voltages": ["8 kV"] * 10, "replicates": steps // 40}
    load = plugins.load
    with (
        tempfile.TemporaryDirectory() as name,
        mock.patch.object(plugins, "load", lambda kind, what: Instant if what == "instant" else load(kind, what)),
        mock.patch.object(plugins, "create", lambda kind, what, *arguments: Instant(*arguments)),
    ):
        folder = Path(name)
        files = edited(folder, "bench.toml", {"instruments": instruments}), edited(folder, "two_gate.toml", method)
        experiment = Experiment.parse(*map(SettingsFile.read, files))
        around = Surroundings(experiment.setup.driver_settings, _ImpatientClock(), NobodyThere(), ())
        began_s = time.perf_counter()
        last_event_s = [began_s]
        summary = acquire(experiment, around, folder / "run.h5", [lambda _: last_event_s.append(time.perf_counter())])
        assert summary.steps == steps
        return time.perf_counter() - began_s, last_event_s[-1] - began_s
