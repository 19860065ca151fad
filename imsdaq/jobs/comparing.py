"""`compare`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from imsdaq.analysis.compared_results import GROUPINGS, QUANTITIES, Entry, by_ion, read_results
from imsdaq.errors import InputError
from imsdaq.options import one_of, paths_of
from imsdaq.readers.text import Source
from imsdaq.storage.atomic import require_free
from imsdaq.storage.records import SIMULATED_NOTICE
from imsdaq.storage.table_files import write_table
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
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        return asdict(self)


def compare(
    tables: Iterable[str | Path],
    *,
    reference: str | Path | None = None,
    by: str | None = None,
    quantity: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Comparison:
    """Repeatability, reproducibility, bias and En of the ions that runs or tables of results have in common.

    `by` is run, day or laboratory. Bias is against `reference` (a table, a run or "literature"), or else
    against the mean of the groups. `out` gets a row for each result.
    """
    paths = paths_of(tables)
    reference_path = Path(reference) if reference else None
    if out:
        require_free(Path(out), force=force, inputs=(*paths, reference_path))
    grouping = one_of("--by", by, GROUPINGS) if by else "laboratory"
    results = read_results(paths, reference_path, one_of("--quantity", quantity, QUANTITIES) if quantity else None)
    if grouping == "day" and (undated := [each for each in results.entries if not each.groups["day"]]):
        raise InputError(f"{undated[0].table} does not give the day of every row. Add a column date.")
    matched = by_ion(results.entries, results.references)
    found = [_ion(entries, known, grouping, has_reference=bool(reference)) for entries, known in matched]
    ions = [ion for ion in found if ion]
    if not ions:
        raise InputError(
            "No ion occurs twice, so there is nothing to compare. Ions are matched by name or m/z; give another "
            "table, or --reference literature."
        )
    warnings = results.warnings + _doubts([*results.entries, *results.references], ions, len(found) - len(ions))
    classes, groups = defaultdict(list), defaultdict(list)
    for ion in ions:
        classes[ion["class"]].append(ion)
        for result in ion["results"]:
            groups[result["group"]].append(result)
    comparison = Comparison(
        results.quantity,
        grouping,
        reference_path.name if reference_path else None,
        ions,
        [{"class": name} | _summary(members) for name, members in classes.items()],
        [{"group": name} | agreement_of(members) for name, members in groups.items()],
        _summary(ions),
        SIMULATED_NOTICE in warnings,
        tuple(results.sources),
        tuple(dict.fromkeys(warnings)),
    )
    if out:
        shared = {"quantity": results.quantity, "simulated": "yes" if comparison.simulated else "no"}
        described = [({key: ion[key] for key in ion if key != "results"}, ion["results"]) for ion in ions]
        write_table(Path(out), [ion | result | shared for ion, members in described for result in members])
    return comparison


def _percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction


def _ion(entries: list[Entry], known: Entry | None, grouping: str, *, has_reference: bool) -> dict[str, Any] | None:
    if len(entries) < 2 and known is None:
        return None
    observations = [Observation(each.groups[grouping], each.value, each.budget) for each in entries]
    precision, first = precision_of(observations), entries[0]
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
        "ion": first.ion,
        "mz": first.mz,
        "charge": first.charge,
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


def _summary(ions: Sequence[dict[str, Any]]) -> dict[str, Any]:
    means = {name: _mean(ion[name] for ion in ions) for name in _PRECISIONS}
    return {"ions": len(ions), **means, **agreement_of([result for ion in ions for result in ion["results"]])}


def _doubts(entries: list[Entry], ions: list[dict[str, Any]], single: int) -> list[str]:
    doubts = [f"{single} ions occur only once and are left out."] * bool(single)
    temperatures_K = [each.temperature_K for each in entries if each.temperature_K]
    if (gap_K := max(temperatures_K, default=0) - min(temperatures_K, default=0)) > _LARGEST_TEMPERATURE_GAP_K:
        doubts.append(f"The temperatures span {gap_K:.0f} K. Part of any difference may be the ions' own change.")
    results = [result for ion in ions for result in ion["results"] if result["bias_percent"] is not None]
    if lacking := sum(result["en"] is None for result in results):
        doubts.append(f"{lacking} results have no En, for want of an uncertainty on either side.")
    if failed := agreement_of(results)["en_above_1"]:
        doubts.append(f"{failed} of {len(results)} results differ by more than their uncertainties allow (|En| > 1).")
    return doubts
