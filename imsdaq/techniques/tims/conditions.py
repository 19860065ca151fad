"""Whether a run had the pressure and ramp rate that its calibration was made at."""

from collections.abc import Mapping

import numpy as np

from imsdaq.core.notices import Evidence, Notice
from imsdaq.core.plausible import Mask
from imsdaq.techniques.tims.tables import Conditions

Ranges = Mapping[str, tuple[float, float]]

# Name, unit, and the relative change that counts as another setting. K0 moves about as much as the pressure does,
# and by a tenth to a twentieth of a change in the ramp rate.
_KINDS = {
    "pressure_mbar": ("pressure", "mbar", 0.005),
    "ramp_V_per_s": ("ramp rate", "V/s", 0.05),
    "ramp_V_per_cm_s": ("ramp rate", "V/(cm s)", 0.05),
}


def ranges_of(conditions: Conditions) -> dict[str, tuple[float, float]]:
    return {name: (float(values.min()), float(values.max())) for name, values in conditions.items()}


def _text(lowest: float, highest: float, unit: str) -> str:
    return " to ".join(dict.fromkeys(f"{each:.4g}" for each in (lowest, highest))) + f" {unit}"


def note_mixed_settings(ranges: Ranges, timed: bool, evidence: Evidence) -> None:
    """For a straight line through calibrants that were not measured alike."""
    mixed = {
        word: f"The calibrants' {word} runs from {_text(*ranges[name], unit)}, but this model holds at one {word} "
        "only. Calibrate each setting apart, or use the model teip."
        for name, (word, unit, tolerance) in _KINDS.items()
        if name in ranges and ranges[name][1] > ranges[name][0] * (1 + 2 * tolerance)
        if not (timed and word == "ramp rate")
    }
    evidence.add(Notice("mixed-conditions", message) for message in mixed.values())


def beyond(conditions: Conditions, ranges: Ranges, remedy: str, evidence: Evidence) -> Mask:
    """The rows whose conditions the calibration does not cover."""
    flagged, notices = np.zeros(1, bool), {}
    checked = {_KINDS[name][0] for name in conditions.keys() & ranges.keys()}
    for name, values in conditions.items():
        word, unit, tolerance = _KINDS[name]
        if name not in ranges:
            if word not in checked:
                message = f"The calibration records no {word} in {unit}, so this run's could not be checked."
                notices[word] = Notice("conditions-unchecked", message, gravity="gap")
            continue
        lowest, highest = ranges[name]
        outside = (values < lowest * (1 - tolerance)) | (values > highest * (1 + tolerance))
        if outside.any():
            found = _text(values[outside].min(), values[outside].max(), unit)
            message = f"The {word} was {found}, but the calibration's was {_text(lowest, highest, unit)}. "
            notices[word] = Notice("other-conditions", message + remedy.format(word=word))
        flagged = flagged | outside
    evidence.add(notices.values())
    return flagged
