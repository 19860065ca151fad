"""Precision, bias and En, for one ion and over many."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Evidence, Notice, Source, folded, told
from imsdaq.metrology.repeats import by_ion
from imsdaq.metrology.results import Entry, read_results
from imsdaq_calibration.comparison import Observation, deviations_of, precision_of

_PRECISIONS = ("repeatability_percent", "reproducibility_percent", "rsd_of_means_percent")
_LARGEST_TEMPERATURE_GAP_K = 5.0


@dataclass(frozen=True)
class Comparison:
    """Figures that cannot be had are None."""

    quantity: str
    by: str
    reference: str | None
    """None where results are held against their own mean."""
    ions: list[dict[str, Any]]
    """Each with its `results`."""
    classes: list[dict[str, Any]]
    groups: list[dict[str, Any]]
    overall: dict[str, Any]
    simulated: bool
    inputs: tuple[Source, ...]
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        return asdict(self) | told(self.warnings)

    def rows(self) -> list[dict[str, Any]]:
        """One for each result."""
        shared = {"quantity": self.quantity, "simulated": "yes" if self.simulated else "no"}
        described = [({key: ion[key] for key in ion if key != "results"}, ion["results"]) for ion in self.ions]
        return [ion | result | shared for ion, results in described for result in results]


def comparison_of(
    paths: Sequence[Path], reference: Path | None, quantity: str | None, grouping: str = "laboratory"
) -> Comparison:
    quantity, entries, references = read_results(paths, reference, quantity, evidence := Evidence())
    if grouping == "day" and (undated := [each for each in entries if not each.groups["day"]]):
        raise InputError(f"{undated[0].table} does not give the day of every row. Add a column date.")
    matched = by_ion(entries, references, grouping, telling := Evidence())
    ions = [_figures(own, known, grouping, bool(reference)) for own, known in matched if len(own) > 1 or known]
    if not ions:
        remedy = "Ions are matched by name or m/z; give another table, or --reference literature."
        raise InputError(f"No ion occurs twice, so there is nothing to compare. {next(iter(telling.notices), remedy)}")
    evidence.add(telling.notices)
    _note_doubts([*entries, *references], ions, len(matched) - len(ions), evidence)
    classes, groups = defaultdict(list), defaultdict(list)
    for ion in ions:
        classes[ion["class"]].append(ion)
        for result in ion["results"]:
            groups[result["group"]].append(result)
    return Comparison(
        quantity,
        grouping,
        reference.name if reference else None,
        ions,
        [{"class": name} | _summary_of(members) for name, members in classes.items()],
        [{"group": name} | agreement_of(members) for name, members in groups.items()],
        _summary_of(ions),
        evidence.simulated,
        tuple(evidence.inputs),
        folded(evidence.warnings),
    )


def _percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction


def _figures(entries: list[Entry], known: Entry | None, grouping: str, has_reference: bool) -> dict[str, Any]:
    observations = [Observation(each.groups[grouping], each.value, each.budget) for each in entries]
    precision, first = precision_of(observations), min(entries, key=lambda each: each.ion.charge_assumed).ion
    deviations = deviations_of(observations, Observation("", known.value, known.budget) if known else None)
    results = [
        {"group": each.groups[grouping], "table": each.table, "value": each.value}
        | {"u": None if each.budget.total is None else each.budget.total * each.value}
        | {"bias_percent": 100 * deviation.bias, "u_bias_percent": _percent(deviation.uncertainty), "en": deviation.en}
        for each, deviation in zip(entries, deviations, strict=True)
    ]
    if has_reference and known is None:  # a bias from the mean would not average with those from the reference
        results = [result | dict.fromkeys(("bias_percent", "u_bias_percent", "en")) for result in results]
    spreads = (precision.repeatability, precision.reproducibility, precision.between_means)
    return {
        "ion": first.name,
        "mz": first.mz,
        "charge": first.charge,
        "charge_assumed": first.charge_assumed,
        "class": next((each.kind for each in (*entries, known) if each and each.kind), "other"),
        "mean": precision.mean,
        "reference": known and known.value,
        **dict(zip(_PRECISIONS, map(_percent, spreads), strict=True)),
        "results": results,
    }


def _mean(values: Iterable[float | None]) -> float | None:
    given = [each for each in values if each is not None]
    return fmean(given) if given else None


def agreement_of(results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    biases = [each["bias_percent"] for each in results if each["bias_percent"] is not None]
    sizes = [abs(each["en"]) for each in results if each["en"] is not None]
    return {
        "results": len(results),
        "mean_bias_percent": _mean(biases),
        "mean_absolute_bias_percent": _mean(map(abs, biases)),
        "largest_en": max(sizes, default=None),
        "en_above_1": sum(size > 1 for size in sizes),
    }


def _summary_of(ions: Sequence[dict[str, Any]]) -> dict[str, Any]:
    means = {name: _mean(ion[name] for ion in ions) for name in _PRECISIONS}
    return {"ions": len(ions), **means, **agreement_of([result for ion in ions for result in ion["results"]])}


def _note_doubts(entries: list[Entry], ions: list[dict[str, Any]], single: int, evidence: Evidence) -> None:
    if single:
        evidence.note("ion-left-out", f"{single} ions occur only once and are left out.", gravity="remark")
    temperatures_K = [each.temperature_K for each in entries if each.temperature_K]
    if (gap_K := max(temperatures_K, default=0) - min(temperatures_K, default=0)) > _LARGEST_TEMPERATURE_GAP_K:
        message = f"The temperatures span {gap_K:.0f} K. Part of any difference may be the ions' own change."
        evidence.note("temperatures-differ", message)
    results = [result for ion in ions for result in ion["results"] if result["bias_percent"] is not None]
    if lacking := sum(result["en"] is None for result in results):
        message = f"{lacking} results have no En, for want of an uncertainty on either side."
        evidence.note("uncertainty-missing", message, gravity="gap")
    if failed := agreement_of(results)["en_above_1"]:
        message = f"{failed} of {len(results)} results differ by more than their uncertainties allow (|En| > 1)."
        evidence.note("results-disagree", message)
