"""Random draws that depend only on the seed and on what they are for."""

import zlib

import numpy as np


class Chance:
    def __init__(self, seed: int, *, error_free: bool = False) -> None:
        self._seed = seed
        self._error_scale = 0.0 if error_free else 1.0

    def stream(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, zlib.crc32(purpose.encode())])

    def error_within(self, purpose: str, limit: float) -> float:
        """An instrument's fixed error, anywhere within its specification."""
        return self._error_scale * limit * float(self.stream(purpose).uniform(-1, 1))

    def error_around(self, purpose: str, deviation: float) -> float:
        """The fixed error of a value that was stated with a standard uncertainty."""
        return self._error_scale * deviation * float(self.stream(purpose).standard_normal())
