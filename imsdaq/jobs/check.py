"""`check`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from imsdaq.acquisition.instruments import Instruments
from imsdaq.acquisition.setup import Experiment
from imsdaq.analysis.averaging import NEGLIGIBLE_SHARE, floor_of, floor_text
from imsdaq.sequences.flight import Flight
from imsdaq.sequences.floor import common_uncertainties
from imsdaq.sequences.limits import outlook, uses_gate_2
from imsdaq.sequences.method import Target
from imsdaq.settings.files import SettingsFile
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
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class CampaignCheck:
    ok: bool
    problems: tuple[str, ...]
    duration_s: float
    """Of all runs and blanks, without repeats and the waits for samples and spray."""
    samples: dict[str, PlanCheck]
    """One run of each, by name."""
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return asdict(self)


def check(bench: str | Path, method: str | Path) -> PlanCheck | CampaignCheck:
    """Show a plan and check its limits, without hardware.

    Args:
        method (METHOD): A method file, such as two_gate.toml, or a campaign's.
    """
    bench_file, file = SettingsFile.read(Path(bench)), SettingsFile.read(Path(method))
    if "samples" in file.values():
        return _checked_campaign(bench_file, file)
    return _checked(Experiment.parse(bench_file, file))


def _checked_campaign(bench_file: SettingsFile, file: SettingsFile) -> CampaignCheck:
    from imsdaq.campaigns.calibrating import check_targets  # loads scipy, which a method's plan does not need
    from imsdaq.campaigns.plan import CampaignPlan

    plan = CampaignPlan.parse(bench_file, file)
    check_targets(plan)
    samples = {each.sample.name: _checked(each.experiment) for each in plan.samples}
    warnings = dict.fromkeys(text for each in samples.values() for text in each.warnings)
    return CampaignCheck(not plan.problems, plan.problems, plan.duration_s, samples, tuple(warnings))


def _checked(experiment: Experiment) -> PlanCheck:
    settings, plan = experiment.setup.bench, experiment.method
    set_V = {visit.field: visit.set_V for visit in experiment.visits}
    common = _common_uncertainties(experiment)
    warnings = _wasteful(plan.target, common)
    if len(set(set_V.values())) < _FEWEST_FIELDS:
        warnings.append("With fewer than three fields there is no test of the intercept.")
    if plan.mixture and settings.tube.gas != "N2":
        warnings.append(f"The mixture's K0 are for N2; in {settings.tube.gas} give slowest_k0 as well.")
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
        warnings=tuple(warnings),
    )


def _common_uncertainties(experiment: Experiment) -> dict[str, float]:
    bench, method = experiment.setup.bench, experiment.method
    idle = Instruments(bench, experiment.setup.driver_settings, DriverContext())
    flight = Flight.on(bench, method.supply_voltages_V[0])
    return common_uncertainties(bench, idle.by_name, flight, subtracted=uses_gate_2(bench, method))


def _wasteful(target: Target | None, common: dict[str, float]) -> list[str]:
    if target is None or target.precision >= _WASTEFUL_SHARE * floor_of(common):
        return []
    return [
        f"The target of {100 * target.precision:g} % costs time and improves only the ratios between ions: "
        f"{floor_text(common)}."
    ]
