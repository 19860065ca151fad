"""The driver. Having `read_pressure_Torr` and `read_temperatures_K` gives it those two roles."""

from typing import Annotated

from imsdaq_drivers import (
    Accuracy,
    Identity,
    InstrumentError,
    LinkSettings,
    SerialFormat,
    WiredInstrument,
    quantity_in,
    reply_number,
)


class AcmeSettings(LinkSettings):
    # In the bench file: pressure_accuracy = "0.3 hPa", in any unit of pressure.
    pressure_accuracy_Torr: Annotated[float, quantity_in("Torr")]
    temperature_accuracy_K: Annotated[float, quantity_in("K")]


class AcmeBarometer(WiredInstrument[AcmeSettings]):
    Settings = AcmeSettings
    factory_format = SerialFormat(19200, "8N1")

    def identify(self) -> Identity:
        return self.identify_by_idn("ACME", "PB1", "an Acme PB1")

    def configure(self) -> None:
        self.link.find("UNIT TORR", "^OK$", "able to read in Torr")

    def accuracy(self) -> dict[str, Accuracy]:
        return {
            "pressure": Accuracy(0.0, self.settings.pressure_accuracy_Torr, "Torr", "bench file"),
            "temperature": Accuracy(0.0, self.settings.temperature_accuracy_K, "K", "bench file"),
        }

    def read_pressure_Torr(self) -> float:
        return self.link.ask("P?", self._number)

    def read_temperatures_K(self) -> tuple[float, ...]:
        return (self.link.ask("T?", self._number),)

    def _number(self, reply: str) -> float:
        if reply == "OVER":
            raise InstrumentError(f"{self.name} is beyond its range. Check its hose.")
        return reply_number(reply)
