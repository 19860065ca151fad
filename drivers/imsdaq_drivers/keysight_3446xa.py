"""Keysight Truevolt 34460A, 34461A and 34465A, over USB, GPIB or a socket."""

from imsdaq_drivers.meter import MeterAccuracy
from imsdaq_drivers.quantities import Accuracy
from imsdaq_drivers.roles import Identity
from imsdaq_drivers.scpi_meter import ScpiMeter, ScpiMeterSettings


class Keysight3446xaSettings(ScpiMeterSettings, MeterAccuracy):
    pass


class Keysight3446xa(ScpiMeter):
    Settings = Keysight3446xaSettings
    settings: Keysight3446xaSettings
    impedance_command = "VOLT:IMP:AUTO"
    auto_zero_command = "VOLT:ZERO:AUTO"

    def identify(self) -> Identity:
        return self.identify_by_idn("(?:Agilent|Keysight)[^,]*", "3446[015]A", "a Keysight 34460A, 34461A or 34465A")

    def needs_remote_command(self) -> bool:
        return False

    def accuracy(self) -> dict[str, Accuracy]:
        return self.settings.stated_accuracy()
