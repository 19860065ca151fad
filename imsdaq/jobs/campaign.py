"""`campaign`."""

import itertools
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imsdaq.acquisition.console import ConsoleOperator
from imsdaq.acquisition.events import Event, Publisher, Subscriber
from imsdaq.acquisition.recording import HOW_TO_RESUME
from imsdaq.acquisition.rescue import STOPPED_BY_SAFE, Outputs
from imsdaq.acquisition.setup import without_addresses
from imsdaq.acquisition.simulation import Simulate, surroundings_of
from imsdaq.acquisition.stopping import Stop, watched
from imsdaq.campaigns.calibrating import check_targets
from imsdaq.campaigns.finishing import finish, result_files
from imsdaq.campaigns.plan import CampaignPlan
from imsdaq.campaigns.queue import Ledger, Queue, SampleChanger, SampleChanges, needs_a_run
from imsdaq.core import plugins
from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.core.notices import SIMULATED_NOTICE
from imsdaq.live.view import WATCHABLE_SPEED, live_view
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.atomic import require_free
from imsdaq.storage.building import sole_writer
from imsdaq.storage.campaign_file import Campaign, read_campaign
from imsdaq.storage.saved_json import CAMPAIGN_FILE
from imsdaq_drivers.context import Operator
from imsdaq_drivers.errors import InstrumentError

_SIMULATED_GAP_S = 3600.0
_FREE_TO_CHANGE = ("name", "tims", "twim", "history", "sample_changer", "blank_position", "spray")
_RESUME = "the same command carries on."


@dataclass(frozen=True)
class CampaignResult:
    folder: Path
    campaign: Campaign
    """As stored in the folder's campaign.json."""
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.campaign.warnings, *self.notes)

    def document(self) -> dict[str, Any]:
        stored = {key: value for key, value in self.campaign.document().items() if not key.endswith("_text")}
        return stored | {"folder": str(self.folder), "warnings": list(self.warnings)}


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
    stop = stop or Stop()
    if not simulate and (seed is not None or speed is not None):
        raise InputError("--seed and --speed belong to --simulate. Add it, or leave them out for a real campaign.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder.")
    plan = CampaignPlan.parse(SettingsFile.read(Path(bench)), SettingsFile.read(Path(campaign_file)))
    check_targets(plan)
    if plan.problems:
        raise ImsdaqError("\n".join(plan.problems))
    if plan.settings.sample_changer and not sample_changer:
        plugin: SampleChanger = plugins.load("sample_changer", plan.settings.sample_changer)
        sample_changer = None if simulate else plugin  # it would move real vials
    speed = WATCHABLE_SPEED if live and speed is None else speed
    with (
        sole_writer(folder / CAMPAIGN_FILE),
        live_view(live, subscribers, folder, simulated=simulate, title=plan.settings.name) as listeners,
        watched(stop),
    ):
        publish = Publisher(lambda event: None, listeners)
        ledger, wish = _opened(plan, folder, Simulate(seed or 0, speed) if simulate else None, seed, force)
        try:
            names = [each.name for each in plan.settings.samples]
            publish(Event("campaign_started", {"samples": names, "duration_s": plan.duration_s}))
            limits = plan.settings.limits
            if any(needs_a_run(each, ledger.runs_of(each), limits) for each in plan.settings.samples):
                ledger.update(status="incomplete", reference=None, history=None, calibrations=())
                if not simulate:
                    plan.setup.spectrometer_folder()  # refused before anyone is asked to load a sample
                method = plan.samples[0].experiment.method
                with (
                    surroundings_of(plan.setup, operator or ConsoleOperator(), wish, method) as around,
                    # Between runs too.
                    Outputs(plan.setup, around).heeding_safe(lambda: stop.request(STOPPED_BY_SAFE, urgent=True)),
                ):
                    changes = SampleChanges(plan.setup, around, sample_changer, publish, stop)
                    Queue(plan, ledger, around, changes, publish, stop, after_trip).work_through()
            stop.check()
            notes = finish(plan, ledger)
        except (ImsdaqError, InstrumentError) as error:
            raise _stopped(error, ledger) from error
        publish(Event("campaign_finished", {"status": ledger.campaign.status}))
        result = CampaignResult(folder, ledger.campaign, (*notes, *publish.failures))
        if result.campaign.status == "failed":
            failure = ImsdaqError(f"The campaign in {folder} missed its limits. {' '.join(result.campaign.problems)}")
            failure.summary = result
            raise failure
    return result


