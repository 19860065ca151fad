"""Precision, bias and En, for one ion and over many."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

from imsdaq.metrology.results import Entry
from imsdaq_calibration.comparison import Observation, deviations_of, precision_of

_PRECISIONS = ("repeatability_percent", "reproducibility_percent", "rsd_of_means_percent")
_LARGEST_TEMPERATURE_GAP_K = 5.0


def _percent(fraction: float | None) -> float | None:
    return None if fraction is None else 100 * fraction


def figures_of_ion(
    entries: list[Entry], known: Entry | None, grouping: str, *, has_reference: bool
) -> dict[str, Any] | None:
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


def summary_of(ions: Sequence[dict[str, Any]]) -> dict[str, Any]:
    means = {name: _mean(ion[name] for ion in ions) for name in _PRECISIONS}
    return {"ions": len(ions), **means, **agreement_of([result for ion in ions for result in ion["results"]])}


def doubts_about(entries: list[Entry], ions: list[dict[str, Any]], single: int) -> list[str]:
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
