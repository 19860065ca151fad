"""Settings for gauges whose accuracy depends on the unit's class or certificate."""

from pydantic import Field

from imsdaq_drivers.quantities import Accuracy, KelvinStep, SettingsModel, TorrStep


class GaugeSettings(SettingsModel):
    pressure_accuracy_Torr: TorrStep | None = Field(None, description="Limit of error (±).")
    temperature_accuracy_K: KelvinStep | None = Field(None, description="Limit of error (±).")

    def stated_accuracy(self) -> dict[str, Accuracy]:
        limits = {
            "pressure": (self.pressure_accuracy_Torr, "Torr"),
            "temperature": (self.temperature_accuracy_K, "K"),
        }
        return {
            quantity: Accuracy(0.0, limit, unit, "bench file")
            for quantity, (limit, unit) in limits.items()
            if limit is not None
        }
