"""`compare`."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from imsdaq.core.errors import InputError
from imsdaq.core.notices import SIMULATED_NOTICE, Source
from imsdaq.core.options import one_of, paths_of
from imsdaq.metrology.figures import agreement_of, doubts_about, figures_of_ion, summary_of
from imsdaq.metrology.results import GROUPINGS, QUANTITIES, by_ion, read_results
from imsdaq.storage.atomic import require_free
from imsdaq.storage.table_files import write_table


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
    """Compare the results of runs, days or laboratories.

    Gives repeatability, reproducibility, bias and En of the ions that they have in common.

    Args:
        tables (TABLE): Reference tables, runs or lists of CCS.
        reference (TABLE): What bias is taken against: a table, a run or the word literature; by default the mean of the
            groups.
        by (NAME): Group by run, day or laboratory, which is the default.
        quantity (NAME): Either ccs or k0; by default ccs, if all have it.
        out (TABLE): Write every result's bias and En here.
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
    found = [figures_of_ion(entries, known, grouping, has_reference=bool(reference)) for entries, known in matched]
    ions = [ion for ion in found if ion]
    if not ions:
        raise InputError(
            "No ion occurs twice, so there is nothing to compare. Ions are matched by name or m/z; give another "
            "table, or --reference literature."
        )
    warnings = results.warnings + doubts_about([*results.entries, *results.references], ions, len(found) - len(ions))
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
        [{"class": name} | summary_of(members) for name, members in classes.items()],
        [{"group": name} | agreement_of(members) for name, members in groups.items()],
        summary_of(ions),
        SIMULATED_NOTICE in warnings,
        tuple(results.sources),
        tuple(dict.fromkeys(warnings)),
    )
    if out:
        shared = {"quantity": results.quantity, "simulated": "yes" if comparison.simulated else "no"}
        described = [({key: ion[key] for key in ion if key != "results"}, ion["results"]) for ion in ions]
        write_table(Path(out), [ion | result | shared for ion, members in described for result in members])
    return comparison
