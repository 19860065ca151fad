"""A TIMS calibration's cross-validations as a table, for the console and for a report."""

from typing import Any

_TRIALS = {
    "leave_one_out": "Each calibrant left out",
    "leave_one_ion_out": "Each ion left out",
    "leave_k_out": "{k} left out, {rounds} rounds",
    "held_out": "Withheld ions",
}
FIGURES = {"mean": "Mean", "p67": "67th percentile", "p95": "95th percentile", "max": "Largest"}


def trial_rows(validation: dict[str, Any]) -> list[tuple[str | int | None, ...]]:
    """Each trial's title, its FIGURES of the size of the error in per cent, and how many fits failed."""
    return [
        (
            title.format(**trial),
            *(None if (size := trial[f"{name}_percent"]) is None else f"{size:.2f}" for name in FIGURES),
            trial["failed"] or None,
        )
        for key, title in _TRIALS.items()
        if (trial := validation.get(key))
    ]
