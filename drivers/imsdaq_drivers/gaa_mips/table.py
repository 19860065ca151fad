"""A gate program as a MIPS time table."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from imsdaq_drivers.gaa_mips.settings import GaaMipsSettings
from imsdaq_drivers.roles import GateAction, GateProgram, Pulse

CLOCK_HZ = 10_500_000
# The firmware's own table check allows 28 us for loading the next time point.
_LEAST_GAP_TICKS = 294
_MOST_TICKS = 2**31 - 1


@dataclass(frozen=True)
class Table:
    command: str
    program: GateProgram
    """As the ticks have quantised it."""


def table_for(program: GateProgram, settings: GaaMipsSettings) -> Table:
    """Raises ValueError, with the remedy, for a program that a MIPS cannot play."""
    period = round(program.period_s * CLOCK_HZ)
    if period > _MOST_TICKS:
        raise ValueError(f"cannot time more than {_MOST_TICKS // CLOCK_HZ} s. Shorten the period.")
    external = program.trigger == "external"
    levels: dict[int, dict[str, int]] = defaultdict(dict)
    real: list[GateAction] = []
    for gate, action in zip((settings.gate_1, settings.gate_2), program.gates, strict=True):
        levels[0][gate.output] = gate.level(action == "open")
        spans = [] if isinstance(action, str) else _spans(action, period)
        for start, end in spans:
            levels[start][gate.output] = gate.level(True)
            levels[end][gate.output] = gate.level(False)
        pulses = tuple(Pulse(start / CLOCK_HZ, (end - start) / CLOCK_HZ) for start, end in spans)
        real.append(action if isinstance(action, str) else pulses)
    if not external:
        levels.pop(period, None)  # the next shot's first time point sets both gates
    levels[0][settings.sync_output] = 1
    levels[min((tick for tick in levels if tick), default=period // 2)][settings.sync_output] = 0
    ticks = sorted(levels)
    for earlier, later in pairwise([*ticks, period]):
        if later - earlier < _LEAST_GAP_TICKS:
            raise ValueError(
                f"needs {_LEAST_GAP_TICKS / CLOCK_HZ * 1e6:.0f} us between edges that do not coincide, and two are "
                f"{(later - earlier) / CLOCK_HZ * 1e6:.1f} us apart at {earlier / CLOCK_HZ * 1e3:.3f} ms. "
                "Change the pulse width, the delays or the period."
            )
    points = ",".join(":".join([str(tick), *(f"{pin}:{to}" for pin, to in levels[tick].items())]) for tick in ticks)
    # Zero repeats is endless. A triggered table plays once and ends early, to be ready for the next trigger.
    repeats, end = (1, ticks[-1] + _LEAST_GAP_TICKS) if external else (0, period)
    quantised = GateProgram((real[0], real[1]), program.period_s if external else period / CLOCK_HZ, program.trigger)
    return Table(f"STBLDAT;0:[A:{repeats},{points},{end}:];", quantised)


def _spans(pulses: tuple[Pulse, ...], period: int) -> list[tuple[int, int]]:
    """Each edge is rounded on its own, so that errors do not add up along a train. Pulses that touch are joined."""
    spans: list[tuple[int, int]] = []
    for pulse in sorted(pulses, key=lambda each: each.start_s):
        start = round(pulse.start_s * CLOCK_HZ)
        end = max(start + 1, round((pulse.start_s + pulse.width_s) * CLOCK_HZ))
        if start < 0 or end > period:
            raise ValueError("cannot fit the gate pulses into the period. Lengthen the period.")
        if spans and start <= spans[-1][1] + 1:
            start, earlier_end = spans.pop()
            end = max(end, earlier_end)
        spans.append((start, end))
    return spans
