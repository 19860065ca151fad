"""A campaign's folder: its state on the disk, and how it is begun, carried on or set aside."""

import itertools
import math
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imsdaq.acquisition.setup import without_addresses
from imsdaq.acquisition.simulation import Simulate
from imsdaq.campaigns.plan import CampaignPlan
from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.core.notices import SIMULATED_NOTICE, Notice, in_order, told
from imsdaq.settings.campaign import Sample
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.atomic import require_free
from imsdaq.storage.campaign_file import Campaign, CampaignRun, read_campaign, write_campaign
from imsdaq.storage.run import RunSummary
from imsdaq.storage.saved_json import CAMPAIGN_FILE

_SIMULATED_GAP_S = 3600.0
REFERENCE_FILE = "reference.csv"
_FREE_TO_CHANGE = ("name", "tims", "twim", "history", "sample_changer", "blank_position", "spray")
RESUME = "the same command"


@dataclass(frozen=True)
class CampaignResult:
    folder: Path
    campaign: Campaign
    """As stored in the folder's campaign.json."""
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return in_order((*self.campaign.warnings, *self.notes))

    def document(self) -> dict[str, Any]:
        stored = {key: value for key, value in self.campaign.document().items() if not key.endswith("_text")}
        return stored | {"folder": str(self.folder), **told(self.warnings)}


@dataclass
class Ledger:
    """The campaign's state, on the disk after every change."""

    folder: Path
    campaign: Campaign
    opened_s: float
    """Where a simulated bench's clock begins."""

    def update(self, **changes: Any) -> None:
        self.campaign = self.campaign.model_copy(update=changes)
        write_campaign(self.campaign, self.folder / CAMPAIGN_FILE)

    def runs_of(self, sample: Sample) -> list[CampaignRun]:
        return [run for run in self.campaign.runs if run.sample == sample.name]

    def stopped_by(self, error: Exception) -> ImsdaqError:
        """Records why the campaign stopped, and gives the error to raise."""
        run = error.summary if isinstance(error, ImsdaqError) else None
        run_said_how = isinstance(run, RunSummary) and run.status != "complete"
        message = str(error) if run_said_how else f"{error} What was measured is kept, and {RESUME} carries on."
        failure = (type(error) if isinstance(error, ImsdaqError) else ImsdaqError)(message)
        with suppress(ImsdaqError):  # a full disk must not hide why the campaign stopped
            self.update(status="incomplete", problems=(message,))
        failure.summary = CampaignResult(self.folder, self.campaign)
        return failure


def open_ledger(plan: CampaignPlan, folder: Path, wish: Simulate | None, seed: int | None, force: bool) -> Ledger:
    """That of the campaign in `folder`, or else a new one. `seed` is None unless the user gave one."""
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
        for path in _result_files(folder):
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
            warnings=(SIMULATED_NOTICE,) if simulated else (),
            **texts,
        )
    return Ledger(folder, state, now_s)


def _result_files(folder: Path) -> list[Path]:
    return [folder / name for name in (REFERENCE_FILE, "tims.json", "twim.json")]


def _set_aside(folder: Path) -> None:
    """The results of the campaign before must be neither lost nor taken for this one's."""
    aside = next(path for number in itertools.count(1) if not (path := folder / f"replaced_{number}").exists())
    for path in (*_result_files(folder), folder / CAMPAIGN_FILE):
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
