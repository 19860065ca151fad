"""Decodes a multiplexed trace that another program recorded."""

import re
from pathlib import Path

import numpy as np

from imsdaq.core.errors import InputError, blaming
from imsdaq.core.options import option_named
from imsdaq_calibration.mobility import Array
from imsdaq_calibration.multiplexing import demultiplex, from_frequency_sweep
from imsdaq_drivers.units import parse_quantity, split_quantity

_MOST_ELEMENTS = 4095
_UNEVEN = 0.25  # of the usual interval; times that were rounded for printing stay within it


def demultiplexed(
    source: Path, time_ms: Array, signal: Array, hadamard: str | None, fourier: str | None
) -> tuple[Array, Array]:
    """Arrival times in ms, and the signal. `hadamard` is the gate's bits; `fourier` a sweep such as "5 to 8005 Hz"."""
    if hadamard is not None and fourier is not None:
        raise InputError("A trace is multiplexed in one way only. Give --hadamard or --fourier.")
    if fourier is not None:
        span_Hz = _span_Hz(fourier)
        with blaming(source):
            time_s, trace = from_frequency_sweep(time_ms, signal, span_Hz)
        return 1e3 * time_s, trace
    if hadamard is None:
        return time_ms, signal
    bits = _bits(hadamard)
    if not len(signal) or len(signal) % len(bits):
        raise InputError(
            f"{source} has {len(signal)} points, which the {len(bits)} elements of --hadamard do not divide. "
            "The trace must cover exactly one pass of the sequence."
        )
    intervals_ms = np.diff(time_ms)
    if np.abs(intervals_ms - np.median(intervals_ms)).max() > _UNEVEN * np.median(intervals_ms):
        raise InputError(f"{source} has unevenly spaced points. Export the trace with all its bins, empty ones too.")
    with blaming("--hadamard"):
        return time_ms, demultiplex(np.asarray(signal, float), np.flatnonzero(bits) / len(bits))


def _bits(text: str) -> list[int]:
    digits = re.sub(r"[\s,;]", "", text)
    if not re.fullmatch(rf"[01]{{3,{_MOST_ELEMENTS}}}", digits) or "1" not in digits:
        raise InputError(f"--hadamard: give the gate sequence as 3 to {_MOST_ELEMENTS} bits, such as 0010111.")
    return [int(digit) for digit in digits]


def _span_Hz(text: str) -> float:
    with option_named("--fourier"):
        ends = re.split(r"(?i)\bto\b|(?<![eE])[-–]|\.\.", text)
        if len(ends) != 2 or not all(end.strip() for end in ends):
            raise ValueError('give the first and the last frequency, such as "5 to 8005 Hz"')
        last_Hz = parse_quantity(ends[1], "Hz")
        first = ends[0] if split_quantity(ends[0])[1] else f"{ends[0]} {split_quantity(ends[1])[1]}"
        if (span_Hz := last_Hz - parse_quantity(first, "Hz")) <= 0:
            raise ValueError("the frequency must rise")
        return span_Hz
