"""`campaign`."""

from collections.abc import Iterable
from pathlib import Path

from imsdaq.acquisition.events import Event, Publisher, Subscriber
from imsdaq.acquisition.hosting import Hosting
from imsdaq.acquisition.stopping import Stop, watched
from imsdaq.campaigns.calibrating import check_targets
from imsdaq.campaigns.finishing import finish
from imsdaq.campaigns.ledger import CampaignResult, open_ledger
from imsdaq.campaigns.plan import CampaignPlan
from imsdaq.campaigns.queue import SampleChanger, measure_samples
from imsdaq.core import plugins
from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.live.view import live_view
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.atomic import require_storable
from imsdaq.storage.building import sole_writer
from imsdaq.storage.saved_json import CAMPAIGN_FILE
from imsdaq_drivers.context import Operator
from imsdaq_drivers.errors import InstrumentError


def campaign(
    bench: str | Path,
    campaign_file: str | Path,
    out: str | Path | None = None,
    *,
    simulate: bool = False,
    seed: int | None = None,
    speed: float | None = None,
    force: bool = False,
    after_trip: bool = False,
    live: bool = False,
    subscribers: Iterable[Subscriber] = (),
    operator: Operator | None = None,
    stop: Stop | None = None,
    sample_changer: SampleChanger | None = None,
) -> CampaignResult:
    """Go from calibrant mixtures to finished calibrations.

    Measures every sample, and leaves the reference table and the calibrations in one folder.

    Args:
        campaign_file (CAMPAIGN): The campaign file, such as campaign.toml.
        out (DIR): The folder for its runs and results; give it again to carry on. By default it is CAMPAIGN_results
            beside the campaign file, or CAMPAIGN_simulated.
        force: Start afresh, and set earlier results aside.

    `subscribers`, `operator` and `stop` are as for `run`. `sample_changer` is called with a SampleChange in place of
    each prompt. A campaign that is stopped, or ends outside its limits, is stored and then raises.
    """
    folder = Path(out or f"{Path(campaign_file).with_suffix('')}_{'simulated' if simulate else 'results'}")
    hosting = Hosting.of(simulate, seed, speed, live, subscribers, operator, stop)
    require_storable(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder.")
    plan = CampaignPlan.parse(SettingsFile.read(Path(bench)), SettingsFile.read(Path(campaign_file)))
    check_targets(plan)
    if plan.problems:
        raise ImsdaqError("\n".join(plan.problems))
    if plan.settings.sample_changer and not sample_changer:
        plugin: SampleChanger = plugins.load("sample_changer", plan.settings.sample_changer)
        sample_changer = None if simulate else plugin  # it would move real vials
    with (
        sole_writer(folder / CAMPAIGN_FILE),
        live_view(hosting, folder, plan.settings.name) as listeners,
        watched(hosting.stop),
    ):
        publish = Publisher(lambda event: None, listeners)
        ledger = open_ledger(plan, folder, hosting.simulation, seed, force)
        try:
            measure_samples(plan, ledger, hosting, publish, sample_changer, after_trip=after_trip)
            notes = finish(plan, ledger)
        except (ImsdaqError, InstrumentError) as error:
            raise ledger.stopped_by(error) from error
        publish(Event("campaign_finished", {"status": ledger.campaign.status}))
        result = CampaignResult(folder, ledger.campaign, (*notes, *publish.failures))
        if result.campaign.status == "failed":
            failure = ImsdaqError(f"The campaign in {folder} missed its limits. {' '.join(result.campaign.problems)}")
            failure.summary = result
            raise failure
    return result