def _stopped(error: Exception, ledger: Ledger) -> ImsdaqError:
    told = str(error)
    ending = f"What was measured is kept, and {_RESUME}"
    told = told.replace(HOW_TO_RESUME, _RESUME) if HOW_TO_RESUME in told else f"{told} {ending}"
    failure = (type(error) if isinstance(error, ImsdaqError) else ImsdaqError)(told)
    with suppress(ImsdaqError):  # a full disk must not hide why the campaign stopped
        ledger.update(status="incomplete", problems=(told,))
    failure.summary = CampaignResult(ledger.folder, ledger.campaign)
    return failure


def _opened(
    plan: CampaignPlan, folder: Path, wish: Simulate | None, seed: int | None, force: bool
) -> tuple[Ledger, Simulate | None]:
    files = {"bench": plan.setup.file, "campaign": plan.file}
    texts: dict[str, Any] = {f"{kind}_text": file.text for kind, file in files.items()}
    texts |= {f"{kind}_name": str(Path(file.name).resolve()) for kind, file in files.items()}
    earlier = read_campaign(folder) if (folder / CAMPAIGN_FILE).exists() and not force else None
    if earlier and ((earlier.seed is None) != (wish is None) or seed not in (None, earlier.seed)):
        kind = f"with --simulate --seed {earlier.seed}" if earlier.seed is not None else "without --simulate"
        raise InputError(
            f"The campaign in {folder} was begun {kind}. Carry on in the same way, or choose another folder."
        )
    if earlier and any(run.sha256 or list(folder.glob(f"{run.file}*")) for run in earlier.runs):
        _require_same_settings(earlier, plan, folder)
        state, now_s = earlier.model_copy(update=texts), earlier.updated_s + _SIMULATED_GAP_S
    else:
        inputs = tuple(plan.beside(each.calibrants) for each in plan.targets.values() if each.calibrants)
        for path in result_files(folder):
            require_free(path, force=force, inputs=inputs)
        if force:
            _set_aside(folder)
        now_s, simulated = math.floor(time.time()), wish is not None or plan.setup.bench.simulation.served is not None
        state = Campaign(
            name=plan.settings.name,
            simulated=simulated,
            seed=wish.seed if wish else None,
            started_s=now_s,
            updated_s=now_s,
            warnings=(SIMULATED_NOTICE,) * simulated,
            **texts,
        )
    resumed_from_s = state.started_s if state.runs else None
    wish = wish and Simulate(state.seed or 0, wish.speed, resumed_from_s, now_s, plan.vials())
    return Ledger(folder, state), wish


def _set_aside(folder: Path) -> None:
    """The results of the campaign before must be neither lost nor taken for this one's."""
    aside = next(path for number in itertools.count(1) if not (path := folder / f"replaced_{number}").exists())
    for path in (*result_files(folder), folder / CAMPAIGN_FILE):
        if path.exists():
            aside.mkdir(exist_ok=True)
            path.rename(aside / path.name)


def _require_same_settings(earlier: Campaign, plan: CampaignPlan, folder: Path) -> None:
    """Its runs end in one table, so they must be made and judged alike."""

    def binding(file: SettingsFile) -> dict[str, Any]:
        values = {key: value for key, value in without_addresses(file.values()).items() if key not in _FREE_TO_CHANGE}
        for free in ("repeats", "withheld", "history"):
            values.setdefault("limits", {}).pop(free, None)
        return values

    for now, text in ((plan.setup.file, earlier.bench_text), (plan.file, earlier.campaign_text)):
        before, after = binding(SettingsFile(now.name, text)), binding(now)
        if changed := sorted(key for key in {*before, *after} if before.get(key) != after.get(key)):
            raise InputError(
                f"{now.name} has changed in '{changed[0]}' since the campaign in {folder} was begun. Undo the change "
                f"({CAMPAIGN_FILE} holds the earlier text), choose another folder, or start afresh with --force."
            )
