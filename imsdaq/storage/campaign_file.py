"""campaign.json: how far a campaign has come, and what came of it. File names are relative to its folder."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from imsdaq.core.notices import Source
from imsdaq.storage.atomic import write_text
from imsdaq.storage.calibration_file import Quantity
from imsdaq.storage.saved_json import CAMPAIGN_FILE, SavedModel, SavedResult, read_saved
from imsdaq.version import __version__

CAMPAIGN_FORMAT = 1
_FORMAT_NAME = "imsdaq campaign"

Technique = Literal["tims", "twim"]


class CampaignIon(SavedModel):
    """K0 in cm²/(V s) and CCS in Å², with standard uncertainties."""

    ion: str | None
    mz: float | None
    charge: int
    k0: float
    u_k0: float | None
    ccs: float | None
    u_ccs: float | None
    scatter_percent: float | None = None
    """The part of u_k0 that comes from the scatter of its points."""
    k0_alone: float | None = None
    """By its own line, which a sample's runs are compared by. Where it is not given, that is `k0`."""
    resolving_power: float | None = None
    blank_percent: float | None = None
    """The blank's signal under this ion's peak; only in a single run."""
    repeatability_percent: float | None = None
    """The standard error over its runs; only in the merged table."""


class CampaignRun(SavedModel):
    file: str
    sample: str
    blank: bool
    """Whether it is the blank that precedes this sample."""
    status: Literal["started", "accepted", "rejected"] = "started"
    reasons: dict[str, str] = Field(default_factory=dict)
    """Why it was rejected, by the name of the limit."""
    sha256: str | None = None
    ions: tuple[CampaignIon, ...] = ()


class WithheldIon(SavedModel):
    """In the calibration's quantity. Both errors are against the drift tube's value."""

    ion: str
    drift_tube: float
    predicted: float | None
    error_percent: float | None
    literature_error_percent: float | None
    """When the same calibrants are given their literature values."""


class CampaignCalibration(SavedModel):
    technique: Technique
    file: str
    sha256: str
    model: str
    quantity: Quantity
    rmse_percent: float
    withheld: tuple[WithheldIon, ...]


class HistoryIon(SavedModel):
    ion: str
    earlier: str
    """The earlier table's file name."""
    k0: float
    earlier_k0: float
    difference_percent: float
    en: float | None
    """The difference over its expanded uncertainty; beyond 1 they disagree."""


class CampaignHistory(SavedModel):
    saved_as: str | None
    """The whole path of this reference's copy in the history folder."""
    ions: tuple[HistoryIon, ...]


class Campaign(SavedResult):
    name: str
    status: Literal["incomplete", "complete", "failed"] = "incomplete"
    """A failed campaign has come to its end, but not within its limits."""
    problems: tuple[str, ...] = ()
    simulated: bool
    seed: int | None
    started_s: float
    updated_s: float
    """Seconds since 1970, UTC, on the bench's clock."""
    bench_name: str
    bench_text: str
    campaign_name: str
    campaign_text: str
    runs: tuple[CampaignRun, ...] = ()
    reference: Source | None = None
    ions: tuple[CampaignIon, ...] = ()
    history: CampaignHistory | None = None
    calibrations: tuple[CampaignCalibration, ...] = ()
    software_version: str = __version__

    def document(self) -> dict[str, Any]:
        return self.saved_as(_FORMAT_NAME, CAMPAIGN_FORMAT)


def write_campaign(campaign: Campaign, path: Path) -> None:
    write_text(path, json.dumps(campaign.document(), indent=1, allow_nan=False) + "\n")


def read_campaign(path: Path) -> Campaign:
    """From campaign.json, or from the folder that holds it."""
    path = path / CAMPAIGN_FILE if path.is_dir() else path
    return read_saved(path, Campaign, _FORMAT_NAME, CAMPAIGN_FORMAT, "Use a backup, or start afresh with --force.")
