"""A logger that records on its own, such as the Omega OM-CP-PRHTEMP2000, whose protocol is not public.

Nothing is read during the run. Its export is merged afterwards by `imsdaq attach`.
"""

from typing import Annotated, ClassVar, Literal, NoReturn

from pydantic import AfterValidator, Field

from imsdaq_drivers.context import DriverContext
from imsdaq_drivers.errors import SetupError
from imsdaq_drivers.gauge import GaugeSettings
from imsdaq_drivers.quantities import Accuracy, Seconds
from imsdaq_drivers.roles import Identity, Pace
from imsdaq_drivers.time_zones import time_zone_named


class LoggerSettings(GaugeSettings):
    model: str = Field("unnamed", description="Make and model, for the record.")
    serial_number: str = Field("", description="An export that names another logger is refused.")
    time_zone: Annotated[str, AfterValidator(lambda name: str(time_zone_named(name)))] | None = Field(
        None, description='Of the times in its exports: "Europe/Berlin", "UTC" or "UTC-8".'
    )
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="Of dates such as 03/04/2025 in its exports.")
    longest_gap_s: Seconds | None = Field(None, description="Between readings; by default five of its intervals.")


class Logger:
    Settings = LoggerSettings
    pace: ClassVar[Pace] = "afterwards"

    def __init__(self, name: str, settings: LoggerSettings, context: DriverContext) -> None:
        self.name = name
        self.settings = settings

    def connect(self) -> Identity:
        return Identity("logger", self.settings.model, self.settings.serial_number)

    def disconnect(self) -> None:
        """There is nothing to release."""

    def accuracy(self) -> dict[str, Accuracy]:
        return self.settings.stated_accuracy()

    def read_pressure_Torr(self) -> float:
        self._refuse()

    def read_temperatures_K(self) -> tuple[float, ...]:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise SetupError(f"{self.name} cannot be read live. After the run, add its export with `imsdaq attach`.")
