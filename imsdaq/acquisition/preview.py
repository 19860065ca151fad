"""What can be said of a plan before it runs: its fields, its limits, and the uncertainty to expect."""

import math
from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.setup import Experiment
from imsdaq.analysis.effects import foreseen_shares
from imsdaq.analysis.result import NEGLIGIBLE_SHARE, floor_of, floor_text
from imsdaq.core.notices import Evidence, Notice, told
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.limits import locked_hum_Hz, outlook, unlocked_period_s, uses_gate_2
from imsdaq.settings.bench import Role
from imsdaq_drivers.context import DriverContext

_FEWEST_FIELDS = 3
_WASTEFUL_SHARE = 0.1  # noise this small against the common errors adds 0.5 % to the total


@dataclass(frozen=True)
class PlanCheck:
    ok: bool
    problems: tuple[str, ...]
    sequence: str
    pattern: str
    steps: int
    duration_s: float
    """With a target, the longest that it may take."""
    target_percent: float | None
    fields: tuple[dict[str, float], ...]
    limits: dict[str, float]
    budget_percent: dict[str, float]
    """The foreseen uncertainties of K0 that no averaging reduces, largest first."""
    averaging: str | None
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        return asdict(self) | told(self.warnings)


@dataclass(frozen=True)
class CampaignCheck:
    ok: bool
    problems: tuple[str, ...]
    duration_s: float
    """Of all runs and blanks, without repeats and the waits for samples and spray."""
    samples: dict[str, PlanCheck]
    """One run of each, by name."""
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        samples = {name: each.document() for name, each in self.samples.items()}
        return asdict(self) | {"samples": samples} | told(self.warnings)


def preview(experiment: Experiment) -> PlanCheck:
    settings, plan = experiment.setup.bench, experiment.method
    set_V = {visit.field: visit.set_V for visit in experiment.visits}
    common, evidence = _common_uncertainties(experiment), Evidence()
    if plan.target and plan.target.precision < _WASTEFUL_SHARE * floor_of(common):
        waste = f"The target of {100 * plan.target.precision:g} % costs time and improves only the ratios between ions"
        evidence.note("target-wasteful", f"{waste}: {floor_text(common)}.", gravity="remark")
    if len(set(set_V.values())) < _FEWEST_FIELDS:
        evidence.note("few-fields", "With fewer than three fields there is no test of the intercept.", gravity="gap")
    if plan.mixture and settings.tube.gas != "N2":
        advice = f"The mixture's K0 are for N2; in {settings.tube.gas} give slowest_k0 as well."
        evidence.note("planned-for-nitrogen", advice, gravity="gap")
    # A sweep that records whole periods uses only their means, and counted ions carry no hum.
    averages_traces = settings.mass_spectrometer is None and not (plan.swept and plan.recorded_s >= plan.period_s)
    if averages_traces and (locked_Hz := locked_hum_Hz(plan.period_s)):
        advice = (
            f"A period of {1e3 * plan.period_s:g} ms is a whole number of cycles at "
            f"{' and '.join(f'{each:g}' for each in locked_Hz)} Hz, so averaging will not remove such mains hum. "
            f'With period = "{1e3 * unlocked_period_s(plan.period_s):g} ms" it would.'
        )
        evidence.note("period-locked", advice, gravity="remark")
    limits = {
        "tube_V": settings.tube.max_voltage_V,
        "window_ms": 1e3 * plan.recorded_s,
        "period_ms": 1e3 * plan.period_s,
    }
    enough_percent = 100 * NEGLIGIBLE_SHARE * floor_of(common)
    return PlanCheck(
        ok=not experiment.problems,
        problems=experiment.problems,
        sequence=plan.sequence,
        pattern=plan.pattern,
        steps=experiment.step_count,
        duration_s=experiment.duration_s,
        target_percent=100 * plan.target.precision if plan.target else None,
        fields=tuple(asdict(outlook(settings, plan, each_V)) for each_V in set_V.values()),
        limits=limits,
        budget_percent={name: 100 * common[name] for name in sorted(common, key=lambda name: -common[name])},
        averaging=f"Averaging beyond {enough_percent:.1g} % is pointless: {floor_text(common)}." if common else None,
        warnings=evidence.warnings,
    )


def _common_uncertainties(experiment: Experiment) -> dict[str, float]:
    """Those of K0 that no averaging reduces, relative to it, foreseen from the bench file and the data sheets.

    Those that nobody stated are left out, as are the meters' offsets and the loading correction.
    """
    bench, method = experiment.setup.bench, experiment.method
    instruments = Instruments(bench, experiment.setup.driver_settings, DriverContext()).by_name
    flight, subtracted = Flight.on(bench, method.supply_voltages_V[0]), uses_gate_2(bench, method)
    tube = bench.tube
    parts: dict[str, float] = defaultdict(float)
    length = tube.gate_1_to_gate_2_cm if subtracted else tube.gate_1_to_detector_cm
    parts["length"] = 2 * (length.uncertainty or 0.0) / length.value
    signed_V = {1: flight.gate_1_V, 2: -flight.gate_2_V if subtracted else 0.0}
    for gate, meter in bench.meters.items():  # one meter on both gates cancels in part
        share, ratio = signed_V[gate] / sum(signed_V.values()), bench.probes[gate].ratio
        parts[f"{meter} probe ratio"] += share * (ratio.uncertainty or 0.0) / ratio.value
        if accuracy := instruments[meter].accuracy().get("voltage"):
            parts[f"{meter} gain"] += share * accuracy.u_relative
    gauges: list[tuple[Role, float, float | None]] = [
        ("pressure", flight.gas.pressure_Torr, tube.pressure_uncertainty_Torr),
        ("temperature", flight.gas.temperature_K, tube.temperature_uncertainty_K),
    ]
    for role, value, against_sensor in gauges:
        parts[f"gas {role}"] = (against_sensor or 0.0) / value
        if accuracy := instruments[bench.instrument_for(role) or ""].accuracy().get(role):
            parts[f"{role} sensor"] = accuracy.u_relative + accuracy.u_absolute / value
    parts |= foreseen_shares(tube.bounds, flight.gas.temperature_K)
    return {name: math.fabs(part) for name, part in parts.items() if part}
