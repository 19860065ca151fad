"""A campaign, in short and as a report's chapter, which those of its calibrations follow."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from imsdaq.analysis.reference_table import read_reference
from imsdaq.campaigns.ledger import CampaignResult
from imsdaq.core.naming import ion_label
from imsdaq.core.notices import Notice, Source, source_of
from imsdaq.reporting import drawing
from imsdaq.reporting.calibration_chapter import calibration_chapter
from imsdaq.reporting.content import (
    Block,
    Blocks,
    Chapter,
    Facts,
    Listing,
    Plot,
    State,
    TableBlock,
    figures,
    headline,
    section,
    shown_warnings,
    table,
)
from imsdaq.reporting.literature import literature_blocks
from imsdaq.reporting.provenance import files_table
from imsdaq.reporting.wording import (
    K0_UNIT,
    QUANTITIES,
    STANDARD_UNCERTAINTY,
    counted,
    file_name,
    gas_formula,
    moment,
    span,
)
from imsdaq.settings.bench import parse_bench
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.campaign_file import Campaign, read_campaign
from imsdaq_calibration.reference import ReferenceValue

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IONS = 30
_OUTCOMES = {"accepted": "accepted", "rejected": "REJECTED", "started": "unfinished"}
_ENDINGS = {"complete": "is complete", "incomplete": "is not finished", "failed": "failed"}


def campaign_blocks(result: CampaignResult) -> Blocks:
    campaign = result.campaign
    yield headline(
        _verdict(campaign, f"The campaign ({campaign.name})" if campaign.name else "The campaign"), campaign.simulated
    )
    if campaign.reference:
        yield Listing("", f"The reference table is {result.folder / campaign.reference.name}.")
        yield _ions(campaign, "")
    if history := campaign.history:
        scored = [each for each in history.ions if each.en is not None]
        worst = max(scored, key=lambda each: abs(each.en or 0.0), default=None)
        count = len({each.earlier for each in history.ions})
        found = f"compared with {count} earlier" if count else "no earlier reference has these ions"
        largest = f"; the largest En is {worst.en:+.2f}, for {worst.ion}" if worst else ""
        yield Listing("", f"History: {found}{largest}." + (f" Kept as {history.saved_as}." if history.saved_as else ""))
    yield from _calibrations(campaign)


def campaign_chapters(path: Path) -> list[Chapter]:
    """A calibration is shown only if it is still the file that the campaign wrote."""
    campaign, calibrations, lacking = read_campaign(path), [], []
    for each in campaign.calibrations:
        if file := _unchanged(path.parent, Source(each.file, each.sha256)):
            calibrations.append(calibration_chapter(file))
        else:
            told = f"{each.file} is missing or has changed since the campaign, so its curve is not shown."
            lacking.append(Notice("calibration-changed", told, gravity="gap"))
    file = _unchanged(path.parent, campaign.reference) if campaign.reference else None
    values = read_reference(file).values if file else ()
    said = {(each.code, each.subject) for each in map(Notice.of, campaign.warnings)}
    doubts = [
        each for value in values for each in map(Notice.of, value.doubts) if (each.code, each.subject) not in said
    ]
    chapter = _chapter(campaign, path, values, shown_warnings((*campaign.warnings, *doubts, *lacking)))
    return [chapter, *(replace(each, simulated=each.simulated or campaign.simulated) for each in calibrations)]


def _unchanged(folder: Path, written: Source) -> Path | None:
    file = folder / file_name(written.name)
    return file if file.is_file() and source_of(file).sha256 == written.sha256 else None


def _state_of_gas(values: Sequence[ReferenceValue], gas: str) -> str:
    """The temperatures are only in the reference table."""
    if values:
        return f"In {gas_formula(gas)} at {span((each.temperature_K for each in values), '.1f')} K. "
    return f"In {gas_formula(gas)}; the reference table, which has the temperature, is missing or has changed. "


def _verdict(campaign: Campaign, name: str) -> str:
    runs = [run for run in campaign.runs if not run.blank]
    return (
        f"{name} {_ENDINGS[campaign.status]}: {sum(run.status == 'accepted' for run in runs)} of "
        f"{counted(len(runs), 'run')} accepted, {counted(len(campaign.ions), 'reference ion')} and "
        f"{counted(len(campaign.calibrations), 'calibration')}."
    )


def _chapter(campaign: Campaign, path: Path, values: Sequence[ReferenceValue], warnings: tuple[Notice, ...]) -> Chapter:
    source = source_of(path)
    bench = parse_bench(SettingsFile(campaign.bench_name, campaign.bench_text))
    sections = [
        *section("Reference mobilities and cross sections", _ions(campaign, _state_of_gas(values, bench.tube.gas))),
        *section("Runs", _runs(campaign), _repeatability(campaign)),
        *section("Calibrations", *_calibrations(campaign)),
        *section("Against earlier references", _history(campaign)),
        *section("Against the literature", *literature_blocks(campaign.ions, bench.tube.gas)),
        *section("Provenance", *_provenance(campaign, source)),
    ]
    doubtful = warnings or campaign.status != "complete"
    state: State = "failed" if campaign.status == "failed" else "caution" if doubtful else "good"
    subtitle = " · ".join(filter(None, (campaign.name, bench.name, moment(campaign.started_s), source.name)))
    verdict = " ".join((_verdict(campaign, "The campaign"), *campaign.problems))
    return Chapter("campaign", source, "Campaign", subtitle, campaign.simulated, state, verdict, warnings, sections)


def _ions(campaign: Campaign, state_of_gas: str) -> TableBlock | None:
    return figures(
        map(vars, campaign.ions),
        {"ion": ("Ion", ""), "mz": ("m/z", ".4f"), "charge": ("z", "d"), "k0": (f"K₀ ({K0_UNIT})", "±")}
        | {"ccs": ("CCS (Å²)", "±"), "repeatability_percent": ("Repeatability (%)", ".3f")},
        f"{state_of_gas}{STANDARD_UNCERTAINTY} Repeatability is the standard error over the accepted runs.",
    )


def _runs(campaign: Campaign) -> TableBlock | None:
    return table(
        {"File": "t", "Sample": "t", "Outcome": "s", "Ions": "n", "Why": "t"},
        (
            (
                run.file,
                f"blank before {run.sample}" if run.blank else run.sample,
                _OUTCOMES[run.status],
                len(run.ions) or None,
                " ".join(run.reasons.values()),
            )
            for run in campaign.runs
        ),
        "`imsdaq report` on a run's file shows its traces, conditions, budget and methods.",
    )


def _repeatability(campaign: Campaign) -> Plot | None:
    repeated = [ion for ion in campaign.ions if ion.k0 and ion.repeatability_percent is not None]
    merged = {ion_label(ion.ion, ion.mz): ion.k0 for ion in drawing.spread(repeated, _MOST_IONS)}
    places = {name: place for place, name in enumerate(merged)}
    points = [
        (places[name], 100 * (ion.k0 / merged[name] - 1))
        for run in campaign.runs
        for ion in run.ions
        if run.status == "accepted" and not run.blank and (name := ion_label(ion.ion, ion.mz)) in merged
    ]
    caption = "Each accepted run's K₀ against the merged value, for ions with several. Shared errors do not show."
    return Plot("repeatability", caption, 2.2, partial(_draw, list(merged), points)) if points else None


def _draw(names: Sequence[str], points: Sequence[tuple[int, float]], figure: "Figure") -> None:
    (axes,) = drawing.panels(figure)
    axes.plot(*zip(*points, strict=True), **drawing.marks(6))
    drawing.zero_line(axes)
    drawing.names_along_x(axes, names)
    axes.set_ylabel("Run − merged K₀ (%)")


def _calibrations(campaign: Campaign) -> Iterator[Block | None]:
    yield table(
        {"Technique": "t", "File": "t", "Model": "t", "Fitted": "t", "RMS error (%)": "n"},
        (
            (each.technique.upper(), each.file, each.model, QUANTITIES[each.quantity], f"{each.rmse_percent:.2f}")
            for each in campaign.calibrations
        ),
    )
    yield figures(
        (
            vars(ion) | {"by": f"{each.technique.upper()}, {QUANTITIES[each.quantity]}"}
            for each in campaign.calibrations
            for ion in each.withheld
        ),
        {"ion": ("Withheld ion", ""), "by": ("Calibration", ""), "drift_tube": ("Drift tube", "#.5g")}
        | {"predicted": ("Predicted", "#.5g"), "error_percent": ("Error (%)", "+.2f")}
        | {"literature_error_percent": ("Error on literature values (%)", "+.2f")},
        "The last column is the error when the same calibrants are given their published values.",
    )


def _history(campaign: Campaign) -> TableBlock | None:
    return figures(
        map(vars, campaign.history.ions if campaign.history else ()),
        {"ion": ("Ion", ""), "earlier": ("Earlier table", ""), "k0": ("K₀", ".4f"), "earlier_k0": ("Earlier K₀", ".4f")}
        | {"difference_percent": ("Difference (%)", "+.2f"), "en": ("En", "+.1f")},
        "En is the difference over its expanded uncertainty; beyond ±1 they disagree.",
    )


def _provenance(campaign: Campaign, source: Source) -> Iterator[Block | None]:
    bench_name, campaign_name = file_name(campaign.bench_name), file_name(campaign.campaign_name)
    yield Facts(
        {
            "From": moment(campaign.started_s),
            "To": moment(campaign.updated_s),
            "Settings": f"{bench_name} and {campaign_name}, kept in {source.name}",
            "Acquired by": f"imsdaq {campaign.software_version}",
        }
    )
    made = [Source(each.file, each.sha256) for each in campaign.calibrations]
    made += [Source(run.file, run.sha256) for run in campaign.runs if run.sha256]
    yield files_table([source, *filter(None, [campaign.reference]), *made])
    yield Listing(bench_name, campaign.bench_text)
    yield Listing(campaign_name, campaign.campaign_text)
