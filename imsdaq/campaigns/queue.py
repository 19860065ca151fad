"""Works through the samples. What comes next follows from campaign.json alone, so any stop can be resumed."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imsdaq.acquisition.events import Event, Subscriber
from imsdaq.acquisition.hosting import Hosting
from imsdaq.acquisition.instruments import reserved
from imsdaq.acquisition.recording import acquire, require_no_open_trip
from imsdaq.acquisition.rescue import STOPPED_BY_SAFE, Outputs
from imsdaq.acquisition.runner import Purpose
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Surroundings
from imsdaq.acquisition.stopping import InterruptibleOperator, Stop
from imsdaq.campaigns.acceptance import judged
from imsdaq.campaigns.ledger import RESUME, Ledger
from imsdaq.campaigns.merging import ion_of, replicates_among, standard_error
from imsdaq.campaigns.plan import CampaignPlan, PlannedSample
from imsdaq.core.errors import ImsdaqError, UnsafeBench
from imsdaq.settings.campaign import BLANK, Limits, Sample
from imsdaq.storage.building import build_from_journal, sole_writer
from imsdaq.storage.campaign_file import CampaignRun
from imsdaq.storage.journal import journal_path
from imsdaq.storage.run import Run, read_run

_LOCK_WAIT_S = 2.0
_RUNS_FOLDER = "runs"


@dataclass(frozen=True)
class SampleChange:
    """What a sample changer is asked to spray. It returns once that is done, and raises if it cannot."""

    name: str
    mixture: str | None
    position: str | None
    blank: bool


SampleChanger = Callable[[SampleChange], None]


@dataclass
class SampleChanges:
    """Changes the sample, and only ever with the supply confirmed off."""

    setup: BenchSetup
    surroundings: Surroundings
    changer: SampleChanger | None
    publish: Subscriber
    stop: Stop
    _loaded: SampleChange | None = None

    def load(self, change: SampleChange) -> None:
        """A blank is always loaded afresh, since a repeat means that the last one was not clean."""
        if change == self._loaded and not change.blank:
            return
        around = self.surroundings
        # The lock is held throughout, so that no other imsdaq switches the supply on under someone's hands.
        with reserved(self.setup.bench, {name: around.settings[name] for name in around.shared}, _LOCK_WAIT_S):
            if not (state := Outputs(self.setup, around).make_safe(locked=True)).supply_off:
                raise UnsafeBench(" ".join(state.warnings))
            self.stop.check()
            self.publish(Event("sample_change", {"sample": change.name, "position": change.position}))
            if self.changer:
                self._call(self.changer, change)
            if not self.changer or around.truth is not None:
                where = f" from position {change.position}" if change.position else ""
                rinse = "rinse the source and " if change.blank else ""
                InterruptibleOperator(around.operator, self.stop).ask(
                    f"The high voltage of the tube is off. Switch the spray's own supply off before you touch it.\n"
                    f"Next sample: {rinse}spray '{change.name}'{where}, then press Enter."
                )
        self._loaded = change

    @staticmethod
    def _call(changer: SampleChanger, change: SampleChange) -> None:
        try:
            changer(change)
        except Exception as error:
            raise ImsdaqError(
                f"The sample changer could not load '{change.name}' ({type(error).__name__}: {error}). "
                "The high voltage is off."
            ) from error


def shortfalls(sample: Sample, runs: Sequence[CampaignRun], limits: Limits) -> Iterator[str]:
    """Why a sample is not done. Runs that disagree are added to, and none is dropped for disagreeing."""
    accepted = [run for run in runs if run.status == "accepted" and not run.blank]
    if len(accepted) < sample.replicates:
        reasons = next((" ".join(run.reasons.values()) for run in reversed(runs) if run.reasons), "")
        yield f"'{sample.name}' has {len(accepted)} of {sample.replicates} accepted runs. {reasons}".strip()
    groups = replicates_among(ion for run in accepted for ion in run.ions)
    error, label = max(((standard_error(each) or 0.0, ion_of(each[0]).label) for each in groups), default=(0.0, ""))
    if error > limits.repeatability:
        yield (
            f"The runs of '{sample.name}' leave {label} a standard error of {100 * error:.3g} %, and "
            f"limits.repeatability is {100 * limits.repeatability:g} %."
        )


def needs_a_run(sample: Sample, runs: Sequence[CampaignRun], limits: Limits) -> bool:
    if runs and runs[-1].status == "started":
        return True
    rejected = sum(run.status == "rejected" for run in runs)
    extra = max(0, sum(run.status == "accepted" and not run.blank for run in runs) + 1 - sample.replicates)
    return rejected + extra <= limits.repeats and any(shortfalls(sample, runs, limits))


def measure_samples(
    plan: CampaignPlan,
    ledger: Ledger,
    hosting: Hosting,
    publish: Subscriber,
    changer: SampleChanger | None,
    *,
    after_trip: bool,
) -> None:
    """The bench is not touched unless some sample needs a run."""
    samples, stop, campaign = plan.settings.samples, hosting.stop, ledger.campaign
    publish(Event("campaign_started", {"samples": [each.name for each in samples], "duration_s": plan.duration_s}))
    if any(needs_a_run(each, ledger.runs_of(each), plan.settings.limits) for each in samples):
        ledger.update(status="incomplete", reference=None, history=None, calibrations=())
        carried_on: dict[str, Any] = {}
        if hosting.simulation:
            started_s = campaign.started_s if campaign.runs else None
            carried_on = {
                "seed": campaign.seed,
                "started_s": started_s,
                "now_s": ledger.opened_s,
                "vials": plan.vials(),
            }
        else:
            plan.setup.spectrometer_folder()  # refused before anyone is asked to load a sample
        with (
            hosting.surroundings(plan.setup, plan.samples[0].experiment.method, **carried_on) as around,
            # Between runs too.
            Outputs(plan.setup, around).heeding_safe(lambda: stop.request(STOPPED_BY_SAFE, urgent=True)),
        ):
            changes = SampleChanges(plan.setup, around, changer, publish, stop)
            Queue(plan, ledger, around, changes, publish, stop, after_trip).work_through()
    stop.check()


@dataclass
class Queue:
    plan: CampaignPlan
    ledger: Ledger
    surroundings: Surroundings
    changes: SampleChanges
    publish: Subscriber
    stop: Stop
    after_trip: bool

    def work_through(self) -> None:
        for planned in self.plan.samples:
            while needs_a_run(planned.sample, runs := self.ledger.runs_of(planned.sample), self.plan.settings.limits):
                self.stop.check()
                begun = runs and runs[-1].status == "started"
                self._finish(planned, runs[-1] if begun else self._begin(planned, runs))

    def _begin(self, planned: PlannedSample, runs: list[CampaignRun]) -> CampaignRun:
        tainted = not runs or "blank" in runs[-1].reasons or (runs[-1].blank and runs[-1].status == "rejected")
        blank = planned.blank is not None and tainted
        # Numbered after every run that is in the folder, so that not even --force replaces a measurement.
        names = [path.name for path in (self.ledger.folder / _RUNS_FOLDER).glob("*")]
        names += [Path(run.file).name for run in self.ledger.campaign.runs]
        number = 1 + max((int(found[0]) for name in names if (found := re.match(r"\d+", name))), default=0)
        stem = re.sub(r"[^\w+-]", "_", planned.sample.name) + (f"_{BLANK}" if blank else "")
        entry = CampaignRun(file=f"{_RUNS_FOLDER}/{number:03d}_{stem}.h5", sample=planned.sample.name, blank=blank)
        self.ledger.update(runs=(*self.ledger.campaign.runs, entry))
        return entry

    def _finish(self, planned: PlannedSample, entry: CampaignRun) -> None:
        path = self.ledger.folder / entry.file
        try:
            with sole_writer(path):
                earlier = build_from_journal(path) if journal_path(path).is_file() else None
                earlier = earlier or (read_run(path, with_data=False) if path.exists() else None)
                if earlier is None or earlier.summary().status != "complete":
                    self._acquire(planned, entry, path, earlier)
                    require_no_open_trip(read_run(path, with_data=False))  # as it ramped down
        finally:
            self.ledger.campaign = self.ledger.campaign.model_copy(
                update={"updated_s": self.surroundings.clock.now_s()}
            )
        blanks = [run for run in self.ledger.runs_of(planned.sample) if run.blank and run.status == "accepted"]
        blank = self.ledger.folder / blanks[-1].file if blanks else None
        verdict = judged(entry, path, planned.experiment.method, self.plan.settings.limits, blank)
        self.ledger.update(runs=tuple(verdict if run.file == entry.file else run for run in self.ledger.campaign.runs))
        self.publish(Event("run_judged", verdict.model_dump(mode="json")))

    def _acquire(self, planned: PlannedSample, entry: CampaignRun, path: Path, earlier: Run | None) -> None:
        sample, settings = planned.sample, self.plan.settings
        latest = earlier or self._latest_run()
        self._heed_trip(latest)
        self.changes.load(
            SampleChange(BLANK, None, settings.blank_position, blank=True)
            if entry.blank
            else SampleChange(sample.name, sample.mixture, sample.position, blank=False)
        )
        self._heed_trip(latest)  # loading can take long, and a trip may have been noted meanwhile
        self.publish(Event("campaign_run", {"file": entry.file, "sample": sample.name, "blank": entry.blank}))
        experiment = planned.blank if entry.blank and planned.blank else planned.experiment
        purpose = Purpose(settings.spray, entry.blank, RESUME, f"{RESUME} with --after-trip")
        acquire(
            experiment, self.surroundings, path, [self.publish], self.stop, earlier, purpose, after_trip=self.after_trip
        )
        self.after_trip = False  # the operator's word was for the trip before, and for none to come

    def _latest_run(self) -> Run | None:
        paths = (self.ledger.folder / run.file for run in reversed(self.ledger.campaign.runs))
        return next((read_run(path, with_data=False) for path in paths if path.exists()), None)

    def _heed_trip(self, latest: Run | None) -> None:
        if latest and not self.after_trip:
            require_no_open_trip(latest)
