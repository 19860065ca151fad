"""What a run records of its gas and its sample. None of it enters a result."""

from collections.abc import Sequence
from statistics import fmean, median

from imsdaq.readers.numbers import is_number
from imsdaq.storage.run import Run

HUMIDITY = "humidity"
"""The channel of a run's log that holds the relative humidity, in per cent."""
GAUGE_HUMIDITY = "gauge_humidity_percent"
"""A heading, and a detail of an attached log. Only the user knows whether that sensor saw the room or the drift gas."""
_HEADINGS_OF_METHOD = {"solvent": "solvent", "source": "ion_source", "notes": "notes"}

Circumstances = dict[str, str | float]


def circumstances_of(run: Run) -> Circumstances:
    """By the reference table's headings. What nobody recorded is left out."""
    tube, method = run.bench.tube, run.method_file.values()  # not parsed, since its sequence may not be installed
    purity = _one_line(tube.gas_purity)
    found: dict[str, str | float | None] = {
        "gas_purity": f"{tube.gas} {purity}" if is_number(purity) else purity,  # a spreadsheet makes 5 of grade 5.0
        "gas_water_ppm": None if tube.gas_water is None else float(f"{1e6 * tube.gas_water:.6g}"),
        "gas_flow_L_per_min": tube.gas_flow_L_per_min.value if tube.gas_flow_L_per_min else None,
        "bore_cm": tube.bore_cm.value if tube.bore_cm else None,
        GAUGE_HUMIDITY: _humidity_percent(run),
        **{heading: _one_line(method.get(key)) for key, heading in _HEADINGS_OF_METHOD.items()},
    }
    return {heading: value for heading, value in found.items() if value is not None and value != ""}


def pooled_circumstances(runs: Sequence[Circumstances]) -> Circumstances:
    """Of the runs that measured one ion: the mean of each number, and every different text."""
    pooled: Circumstances = {}
    for heading in dict.fromkeys(heading for each in runs for heading in each):
        values = [each[heading] for each in runs if heading in each]
        numbers = [value for value in values if not isinstance(value, str)]
        pooled[heading] = float(f"{fmean(numbers):.6g}") if numbers else "; ".join(dict.fromkeys(map(str, values)))
    return pooled


def attached_humidities_percent(run: Run) -> list[float]:
    return [float(each.details[GAUGE_HUMIDITY]) for each in run.attachments if GAUGE_HUMIDITY in each.details]


def _humidity_percent(run: Run) -> float | None:
    """The median, since nothing checks these readings for a garbled digit. A log counts in place of a live gauge."""
    live = run.logged[HUMIDITY].values.tolist() if HUMIDITY in run.logged else []
    readings = attached_humidities_percent(run) or live
    return round(median(readings), 1) if readings else None


def _one_line(text: object) -> str:
    """A plugin's sequence may have a setting of the same name that is no text."""
    if not isinstance(text, str):
        return ""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
