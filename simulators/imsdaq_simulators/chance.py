"""Random draws that depend only on the seed and on what they are for."""

import zlib
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Stated = tuple[float, float]
"""A value and its standard uncertainty, from which the true one is drawn."""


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

    def error_up_to(self, purpose: str, limit: float) -> float:
        """A fixed error that has one sign, anywhere from zero to its limit."""
        return self._error_scale * limit * float(self.stream(purpose).uniform(0, 1))

    def true_value(self, purpose: str, stated: Stated) -> float:
        return stated[0] + self.error_around(purpose, stated[1])


def quick_normal(stream: np.random.Generator, count: int) -> NDArray[np.float32]:
    """Independent draws among 65536 equally likely values, out to 4.3 deviations. Three times as fast as numpy's."""
    random_bits = np.asarray(stream.bit_generator.random_raw(count // 4 + 1), dtype="<u8")
    return _normal_quantiles().take(random_bits.view("<u2")[:count], mode="wrap")


@cache
def _normal_quantiles() -> NDArray[np.float32]:
    lower = np.fromiter(map(NormalDist().inv_cdf, ((np.arange(2**15) + 0.5) / 2**16).tolist()), np.float32)
    return np.concatenate((lower, -lower))
