"""`check`."""

from pathlib import Path

from imsdaq.acquisition.preview import CampaignCheck, PlanCheck, preview
from imsdaq.acquisition.setup import Experiment
from imsdaq.core.notices import in_order
from imsdaq.settings.files import SettingsFile


def check(bench: str | Path, method: str | Path) -> PlanCheck | CampaignCheck:
    """Show a plan and check its limits, without hardware.

    Args:
        method (METHOD): A method file, such as two_gate.toml, or a campaign's.
    """
    bench_file, file = SettingsFile.read(Path(bench)), SettingsFile.read(Path(method))
    if "samples" in file.values():
        return _checked_campaign(bench_file, file)
    return preview(Experiment.parse(bench_file, file))


def _checked_campaign(bench_file: SettingsFile, file: SettingsFile) -> CampaignCheck:
    from imsdaq.campaigns.calibrating import check_targets  # loads scipy, which a method's plan does not need
    from imsdaq.campaigns.plan import CampaignPlan

    plan = CampaignPlan.parse(bench_file, file)
    check_targets(plan)
    samples = {each.sample.name: preview(each.experiment) for each in plan.samples}
    warnings = in_order(notice for each in samples.values() for notice in each.warnings)
    return CampaignCheck(not plan.problems, plan.problems, plan.duration_s, samples, warnings)
