"""`compare`."""

from collections.abc import Iterable
from pathlib import Path

from imsdaq.core.options import one_of, paths_of
from imsdaq.metrology.comparison import Comparison, comparison_of
from imsdaq.metrology.results import GROUPINGS, QUANTITIES
from imsdaq.storage.atomic import require_free
from imsdaq.storage.table_files import write_table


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
    require_free(out, force=force, inputs=(*paths, reference))
    grouping = one_of("--by", by, GROUPINGS) if by else "laboratory"
    chosen = one_of("--quantity", quantity, QUANTITIES) if quantity else None
    comparison = comparison_of(paths, Path(reference) if reference else None, chosen, grouping)
    if out:
        write_table(Path(out), comparison.rows())
    return comparison
