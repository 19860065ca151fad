"""`check`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from imsdaq.acquisition.setup import Experiment, usual_gas
from imsdaq.sequences.limits import outlook
from imsdaq.settings.files import SettingsFile

_FEWEST_FIELDS = 3


@dataclass(frozen=True)
class PlanCheck:
    ok: bool
    problems: tuple[str, ...]
    sequence: str
    steps: int
    duration_s: float
    fields: tuple[dict[str, float], ...]
    limits: dict[str, float]
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return asdict(self)


def check(bench: str | Path, method: str | Path) -> PlanCheck:
    """Lay out the plan and compare it with the bench's limits. Touches no hardware."""
    experiment = Experiment.parse(SettingsFile.read(Path(bench)), SettingsFile.read(Path(method)))
    settings, plan = experiment.setup.bench, experiment.method
    set_V = {visit.field: visit.set_V for visit in experiment.visits}
    fields = tuple(asdict(outlook(settings, plan, each_V, usual_gas(settings))) for each_V in set_V.values())
    warnings = []
    if len(set(set_V.values())) < _FEWEST_FIELDS:
        warnings.append("With fewer than three fields there is no test of the intercept.")
    if plan.mixture and settings.tube.gas != "N2":
        warnings.append(f"The mixture's K0 are for N2; in {settings.tube.gas} give slowest_k0 as well.")
    limits = {
        "tube_V": settings.tube.max_voltage_V,
        "window_ms": 1e3 * plan.recorded_s,
        "period_ms": 1e3 * plan.period_s,
    }
    return PlanCheck(
        not experiment.problems,
        experiment.problems,
        plan.sequence,
        experiment.step_count,
        experiment.duration_s,
        fields,
        limits,
        tuple(warnings),
    )
