"""Calibrates each instrument on the campaign's reference, and checks the withheld ions as Naylor et al. do."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from imsdaq.campaigns.plan import CampaignPlan
from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence, Notice, source_of
from imsdaq.core.options import one_of
from imsdaq.readers.columns import ION
from imsdaq.readers.tables import Table
from imsdaq.reference.tables import doubts_in, read_results
from imsdaq.storage.calibration_file import Calibration, write_calibration
from imsdaq.storage.campaign_file import Campaign, CampaignCalibration, Technique, WithheldIon
from imsdaq.techniques.calibrating import calibrate
from imsdaq.techniques.simulated import measure_on_simulated_tims, measure_on_simulated_twim
from imsdaq.techniques.technique import technique_named
from imsdaq_calibration.reference_ions import mixture_of, name_key

_SET_BY_THE_CAMPAIGN = ("model", "withhold")


def check_targets(plan: CampaignPlan) -> None:
    """So that a slip of the pen is found before the measurements, not after them."""
    for technique, target in plan.targets.items():
        where = f"{plan.file.name}: {technique}"
        one_of(f"{where}.model", target.model, technique_named(technique).models)
        types = {
            name: each
            for name, each in get_type_hints(technique_named(technique).options).items()
            if name not in _SET_BY_THE_CAMPAIGN
        }
        for name, value in target.options.items():
            if name not in types:
                raise InputError(f"{where}.options has no '{name}'. It takes: {', '.join(types)}.")
            try:
                TypeAdapter(types[name]).validate_python(value, strict=True)
            except ValidationError:
                raise InputError(
                    f"{where}.options.{name} = {value!r} is of the wrong kind. A value with a unit needs quotes."
                ) from None


def calibrated(
    plan: CampaignPlan, technique: Technique, campaign: Campaign, reference: Path, evidence: Evidence, notes: list[str]
) -> CampaignCalibration | None:
    """None, with a note, while the instrument's own data is not there. It is saved beside the reference."""
    target, kind, known = plan.targets[technique], technique_named(technique), read_results(reference)
    options = {"model": target.model, **target.options}

    def fit(known: Table, withhold: Sequence[str] = ()) -> Calibration:
        return calibrate(kind, table, kind.options(**options, withhold=withhold), known)

    withheld = [
        ion.name for each in plan.settings.samples if each.withhold and each.mixture for ion in mixture_of(each.mixture)
    ]
    if target.calibrants and (table := plan.beside(target.calibrants)).exists():
        present = {name_key(each.ion or "") for each in fit(known).calibrants}
        if absent := [name for name in withheld if name_key(name) not in present]:
            message = f"{table.name} lacks {', '.join(absent)}, which can therefore not serve as a check."
            evidence.note("calibrant-absent", message, gravity="gap")
        withheld = [name for name in withheld if name not in absent]
    elif campaign.seed is not None and not target.calibrants:
        table = reference.with_name(f"simulated_{technique}.csv")
        options |= _simulated_table(plan, technique, campaign, table)
    else:
        wanted = (
            f"Once {plan.beside(target.calibrants)} is there"
            if target.calibrants
            else f"Set {technique}.calibrants; then"
        )
        message = f"There is no {technique.upper()} calibration yet. {wanted} the same command makes it."
        notes.append(Notice("calibration-pending", message, gravity="remark"))
        return None
    withheld = list(dict.fromkeys(withheld))
    calibration = fit(known, withheld)
    by_literature = _on_literature_values(fit, known, withheld) if withheld else []
    rows = calibration.validation.get("withheld", [])
    write_calibration(calibration, path := reference.with_name(f"{technique}.json"))
    # The campaign has told of its reference's doubts already.
    doubts = {doubt.code for row in doubts_in(known) for doubt in row}
    news = [
        each for each in calibration.warnings if each not in campaign.warnings and Notice.of(each).code not in doubts
    ]
    evidence.add(news, f"{technique.upper()}: ")
    return CampaignCalibration(
        technique=technique,
        file=path.name,
        sha256=source_of(path).sha256,
        model=target.model,
        quantity=calibration.quantity,
        rmse_percent=calibration.rmse_percent,
        withheld=tuple(
            WithheldIon(
                ion=row["ion"],
                drift_tube=row["reference"],
                predicted=row["predicted"],
                error_percent=row["error_percent"],
                literature_error_percent=other,
            )
            for row, other in zip(rows, by_literature or [None] * len(rows), strict=True)
        ),
    )


def withheld_problems(calibrations: Iterable[CampaignCalibration], limit: float) -> Iterator[str]:
    for calibration in calibrations:
        missed = [
            f"{each.ion} ({'no value' if each.error_percent is None else f'{each.error_percent:+.2f} %'})"
            for each in calibration.withheld
            if each.error_percent is None or abs(each.error_percent) > 100 * limit
        ]
        if missed:
            yield f"{calibration.file} misses {', '.join(missed)}, and limits.withheld is {100 * limit:g} %."


def _simulated_table(plan: CampaignPlan, technique: Technique, campaign: Campaign, path: Path) -> dict[str, Any]:
    """The simulated instrument is given the very ions that were sprayed. Returns its settings."""
    measured = {ion.ion for ion in campaign.ions}
    ions = list({ion.name: ion for vial in plan.vials().values() for ion in vial if ion.name in measured}.values())
    if technique == "twim":
        return measure_on_simulated_twim(ions, campaign.seed or 0, path)
    measure_on_simulated_tims(ions, campaign.seed or 0, path)
    return {}


def _on_literature_values(
    fit: Callable[[Table, list[str]], Calibration], known: Table, withheld: list[str]
) -> list[float | None]:
    """The withheld ions' errors against the drift tube, had the calibrants been given their published values."""
    kept = [row for row, name in enumerate(known.texts(ION)) if name in withheld]
    try:
        calibration = fit(known.with_rows(kept), withheld)
    except InputError:  # some calibrant has no published value
        return []
    return [row["error_percent"] for row in calibration.validation["withheld"]]
