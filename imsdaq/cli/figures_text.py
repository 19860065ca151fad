"""Rows of named figures as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from imsdaq.cli.output import MOST_ROWS_SHOWN, print_table


def print_figures(rows: Sequence[Mapping[str, Any]], columns: Mapping[str, tuple[str, str]]) -> None:
    """`columns` gives each key's heading and format. One that no row fills is left out."""
    shown = rows[:MOST_ROWS_SHOWN]
    if keys := [key for key in columns if any(row.get(key) is not None for row in shown)]:
        print()
        print_table(
            [columns[key][0] for key in keys],
            ([None if row.get(key) is None else format(row[key], columns[key][1]) for key in keys] for row in shown),
        )
    if len(rows) > len(shown):
        print(f"... and {len(rows) - len(shown)} more rows; --json gives them all.")
