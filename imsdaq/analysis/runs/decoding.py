"""The arrival-time traces of a stored run, as its own sequence decodes them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from imsdaq.analysis.measurement import IonTimes
from imsdaq.core.errors import InputError, blaming
from imsdaq.core.notices import Evidence
from imsdaq.sequences.arrivals import Arrivals, Observed, plain_arrivals, pulsed_gate
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.method import Method, parse_method
from imsdaq.storage.records import StepRecord
from imsdaq.storage.run import Run
from imsdaq_calibration.reference_ions import ion_named, mixture_of
from imsdaq_calibration.stepped_field import estimate_k0

StoredVisits = Sequence[Sequence[StepRecord]]


class RunDecoder:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._bench = run.bench
        self._method = _method_of(run)
        self.label = self._method.label if self._method else ""
        self.named_ions = self._method.named_ions if self._method else run.header.mixture

    def arrivals_by_name(self, visits: StoredVisits) -> dict[str, list[tuple[int, Arrivals]]]:
        """For each detector or m/z that every step has: its traces, each with the index of its visit."""
        traces = [[self._run.traces_of(step) for step in steps] for steps in visits]
        names = [name for name in traces[0][0] if all(name in each for visit in traces for each in visit)]
        if not names:
            raise InputError(f"{self._run.path.name} has no trace that every step shares. Attach the same ions to all.")
        decoded: dict[str, list[tuple[int, Arrivals]]] = {name: [] for name in names}
        with blaming(self._run.path.name):
            for index, steps in enumerate(visits):
                for name in names:
                    seen = [Observed(step.program, each[name]) for step, each in zip(steps, traces[index], strict=True)]
                    decoded[name] += ((index, each) for each in self._decode(seen, steps[0].set_V))
        return decoded

    def note_missed_target(self, visits: StoredVisits, evidence: Evidence) -> None:
        if self._method is None or (target := self._method.target) is None:
            return
        at_maximum = [
            any(trace.shots >= most for trace in step.traces.values())
            for steps in visits
            for step, (_, most) in zip(steps, self._method.visit(Flight.on(self._bench, steps[0].set_V)), strict=True)
        ]
        if any(at_maximum):
            message = (
                f"{sum(at_maximum)} of {len(at_maximum)} steps ran to the maximum of averages, so the target of "
                f"{100 * target.precision:g} % may be missed. Compare it with each ion's scatter in the budget."
            )
            evidence.note("target-missed", message, gravity="remark")

    def note_doubtful_names(self, ions: Sequence[IonTimes], evidence: Evidence) -> None:
        """A few selected peaks make no pattern to be named by, so a range that is off may give a neighbour's."""
        sprayed = self._run.header.mixture
        if not sprayed or sprayed == self.named_ions:
            return
        for times in (each for each in ions if ion_named(each.label)):
            points = times.points
            k0 = estimate_k0("direct", points.length_cm, list(points.time_s), list(points.density_per_V))
            if (nearest := min(mixture_of(sprayed), key=lambda ion: abs(math.log(k0 / ion.k0)))).name != times.label:
                message = (
                    f"The peak named {times.label} lies nearer to {nearest.name}'s literature K0. Check k0_range and "
                    "selected; --mixture names it otherwise."
                )
                evidence.note("name-doubtful", message, times.label)

    def _decode(self, steps: list[Observed], set_V: float) -> list[Arrivals]:
        if self._method is None:
            return [plain_arrivals(step) for step in steps]
        multiplexed = any(len(step.pulses(gate)) > 1 for step in steps for gate in (1, 2))
        decoded = self._method.decode(steps, Flight.on(self._bench, set_V))
        return [replace(each, multiplexed=True) for each in decoded] if multiplexed else decoded


def _method_of(run: Run) -> Method | None:
    """Plain pulses can be analysed even where the plugin that planned them is not installed."""
    try:
        return parse_method(run.method_file)
    except InputError as error:
        if all(pulsed_gate(step.program) for step in run.steps):
            return None
        raise InputError(f"{run.path.name} can be decoded only by its own sequence. {error}") from error
