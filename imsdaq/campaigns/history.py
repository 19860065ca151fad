"""The folder in which reference tables accumulate, and the comparison of a new one with them."""

from pathlib import Path

from imsdaq.analysis.reference_table import Reference, read_reference
from imsdaq.errors import ImsdaqError
from imsdaq.storage.atomic import written_whole
from imsdaq.storage.campaign_file import Campaign, CampaignHistory, HistoryIon
from imsdaq.storage.wire_log import utc_text
from imsdaq_calibration.comparison import Observation, deviations_of
from imsdaq_calibration.influences import Budget
from imsdaq_calibration.reference import ReferenceValue, matching_values

_SIMULATED_FOLDER = "simulated"


def compared_and_kept(path: Path, folder: Path, campaign: Campaign, notes: list[str]) -> CampaignHistory:
    """Simulated tables have a folder of their own within `folder`, and are never compared with measured ones."""
    new, ions, kept = read_reference(path), list[HistoryIon](), None
    folder = folder / _SIMULATED_FOLDER if new.simulated else folder
    for file in sorted(each for each in folder.glob("*") if each.suffix.casefold() in (".csv", ".tsv", ".xlsx")):
        try:
            earlier = read_reference(file)
        except ImsdaqError as error:
            notes.append(f"The history leaves a file out. {error}")
            continue
        if earlier.source.sha256 == new.source.sha256:
            kept = file
        elif earlier.simulated == new.simulated:
            ions += _compared(new, earlier)
    if kept is None:
        try:
            with written_whole(
                copy := folder / f"{utc_text(campaign.started_s)[:10]}_{new.source.sha256[:8]}.csv"
            ) as partial:
                partial.write_bytes(path.read_bytes())
            kept = copy
        except ImsdaqError as error:
            notes.append(f"The reference was not added to the history; the same command tries again. {error}")
    return CampaignHistory(saved_as=str(kept.resolve()) if kept else None, ions=tuple(ions))


def _compared(new: Reference, earlier: Reference) -> list[HistoryIon]:
    rows = []
    for value in new.values:
        for match in matching_values(earlier.values, value.ion, value.mz, value.charge):
            if match.gas == value.gas:
                (deviation,) = deviations_of([_observation("new", value)], _observation("earlier", match))
                rows.append(
                    HistoryIon(
                        ion=value.ion or f"m/z {value.mz:.4f}",
                        earlier=earlier.source.name,
                        k0=value.k0,
                        earlier_k0=match.k0,
                        difference_percent=100 * deviation.bias,
                        en=deviation.en,
                    )
                )
    return rows


def _observation(group: str, value: ReferenceValue) -> Observation:
    """No error is taken as shared, since a table cannot tell what has been rebuilt or recalibrated in between."""
    return Observation(group, value.k0, Budget(independent=value.k0_budget.total))


def disagreements(history: CampaignHistory, limit: float) -> list[str]:
    """En alone would miss a drift, because most of the uncertainty is the same error in both tables."""
    odd = [each for each in history.ions if abs(each.en or 0.0) > 1 or abs(each.difference_percent) > 100 * limit]
    if not odd:
        return []
    worst = max(odd, key=lambda each: abs(each.difference_percent))
    tables, all_tables = ({each.earlier for each in ions} for ions in (odd, history.ions))
    score = "" if worst.en is None else f" (En {worst.en:+.1f})"
    return [
        f"The reference differs from {len(tables)} of {len(all_tables)} earlier ones, most for {worst.ion}: "
        f"{worst.difference_percent:+.2f} % against {worst.earlier}{score}. Check the gas, the probes and the gauges."
    ]
