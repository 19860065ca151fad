"""Gate pulses laid out in a buffer of equally long samples."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from imsdaq_drivers.errors import SetupError
from imsdaq_drivers.roles import GateAction, Pulse

_SAME_MOMENT_S = 5e-9  # half a cycle of the device's clock


def pulses_of(actions: Iterable[GateAction]) -> list[Pulse]:
    return [pulse for action in actions if isinstance(action, tuple) for pulse in action]


def end_s(actions: Iterable[GateAction], default_s: float) -> float:
    """The last closing edge."""
    return max((pulse.start_s + pulse.width_s for pulse in pulses_of(actions)), default=default_s)


def require_playable(name: str, actions: tuple[GateAction, ...], period_s: float) -> None:
    if end_s(actions, 0.0) >= period_s - _SAME_MOMENT_S:
        raise SetupError(f"{name}: the gate pulses must end before the period does. Lengthen the period.")
    for action in actions:
        steps_s = np.diff(_edges_s(pulses_of([action])), prepend=0.0)
        if not action or (steps_s < -_SAME_MOMENT_S).any() or (steps_s[1::2] <= 0).any():
            raise SetupError(f"{name}: a gate's pulses must have a width, and follow each other without overlap.")


def best_tick_s(pulses: list[Pulse], span_s: float, samples: int, clock_Hz: float | None = None) -> float:
    """The sample length that moves the edges least, with `span_s` in at most `samples` of them.

    Pulses on a regular grid, such as a Hadamard sequence, are thus played exactly. With `clock_Hz` it is a
    whole number of cycles.
    """
    ticks_s = span_s / np.arange(samples, 0, -1)
    if clock_Hz:
        ticks_s = np.maximum(1, np.rint(ticks_s * clock_Hz)) / clock_Hz
        ticks_s = np.append(ticks_s[np.rint(span_s / ticks_s) <= samples], np.ceil(span_s * clock_Hz) / clock_Hz)
    edges_s = _edges_s(pulses)
    moved_s = np.array([np.abs(np.rint(edges_s / tick_s) * tick_s - edges_s).max(initial=0) for tick_s in ticks_s])
    return float(ticks_s[np.argmax(moved_s <= moved_s.min() + _SAME_MOMENT_S)])


def lay_out(
    name: str, pulses: tuple[Pulse, ...], tick_s: float, samples: int, lead_in: int = 0
) -> tuple[NDArray[np.bool_], tuple[Pulse, ...]]:
    """Which samples are open, and the pulses that these really make. `lead_in` closed samples come first."""
    asked_s = _edges_s(pulses)
    edges = np.rint(asked_s / tick_s).astype(int) + lead_in
    if ((np.diff(edges) == 0) & (np.diff(asked_s) > _SAME_MOMENT_S)).any():
        raise SetupError(
            f"{name}: these {len(pulses)} pulses need finer steps than its buffer of {samples} samples gives. "
            "Use fewer or wider pulses."
        )
    is_open = np.zeros(samples, dtype=bool)
    pairs = edges.reshape(-1, 2).tolist()
    for start, end in pairs:
        is_open[start:end] = True
    return is_open, tuple(Pulse(start * tick_s, (end - start) * tick_s) for start, end in pairs)


def _edges_s(pulses: Iterable[Pulse]) -> NDArray[np.float64]:
    return np.array([edge_s for pulse in pulses for edge_s in (pulse.start_s, pulse.start_s + pulse.width_s)])
