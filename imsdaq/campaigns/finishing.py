"""From the accepted runs to the reference table, its history and the calibrations. Nothing done is done again."""

from pathlib import Path

from imsdaq.analysis.reference_table import write_reference
from imsdaq.campaigns.acceptance import ion_summary
from imsdaq.campaigns.calibrating import calibrated, withheld_problems
from imsdaq.campaigns.history import compared_and_kept, disagreements
from imsdaq.campaigns.ledger import REFERENCE_FILE, Ledger
from imsdaq.campaigns.merging import merged
from imsdaq.campaigns.plan import CampaignPlan
from imsdaq.campaigns.queue import shortfalls
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence, Notice, in_order, source_of


def finish(plan: CampaignPlan, ledger: Ledger) -> list[str]:
    """Returns the warnings that hold for this call only."""
    settings, notes, before = plan.settings, list[str](), ledger.campaign
    problems = [text for each in settings.samples for text in shortfalls(each, ledger.runs_of(each), settings.limits)]
    samples_fall_short = bool(problems)
    if any(run.status == "accepted" and not run.blank for run in before.runs):
        reference = _reference(plan, ledger)
        if not problems:  # a reference that missed its limits is neither kept as history nor calibrated with
            if settings.history and not (ledger.campaign.history and ledger.campaign.history.saved_as):
                history = compared_and_kept(reference, plan.beside(settings.history), ledger.campaign, notes)
                ledger.update(history=history)
            _calibrate(plan, ledger, reference, notes)
            problems += withheld_problems(ledger.campaign.calibrations, settings.limits.withheld)
    else:
        problems.append("No run was accepted, so there is no reference table.")
    if samples_fall_short:
        problems.append("Remove the cause and raise limits.repeats, and the same command carries on.")
    if before.status == "complete" and ledger.campaign == before:
        notes.append(Notice("already-complete", "The campaign was already complete.", gravity="remark"))
    ledger.update(status="failed" if problems else "complete", problems=tuple(problems))
    return notes + (disagreements(ledger.campaign.history, settings.limits.history) if ledger.campaign.history else [])


def _reference(plan: CampaignPlan, ledger: Ledger) -> Path:
    path, campaign = ledger.folder / REFERENCE_FILE, ledger.campaign
    if campaign.reference and path.exists():
        if source_of(path) != campaign.reference:
            raise InputError(f"{path} has been edited. Move it away, and it is made again from the runs.")
        return path
    accepted = [run for run in campaign.runs if run.status == "accepted" and not run.blank]
    for run in accepted:
        if not (ledger.folder / run.file).is_file():
            raise InputError(f"{ledger.folder / run.file} is gone. Put it back, or start afresh with --force.")
    analysis, errors = merged({ledger.folder / run.file: run.sample for run in accepted})
    write_reference(analysis, path)
    ions = tuple(
        ion_summary(each, repeatability_percent=None if error is None else 100 * error)
        for each, error in zip(analysis.ions, errors, strict=True)
    )
    warnings: list[str] = list(analysis.warnings)
    if not plan.setup.bench.has_live_traces:
        gap = "The spray could not be watched, since the ions' data came afterwards. It was only waited for."
        warnings.append(Notice("spray-unwatched", gap, gravity="gap"))
    source = source_of(path)
    kept = campaign.calibrations if source == campaign.reference else ()
    warnings += campaign.warnings if kept else ()
    simulated = analysis.measurement.simulated
    ledger.update(reference=source, simulated=simulated, ions=ions, calibrations=kept, warnings=in_order(warnings))
    return path


def _calibrate(plan: CampaignPlan, ledger: Ledger, reference: Path, notes: list[str]) -> None:
    for technique, target in plan.targets.items():
        done = {each.technique: each for each in ledger.campaign.calibrations}
        if technique in done and (ledger.folder / done[technique].file).exists():
            if done[technique].model != target.model:
                advice = f"{done[technique].file} has the model {done[technique].model}. Delete it to fit again."
                notes.append(Notice("option-unused", advice, gravity="remark"))
            continue
        done.pop(technique, None)
        ledger.update(calibrations=tuple(done.values()))
        (evidence := Evidence()).add(ledger.campaign.warnings)
        if calibration := calibrated(plan, technique, ledger.campaign, reference, evidence, notes):
            done[technique] = calibration
            ledger.update(calibrations=tuple(done.values()), warnings=evidence.warnings)
