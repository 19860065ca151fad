"""Settings for meters whose accuracy the user copies from a data sheet or a certificate."""

from pydantic import Field

from imsdaq_drivers.quantities import Accuracy, Fraction, SettingsModel, Volts

OVERLOAD_V = 9.9e37
"""Meters of the SCPI family send this, with either sign, in place of a reading."""
BEYOND_ANY_RANGE = 2.0
"""No meter reads this many times its range, so such a number is an overload or has a garbled exponent."""


class MeterAccuracy(SettingsModel):
    reading_accuracy: Fraction | None = Field(None, description="Limit of error, as a share of the reading.")
    offset_accuracy_V: Volts | None = Field(None, description="Limit of error: the counts, or share of the range.")

    def stated_accuracy(self) -> dict[str, Accuracy]:
        """Half a specification is none: the other half would count as zero."""
        if self.reading_accuracy is None or self.offset_accuracy_V is None:
            return {}
        return {"voltage": Accuracy(self.reading_accuracy, self.offset_accuracy_V, "V", "bench file")}
