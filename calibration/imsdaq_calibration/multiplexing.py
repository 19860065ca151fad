"""Gate sequences for Hadamard multiplexing, and the way back from multiplexed signals to arrival times."""

import math

import numpy as np

from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array

# By order: the lower powers of a primitive polynomial over GF(2), such as x^5 + x^2 + 1.
_FEEDBACK = {3: (1,), 4: (1,), 5: (2,), 6: (1,), 7: (1,), 8: (4, 3, 2), 9: (4,), 10: (3,)}
HADAMARD_ORDERS = range(min(_FEEDBACK), max(_FEEDBACK) + 1)
_LEAST_RESPONSE = 0.1  # of what a maximum-length sequence has at every frequency
_TAPER_SIGMAS = 3.0  # a Gaussian cut off here leaves side lobes of 0.3 %
_BLIND_SIGMAS = 8.0
_POINTS_PER_CYCLE = 4
_ROWS_AT_ONCE = 256
_ZERO_FILLING = 4


def maximum_length_sequence(order: int) -> list[int]:
    """2**order - 1 bits, turned so that they begin with a one and end with their longest run of zeros."""
    bits = [0] * (order - 1) + [1]
    while len(bits) < 2**order - 1:
        bits.append(sum(bits[power - order] for power in (0, *_FEEDBACK[order])) % 2)
    return bits[order - 1 :] + bits[: order - 1]


def rebinned(signal: Array, start: float, stop: float, count: int) -> Array:
    """Means over `count` equal bins from `start` to `stop`, where sample n spans n - 0.5 to n + 0.5."""
    level = signal.mean()  # stands in for whatever lies beyond either end
    running = np.concatenate([[0.0], np.cumsum(signal - level)])
    at_edges = np.interp(np.linspace(start, stop, count + 1), np.arange(len(running)) - 0.5, running)
    return np.asarray(level + np.diff(at_edges) * count / (stop - start))


def demultiplex(signal: Array, starts: Array) -> Array:
    """The response to one pulse at time zero, from one whole period of the response to many equal ones.

    `starts` are shares of the period. For a maximum-length sequence this is the inverse Hadamard transform.
    """
    harmonics = np.arange(len(signal) // 2 + 1)
    response = np.zeros(len(harmonics), complex)
    for start in starts:
        response += np.exp(-1j * math.tau * start * harmonics)
    least = _LEAST_RESPONSE * math.sqrt(len(starts) / 2)
    if np.abs(response[: 4 * len(starts)]).min() < least:
        raise DataError("this gate sequence cannot be inverted; it should be a maximum-length sequence")
    # Far above the pulses' own frequencies, a clock's rounding may leave a gap. Only noise lives there.
    inverse = response.conj() / np.maximum(np.abs(response), least) ** 2
    return np.fft.irfft(np.fft.rfft(signal) * inverse, len(signal))


def from_stepped_frequencies(frequency_Hz: Array, signal: Array) -> tuple[Array, Array, float]:
    """Times between the gates, the trace, and the time up to which it is blind.

    `signal` is the mean current with one square wave on both gates, at 1, 2, 3... times the lowest frequency.
    """
    share = frequency_Hz / frequency_Hz[-1]
    swing = signal - np.average(signal, weights=np.sin(math.pi * share) ** 2)
    tapered = _without_overtones(swing) * np.exp(-0.5 * (_TAPER_SIGMAS * share) ** 2)
    time_s = np.linspace(0, 0.5 / frequency_Hz[0], _POINTS_PER_CYCLE * len(signal) // 2 + 1)
    pieces = np.array_split(time_s, math.ceil(len(time_s) / _ROWS_AT_ONCE))
    # A plain sum, since the gates' clock leaves the frequencies slightly uneven.
    trace = np.concatenate([np.cos(math.tau * np.outer(piece, frequency_Hz)) @ tapered for piece in pieces])
    return time_s, trace / len(signal), _BLIND_SIGMAS * _TAPER_SIGMAS / (math.tau * frequency_Hz[-1])


def _without_overtones(swing: Array) -> Array:
    """Two square waves overlap as a triangle wave, whose overtones would be ghost peaks at 3, 5... times an
    ion's time. The nth overtone at f is the fundamental at n × f over n², so it is taken off from the top down.
    """
    pure = np.concatenate([[0.0], swing])
    for multiple in range(len(swing) // 3, 0, -1):
        overtones = np.arange(3, len(swing) // multiple + 1, 2)
        pure[multiple] -= pure[overtones * multiple] @ overtones**-2.0
    return pure[1:]


def from_frequency_sweep(clock: Array, signal: Array, span_Hz: float) -> tuple[Array, Array]:
    """Times between the gates and the trace, from a signal recorded while the frequency rose evenly by `span_Hz`.

    `clock` may be uneven and have any unit. The phase of another program's sweep is unknown, so this is a magnitude.
    """
    if len(clock) < 16 or np.any(np.diff(clock) <= 0):
        raise DataError("a sweep needs at least 16 points, in the order of their times")
    even = np.interp(np.linspace(clock[0], clock[-1], len(clock)), clock, signal)
    position, taper = np.linspace(-1, 1, len(even)), np.ones(len(even))
    # The ions' beat is strongest at the start, so only the end is tapered.
    taper[position > 0] = np.cos(math.pi / 2 * position[position > 0]) ** 2
    swing = even - np.polynomial.Polynomial.fit(position, even, 2)(position)
    points = _ZERO_FILLING * len(even)
    magnitude = 2 * np.abs(np.fft.rfft(swing * taper, points)) / taper.sum()
    return np.asarray(np.fft.rfftfreq(points, span_Hz / (len(even) - 1)), float), magnitude
