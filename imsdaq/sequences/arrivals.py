"""What decoding takes and gives: the steps of a visit in, arrival-time traces out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from imsdaq.storage.records import Trace
from imsdaq_calibration.errors import DataError
from imsdaq_calibration.mobility import Array
from imsdaq_drivers.roles import GateProgram, Pulse

if TYPE_CHECKING:
    from imsdaq_calibration.peaks import Peak, PeakMethod, TraceFit

Route = Literal["gate 1 to detector", "gate 2 to detector", "between gates"]
BLIND_PULSE_WIDTHS = 2.0  # a gate's switching reaches the amplifier at once
_DECODING_ARTEFACTS = 0.02  # of the tallest peak


@dataclass(frozen=True)
class Observed:
    """One step: what the gates really did, and what one detector or m/z saw."""

    program: GateProgram
    trace: Trace

    def pulses(self, gate: int) -> tuple[Pulse, ...]:
        """Empty for a gate that was held open or closed."""
        action = self.program.gates[gate - 1]
        return () if isinstance(action, str) else action


@dataclass(frozen=True)
class Arrivals:
    """A trace with a peak for each ion. On a route to the detector, time counts from the gate's opening."""

    route: Route
    time_s: Array
    signal: Array
    pulse_width_s: float
    """Of the rectangle that diffusion rounds into each peak; 0 for Gaussian peaks."""
    blind_s: float = 0.0
    """Up to this time the trace holds the gates' switching or the like, and no ions."""
    passed_s: tuple[float, float] | None = None
    """Where the other gate selects: the times between the gates for which it lets the whole pulse through."""
    band_limited: bool = False
    """Whether noise and artefacts are as smooth as the peaks, so that a fit's own residuals do not show them."""
    variance: Array | None = None
    """Of each point, where a peak has too few of them for a fit's own residuals to tell."""
    multiplexed: bool = False
    """Whether it was decoded from many pulses, which leaves side lobes and echoes."""
    exported: bool = False
    """Whether it comes from another program, which may have cut it out around its peaks."""

    @property
    def time_zero_s(self) -> float:
        return 0.0 if self.route == "between gates" else self.pulse_width_s / 2

    @property
    def clear(self) -> tuple[Array, Array]:
        """Time and signal after the blind part."""
        after = self.time_s > self.blind_s
        return self.time_s[after], self.signal[after]

    def peaks(self, method: "PeakMethod" = "gaussian") -> "list[Peak]":
        return self.fit(method).peaks

    def fit(
        self,
        method: "PeakMethod" = "gaussian",
        *,
        like: "TraceFit | None" = None,
        expected: "Sequence[Peak]" = (),
        lag_s: float = 0.0,
    ) -> "TraceFit":
        """The keywords are what other traces showed, as for `fit_trace`."""
        from imsdaq_calibration.peaks import fit_trace  # scipy is slow to load, and planning needs none
        from imsdaq_calibration.precision import centre_noise_s, centre_uncertainty_s

        time_s, signal = self.clear
        fit = fit_trace(
            time_s,
            signal,
            method,
            self.pulse_width_s,
            like=like,
            expected=expected,
            lag_s=lag_s,
            exported=self.exported,
            least_share=_DECODING_ARTEFACTS if self.multiplexed or self.band_limited else 0.0,
        )
        peaks = fit.peaks
        if self.variance is not None:
            peaks = [each.no_surer_than(centre_uncertainty_s(each, self.time_s, self.variance)) for each in peaks]
        if self.band_limited:
            rest = signal - sum(peak.shape(time_s) for peak in peaks)
            peaks = [each.no_surer_than(centre_noise_s(each, time_s, rest)) for each in peaks]
            peaks = [replace(each, misfit=max(0.0, each.misfit - 2 * rest.std() / each.height)) for each in peaks]
        return replace(fit, peaks=peaks)


def route_from(gate: int) -> Route:
    return "gate 1 to detector" if gate == 1 else "gate 2 to detector"


def pulsed_gate(program: GateProgram) -> int | None:
    """1 or 2 if that gate pulses once while the other is held open."""
    for gate, (own, other) in enumerate((program.gates, program.gates[::-1]), start=1):
        if isinstance(own, tuple) and len(own) == 1 and other == "open":
            return gate
    return None


def plain_arrivals(step: Observed) -> Arrivals:
    """One pulse of one gate needs no decoding."""
    if (gate := pulsed_gate(step.program)) is None:
        raise DataError("a step does not pulse one gate with the other open, and its sequence has no `decode`")
    (pulse,) = step.pulses(gate)
    time_s = step.trace.time_s - pulse.start_s
    return Arrivals(route_from(gate), time_s, step.trace.values, pulse.width_s, BLIND_PULSE_WIDTHS * pulse.width_s)


def repeats_of(steps: Sequence[Observed]) -> list[list[Observed]]:
    """Grouped by gate program, in the order in which each first ran."""
    groups: dict[GateProgram, list[Observed]] = {}
    for step in steps:
        groups.setdefault(step.program, []).append(step)
    return list(groups.values())
