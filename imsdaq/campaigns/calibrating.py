"""Calibrates each instrument on the campaign's reference, and checks the withheld ions as Naylor et al. do."""

import csv
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from imsdaq.campaigns.plan import CampaignPlan
from imsdaq.core.errors import InputError
from imsdaq.core.notices import source_of
from imsdaq.core.options import one_of
from imsdaq.jobs.calibrate_tims import calibrate_tims
from imsdaq.jobs.calibrate_twim import calibrate_twim
from imsdaq.storage.calibration_file import Calibration, write_calibration
from imsdaq.storage.campaign_file import Campaign, CampaignCalibration, Technique, WithheldIon
from imsdaq.techniques.tims.saved import MODELS as TIMS_MODELS
from imsdaq.techniques.tims.simulated import measure_on_simulated_tims
from imsdaq.techniques.twim.simulated import measure_on_simulated_twim
from imsdaq_calibration.reference_ions import mixture_of, name_key
from imsdaq_calibration.twim.models import MODELS as TWIM_MODELS

_CALIBRATE: dict[Technique, Callable[..., Calibration]] = {"tims": calibrate_tims, "twim": calibrate_twim}
_MODELS: dict[Technique, tuple[str, ...]] = {"tims": tuple(TIMS_MODELS), "twim": tuple(TWIM_MODELS)}
_SET_BY_THE_CAMPAIGN = ("calibrants", "model", "reference", "withhold", "out", "force", "return")


def check_targets(plan: CampaignPlan) -> None:
    """So that a slip of the pen is found before the measurements, not after them."""
    for technique, target in plan.targets.items():
        where = f"{plan.file.name}: {technique}"
        one_of(f"{where}.model", target.model, _MODELS[technique])
        types = {
            name: each
            for name, each in get_type_hints(_CALIBRATE[technique]).items()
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
    plan: CampaignPlan, technique: Technique, campaign: Campaign, reference: Path, warnings: list[str], notes: list[str]
) -> CampaignCalibration | None:
    """None, with a note, while the instrument's own data is not there. It is saved beside the reference."""
    target, calibrate = plan.targets[technique], _CALIBRATE[technique]
    options = {"model": target.model, **target.options}
    withheld = [
        ion.name for each in plan.settings.samples if each.withhold and each.mixture for ion in mixture_of(each.mixture)
    ]
    if target.calibrants and (table := plan.beside(target.calibrants)).exists():
        present = {name_key(each.ion or "") for each in calibrate(table, reference=reference, **options).calibrants}
        if absent := [name for name in withheld if name_key(name) not in present]:
            warnings.append(f"{table.name} lacks {', '.join(absent)}, which can therefore not serve as a check.")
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
        notes.append(f"There is no {technique.upper()} calibration yet. {wanted} the same command makes it.")
        return None
    withheld = list(dict.fromkeys(withheld))
    calibration = calibrate(table, reference=reference, withhold=withheld, **options)
    by_literature = _on_literature_values(calibrate, table, reference, withheld, options) if withheld else []
    rows = calibration.validation.get("withheld", [])
    write_calibration(calibration, path := reference.with_name(f"{technique}.json"))
    warnings += [text if text in campaign.warnings else f"{technique.upper()}: {text}" for text in calibration.warnings]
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
    calibrate: Callable[..., Calibration], table: Path, reference: Path, withheld: list[str], options: dict[str, Any]
) -> list[float | None]:
    """The withheld ions' errors against the drift tube, had the calibrants been given their published values."""
    with reference.open(encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    with tempfile.TemporaryDirectory() as folder:
        with (only_withheld := Path(folder) / reference.name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([headings, *(row for row in rows if row[headings.index("ion")] in withheld)])
        try:
            calibration = calibrate(table, reference=only_withheld, withhold=withheld, **options)
        except InputError:  # some calibrant has no published value
            return []
    return [row["error_percent"] for row in calibration.validation["withheld"]]
