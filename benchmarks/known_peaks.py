"""A stand-in digitizer whose peaks are known exactly, for counting over many steps without the whole bench."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from imsdaq.core import plugins
from imsdaq.sequences.method import Method
from imsdaq.sequences.plan import Visit, plan_visits
from imsdaq.settings.bench import parse_bench
from imsdaq.settings.files import SettingsFile, shipped_configs
from imsdaq_drivers.roles import Identity, Pace, Sampling, Shot

_SAMPLING = Sampling(0.0, 40e-6, 2048)
_PULSE_S, _SIGMA_S = 500e-6, 250e-6


class KnownPeaks:
    CENTRES_S = (0.040, 0.050, 0.060)
    METHOD: ClassVar[dict[str, Any]] = {
        "mixture": "T5A, T6A, T7A",
        "supply_voltages": ["8 kV"],
        "pulse_width": f"{_PULSE_S} s",
        "period": "86 ms",
    }
    pace: ClassVar[Pace] = "polled"
    name = "known peaks"

    def __init__(self, noise_V: float = 0.3, heights_V: tuple[float, ...] = (1.0, 0.8, 0.6)) -> None:
        self._noise_V = noise_V
        self._random = np.random.default_rng(0)
        offsets_s = _SAMPLING.interval_s * np.arange(_SAMPLING.samples)[:, None] - self.CENTRES_S
        shapes = ndtr((offsets_s + _PULSE_S / 2) / _SIGMA_S) - ndtr((offsets_s - _PULSE_S / 2) / _SIGMA_S)
        self.signal_V = shapes @ heights_V

    def start_shots(self, window_s: float) -> Sampling:
        return _SAMPLING

    def read_shot(self, timeout_s: float) -> Shot:
        return Shot(self.signal_V + self._random.normal(0, self._noise_V, _SAMPLING.samples), False)

    def stop_shots(self) -> None:
        """There is nothing to stop, and nothing to connect to."""

    def connect(self) -> Identity:
        return Identity("imsdaq", self.name)

    def disconnect(self) -> None:
        """See `stop_shots`."""

    def accuracy(self) -> dict[str, Any]:
        return {}


def planned(sequence: str, **settings: Any) -> tuple[Method, Visit]:
    """A method, and its first visit on the shipped bench."""
    method = plugins.load("sequence", sequence).model_validate({"sequence": sequence, **settings})
    return method, plan_visits(method, 1, parse_bench(SettingsFile.read(shipped_configs() / "bench.toml")))[0]
