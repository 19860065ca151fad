"""The folder in which reference tables accumulate, and the comparison of a new one with them."""

from pathlib import Path

from imsdaq.analysis.reference_table import read_reference
from imsdaq.core.errors import ImsdaqError
from imsdaq.core.ions import Ion
from imsdaq.core.naming import ion_label
from imsdaq.core.notices import Notice
from imsdaq.metrology.comparison import comparison_of
from imsdaq.reference.matching import matching_values
from imsdaq.reference.tables import Reference
from imsdaq.storage.atomic import written_whole
from imsdaq.storage.campaign_file import Campaign, CampaignHistory, HistoryIon
from imsdaq.storage.wire_log import utc_text

_SIMULATED_FOLDER = "simulated"


def compared_and_kept(path: Path, folder: Path, campaign: Campaign, notes: list[str]) -> CampaignHistory:
    """Simulated tables have a folder of their own within `folder`, and are never compared with measured ones."""
    new, ions, kept = read_reference(path), list[HistoryIon](), None
    folder = folder / _SIMULATED_FOLDER if new.simulated else folder
    for file in sorted(each for each in folder.glob("*") if each.suffix.casefold() in (".csv", ".tsv", ".xlsx")):
        try:
            earlier = read_reference(file)
            if earlier.source.sha256 == new.source.sha256:
                kept = file
            elif earlier.simulated == new.simulated and _have_an_ion_in_common(new, earlier):
                ions += _compared(path, file)
        except ImsdaqError as error:
            notes.append(Notice("history-incomplete", f"The history leaves a file out. {error}", gravity="gap"))
    if kept is None:
        try:
            with written_whole(
                copy := folder / f"{utc_text(campaign.started_s)[:10]}_{new.source.sha256[:8]}.csv"
            ) as partial:
                partial.write_bytes(path.read_bytes())
            kept = copy
        except ImsdaqError as error:
            message = f"The reference was not added to the history; the same command tries again. {error}"
            notes.append(Notice("history-not-saved", message, gravity="remark"))
    return CampaignHistory(saved_as=str(kept.resolve()) if kept else None, ions=tuple(ions))


def _compared(path: Path, earlier: Path) -> list[HistoryIon]:
    return [
        HistoryIon(
            ion=ion_label(ion["ion"], ion["mz"]),
            earlier=earlier.name,
            k0=result["value"],
            earlier_k0=ion["reference"],
            difference_percent=result["bias_percent"],
            en=result["en"],
        )
        for ion in comparison_of([path], earlier, "k0").ions
        for result in ion["results"]
        if result["bias_percent"] is not None
    ]


def _have_an_ion_in_common(new: Reference, earlier: Reference) -> bool:
    return any(
        match.gas == value.gas
        for value in new.values
        for match in matching_values(earlier.values, Ion(value.ion, value.mz, value.charge))
    )


def disagreements(history: CampaignHistory, limit: float) -> list[str]:
    """On one bench the common errors cancel, so En alone would also flag changes too small to matter."""
    odd = [
        each
        for each in history.ions
        if abs(each.difference_percent) > 100 * limit and (each.en is None or abs(each.en) > 1)
    ]
    if not odd:
        return []
    worst = max(odd, key=lambda each: abs(each.difference_percent))
    tables, all_tables = ({each.earlier for each in ions} for ions in (odd, history.ions))
    score = "" if worst.en is None else f" (En {worst.en:+.1f})"
    message = (
        f"The reference differs from {len(tables)} of {len(all_tables)} earlier ones, most for {worst.ion}: "
        f"{worst.difference_percent:+.2f} % against {worst.earlier}{score}. Check the gas, the probes and the gauges."
    )
    return [Notice("history-disagrees", message)]
