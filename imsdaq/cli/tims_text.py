"""What a TIMS calibration shows beyond what every calibration does."""

from typing import Any

from imsdaq.cli.calibration_text import figure, print_calibration
from imsdaq.cli.output import print_table
from imsdaq.core.rounding import with_uncertainty
from imsdaq.storage.calibration_file import Calibration
from imsdaq.techniques.tims.trials import FIGURES, trial_rows

_MOST_ROWS_SHOWN = 40


def print_tims_calibration(calibration: Calibration) -> None:
    validation, count = calibration.validation, len(calibration.calibrants)
    print_calibration(calibration.model_copy(update={"calibrants": calibration.calibrants[:_MOST_ROWS_SHOWN]}))
    if count > _MOST_ROWS_SHOWN:
        print(f"Only {_MOST_ROWS_SHOWN} of the {count} calibrants are shown; --out and --json have them all.")
    if orders := calibration.settings["orders"]:
        how = (
            f", the simplest of the best among {len(validation['orders_tried'])}"
            if "orders_tried" in validation
            else ""
        )
        print(f"\nOrders (n,r,s) = ({','.join(map(str, orders))}){how}.")
    if exit_voltage := validation.get("exit_voltage"):
        difference = with_uncertainty(exit_voltage["intercept_minus_exit_V"], exit_voltage["u_V"])
        print(f"\nThe intercept lies {difference} V from the exit voltage of {exit_voltage['stated_V']:g} V.")
    print()
    print_table(("size of the error in K0 (%)", *map(str.lower, FIGURES.values()), "failed"), trial_rows(validation))
    if comparison := validation.get("side_by_side"):
        _print_side_by_side(comparison, calibration.axis)


def _print_side_by_side(comparison: dict[str, Any], axis: str) -> None:
    rows = [row for row in comparison["rows"] if row["withheld"]] or comparison["rows"]
    print(f"\nK0 of the {'withheld ions' if rows[0]['withheld'] else 'calibrants'}, by this calibration and by one on "
          "literature values:\n")  # fmt: skip
    print_table(
        ("ion", axis, "reference K0", "by literature", "by this one", "literature error (%)", "this one's error (%)"),
        (
            (
                row["ion"],
                f"{row['measured']:.6g}",
                *(figure(row[key], ".4f") for key in ("reference", "k0_by_literature", "k0_by_calibration")),
                *(figure(row[f"{name}_error_percent"], "+.2f") for name in ("literature", "calibration")),
            )
            for row in rows[:_MOST_ROWS_SHOWN]
        ),
    )
